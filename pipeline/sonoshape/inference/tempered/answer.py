"""From the final members to the run's result and its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.inference.health import Counted, finite_block
from sonoshape.inference.method import Block, Outcome
from sonoshape.inference.tempered.analysis import Modelled, check, pieces_of, residual
from sonoshape.inference.tempered.findings import Ending, findings_of, hole_findings
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.members import Sums, forecast_of
from sonoshape.inference.tempered.model import Space
from sonoshape.inference.tempered.modes import drawn, modes_of
from sonoshape.inference.tempered.pieces import Combination, Residual
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.tempered.weighing import linearised_at
from sonoshape.inference.work import Later, Work, part, place_of, reduced, relayed
from sonoshape.interfaces import Belief, Report, Variables, interval
from sonoshape.labelled import labelled

FAN = 4
SAMPLE = 256  # members whose predictions are kept whole, for the regression of their areas and centroids
REPORTED = 0.25  # the chance from which a parameter is in the result. Two that mimic each other have about half each


@dataclass(frozen=True, eq=False)
class Estimates:
    variables: Variables
    beliefs: dict[str, Belief]  # in the parameters that are in the model
    combination: Combination


def concluded(
    work: Work, space: Later, state: Later, iteration: int, blocks: Sequence[Later], pieces: int, views: int
) -> Later:
    """The plan. The probabilities, the free maps and the last fit go side by side."""
    count, states = len(blocks), relayed(work, state, len(blocks))
    looks = [work(look, space, state, index, place=None) for index in range(views)]
    maps = work(free_maps, state, *looks, place=None)

    def over_blocks(function: Any) -> Later:
        return reduced(
            work, lambda i: work(function, space, states[i], iteration, blocks[i], place=place_of(i, count)), count, FAN
        )

    total = over_blocks(predict)
    sums = work(check, iteration, total)
    found = pieces_of(work, space, state, None, sums, pieces)
    summary = work(draw_maps, over_blocks(measure), place=None)
    estimates = work(estimate, *found.fit)
    combination = work(part, estimates, "combination")
    left = [work(residual, space, own, combination, place=place_of(i, pieces)) for i, own in enumerate(found.sketches)]
    report = work(judge, space, state, sums, work(part, estimates, "beliefs"), *left)
    return work(conclude, space, state, total, estimates, report, summary, maps, *looks)


def look(method: Modelled, space: Space, state: State, index: int) -> object:
    return method.model.view(index, view_of(method.model, space, state).scene)


def free_maps(method: Modelled, state: State, *views: object) -> Variables:
    return method.model.maps(method.model.pixels(state.schedule.width), views)


def predict(method: Modelled, space: Space, state: State, iteration: int, block: Block) -> Counted:
    block, replaced = finite_block(block, method.model.problem.settings.method.seed, iteration + 1)
    return Counted(forecast_of(space, view_of(method.model, space, state), block, SAMPLE).sums, replaced)


def measure(method: Modelled, space: Space, state: State, iteration: int, block: Block) -> Any:
    block, _ = finite_block(block, method.model.problem.settings.method.seed, iteration + 1)
    view, pixels = view_of(method.model, space, state), method.model.pixels(state.schedule.width)
    phi, modes = np.empty_like(block.phi), modes_of(state, method.model.blocks[-1].stop)[block.members]
    for places, _, own in drawn(method.model, space, state, block):
        phi[places] = own
    return space.shapes.tally(space.shapes.sources(phi, view.scene), modes, view.source, pixels)


def draw_maps(_: Any, tally: Any) -> Any:
    return tally.summary()


def estimate(method: Modelled, *fields: Any) -> Estimates:
    fit = Fit(method.model, *fields)
    beliefs = {
        name: Belief(fit.selection[1].get(name, 1.0), fit.posterior.covariance[np.ix_(own, own)])
        for name, own in fit.evidence.places.items()
        if fit.weighed.scales[name]
    }
    return Estimates(_of_parameters(fit, beliefs) | _of_prior(fit), beliefs, fit.combination)


def judge(
    method: Modelled, space: Space, state: State, sums: Sums, beliefs: dict[str, Belief], *left: Residual
) -> Report:
    unfitted, influence = (np.concatenate([getattr(own, name) for own in left]) for name in ("unfitted", "influence"))
    linearised, view = linearised_at(method.model, space, state, sums, False)[2], view_of(method.model, space, state)
    report = linearised.report(unfitted, influence, beliefs)
    if holes := space.shapes.holes(view.source):
        pieces = (view.likelihood.rows(linearised.weighing, view.source, view.scene, i) for i in range(len(left)))
        rows = np.hstack([holes.owners @ own.derivatives(holes.clouds, holes.nodes)[0] for own in pieces])
        report = replace(report, findings=[*report.findings, *hole_findings(rows, influence, holes.owners.sum(1))])
    return method.model.pictured(method.model.pixels(state.schedule.width), report)


def conclude(
    method: Modelled,
    space: Space,
    state: State,
    total: Counted,
    estimates: Estimates,
    report: Report,
    shaped: Any,
    maps: Variables,
    *views: object,
) -> Outcome:
    model, mesh, view = method.model, space.shapes.mesh, view_of(method.model, space, state)
    given = np.array(model.problem.settings.source.values, float)
    summary = shaped.with_shared_error() if report.products is None else shaped.conditioned(report.products)
    summary = summary.with_further(mesh, report.further) if report.further else summary
    variables = {
        **summary.maps(mesh, given, view.scene.values, report.strength),
        **summary.chances(given),
        **summary.intervals(),
        **maps,
        **estimates.variables,
        **report.variables,
    }
    if report.further:
        sizes = np.r_[np.full(len(shaped.labels), np.nan), [part.size for part in report.further]]
        variables["part_is_point"] = labelled(
            ("part",), np.isfinite(sizes).astype(int), "1", "1 if too small to have a shape"
        )
        variables["part_size"] = labelled(("part",), sizes, "m", "bound on a point's diameter")
    fits = all(finding.code != "poor-fit" for finding in report.findings)
    ending = Ending(model, state, view, space.shapes.boundary(total.value.boundary, view.scene), fits)
    findings = (
        *report.findings,
        *findings_of(ending, shaped, bool(report.further)),
        *model.contradictions(views, variables),
    )
    return Outcome(variables | model.widened(variables), report.figures, findings, total.replaced)


def _of_parameters(fit: Fit, beliefs: dict[str, Belief]) -> Variables:
    variables: Variables = {}
    for parameter in fit.view.likelihood.parameters:
        if parameter.name in fit.state.values and (belief := beliefs.get(parameter.name)) and belief.chance > REPORTED:
            variables |= parameter.summary(fit.state.values[parameter.name], belief.covariance)
    return variables


def _of_prior(fit: Fit) -> Variables:
    hyperprior, (length, nu), found = fit.model.hyperprior, fit.state.smoothness, {}
    if hyperprior.length is None:
        variance = hyperprior.length_variance(fit.space.shapes.prior, length, nu, fit.freedom.sum(0))
        lengths = length * fit.space.shapes.mesh.radius * np.exp(interval(0.0, variance))
        found["prior_length"] = labelled(("quantile",), lengths, "m", "length of the level-set function's prior")
    if hyperprior.mean is None:
        variance = fit.deviations[0] ** 2 * (1 - fit.freedom[:, 0].mean()) / len(fit.modes)
        means = interval(hyperprior.centre + fit.modes[:, 0].mean(), variance)
        found["prior_mean"] = labelled(("quantile",), means, "1", "mean of the level-set function, in prior deviations")
    return found
