"""The sound speed, and the source's values where they are given as ranges."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import QUANTILES, Nudge, Scales, Scene, Tangent, Variables
from sonoshape.labelled import labelled
from sonoshape.parameters.gaussian import Gaussian
from sonoshape.parameters.setting import Setting
from sonoshape.settings import Settings
from sonoshape.tangent import PressureTangent

UNIFORM = np.sqrt(12)  # a range's width over its standard deviation
SPEED_ERROR = 0.015  # the prior deviation of a stated speed, at scale 1: that of 9 degrees Celsius in air or water
SPEED_CHANCE = 0.1  # of such an error. Where no data can test the speed, it leaves a doubt of 0.5%


@dataclass(frozen=True, eq=False, kw_only=True)
class SoundSpeed(Gaussian):
    step: float  # of the slowness, for its derivative
    carries: bool = True

    @classmethod
    def of(cls, at: Setting, step: float) -> "SoundSpeed | None":
        """Without a range, the stated speed is tested as an error of the array is."""
        medium, paths = at.problem.settings.medium, at.problem.paths
        prior: dict[str, Any] | None
        if ends := medium.sound_speed_range:
            prior = {"deviation": np.ptp(ends) / UNIFORM, "bounds": ends}
        else:
            is_open = not at.data.emitters and (paths is None or paths.radial is None)
            prior = at.of_array(None, SPEED_ERROR * medium.sound_speed) if is_open else None
            prior = prior and prior | {"scales": Scales(SPEED_CHANCE)}
        return cls(name="sound_speed", initial=np.array([medium.sound_speed]), step=step, **prior) if prior else None

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, slowness=float(self.initial[0] / value[0]))

    def responses(self, value: Array, tangent: Tangent) -> Array:
        slope = -self.initial[0] / value[0] ** 2
        return tangent.along(np.full((1, len(tangent.kept)), slope / self.step), Nudge(slowness=self.step))

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {"sound_speed": labelled(("quantile",), self.intervals(value, covariance)[0], "m/s", "sound speed")}


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceValues(Gaussian):
    given: Array  # (label,)
    labels: Array  # (entry,): those that have a range
    step: float  # at most, for the derivative. A source's field is linear in them, and a scatterer's is not

    @classmethod
    def of(cls, settings: Settings, step: float) -> "SourceValues | None":
        given, (low, high) = (
            np.array(settings.source.values, float),
            np.reshape(settings.source.value_ranges or (), (-1, 2)).T,
        )
        if not len(labels := np.flatnonzero(low < high)):
            return None
        bounds, deviation = (low[labels], high[labels]), (high - low)[labels] / UNIFORM
        return cls(
            name="values",
            initial=given[labels],
            deviation=deviation,
            bounds=bounds,
            given=given,
            labels=labels,
            step=step,
        )

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, values=scene.values + np.bincount(self.labels, value - self.initial, len(self.given)))

    def responses(self, value: Array, tangent: PressureTangent) -> Array:
        steps = np.minimum(self.deviation, self.step)
        changes = [tangent.change(self.applied(self.initial + step, tangent.scene)) for step in np.diag(steps)]
        return np.array(changes) / steps[:, None]

    def summary(self, value: Array, covariance: Array) -> Variables:
        values = np.repeat(self.given[:, None], len(QUANTILES), 1)
        values[self.labels] = self.intervals(value, covariance)
        return {"estimated_value": labelled(("value", "quantile"), values, "1", "estimate of each value")}
