"""The paper's model, built from the settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.geometry.raster import Raster, pixel_axes
from sonoshape.inference.method import PREVIEW_PIXELS, Cost, Outcome
from sonoshape.inference.paper.stopping import Fit
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.model.keys import digest
from sonoshape.model.paper.answer import outcome_of
from sonoshape.model.paper.channels import Part, build_channels, sketch_size
from sonoshape.model.paper.defaults import block_size, resolved
from sonoshape.model.paper.fit import fit_of
from sonoshape.model.paper.operator import DENSE_BYTES, Operator
from sonoshape.problem import Measurement, Problem
from sonoshape.source.level_set import LevelSet
from sonoshape.source.matern import MaternPrior

BAND_WIDTH = 20  # knots that a node touches at most, for the estimate of memory

_mesh = lru_cache(maxsize=2)(mesh_of)


@dataclass(frozen=True, eq=False)
class Shared:
    hankel: Operator
    levels: LevelSet
    raster: Raster

    def fit(self, measurement: Measurement, source: Array) -> Fit:
        return fit_of(self.hankel, measurement, source)

    def preview(self, source: Array) -> Array:
        return self.raster.sampled(source)


@dataclass(frozen=True, eq=False)
class PaperModel:
    problem: Problem
    nodes: int  # as asked for; the mesh has about as many
    members: int
    carries_source: bool

    @classmethod
    def of(cls, problem: Problem, carries_source: bool) -> "PaperModel":
        problem = resolved(problem)
        nodes, members = problem.settings.domain.nodes, problem.settings.method.members
        assert nodes is not None and members is not None
        return cls(problem, nodes, members, carries_source)

    @property
    def dtype(self) -> type:
        return np.dtype(self.problem.settings.method.precision).type

    @property
    def mesh(self) -> Mesh:
        return _mesh(domain_of(self.problem.settings.domain), self.nodes)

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
        arrays = (data.frequency_index, data.receiver_index, data.spectrum, noise_of(data), data.covariance)
        return "paper-" + digest(named, [*arrays, physics.wavenumbers, *vars(physics.paths).values()])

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
            Operator.of(self.problem, parts, len(mesh.points), self.dtype),
            LevelSet.of(mesh, source.values, source.thresholds, self.dtype),
            Raster(mesh, *pixel_axes(mesh.center, mesh.radius, PREVIEW_PIXELS)),
        )

    def prior_draws(self, generators: Sequence[np.random.Generator]) -> Array:
        prior = self.problem.settings.prior
        assert prior.nu is not None and prior.length is not None and prior.mean is not None
        phi = MaternPrior(self.mesh, prior.nu, prior.length).sample(generators, self.dtype)
        phi *= np.sqrt(prior.variance)
        phi += prior.mean
        return phi

    def outcome(self, phi: Array, mean_source: Array | None, fit: Fit) -> Outcome:
        return outcome_of(self.problem, self.mesh, phi, mean_source, fit)
