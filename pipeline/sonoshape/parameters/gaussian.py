"""The usual parameter: a vector whose entries have independent Gaussian priors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Columns, Scales, Scene, Sources, Variables, interval


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussian:
    """A subclass that changes the scene's factor needs only `applied`. Any other needs `responses` too."""

    name: str
    initial: Array  # (entry,): the prior's centre
    deviation: Array | float  # of the prior, or of one step where the prior is flat
    flat: Array | bool = False
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    scales: Scales | None = None
    carries: bool = False  # see `Columns`

    def applied(self, value: Array, scene: Scene) -> Scene:
        """The scene with this value's effect added, so that two values add up."""
        raise NotImplementedError

    def responses(self, value: Array, tangent: Any) -> Array:
        """(entry, n): the prediction's derivatives."""
        steps = 1e-4 * np.broadcast_to(self.deviation, value.shape)
        unit = replace(tangent.scene, factor=np.ones(len(tangent.scene.factor)))
        factors = np.array([self.applied(self.initial + step, unit).factor[tangent.kept] for step in np.diag(steps)])
        return tangent.along(np.log(factors) / steps[:, None])

    def pull(self, value: Array) -> Array:
        return np.where(self.flat, 0, (value - self.initial) / self.deviation)

    def placed(self, value: Array, tangent: Any) -> Array:
        return value

    def linearised(self, value: Array, source: Sources) -> Columns:
        return Columns(
            lambda tangent: self.responses(value, tangent) * np.reshape(self.deviation, (-1, 1)),
            self.pull(value),
            lambda step: np.clip(value + self.deviation * np.where(self.flat, step.clip(-1, 1), step), *self.bounds),
            ((self.bounds[0] - self.initial) / self.deviation, (self.bounds[1] - self.initial) / self.deviation),
            self.carries,
        )

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {}

    def intervals(self, value: Array, covariance: Array) -> Array:
        """(entry, quantile)"""
        return interval(value, covariance.diagonal() * self.deviation**2).T.clip(*self.bounds).T

    def size(self, value: Array, covariance: Array) -> Array:
        """(quantile,): of the entries' root mean square."""
        covariance = covariance * np.multiply.outer(self.deviation, self.deviation)
        squares = interval(
            value @ value + covariance.trace(), 4 * value @ covariance @ value + 2 * (covariance**2).sum()
        )
        return np.sqrt(np.maximum(squares, 0) / len(value))
