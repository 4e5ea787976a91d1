"""A piece of a coherent source's whitened data, with its derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Forward, Parameter, Values
from sonoshape.lazy import cached_property
from sonoshape.observations import as_rows
from sonoshape.tangent import PressureTangent


@dataclass(frozen=True, eq=False)
class Weighing:
    about: tuple[Array, Array, Array]  # the tangent's predicted, residual and precision
    weights: Array  # (datum,)
    decorrelation: Array | None  # (row, row)
    values: Values  # of the parameters that have columns
    carried: Values
    known: Mapping[str, Array]  # those responses that have been computed already

    def decorrelated(self, weighted: Array) -> Array:
        """(..., datum) to (..., row)."""
        rows = as_rows(weighted)
        return (
            rows
            if self.decorrelation is None or not weighted.shape[-1]
            else rows @ self.decorrelation.T.astype(rows.dtype)
        )


def with_motion(responses: Array, carried: Array | None, tangent: PressureTangent) -> Array:
    return responses if carried is None else responses + carried @ tangent.motions


@dataclass(frozen=True, eq=False)
class PressureRows:
    parameters: Sequence[Parameter]
    weighing: Weighing
    tangent: PressureTangent
    weights: Array  # (datum kept,)
    datum_groups: Array

    @cached_property
    def residual(self) -> Array:
        return self.weighing.decorrelated(self.tangent.residual[self.tangent.kept] * self.weights)

    @property
    def responses(self) -> tuple[Array, Array]:
        found = [self._responses(parameter) for parameter in self.parameters if parameter.name in self.weighing.values]
        responses = np.concatenate([np.empty((0, len(self.weights)), complex), *found])
        responses *= self.weights
        return self.weighing.decorrelated(responses), np.zeros(len(responses))

    def _responses(self, parameter: Parameter) -> Array:
        name, weighing = parameter.name, self.weighing
        columns = parameter.linearised(weighing.values[name], self.tangent.source)
        if not len(self.weights):
            return np.empty((len(columns.entries), 0))
        responses = weighing.known[name] if name in weighing.known else columns.responses(self.tangent)
        return with_motion(responses, weighing.carried.get(name), self.tangent)

    @property
    def groups(self) -> Array:
        return np.repeat(self.datum_groups, 2)

    @cached_property
    def _forward(self) -> Forward:
        return self.tangent.forward_in(self.tangent.scene).linearised(self.tangent.source)

    def derivatives(self, clouds: Array, nodes: Array) -> tuple[Array, Array]:
        scene, gradient = self.tangent.scene, np.zeros(len(nodes))
        if not len(self.weights):
            return np.empty((len(nodes), 0), np.float32), gradient
        if scene.amplitude is not None:
            clouds = np.column_stack([clouds[:, 0] * scene.amplitude[nodes], clouds[:, 1:]])
        fields = self._forward.of_clouds(clouds)
        fields *= (self.weights * scene.factor[self.tangent.kept]).astype(fields.dtype)
        return self.weighing.decorrelated(fields), gradient
