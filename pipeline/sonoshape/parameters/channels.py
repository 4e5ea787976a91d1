"""Each channel's own gain, phase and clock."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Scene, Tangent, Variables
from sonoshape.labelled import labelled
from sonoshape.parameters.gaussian import Gaussian
from sonoshape.parameters.setting import Setting

GAIN_DB, PHASE_DEG = 1.0, 6.0  # the prior deviations at scale 1
CLOCK = 0.4  # the same for a clock's offset, in radians of the highest frequency


@dataclass(frozen=True, eq=False, kw_only=True)
class Channels(Gaussian):
    """A factor exp(rate * value) on each receiver."""

    rate: Array  # (datum,) complex
    units: str
    receiver: Array  # (datum,)

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, factor=scene.factor * np.exp(self.rate * value[self.receiver]))

    def responses(self, value: Array, tangent: Tangent) -> Array:
        return tangent.along((np.arange(len(value))[:, None] == self.receiver[tangent.kept]) * self.rate[tangent.kept])

    def summary(self, value: Array, covariance: Array) -> Variables:
        size = self.size(value, covariance)
        return {self.name: labelled(("quantile",), size, self.units, "error of a channel, root mean square")}


def gains(at: Setting) -> Channels | None:
    return _channels(at, "gain_error", np.log(10) / 20, "dB", at.problem.settings.receivers.gain_tolerance_db, GAIN_DB)


def phases(at: Setting) -> Channels | None:
    degrees = at.problem.settings.receivers.phase_tolerance_deg
    return _channels(at, "phase_error", 1j, "rad", degrees and np.radians(degrees), np.radians(PHASE_DEG))


def clocks(at: Setting) -> Channels | None:
    """At one frequency an offset is a phase, so it is looked for only in a band."""
    tolerance, rates = at.problem.settings.receivers.clock_tolerance, 2 * np.pi * at.hertz
    if tolerance is None and not np.ptp(rates):
        return None
    return _channels(at, "clock_error", 1j * rates, "s", tolerance, CLOCK / rates.max())


def _channels(
    at: Setting, name: str, rate: Array | complex, units: str, tolerance: float | None, usual: float
) -> Channels | None:
    if (prior := at.of_channels(tolerance, usual)) is None:
        return None
    initial, rate = np.zeros(at.data.receivers), np.broadcast_to(rate, len(at.data))
    return Channels(name=name, initial=initial, rate=rate, units=units, receiver=at.data.receiver, **prior)
