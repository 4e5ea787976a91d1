"""The default method, as the driver sees it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radiator import Radiator
from sonoshape.acoustics.sensitivity import CloudFields
from sonoshape.errors import InputError
from sonoshape.geometry.mesh import Mesh, disk_mesh
from sonoshape.inference.method import Analysis, Block, Cost, Outcome, State, Step
from sonoshape.inference.tempered import course, sizes
from sonoshape.inference.tempered.answer import Tally, outcome_of
from sonoshape.inference.tempered.census import Census
from sonoshape.inference.tempered.first_fields import first_fields
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.members import Forecast, Gain, first_block, forecast_of, updated
from sonoshape.inference.tempered.shared import Shared
from sonoshape.inference.tempered.sketch import sketch_of
from sonoshape.inference.tempered.space import Space
from sonoshape.inference.tempered.sums import Sums
from sonoshape.inference.tempered.table import Table
from sonoshape.inference.tempered.unknowns import Unknowns
from sonoshape.problem import Problem


@dataclass(frozen=True, eq=False)
class Tempered:
    problem: Problem
    table: Table  # within the band that can carry a signal
    unknowns: Unknowns
    members: int
    nodes: int
    operator_parts = 1

    @classmethod
    def of(cls, problem: Problem) -> "Tempered":
        table, unknowns = Table.of(problem.measurement), Unknowns.of(problem)
        if unknowns.speed_at is not None and problem.paths is not None and problem.paths.radial is not None:
            raise InputError("medium.sound_speed_range cannot be used with a radial kernel of your own. Remove one.")
        band = sizes.band_of(problem, table)
        problem = sizes.resolved(problem, band)
        members, nodes = problem.settings.method.members, problem.settings.domain.nodes
        assert members and nodes
        return cls(problem, table.lowest(band), unknowns, members, nodes)

    @cached_property
    def mesh(self) -> Mesh:
        return disk_mesh(self.problem.settings.domain.center, self.problem.settings.domain.radius, self.nodes)

    @property
    def _effort(self) -> sizes.Effort:
        return sizes.EFFORTS[self.problem.settings.method.effort]

    @property
    def _dtype(self) -> np.dtype:
        return np.dtype(self.problem.settings.method.precision)

    @property
    def _fields(self) -> int:
        return len(self.unknowns.given_values) - 1

    @property
    def _hyperprior(self) -> Hyperprior:
        return Hyperprior.of(self.problem.settings)

    def _physics(self, speed: float | None = None) -> Physics:
        return Physics.of(self.problem, speed).lowest(len(self.table.frequencies))

    @property
    def blocks(self) -> Sequence[range]:
        return sizes.blocks_of(self.members, 4 * self._fields * self.nodes + 16 * self.table.values.size)

    @property
    def cost(self) -> Cost:
        rows, pixels = 2 * self.table.values.size, self.problem.settings.result.pixels or 2048
        return sizes.cost_of(
            self.members, self.nodes, self._fields, rows, self._effort.rank, pixels, self._dtype.itemsize
        )

    @cached_property
    def operator_key(self) -> str:
        physics = self._physics()
        arrays = [np.asarray(a).tolist() for a in (physics.wavenumbers, *vars(physics.paths).values())]
        what = self.problem.settings.domain, physics.kernel, self._fields, self._effort.rank, self._dtype.name, arrays
        return "tempered-" + hashlib.sha256(repr(what).encode()).hexdigest()[:32]

    def build_part(self, index: int) -> Space:
        return Space(self.mesh, self._physics(), self._fields + 1, self._effort.rank, self._dtype.type)

    def assemble(self, parts: Sequence[Space]) -> Space:
        return parts[0]

    def start(self, operator: Space) -> State:
        sketch = sketch_of(self.problem, self.table, self.unknowns, self._effort.sketch_nodes)
        first = first_fields(sketch, operator.mesh, self.unknowns.given_values)
        return course.first_state(operator, first, sketch.vector, self._hyperprior).state

    def draw(self, operator: Space, state: State, members: range) -> Block:
        shared = Shared.of(state)
        deviations = shared.scatter * np.sqrt(operator.prior.variances(shared.length, shared.nu))
        return first_block(operator, self.problem.settings.method.seed, shared.phi, deviations, members)

    def _tables(self, operator: Space, state: State, faster: float = 1.0) -> tuple[Radiator, CloudFields]:
        if self.unknowns.speed_at is None:
            return operator.tables
        return operator.tables_for(self._physics(faster * self.unknowns.speed(state["vector"])))

    def forecast(self, operator: Space, state: State, iteration: int, block: Block) -> Forecast:
        radiator, faster = self._tables(operator, state)[0], None
        if self.unknowns.speed_at is not None:
            faster = self._tables(operator, state, 1 + 0.05 / (radiator.top * radiator.distances.max()))[0]
        return forecast_of(operator, radiator, faster, self.unknowns, state["vector"], block)

    def moments(self, forecast: Forecast) -> Sums:
        return forecast.sums

    def fit(self, operator: Space, state: State, sums: Sums) -> Fit:
        fields = self._tables(operator, state)[1]
        return Fit(operator, fields, self.table, self.unknowns, self._hyperprior, Shared.of(state), sums)

    def analyse(self, operator: Space, state: State, iteration: int, moments: Sums) -> Analysis:
        fit = self.fit(operator, state, moments)
        shared, step = course.advanced(fit, iteration, self._effort)
        diagnostics = fit.figures | {
            "boundary_width": shared.width,
            "step": step,
            "freedom": shared.freedom,
            "prior_length": shared.length * operator.mesh.radius,
            "prior_nu": shared.nu,
            "noise_inflation": shared.inflation,
        }
        preview = operator.picture(moments.source / moments.count, outside=fit.fronts.values[0])
        report = Step(shared.state, diagnostics, preview, course.stop_of(shared, iteration, self._effort))
        damping = course.damping_at(iteration)
        gain = Gain(fit.solution, fit.deviations, shared.phi, damping, fit.shared.phi, fit.weights.shape)
        return Analysis(report, gain)

    def update(self, operator: Space, analysis: Analysis, forecast: Forecast) -> Block:
        return updated(operator, self.problem.settings.method.seed, analysis.gain, forecast.block)

    def tally(self, operator: Space, state: State, block: Block) -> Tally:
        shared, mesh = Shared.of(state), operator.mesh
        pixels = self.problem.settings.result.pixels or sizes.pixels_for(shared.width / mesh.radius)
        census = Census.of(mesh, shared.phi.astype(block.phi.dtype), block.phi, pixels)
        forecast = self.forecast(operator, state, 0, block)
        return Tally(forecast.sums, census, forecast.pressure[: max(sizes.MEASURED_MEMBERS - block.members.start, 0)])

    def conclude(self, operator: Space, state: State, tally: Tally) -> Outcome:
        return outcome_of(self.problem, self.fit(operator, state, tally.sums), tally)
