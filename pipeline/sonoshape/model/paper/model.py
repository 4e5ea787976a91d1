"""The paper's model, built from the settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.inference.method import Cost, Outcome
from sonoshape.inference.paper.stopping import Fit
from sonoshape.inference.work import Later, Work
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.model.keys import digest
from sonoshape.model.paper.answer import outcome_of
from sonoshape.model.paper.assembly import built
from sonoshape.model.paper.channels import sketch_size
from sonoshape.model.paper.defaults import resolved
from sonoshape.model.paper.sizes import Layout, block_size, cost_of, gain_rank
from sonoshape.problem import Problem
from sonoshape.source.matern import MaternPrior

_mesh = lru_cache(maxsize=2)(mesh_of)


@dataclass(frozen=True, eq=False)
class PaperModel:
    problem: Problem
    nodes: int  # as asked for; the mesh has about as many
    members: int
    carries_source: bool
    block: int  # members
    most_rank: int
    gain_rank: int
    layout: Layout

    @classmethod
    def of(cls, problem: Problem, carries_source: bool) -> "PaperModel":
        problem = resolved(problem)
        nodes, members = problem.settings.domain.nodes, problem.settings.method.members
        assert nodes is not None and members is not None
        sizes = block_size(members, nodes), sketch_size(problem), gain_rank(problem, members), Layout.of(problem)
        return cls(problem, nodes, members, carries_source, *sizes)

    @property
    def dtype(self) -> type:
        return np.dtype(self.problem.settings.method.precision).type

    @property
    def mesh(self) -> Mesh:
        return _mesh(domain_of(self.problem.settings.domain), self.nodes)

    @property
    def blocks(self) -> Sequence[range]:
        return [range(low, min(low + self.block, self.members)) for low in range(0, self.members, self.block)]

    @property
    def cost(self) -> Cost:
        return cost_of(self.problem, self.members, self.carries_source)

    @property
    def operator_key(self) -> str:
        settings, data, physics = self.problem.settings, self.problem.measurement, Physics.of(self.problem)
        source = settings.source
        named = (settings.domain, source.values, source.thresholds, physics.kernel, self.dtype, len(data.values))
        arrays = (data.frequency_index, data.receiver_index, data.spectrum, noise_of(data), data.covariance)
        return "paper-" + digest((named, self.layout), [*arrays, physics.wavenumbers, *vars(physics.paths).values()])

    @property
    def staged(self) -> bool:
        return self.layout.staged

    def built(self, work: Work) -> Sequence[Later]:
        return built(work, self.layout)

    def prior_draws(self, generators: Sequence[np.random.Generator]) -> Array:
        prior = self.problem.settings.prior
        assert prior.nu is not None and prior.length is not None and prior.mean is not None
        phi = MaternPrior(self.mesh, prior.nu, prior.length).sample(generators, self.dtype)
        phi *= np.sqrt(prior.variance)
        phi += prior.mean
        return phi

    def outcome(self, phi: Array, mean_source: Array | None, fit: Fit) -> Outcome:
        return outcome_of(self.problem, self.mesh, phi, mean_source, fit)
