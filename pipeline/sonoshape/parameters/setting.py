"""What a parameter is made from, and the priors that errors of the array have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Scales
from sonoshape.observations import Observations
from sonoshape.problem import Problem
from sonoshape.settings import IN_LIQUID

CHANCE = 0.01  # that each error of the array is present, before any data
LEAST_RECEIVERS = 6  # from which errors of the array, and sound from outside, can be told from the source
MOST_CHANNELS = 128  # a larger array is nearly always one scanned receiver, which has one gain and no scatter


@dataclass(frozen=True, eq=False)
class Setting:
    problem: Problem
    data: Observations
    mesh: Mesh

    @property
    def receivers(self) -> Array:
        return self.problem.measurement.receivers

    @property
    def distance(self) -> float:
        """The receivers' mean, from the domain's centre."""
        return float(np.linalg.norm(self.receivers - (*self.mesh.center, 0), axis=1).mean())

    @property
    def is_scanned(self) -> bool:
        """Whether by a hydrophone, above the source."""
        return self.problem.settings.medium.sound_speed > IN_LIQUID and bool(self.receivers[:, 2].all())

    @property
    def hertz(self) -> Array:
        """(datum,)"""
        return self.problem.measurement.frequencies[self.data.frequency]

    @property
    def wavenumber(self) -> float:
        """The highest."""
        return float(2 * np.pi * self.hertz.max() / self.problem.settings.medium.sound_speed)

    def of_array(self, tolerance: float | None, usual: float) -> dict[str, Any] | None:
        """A stated tolerance is the prior's deviation. Otherwise the error is optional, and its size is inferred."""
        if tolerance is not None:
            return {"deviation": tolerance} if tolerance else None
        return {"deviation": usual, "scales": Scales(CHANCE)} if len(self.receivers) >= LEAST_RECEIVERS else None

    def of_each(self, tolerance: float | None, usual: float) -> dict[str, Any] | None:
        """The same for an error that each receiver has for itself."""
        return None if tolerance is None and len(self.receivers) > MOST_CHANNELS else self.of_array(tolerance, usual)

    def of_channels(self, tolerance: float | None, usual: float) -> dict[str, Any] | None:
        """The same for a channel's. Cross-spectra are never of one scanned receiver."""
        return (self.of_each if self.problem.measurement.cross_spectra is None else self.of_array)(tolerance, usual)
