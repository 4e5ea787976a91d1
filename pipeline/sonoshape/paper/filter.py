"""The ensemble Kalman level-set filters of Deng and Yang, as a `Method`.

Both algorithms update phi alike, since Cov(phi, f) H' is Cov(phi, H f). Algorithm 1 also carries f in its state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.inference.health import Counted, check_losses, finite_block
from sonoshape.inference.method import Block, Cost, Outcome, State, Step
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.work import Later, Work, part, place_of, reduced, relayed
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.model.keys import transfer_key
from sonoshape.paper.answer import outcome_of
from sonoshape.paper.assembly import Shared, built
from sonoshape.paper.channels import sketch_size
from sonoshape.paper.defaults import resolvable, resolved
from sonoshape.paper.forecast import forecast, in_stages, observe
from sonoshape.paper.operator import Factors
from sonoshape.paper.sizes import Layout, block_size, cost_of, gain_rank
from sonoshape.paper.stopping import PATIENCE, stop_for
from sonoshape.paper.sums import Sum, over_pieces
from sonoshape.paper.update import mixed, moments, solve, updated
from sonoshape.problem import Problem
from sonoshape.source.matern import MaternPrior

UNFITTED = 1e30  # the discrepancy before the first iteration

_mesh = lru_cache(maxsize=2)(mesh_of)


@dataclass(frozen=True, eq=False)
class Reading:
    """What some receivers make of the estimate."""

    predicted: Array  # (pair,) complex
    gap: Array  # (rank,): the mean recording less the prediction, compressed

    def merge(self, other: "Reading") -> "Reading":
        return Reading(self.predicted + other.predicted, self.gap + other.gap)


@dataclass(frozen=True, eq=False)
class PaperFilter:
    problem: Problem  # with its defaults filled in
    carries_source: bool
    most_rank: int  # a bound on the rank of H, which is known only once it is built
    gain_rank: int  # above it, the blocks are updated from one another
    layout: Layout

    @classmethod
    def of(cls, problem: Problem, carries_source: bool) -> "PaperFilter":
        problem = resolved(problem)
        ranks = sketch_size(problem), gain_rank(problem, problem.settings.method.members or 0)
        return cls(problem, carries_source, *ranks, Layout.of(problem))

    @property
    def mesh(self) -> Mesh:
        return _mesh(domain_of(self.problem.settings.domain), self.problem.settings.domain.nodes)

    @property
    def band(self) -> int:
        return max(int(resolvable(self.problem).sum()), 1)

    @property
    def blocks(self) -> Sequence[range]:
        members = self.problem.settings.method.members or 0
        size = block_size(members, self.problem.settings.domain.nodes or 0)
        return [range(low, min(low + size, members)) for low in range(0, members, size)]

    @property
    def cost(self) -> Cost:
        return cost_of(self.problem, self.problem.settings.method.members or 0, self.carries_source)

    @property
    def operator_key(self) -> str:
        settings, data = self.problem.settings, self.problem.measurement
        named = settings.source.values, settings.source.thresholds, settings.method.precision, len(data.values)
        arrays = data.spectrum, noise_of(data), data.covariance
        return "paper-" + transfer_key(self.problem, (named, self.layout), arrays)

    def built(self, work: Work) -> Sequence[Later]:
        return built(work, self.layout)

    def started(self, work: Work, operator: Sequence[Later]) -> Later:
        return work(PaperFilter.start)

    def iterated(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> tuple[Later, Sequence[Later]]:
        _, shared, *pieces = operator
        observed, forecasts = over_pieces(work, pieces, observe, state, iteration), []

        def leaf(index: int) -> Later:
            given, place = (state, iteration, observed, blocks[index]), place_of(index, len(blocks))
            if self.layout.staged:
                forecasts.append(in_stages(work, shared, pieces, *given, place))
            else:
                forecasts.append(work(forecast, shared, *given, place=place))
            return work(moments, forecasts[-1], self.gain_rank, place=place)

        def step(mean: Later) -> Later:
            source = work(PaperFilter.estimate, shared, mean)
            reading = over_pieces(work, pieces, PaperFilter.read, source)
            return work(PaperFilter.analyse, shared, state, iteration, mean, source, reading, replaced)

        total = reduced(work, leaf, len(blocks))
        solution, replaced = work(solve, iteration, observed, total), work(part, total, "replaced")
        if self.gain_rank >= self.most_rank:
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
        prior, dtype = self.problem.settings.prior, np.dtype(self.problem.settings.method.precision).type
        assert prior.nu is not None and prior.length is not None and prior.mean is not None
        phi = MaternPrior(self.mesh, prior.nu, prior.length).sample(generators, dtype)
        phi *= np.sqrt(prior.variance)
        phi += prior.mean
        return Block(members, phi[:, None])

    def estimate(self, shared: Shared, mean: Array) -> Array:
        return shared.levels.source(mean[: len(self.mesh.points), None])[:, 0]

    def read(self, piece: Factors, source: Array) -> Reading:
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
        return replace(outcome_of(self.problem, self.mesh, phi, state.get("mean_source"), fit), replaced=total.replaced)


algorithm1, algorithm2 = (partial(PaperFilter.of, carries_source=carries) for carries in (True, False))
