"""The ensemble Kalman level-set filters of Deng and Yang, as a `Method`.

Both algorithms update phi alike, since Cov(phi, f) H' is Cov(phi, H f). Algorithm 1 also carries f in its state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.ensemble import Counted
from sonoshape.inference.health import check_losses, finite_block
from sonoshape.inference.method import Block, Cost, Outcome, State, Step
from sonoshape.inference.paper.forecast import forecast, in_stages, observe
from sonoshape.inference.paper.protocols import Model, Piece, Shared
from sonoshape.inference.paper.stopping import PATIENCE, stop_for
from sonoshape.inference.paper.sums import Sum, over_pieces
from sonoshape.inference.paper.update import mixed, moments, solve, updated
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.work import Later, Work, part, place_of, reduced, relayed
from sonoshape.interfaces import Mesh
from sonoshape.problem import Problem

UNFITTED = 1e30  # the discrepancy before the first iteration


@dataclass(frozen=True, eq=False)
class Reading:
    """What some receivers make of the estimate."""

    predicted: Array  # (pair,) complex
    gap: Array  # (rank,): the mean recording less the prediction, compressed

    def merge(self, other: "Reading") -> "Reading":
        return Reading(self.predicted + other.predicted, self.gap + other.gap)


@dataclass(frozen=True, eq=False)
class PaperFilter:
    model: Model
    carries_source: bool

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def mesh(self) -> Mesh:
        return self.model.mesh

    @property
    def blocks(self) -> Sequence[range]:
        return self.model.blocks

    @property
    def cost(self) -> Cost:
        return self.model.cost

    @property
    def operator_key(self) -> str:
        return self.model.operator_key

    def built(self, work: Work) -> Sequence[Later]:
        return self.model.built(work)

    def started(self, work: Work, operator: Sequence[Later]) -> Later:
        return work(PaperFilter.start)

    def iterated(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> tuple[Later, Sequence[Later]]:
        _, shared, *pieces = operator
        observed, forecasts = over_pieces(work, pieces, observe, state, iteration), []

        def leaf(index: int) -> Later:
            given, place = (state, iteration, observed, blocks[index]), place_of(index, len(blocks))
            if self.model.staged:
                forecasts.append(in_stages(work, shared, pieces, *given, place))
            else:
                forecasts.append(work(forecast, shared, *given, place=place))
            return work(moments, forecasts[-1], self.model.gain_rank, place=place)

        def step(mean: Later) -> Later:
            source = work(PaperFilter.estimate, shared, mean)
            reading = over_pieces(work, pieces, PaperFilter.read, source)
            return work(PaperFilter.analyse, shared, state, iteration, mean, source, reading, replaced)

        total = reduced(work, leaf, len(blocks))
        solution, replaced = work(solve, iteration, observed, total), work(part, total, "replaced")
        if self.model.gain_rank >= self.model.most_rank:
            return step(work(part, solution, "mean")), updated(work, relayed(work, solution, len(blocks)), forecasts)
        mean, new = mixed(work, relayed(work, solution, len(blocks)), forecasts, self.blocks)
        return step(mean), new

    def concluded(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> Later:
        def leaf(index: int) -> Later:
            return work(PaperFilter.tally, iteration, blocks[index], place=place_of(index, len(blocks)))

        _, shared, *pieces = operator
        total = reduced(work, leaf, len(blocks))
        phi = work(PaperFilter.average, iteration, total)
        reading = over_pieces(work, pieces, PaperFilter.read, work(PaperFilter.estimate, shared, phi))
        return work(PaperFilter.conclude, shared, state, phi, reading, total)

    def start(self) -> State:
        # Nothing here depends on the compressed basis, whose signs may differ on the machine that resumes.
        state = {"least_discrepancy": np.full(PATIENCE + 1, UNFITTED)}
        return state | ({"mean_source": np.zeros(len(self.mesh.points))} if self.carries_source else {})

    def draw(self, operator: object, state: State, members: range) -> Block:
        generators = [member_rng(self.problem.settings.method.seed, Draw.PRIOR, 0, member) for member in members]
        return Block(members, self.model.prior_draws(generators)[:, None])

    def estimate(self, shared: Shared, mean: Array) -> Array:
        return shared.levels.source(mean[: len(self.mesh.points), None])[:, 0]

    def read(self, piece: Piece, source: Array) -> Reading:
        return Reading(*piece.reading(source, self.problem.measurement.values.mean(0)))

    def analyse(
        self, shared: Shared, state: State, iteration: int, mean: Array, source: Array, reading: Reading, replaced: int
    ) -> Step:
        fit, least = shared.fit(self.problem.measurement, reading.predicted, reading.gap), state["least_discrepancy"]
        state = {"least_discrepancy": np.append(least[1:], min(least[-1], fit.discrepancy))}
        if self.carries_source:
            state["mean_source"] = mean[len(source) :]
        preview = shared.preview(source) + self.problem.settings.source.values[0]
        diagnostics = {"misfit": fit.misfit, "unexplained": fit.unexplained, "discrepancy": fit.discrepancy}
        stop = stop_for(fit, state["least_discrepancy"]) if iteration >= len(self.problem.measurement.values) else None
        return Step(state, diagnostics | {"replaced": replaced}, preview, stop)

    def tally(self, iteration: int, block: Block) -> Counted:
        block, replaced = finite_block(block, self.problem.settings.method.seed, iteration + 1)
        # In one layout, whether the block came from an update or a checkpoint: the order of a sum sets its bits.
        return Counted(Sum(np.ascontiguousarray(block.phi[:, 0]).sum(0, dtype=float)), replaced)

    def average(self, iteration: int, total: Counted) -> Array:
        check_losses(total.replaced, self.blocks[-1].stop, iteration)
        return total.value.value / self.blocks[-1].stop

    def conclude(self, shared: Shared, state: State, phi: Array, reading: Reading, total: Counted) -> Outcome:
        fit = shared.fit(self.problem.measurement, reading.predicted, reading.gap)
        return replace(self.model.outcome(phi, state.get("mean_source"), fit), replaced=total.replaced)
