"""From one analysis to the next state, and when to stop."""

from dataclasses import replace

import numpy as np

from sonoshape.inference.method import Block, Stop
from sonoshape.inference.tempered.fit import NEGLIGIBLE, Fit
from sonoshape.inference.tempered.members import DAMPING, first_block
from sonoshape.inference.tempered.model import Effort, Guess, Model, Space
from sonoshape.inference.tempered.state import Schedule, State

TEST_EVERY, EXPLAINED = 4, 1.05  # iterations; and the misfit below which the tests wait for the end
STALE, STALE_STEP = 10, 0.25  # iterations in which the objective has not fallen by 1; and the step that then ends a run


def first_state(model: Model, space: Space, hypothesis: int, guess: Guess) -> State:
    """Sites hold phi near its start, one for each square of the prior's length, and fade as real ones take over."""
    mesh, leads, given = space.shapes.mesh, space.shapes.leads, model.hyperprior
    hold = np.tile(mesh.node_areas / (guess.length * mesh.radius) ** 2, (len(leads), 1))
    likelihood = model.hypotheses[hypothesis].likelihood(space.forward)
    always = [p for p in likelihood.parameters if p.scales is None or p.scales.chance == 1]
    return State(
        hypothesis,
        guess.phi,
        (given.length or guess.length, float(given.nu or given.usual_nu)),
        np.stack([hold, hold * (leads @ guess.phi)]),
        {**{p.name: p.initial for p in always}, **guess.values},
        {**{p.name: 1.0 for p in always}, **guess.scales},
        Schedule(mesh.radius, 40.0 * len(guess.phi), guess.scatter),
    )


def first_members(model: Model, space: Space, state: State, members: range) -> Block:
    variances = space.shapes.prior.variances(*state.smoothness)
    deviations = state.schedule.scatter * np.sqrt(variances[: space.shapes.prior.enough(variances, NEGLIGIBLE)])
    return first_block(space, model.problem.settings.method.seed, state.phi, deviations, members)


def tolerance_of(effort: Effort, schedule: Schedule) -> float:
    """A cusp, or a parameter that comes and goes, keeps the steps up when the fit has long stopped improving."""
    return effort.tolerance if schedule.stale < STALE else max(effort.tolerance, STALE_STEP)


def tests_at(effort: Effort, schedule: Schedule, iteration: int) -> tuple[bool, bool]:
    """Whether the parameters outside the model are tested, and whether that is since the run may be about to end."""
    ending = schedule.streak >= effort.streak - 1 and schedule.step < 2 * tolerance_of(effort, schedule)
    return ending or (iteration % TEST_EVERY == 0 and not schedule.explained), ending


def advanced(fit: Fit) -> State:
    model, old, weighed = fit.model, fit.state, fit.weighed
    effort, before, boundary = model.effort, old.schedule, weighed.boundary
    way = model.hyperprior.centre + fit.space.shapes.prior.at_nodes(fit.modes.T).T - old.phi
    moved = boundary.step(fit.space.shapes.leads @ (DAMPING * way)), abs(np.log(boundary.width / before.width))
    is_empty = max(old.phi.max(), (old.phi + way).max()) < 0  # then any boundary is that of a few members' islands
    step = max(DAMPING * fit.parameter_step, 0.0 if is_empty else max(moved))
    scales = {name: scale for name, scale in fit.selection[0].items() if scale}
    steps, columns = fit.steps(), fit.columns
    share = 1 if old.scales.keys() - scales else DAMPING  # one leaves at once, so the others take its place at once
    values = {name: columns[name].moved(share * steps[name]) for name in scales} | dict(weighed.learnt)
    entered = any(chance > 0.5 and name not in old.scales for name, chance in fit.selection[1].items())
    small = step < tolerance_of(effort, before) and not entered
    schedule = replace(
        before,
        width=boundary.width,
        freedom=float(fit.freedom.sum()),
        streak=min(before.streak + 1, np.inf if weighed.testing else effort.streak - 1) if small else 0,
        step=step,
        least=min(before.least, fit.objective),
        stale=0 if fit.objective < before.least - 1 else before.stale + 1,
        admissions=before.admissions + (entered and (weighed.settled or before.stale >= TEST_EVERY)),
        explained=fit.model.problem.measurement.std is not None
        and weighed.figures["misfit"] < EXPLAINED
        and not fit.model.problem.measurement.std_is_floor,
    )
    phi = fit.space.shapes.moved((old.phi + DAMPING * way)[None], fit.motion(values)[None])[0]
    new = replace(old, phi=phi, sites=weighed.sites, values=values, scales=scales, schedule=schedule, sways=fit.sways)
    for mechanism in model.mechanisms:
        new = mechanism.advanced(fit, new)
    return new


def stop_of(schedule: Schedule, iteration: int, effort: Effort) -> Stop | None:
    if schedule.streak >= effort.streak:
        return Stop("converged", "the ensemble has settled: its steps are far smaller than its spread")
    if iteration >= effort.patience:
        return Stop("stalled", f"the ensemble was still moving after {iteration} iterations")
    return None
