"""The plan of the start: search, refine the rival guesses side by side, and weigh them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.inference.method import Block
from sonoshape.inference.method import State as Stored
from sonoshape.inference.tempered import schedule
from sonoshape.inference.tempered.analysis import Analysed, Modelled, analysed
from sonoshape.inference.tempered.members import forecast_of, updated
from sonoshape.inference.tempered.model import Guess, Model, Space, overlap_of
from sonoshape.inference.tempered.modes import with_rivals
from sonoshape.inference.tempered.selection import DOUBT, LEAST_CHANCE
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.work import Later, Work, at_once
from sonoshape.interfaces import Parameter

MOST_RIVALS, MEMBERS, ITERATIONS = 5, 32, 16
ALIKE = 0.7  # the overlap from which two rivals have one shape
TOLERANCE = 0.2  # the step at which a rival is judged. A challenger starts from a vaguer picture, and has half of it
MUCH_LEFT = 0.5  # of the data, by the best rival: from there on, a challenger has all of its handicap
HIDDEN = DOUBT * np.log(4)  # in log evidence: a hidden rival has a quarter of the best one's share
FIRST_LOOK = 2  # iterations, from which a challenger goes on only while it may still win


@dataclass(frozen=True, eq=False)
class Scout:
    """The method on the data that the start sees."""

    model: Model
    space: Space

    @classmethod
    def of(cls, method: Modelled, space: Space) -> "Scout":
        model = method.model.scout
        return cls(model, space if model is method.model else replace(space, forward=model.forward))


@dataclass(frozen=True, eq=False)
class Rival:
    """A run with a few members."""

    state: State
    block: Block
    guess: Guess
    objective: float = np.inf  # the least so far
    iterations: int = 0
    done: bool = False
    unexplained: float = 1.0
    gain: float = np.inf  # in the objective, by the last iteration
    plain: float = np.inf  # the least objective with no optional parameter

    @classmethod
    def of(cls, scout: Scout, hypothesis: int, guess: Guess) -> "Rival":
        state = schedule.first_state(scout.model, scout.space, hypothesis, guess)
        return cls(state, schedule.first_members(scout.model, scout.space, state, range(MEMBERS)), guess)


@dataclass(frozen=True, eq=False)
class Incumbent:
    hypothesis: int
    guesses: Sequence[Guess]


def started(work: Work, space: Later, searches: Sequence[int]) -> Later:
    """`searches` counts each hypothesis's."""
    found = [
        work(gather, *(work(search, hypothesis, index, place=None) for index in range(count)), place=None)
        for hypothesis, count in enumerate(searches)
    ]
    incumbent = work(choose, *found, place=None)
    challenger = work(challenge, space, incumbent, *found, place=None)
    rivals = [work(refine, space, incumbent, index, place=None) for index in range(MOST_RIVALS)]
    return work(decide, space, challenger, *rivals)


def search(method: Modelled, hypothesis: int, index: int) -> object:
    return method.model.scout.hypotheses[hypothesis].search(index)


def gather(_: Any, *found: Any) -> Sequence[Any]:
    return found


def choose(method: Modelled, *found: Sequence[Any]) -> Incumbent:
    hypotheses = method.model.scout.hypotheses
    chosen = Incumbent(0, ())
    for index, own in enumerate(hypotheses):
        if not chosen.guesses or own.overrules(found[index], chosen.guesses[0]):
            chosen = Incumbent(index, own.guesses(found[index])[:MOST_RIVALS])
    return chosen


def challenge(method: Modelled, space: Space, incumbent: Incumbent, *found: Sequence[Any]) -> Rival | None:
    scout = Scout.of(method, space)
    for index in range(incumbent.hypothesis + 1, len(found)):
        if guess := scout.model.hypotheses[index].challenger(found[index], incumbent.guesses[0]):
            return _refined(scout, Rival.of(scout, index, guess), FIRST_LOOK)
    return None


def refine(method: Modelled, space: Space, incumbent: Incumbent, index: int) -> Rival | None:
    if index >= len(guesses := incumbent.guesses):
        return None
    scout = Scout.of(method, space)
    contested = sum(not own.hidden for own in guesses) > 1
    contested |= any(own.doubts(guesses[0]) for own in scout.model.hypotheses)
    rival = Rival.of(scout, incumbent.hypothesis, guesses[index])
    return _refined(scout, rival, ITERATIONS if contested and not rival.guess.hidden else 0)


