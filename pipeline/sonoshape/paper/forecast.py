"""A block's Hamilton-Jacobi step and its predicted data: one task, or stages if only the pieces can apply H."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.health import Counted, broken_members, finite_block, finite_forecast, replaced
from sonoshape.inference.method import Block, Method, State
from sonoshape.inference.work import Later, Work, part
from sonoshape.paper.assembly import Shared
from sonoshape.paper.operator import Factors
from sonoshape.paper.sums import Sum, over_pieces


@dataclass(frozen=True, eq=False)
class Forecast:
    members: range
    states: Array  # (state, member): phi, and after it f for Algorithm 1
    data: Array  # (rank, member)

    @classmethod
    def of(cls, state: State, members: range, phi: Array, source: Array, data: Array) -> "Forecast":
        return cls(members, np.vstack([phi, source]) if "mean_source" in state else phi, data)

    @property
    def by_member(self) -> tuple[Array, ...]:
        return self.states.T, self.data.T


@dataclass(frozen=True, eq=False)
class Stage:
    members: range
    phi: Array  # (node, member)
    source: Array  # (node, member)
    curvature: Array  # (member,)
    replaced: int

    @classmethod
    def of(cls, shared: Shared, members: range, phi: Array, replaced: int) -> "Stage":
        source, curvature = shared.levels.source_and_curvature(phi, shared.hankel.sensitivity)
        return cls(members, phi, source, curvature, replaced)


def observe(method: Method, piece: Factors, state: State, iteration: int) -> Sum:
    repeats = method.problem.measurement.values
    return Sum(piece.observed(repeats[(iteration - 1) % len(repeats)]))


def forecast(method: Method, shared: Shared, state: State, iteration: int, observed: Sum, block: Block) -> Counted:
    hankel, levels, settings = shared.hankel, shared.levels, method.problem.settings.method

    def solve(block: Block) -> Forecast:
        phi: Array = np.ascontiguousarray(block.phi[:, 0].T, settings.precision)
        if settings.step:
            source, curvature = levels.source_and_curvature(phi, hankel.sensitivity)
            descent = hankel.adjoint(observed.value[:, None] - hankel.forward(source), spare=source)
            phi = levels.advance(phi, descent, curvature, settings.step)
        source = levels.source(phi)
        return Forecast.of(state, block.members, phi, source, hankel.forward(source))

    return Counted(*finite_forecast(solve, block, settings.seed, iteration))


def in_stages(
    work: Work,
    shared: Later,
    pieces: Sequence[Later],
    state: Later,
    iteration: int,
    observed: Later,
    block: Later,
    place: float,
) -> Later:
    """The plan of the same forecast, in which the sources travel to the pieces."""

    def data_of(stage: Later) -> Later:
        return over_pieces(work, pieces, forward, work(part, stage, "source", place=place))

    stage = work(begin, shared, state, iteration, block, place=place)
    descent = over_pieces(work, pieces, adjoint, observed, data_of(stage))
    stage = work(advance, shared, stage, descent, place=place)
    return work(finish, state, iteration, stage, data_of(stage), place=place)


def begin(method: Method, shared: Shared, state: State, iteration: int, block: Block) -> Stage:
    settings = method.problem.settings.method
    block, count = finite_block(block, settings.seed, iteration)
    return Stage.of(shared, block.members, np.ascontiguousarray(block.phi[:, 0].T, settings.precision), count)


def forward(_: Method, piece: Factors, sources: Array) -> Sum:
    return Sum(piece.forward(sources))


def adjoint(_: Method, piece: Factors, observed: Sum, data: Sum) -> Sum:
    return Sum(piece.adjoint(observed.value[:, None] - data.value))


def advance(method: Method, shared: Shared, stage: Stage, descent: Sum) -> Stage:
    step = method.problem.settings.method.step
    phi = shared.levels.advance(stage.phi, descent.value.copy(), stage.curvature, step) if step else stage.phi
    return Stage.of(shared, stage.members, phi, stage.replaced)


def finish(method: Method, state: State, iteration: int, stage: Stage, data: Sum) -> Counted:
    """A member that failed on the way cannot be solved again, so its state and data are drawn together."""
    found = Forecast.of(state, stage.members, stage.phi, stage.source, data.value)
    failed, seed = broken_members(found.by_member), method.problem.settings.method.seed
    mended = (replaced(Block(found.members, rows), failed, seed, iteration).phi.T for rows in found.by_member)
    return Counted(Forecast(found.members, *mended), stage.replaced + int(failed.sum()))
