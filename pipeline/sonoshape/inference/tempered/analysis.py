"""The plan of an analysis, and its tasks. Steps on the whole problem alternate with steps on each piece of the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sonoshape.arrays import Array
from sonoshape.inference.health import Counted, check_losses
from sonoshape.inference.tempered import pieces, schedule
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.kalman import orthonormalising
from sonoshape.inference.tempered.members import DAMPING, Solution, Sums, Update
from sonoshape.inference.tempered.model import Model, Space
from sonoshape.inference.tempered.pieces import Brief, Clustering, Combination, Products, Projected, Residual, Sketch
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.tempered.weighing import SiteProducts, Weighed, site_products, weighed_at
from sonoshape.inference.work import Later, Work, part, place_of, reduced
from sonoshape.interfaces import Rows

FAN = 8  # sums that one task adds


class Modelled(Protocol):
    @property
    def model(self) -> Model: ...


@dataclass(frozen=True, eq=False)
class Pieces:
    """An analysis up to its solve, as results to come."""

    brief: Later
    sketches: Sequence[Later]
    fit: tuple[Later, ...]  # the fields of `Fit` after its model


@dataclass(frozen=True, eq=False)
class Solved:
    state: State  # the next, but for what the residual will add
    solution: Solution
    objective: float
    combination: Combination


@dataclass(frozen=True, eq=False)
class Analysed:
    state: State
    update: Update
    objective: float
    weighed: Weighed


def pieces_of(work: Work, space: Later, state: Later, iteration: int | None, sums: Later, count: int) -> Pieces:
    """With no `iteration`, it is the analysis for the answer."""
    weighed = work(weigh, space, state, iteration, sums)
    brief, places = work(part, weighed, "brief"), [place_of(index, count) for index in range(count)]
    sketches = [work(sketch, space, state, brief, index, place=places[index]) for index in range(count)]
    of_sites = work(sketch_sites, space, weighed)
    products = reduced(work, lambda index: work(part, sketches[index], "products", place=places[index]), count, FAN)
    turn = work(orthonormalise, products, of_sites)
    projected = reduced(
        work, lambda i: work(project, space, state, brief, i, sketches[i], turn, place=places[i]), count, FAN
    )
    return Pieces(brief, sketches, (space, state, weighed, products, of_sites, turn, projected))


def analysed(work: Work, space: Later, state: Later, iteration: int, sums: Later, count: int) -> Later:
    """The `Analysed`, for data in `count` pieces."""
    found = pieces_of(work, space, state, iteration, sums, count)
    solved = work(solve, *found.fit)
    combination = work(part, solved, "combination")

    def leaf(i: int) -> Later:
        return work(score, space, state, found.brief, i, found.sketches[i], combination, place=place_of(i, count))

    return work(advance, *found.fit[1:3], solved, reduced(work, leaf, count, FAN))


def _rows(method: Modelled, space: Space, state: State, brief: Brief, index: int) -> Rows:
    view = view_of(method.model, space, state)
    return view.likelihood.rows(brief.weighing, view.source, view.scene, index)


def check(method: Modelled, iteration: int, total: Counted) -> Sums:
    check_losses(total.replaced, method.model.blocks[-1].stop, iteration)
    return total.value


def weigh(method: Modelled, space: Space, state: State, iteration: int | None, sums: Sums) -> Weighed:
    tests = (False, True) if iteration is None else schedule.tests_at(method.model.effort, state.schedule, iteration)
    return weighed_at(method.model, space, state, sums, *tests)


def sketch(method: Modelled, space: Space, state: State, brief: Brief, index: int) -> Sketch:
    return pieces.sketch_of(space, _rows(method, space, state, brief, index), brief)


def sketch_sites(_: Any, space: Space, weighed: Weighed) -> SiteProducts:
    return site_products(space, weighed)


def orthonormalise(_: Any, products: Products, of_sites: SiteProducts) -> Array:
    return orthonormalising(products.gram[: len(of_sites.gram), : len(of_sites.gram)] + of_sites.gram)


def project(
    method: Modelled, space: Space, state: State, brief: Brief, index: int, own: Sketch, turn: Array
) -> Projected:
    return pieces.projected(space, _rows(method, space, state, brief, index), brief, own, turn)


def solve(method: Modelled, *fields: Any) -> Solved:
    fit = Fit(method.model, *fields)
    return Solved(schedule.advanced(fit), fit.solution, fit.objective, fit.combination)


def residual(_: Any, space: Space, own: Sketch, combination: Combination) -> Residual:
    return pieces.residual_of(space, own, combination)


def score(
    method: Modelled, space: Space, state: State, brief: Brief, index: int, own: Sketch, combination: Combination
) -> Clustering:
    groups = _rows(method, space, state, brief, index).groups
    if groups is None:
        return Clustering()
    return Clustering.of(pieces.residual_of(space, own, combination), groups, combination.swaying)


def advance(method: Modelled, old: State, weighed: Weighed, solved: Solved, sums: Clustering) -> Analysed:
    state = solved.state
    for mechanism in method.model.mechanisms:
        state = mechanism.scored(method.model, state, sums)
    return Analysed(state, Update(solved.solution, state.phi - (1 - DAMPING) * old.phi), solved.objective, weighed)
