"""The ensemble Kalman level-set filters of Deng and Yang, as a `Method`.

Both algorithms update phi alike, since Cov(phi, f) H' is Cov(phi, H f). Algorithm 1 also carries f in its state.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh, disk_mesh
from sonoshape.geometry.raster import interpolation
from sonoshape.inference.method import PREVIEW_PIXELS, Analysis, Block, Cost, Outcome, State, Step
from sonoshape.inference.moments import FactoredMoments, Gain, Moments
from sonoshape.inference.paper.answer import outcome_of
from sonoshape.inference.paper.channels import Part, build_channels, sketch_size
from sonoshape.inference.paper.defaults import block_size, resolved
from sonoshape.inference.paper.operator import DENSE_BYTES, Operator
from sonoshape.inference.paper.stopping import PATIENCE, fit_of, stop_for
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.problem import Problem
from sonoshape.source.level_set import LevelSet
from sonoshape.source.matern import MaternPrior

UNFITTED = 1e30  # the discrepancy before the first iteration
BAND_WIDTH = 20  # knots that a node touches at most, for the estimate of memory

_mesh = lru_cache(maxsize=2)(disk_mesh)


@dataclass(frozen=True, eq=False)
class Shared:
    """What every task reads, and each worker holds once."""

    mesh: Mesh
    hankel: Operator
    levels: LevelSet
    preview: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Members are rows, as in a block, but the arrays are transposed views: the numerics run along the members."""

    members: range
    states: Array  # (member, state): phi, and after it f for Algorithm 1
    data: Array  # (member, rank)
    innovations: Array  # (member, rank): this iteration's recording less `data`


@dataclass(frozen=True, eq=False)
class Tally:
    count: int
    phi: Array  # (node,) the sum over members

    def merge(self, other: "Tally") -> "Tally":
        return Tally(self.count + other.count, self.phi + other.phi)


