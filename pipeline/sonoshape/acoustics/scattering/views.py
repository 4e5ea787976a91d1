"""Who lights and who listens for each datum. Places are x + iy."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.lazy import cached_property
from sonoshape.observations import Observations
from sonoshape.problem import Problem


@dataclass(frozen=True, eq=False)
class Tone:
    """The data at one frequency. An emitter and a receiver at one place share their solve."""

    k: float
    data: Array  # (pair,): which they are
    places: Array  # (place,)
    emitter: Array  # (pair,): a place
    receiver: Array  # (pair,): a place


@dataclass(frozen=True, eq=False)
class Views:
    k: Array  # (datum,) 1/m
    emitter: Array  # (datum,): its place
    receiver: Array  # (datum,): its place

    @classmethod
    def of(cls, problem: Problem, data: Observations) -> "Views":
        measurement = problem.measurement
        assert measurement.emitters is not None
        k = 2 * np.pi * measurement.frequencies / problem.settings.medium.sound_speed
        emitters, receivers = (places[:, :2] @ (1, 1j) for places in (measurement.emitters, measurement.receivers))
        return cls(k[data.frequency], emitters[data.emitter], receivers[data.receiver])

    def selected(self, kept: Array) -> "Views":
        return Views(self.k[kept], self.emitter[kept], self.receiver[kept])

    def slowed(self, slowness: float) -> "Views":
        return replace(self, k=self.k * slowness)

    @cached_property
    def tones(self) -> list[Tone]:
        order, tones = np.argsort(self.k, kind="stable"), []
        for own in np.split(order, np.flatnonzero(np.diff(self.k[order])) + 1):
            places, which = np.unique(np.r_[self.emitter[own], self.receiver[own]], return_inverse=True)
            tones.append(Tone(float(self.k[own[0]]), own, places, *np.split(which, 2)))
        return tones