def decide(method: Modelled, space: Space, challenger: Rival | None, *found: Rival | None) -> Stored:
    scout = Scout.of(method, space)
    rivals = [_refined(scout, rival, ITERATIONS if challenger else 0) for rival in found if rival]
    # A map errs by its cells, and channels' errors can mimic that. So they count for it only if a shape needs them.
    if not any(_is_shaped(scout, own.state) and _has_optional(scout, own.state) for own in rivals):
        rivals = [own if _is_shaped(scout, own.state) else replace(own, objective=own.plain) for own in rivals]
    rivals.sort(key=lambda rival: rival.objective)
    margin = np.inf
    if challenger:  # if it loses by its handicap alone, the margin is negative, and the verdict says so
        first, whole = rivals[0], challenger.guess.handicap
        challenger, lacking = _informed(scout, challenger, first.state)
        handicap = whole * min(first.unexplained / MUCH_LEFT, 1) ** 2
        doubt = (whole - handicap) * lacking  # such parameters, like clutter, can absorb what the challenger explains
        challenger = _refined(scout, challenger, ITERATIONS, first.objective + (doubt or -handicap))
        lead, wins = challenger.objective - first.objective, challenger.objective + handicap < first.objective
        if overlap_of(challenger.state.phi, first.state.phi) < ALIKE:
            margin = -lead if wins else lead
        margin = lead - doubt if doubt and not wins else margin
        rivals = [challenger] if wins else rivals
    lags = [HIDDEN if own.guess.hidden else own.objective - rivals[0].objective for own in rivals[1:]]
    best = with_rivals([own.state for own in rivals], [0, *lags])
    state = replace(best, schedule=replace(best.schedule, margin=margin, streak=0, least=np.inf, stale=0))
    return (state if scout.model is method.model else _adopted(method.model, scout.model, space, state)).stored()


def _informed(scout: Scout, challenger: Rival, best: State) -> tuple[Rival, bool]:
    """Begun anew with the best rival's errors of the array; and whether it lacks any of its optional parameters."""
    hypothesis, guess, own = challenger.state.hypothesis, challenger.guess, _parameters(scout, challenger.state)
    if scales := {name: scale for name, scale in best.scales.items() if name in own}:
        guess = replace(guess, values={**guess.values, **{name: best.values[name] for name in scales}}, scales=scales)
        challenger = _refined(scout, Rival.of(scout, hypothesis, guess), FIRST_LOOK)
    return challenger, any(_parameters(scout, best)[name].scales for name in best.scales if name not in own)


def _is_shaped(scout: Scout, state: State) -> bool:
    return bool((state.phi > 0).any() or view_of(scout.model, scout.space, state).scene.beside)


def _has_optional(scout: Scout, state: State) -> bool:
    """Whether the data have asked for one. A likelier one is in the model until they rule it out."""
    present = (own for name, own in _parameters(scout, state).items() if name in state.scales)
    return any(own.scales and own.scales.chance < LEAST_CHANCE for own in present)


def _parameters(scout: Scout, state: State) -> dict[str, Parameter]:
    return {own.name: own for own in view_of(scout.model, scout.space, state).likelihood.parameters}


def _refined(scout: Scout, rival: Rival, most: int, goal: float = np.inf) -> Rival:
    """It gives up once its last gain, kept up to the end, would not take its objective below the goal."""
    model, space = scout.model, scout.space
    while not rival.done and rival.iterations < most:
        if rival.objective - goal > rival.gain * (most - rival.iterations):
            break
        old, view, iteration = rival.state, view_of(model, space, rival.state), rival.iterations + 1
        sums = forecast_of(space, view, rival.block).sums
        found: Analysed = analysed(at_once(scout), space, old, iteration, sums, view.likelihood.pieces)
        state, boundary, objective = found.state, found.weighed.boundary, found.objective + rival.guess.charge
        small = state.schedule.step < TOLERANCE / (2 if rival.guess.handicap else 1)
        is_lost = (old.phi > 0).any() and not (state.phi > 0).any()  # then its earlier fits count for nothing
        settled = found.weighed.testing and small and state.scales.keys() <= old.scales.keys() and not is_lost
        scatter = float(np.median(boundary.deviation[boundary.weight > 0])) if boundary.weight.any() else 1.0
        rival = Rival(
            replace(state, schedule=replace(state.schedule, scatter=min(scatter, 1.0))),
            updated(space, model.problem.settings.method.seed, found.update, rival.block),
            rival.guess,
            np.inf if is_lost else min(rival.objective, objective),
            iteration,
            settled or (iteration > 2 and small and not _is_shaped(scout, old)),
            found.weighed.figures["unexplained"],
            max(rival.objective - objective, 0),
            np.inf if is_lost else min(rival.plain, np.inf if _has_optional(scout, old) else objective),
        )
    return rival


def _adopted(model: Model, scout: Model, space: Space, state: State) -> State:
    """For all the data. What concerns single receivers starts afresh, and errors that neighbours share count less."""
    names = {parameter.name for parameter in model.hypotheses[state.hypothesis].likelihood(space.forward).parameters}
    values = {name: value for name, value in state.values.items() if name in names}
    first = schedule.first_state(model, space, state.hypothesis, Guess(state.phi, 0.0, 1.0, values, state.scales))
    denser = len(model.problem.measurement.receivers) / len(scout.problem.measurement.receivers)
    inflated = replace(state.schedule, inflation=1 + (state.schedule.inflation - 1) * denser)
    return replace(state, values=first.values, scales=first.scales, schedule=inflated)
