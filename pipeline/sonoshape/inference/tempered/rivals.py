"""The plan of the start: search, refine the rival guesses side by side, and take the most probable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import State as Stored
from sonoshape.inference.tempered import schedule
from sonoshape.inference.tempered.analysis import Analysed, Modelled, analysed
from sonoshape.inference.tempered.members import forecast_of, updated
from sonoshape.inference.tempered.model import Guess, Model, Space
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.work import Later, Work, at_once

MOST_RIVALS, MEMBERS, ITERATIONS = 3, 32, 16
ALIKE = 0.7  # the overlap from which two rivals have one shape
TOLERANCE = 0.2  # the step at which a rival is judged


@dataclass(frozen=True, eq=False)
class Scout:
    """The method on the data that the start sees."""

    model: Model
    space: Space


@dataclass(frozen=True, eq=False)
class Rival:
    state: State
    objective: float


def started(work: Work, space: Later, searches: int) -> Later:
    found = [work(search, index, place=None) for index in range(searches)]
    guesses, challenger = work(choose, *found, place=None), work(challenge, *found, place=None)
    rivals = [work(refine, space, guesses, index, place=None) for index in range(MOST_RIVALS)]
    return work(decide, space, challenger, *rivals)


def _scout(method: Modelled, space: Space) -> Scout:
    model = method.model.scout
    return Scout(model, space if model is method.model else replace(space, forward=model.forward))


def search(method: Modelled, index: int) -> object:
    return method.model.scout.search(index)


def choose(method: Modelled, *found: Any) -> Sequence[Guess]:
    return method.model.scout.guesses(found)[: 1 if "rivals" in method.model.without else MOST_RIVALS]


def challenge(method: Modelled, *found: Any) -> Guess | None:
    return None if "rivals" in method.model.without else method.model.scout.challenger(found)


def refine(method: Modelled, space: Space, guesses: Sequence[Guess], index: int) -> Rival | None:
    if index >= len(guesses):
        return None
    scout = _scout(method, space)
    state = schedule.first_state(scout.model, scout.space, guesses[index])
    return _refined(scout, state) if len(guesses) > 1 or guesses[0].doubted else Rival(state, 0.0)


def decide(method: Modelled, space: Space, challenger: Guess | None, *found: Rival | None) -> Stored:
    scout, rivals = _scout(method, space), sorted(filter(None, found), key=lambda rival: rival.objective)
    if challenger:  # if it loses by its handicap alone, the margin is negative, and the verdict says so
        needed = rivals[0].objective - challenger.handicap
        first = schedule.first_state(scout.model, scout.space, challenger)
        last = _refined(scout, first, hopeless=needed + challenger.handicap / 4)
        rivals.insert(0 if last.objective < needed else len(rivals), last)
    best, *others = rivals
    gaps = [other.objective - best.objective for other in others if _overlap(best.state.phi, other.state.phi) < ALIKE]
    state = replace(best.state, schedule=replace(best.state.schedule, margin=min(gaps, default=np.inf)))
    return (state if scout.model is method.model else _adopted(method.model, space, state)).stored()


def _refined(scout: Scout, state: State, hopeless: float = np.inf) -> Rival:
    """By the filter itself, with a few members. One whose objective is `hopeless` is soon given up."""
    model, space, lowest = scout.model, scout.space, np.inf
    block = schedule.first_members(model, space, state, range(MEMBERS))
    for iteration in range(1, ITERATIONS + 1):
        old, view = state, view_of(model, space, state)
        sums = forecast_of(space, view, MEMBERS, block).sums
        found: Analysed = analysed(at_once(scout), space, state, iteration, sums, view.likelihood.pieces)
        state, lowest = found.state, min(lowest, found.objective)
        block = updated(space, model.problem.settings.method.seed, found.update, block)
        if (iteration > 2 and not len(view.source.contours.ends)) or (iteration > 1 and lowest > hopeless):
            break
        if found.weighed.testing and state.schedule.step < TOLERANCE and state.scales.keys() <= old.scales.keys():
            break
    boundary = found.weighed.boundary
    scatter = float(np.median(boundary.deviation[boundary.weight > 0])) if boundary.weight.any() else 1.0
    return Rival(replace(state, schedule=replace(state.schedule, scatter=min(scatter, 1.0), streak=0)), lowest)


def _adopted(model: Model, space: Space, state: State) -> State:
    """For all the data. The scout lacks the parameters of single receivers, and what it learnt of those is dropped."""
    names = {parameter.name for parameter in model.likelihood(space, state.hypothesis).parameters}
    values = {name: value for name, value in state.values.items() if name in {*names, "points"}}
    guess = Guess(state.phi, 0.0, 1.0, values, state.scales, state.hypothesis)
    first = schedule.first_state(model, space, guess)
    return replace(state, values=first.values, scales=first.scales)


def _overlap(first: Array, second: Array) -> float:
    """Of two sources given by phi: their intersection over their union."""
    return float(((first > 0) & (second > 0)).sum() / max(((first > 0) | (second > 0)).sum(), 1))
