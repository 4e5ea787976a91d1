"""From one analysis to the next state, and when to stop."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Stop
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.hyperprior import NU
from sonoshape.inference.tempered.members import DAMPING, Sums
from sonoshape.inference.tempered.model import Effort, Guess, Model, Space
from sonoshape.inference.tempered.nucleation import nucleated
from sonoshape.inference.tempered.state import Schedule, State

TEST_EVERY, EXPLAINED = 4, 1.05  # iterations; and the misfit below which the tests wait for the end
CHANCE_CLUSTERING, MOST_INFLATION = 1.1, 8.0  # the most is for each receiver of a group
MOST_NUCLEATIONS, NEAR = 6, 0.1  # the test for a new patch holds near the optimum, so it waits for a step below this


def first_state(model: Model, space: Space, guess: Guess) -> State:
    """Sites hold phi near its start, one for each square of the prior's length, and fade as real ones take over."""
    mesh, leads, given = space.levels.mesh, space.levels.leads, model.hyperprior
    hold = np.tile(mesh.node_areas / (guess.length * mesh.radius) ** 2, (len(leads), 1))
    always = [
        p for p in model.likelihood(space, guess.hypothesis).parameters if p.scales is None or p.scales.chance == 1
    ]
    return State(
        guess.hypothesis,
        guess.phi,
        (given.length or guess.length, float(given.nu or NU)),
        np.stack([hold, hold * (leads @ guess.phi)]),
        {**{p.name: p.initial for p in always}, **guess.values},
        {**{p.name: 1.0 for p in always}, **guess.scales},
        Schedule(mesh.radius, 40.0 * len(guess.phi), guess.scatter),
    )


def fit_at(model: Model, space: Space, state: State, iteration: int, sums: Sums) -> Fit:
    """The parameters outside the model are tested now and then, and whenever the run may be about to end."""
    schedule, effort = state.schedule, model.effort
    ending = schedule.streak >= effort.streak - 1 and schedule.step < 2 * effort.tolerance
    due = iteration % TEST_EVERY == 0 and not schedule.explained
    return Fit(model, space, state, sums, ending or due, ending)


def advanced(fit: Fit) -> State:
    model, old, boundary = fit.model, fit.state, fit.boundary
    effort, before, groups = model.effort, old.schedule, fit.linearised.groups
    way = model.hyperprior.centre + fit.space.prior.at_nodes(fit.modes.T).T - old.phi
    step = max(
        DAMPING * fit.parameter_step,
        boundary.step(fit.space.levels.leads @ (DAMPING * way)),
        abs(np.log(boundary.width / before.width)),
    )
    scales = {name: scale for name, scale in fit.selection[0].items() if scale}
    steps, columns = fit.steps(), fit.linearised.columns
    values = {name: columns[name].moved(DAMPING * steps[name]) for name in scales} | dict(fit.linearised.learnt)
    entered = any(chance > 0.5 and name not in old.scales for name, chance in fit.selection[1].items())
    small = step < effort.tolerance and not entered
    schedule = replace(
        before,
        width=boundary.width,
        freedom=float(fit.freedom.sum()),
        inflation=_inflation(fit) if len(groups) and "inflation" not in model.without else 1.0,
        streak=min(before.streak + 1, np.inf if fit.testing else effort.streak - 1) if small else 0,
        step=step,
        explained=fit.model.problem.measurement.std is not None
        and fit.linearised.figures["misfit"] < EXPLAINED
        and not fit.model.problem.measurement.std_is_floor,
    )
    smoothness = old.smoothness
    if "evidence" not in model.without:
        smoothness = model.hyperprior.learnt(fit.space.prior, *smoothness, (fit.modes**2).sum(0), fit.freedom.sum(0))
    new = State(old.hypothesis, old.phi + DAMPING * way, smoothness, fit.sites, values, scales, schedule)
    near = step < max(NEAR, effort.tolerance) and not entered
    if near and len(groups) and before.nucleations < MOST_NUCLEATIONS and "nucleation" not in model.without:
        return nucleated(fit, new)
    return new


def _inflation(fit: Fit) -> float:
    groups = fit.linearised.groups
    most = MOST_INFLATION * max(len(fit.model.problem.measurement.receivers) / len(np.unique(groups)), 1)
    ratio = clustering(fit.unfitted, fit.influence, groups) / CHANCE_CLUSTERING
    return float(np.clip(fit.state.schedule.inflation * ratio**DAMPING, 1, most))


def clustering(residual: Array, influence: Array, groups: Array) -> float:
    """How much more each group's residual looks like a change of the fit than independent noise would.

    This is the sandwich estimate of the fit's variance over the nominal one, with these groups as the clusters.
    """
    found, expected = 1.0, 1.0
    for group in np.unique(groups):
        own = influence[groups == group]
        block = own @ own.T if len(own) < own.shape[1] else own.T @ own
        found += ((residual[groups == group] @ own) ** 2).sum()
        expected += np.trace(block) - (block**2).sum()
    return float(found / expected)


def stop_of(schedule: Schedule, iteration: int, effort: Effort) -> Stop | None:
    if schedule.streak >= effort.streak:
        return Stop("converged", "the ensemble has settled: its steps are far smaller than its spread")
    if iteration >= effort.patience:
        return Stop("stalled", f"the ensemble was still moving after {iteration} iterations")
    return None
