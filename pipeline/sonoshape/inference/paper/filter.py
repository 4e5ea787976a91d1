"""The ensemble Kalman level-set filters of Deng and Yang, as a `Method`.

Both algorithms update phi alike, since Cov(phi, f) H' is Cov(phi, H f). Algorithm 1 also carries f in its state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.ensemble import Ensemble
from sonoshape.inference.method import Analysis, Block, Cost, Outcome, State, Step
from sonoshape.inference.moments import FactoredMoments, Gain, Moments
from sonoshape.inference.paper.stopping import PATIENCE, Fit, stop_for
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.interfaces import Mesh
from sonoshape.problem import Measurement, Problem

UNFITTED = 1e30  # the discrepancy before the first iteration


class Shared(Protocol):
    """What every task reads, and each worker holds once."""

    @property
    def hankel(self) -> Any:
        """The whitened forward operator, with `forward`, `adjoint`, `observed` and `sensitivity`."""

    @property
    def levels(self) -> Any:
        """The level map, with `source`, `source_and_curvature` and `advance`."""

    def fit(self, measurement: Measurement, source: Array) -> Fit: ...

    def preview(self, source: Array) -> Array: ...


class Model(Protocol):
    """Its properties and its operator are those of `Method`."""

    @property
    def problem(self) -> Problem: ...

    @property
    def mesh(self) -> Mesh: ...

    @property
    def blocks(self) -> Sequence[range]: ...

    @property
    def cost(self) -> Cost: ...

    @property
    def operator_key(self) -> str: ...

    @property
    def operator_parts(self) -> int: ...

    def build_part(self, index: int) -> Any: ...

    def assemble(self, parts: Sequence[Any]) -> Shared: ...

    def prior_draws(self, generators: Sequence[np.random.Generator]) -> Array:
        """(member, node)"""

    def outcome(self, phi: Array, mean_source: Array | None, fit: Fit) -> Outcome: ...


@dataclass(frozen=True, eq=False)
class Forecast:
    """Members are rows, as in a block, but the arrays are transposed views: the numerics run along the members."""

    members: range
    states: Array  # (member, state): phi, and after it f for Algorithm 1
    data: Array  # (member, rank)
    innovations: Array  # (member, rank): this iteration's recording less `data`

    @property
    def by_member(self) -> tuple[Array, ...]:
        return self.states, self.data


@dataclass(frozen=True, eq=False)
class Tally:
    count: int
    phi: Array  # (node,) the sum over members

    def merge(self, other: "Tally") -> "Tally":
        return Tally(self.count + other.count, self.phi + other.phi)


@dataclass(frozen=True, eq=False)
class PaperFilter(Ensemble):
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

    @property
    def operator_parts(self) -> int:
        return self.model.operator_parts

    def build_part(self, index: int) -> Any:
        return self.model.build_part(index)

    def assemble(self, parts: Sequence[Any]) -> Shared:
        return self.model.assemble(parts)

    def start(self, operator: Shared) -> State:
        # Nothing here depends on the compressed basis, whose signs may differ on the machine that resumes.
        state = {"least_discrepancy": np.full(PATIENCE + 1, UNFITTED)}
        return state | ({"mean_source": np.zeros(len(self.mesh.points))} if self.carries_source else {})

    def draw(self, operator: Shared, state: State, members: range) -> Block:
        generators = [member_rng(self.problem.settings.method.seed, Draw.PRIOR, 0, member) for member in members]
        return Block(members, self.model.prior_draws(generators)[:, None])

    def forecast(self, operator: Shared, state: State, iteration: int, block: Block) -> Forecast:
        hankel, levels, step = operator.hankel, operator.levels, self.problem.settings.method.step
        observed = self._observed(operator, iteration)[:, None]
        phi: Array = np.ascontiguousarray(block.phi[:, 0].T, self.problem.settings.method.precision)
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
        form = FactoredMoments if forecast.data.shape[1] > self.blocks[-1].stop else Moments
        return form.of(forecast.states.T, forecast.data.T)

    def analyse(self, operator: Shared, state: State, iteration: int, moments: Moments | FactoredMoments) -> Analysis:
        measurement, nodes, gain = self.problem.measurement, len(self.mesh.points), moments.gain()
        mean = moments.mean_state + gain.times(self._observed(operator, iteration) - moments.mean_data)
        estimate = operator.levels.source(mean[:nodes, None])[:, 0]
        fit = operator.fit(measurement, estimate)
        least = state["least_discrepancy"]
        state = {"least_discrepancy": np.append(least[1:], min(least[-1], fit.discrepancy))}
        if self.carries_source:
            state["mean_source"] = mean[nodes:]
        preview = operator.preview(estimate) + self.problem.settings.source.values[0]
        diagnostics = {"misfit": fit.misfit, "unexplained": fit.unexplained, "discrepancy": fit.discrepancy}
        stop = stop_for(fit, state["least_discrepancy"]) if iteration >= len(measurement.values) else None
        return Analysis(Step(state, diagnostics, preview, stop), gain.of_first(nodes))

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
        fit = operator.fit(self.problem.measurement, operator.levels.source(phi[:, None])[:, 0])
        return self.model.outcome(phi, state.get("mean_source"), fit)