@dataclass(frozen=True, eq=False)
class PaperFilter:
    problem: Problem
    nodes: int  # as asked for; the mesh has about as many
    members: int

    @classmethod
    def of(cls, problem: Problem) -> "PaperFilter":
        problem = resolved(problem)
        nodes, members = problem.settings.domain.nodes, problem.settings.method.members
        assert nodes is not None and members is not None
        return cls(problem, nodes, members)

    @property
    def dtype(self) -> type:
        return np.dtype(self.problem.settings.method.precision).type

    @property
    def carries_source(self) -> bool:
        return self.problem.settings.method.name == "algorithm1"

    @property
    def mesh(self) -> Mesh:
        domain = self.problem.settings.domain
        return _mesh(tuple(domain.center), domain.radius, self.nodes)

    @property
    def blocks(self) -> Sequence[range]:
        size = block_size(self.members, 4 * self.nodes)
        return [range(low, min(low + size, self.members)) for low in range(0, self.members, size)]

    @property
    def cost(self) -> Cost:
        measurement, size = self.problem.measurement, np.dtype(self.dtype).itemsize
        rank, rows, column = sketch_size(self.problem), 2 * measurement.values.shape[1], size * self.nodes
        images = Physics.of(self.problem).paths.images.size // 3
        correlated = 0 if measurement.covariance is None else 8 * rows**2
        factors = images * BAND_WIDTH * column + 8 * rows * (rank + 4 * int(np.sqrt(self.nodes)))
        states = (1 + self.carries_source) * column
        block = block_size(self.members, 4 * self.nodes)
        iterating = states * (3 * block + 2 * min(rank, self.members))
        assembling = 16 * rank * (rows + rank) + 2 * correlated
        picturing = 64 * (self.problem.settings.result.pixels or 0) ** 2
        shared = min(rank * column, DENSE_BYTES) + factors + correlated + 500 * self.nodes
        return Cost(shared, self.members * column, max(iterating, assembling, picturing, 3000 * self.nodes))

    @property
    def operator_key(self) -> str:
        settings, data, physics = self.problem.settings, self.problem.measurement, Physics.of(self.problem)
        source = settings.source
        named = (settings.domain, source.values, source.thresholds, physics.kernel, self.dtype, len(data.values))
        digest = hashlib.sha256(repr(named).encode())
        arrays = (data.frequency_index, data.receiver_index, data.spectrum, noise_of(data), data.covariance)
        for array in (*arrays, physics.wavenumbers, *vars(physics.paths).values()):
            digest.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
        return f"paper-{digest.hexdigest()[:32]}"

    @property
    def operator_parts(self) -> int:
        receivers = len(self.problem.measurement.receivers)
        return min(receivers, 2 * min(-(-receivers * self.nodes // 200_000), 16))

    def build_part(self, index: int) -> Part:
        receivers = range(index, len(self.problem.measurement.receivers), self.operator_parts)
        return build_channels(self.problem, self.mesh, receivers, self.dtype)

    def assemble(self, parts: Sequence[Part]) -> Shared:
        mesh, source = self.mesh, self.problem.settings.source
        assert source.thresholds is not None
        return Shared(
            mesh,
            Operator.of(self.problem, parts, len(mesh.points), self.dtype),
            LevelSet.of(mesh, source.values, source.thresholds, self.dtype),
            interpolation(mesh, PREVIEW_PIXELS)[0],
        )

    def start(self, operator: Shared) -> State:
        # Nothing here depends on the compressed basis, whose signs may differ on the machine that resumes.
        state = {"least_discrepancy": np.full(PATIENCE + 1, UNFITTED)}
        return state | ({"mean_source": np.zeros(len(operator.mesh.points))} if self.carries_source else {})

    def draw(self, operator: Shared, state: State, members: range) -> Block:
        prior, seed = self.problem.settings.prior, self.problem.settings.method.seed
        assert prior.nu is not None and prior.length is not None and prior.mean is not None
        generators = [member_rng(seed, Draw.PRIOR, 0, member) for member in members]
        phi = MaternPrior(operator.mesh, prior.nu, prior.length).sample(generators, self.dtype)
        phi *= np.sqrt(prior.variance)
        phi += prior.mean
        return Block(members, phi[:, None])

    def forecast(self, operator: Shared, state: State, iteration: int, block: Block) -> Forecast:
        hankel, levels, step = operator.hankel, operator.levels, self.problem.settings.method.step
        observed = self._observed(operator, iteration)[:, None]
        phi: Array = np.ascontiguousarray(block.phi[:, 0].T, self.dtype)
        if step:
            source, curvature = levels.source_and_curvature(phi, hankel.sensitivity)
            descent = hankel.adjoint(observed - hankel.forward(source), spare=source)
            phi = levels.advance(phi, descent, curvature, step)
        source = levels.source(phi)
        data = hankel.forward(source)
        states = np.vstack([phi, source]) if self.carries_source else phi
        return Forecast(block.members, states.T, data.T, (observed - data).T)

    def _observed(self, operator: Shared, iteration: int) -> Array:
        repeats = self.problem.measurement.values
        return operator.hankel.observed(repeats[(iteration - 1) % len(repeats)])

    def moments(self, forecast: Forecast) -> Moments | FactoredMoments:
        form = FactoredMoments if forecast.data.shape[1] > self.members else Moments
        return form.of(forecast.states.T, forecast.data.T)

    def analyse(self, operator: Shared, state: State, iteration: int, moments: Moments | FactoredMoments) -> Analysis:
        measurement, nodes, gain = self.problem.measurement, len(operator.mesh.points), moments.gain()
        mean = moments.mean_state + gain.times(self._observed(operator, iteration) - moments.mean_data)
        estimate = operator.levels.source(mean[:nodes, None])[:, 0]
        fit = fit_of(operator.hankel, measurement, estimate)
        least = state["least_discrepancy"]
        state = {"least_discrepancy": np.append(least[1:], min(least[-1], fit.discrepancy))}
        if self.carries_source:
            state["mean_source"] = mean[nodes:]
        preview = operator.preview @ estimate + self.problem.settings.source.values[0]
        diagnostics = {"misfit": fit.misfit, "unexplained": fit.unexplained, "discrepancy": fit.discrepancy}
        stop = stop_for(fit, state["least_discrepancy"]) if iteration >= len(measurement.values) else None
        return Analysis(Step(state, diagnostics, preview.reshape(PREVIEW_PIXELS, -1), stop), gain.of_first(nodes))

    def update(self, operator: Shared, analysis: Analysis, forecast: Forecast) -> Block:
        gain: Gain = analysis.gain
        phi = gain.times(forecast.innovations.T)
        phi += forecast.states.T[: len(phi)]
        return Block(forecast.members, phi.T[:, None])  # a view, so the next forecast has nothing to transpose

    def tally(self, operator: Shared, state: State, block: Block) -> Tally:
        # In one layout, whether the block came from an update or a checkpoint: the order of a sum sets its bits.
        return Tally(len(block.members), np.ascontiguousarray(block.phi[:, 0]).sum(0, dtype=float))

    def conclude(self, operator: Shared, state: State, tally: Tally) -> Outcome:
        phi = tally.phi / tally.count
        fit = fit_of(operator.hankel, self.problem.measurement, operator.levels.source(phi[:, None])[:, 0])
        return outcome_of(self.problem, operator.mesh, phi, state.get("mean_source"), fit)
