"""Sound whose power lies as a free map has it: parts that no uniform shape describes, and the background."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import distance

from sonoshape.arrays import Array
from sonoshape.bands import band_of
from sonoshape.geometry.raster import spread_over
from sonoshape.likelihood.matrices import adjoint
from sonoshape.likelihood.patterns import Aperture

BACKGROUND = -1


@dataclass(frozen=True, eq=False)
class Patch:
    """The cells of one part in the maps of all bands."""

    bands: Array  # (cell,): numbers
    cells: Array  # (cell, 2) m
    variances: Array  # (cell,)
    strengths: Array  # (cell,): in its picture
    blurs: Array  # (cell,) m

    @classmethod
    def all_of(cls, table: Array) -> list["Patch"]:
        """From rows of an owner and the fields above. The parts come in their order, and the background last."""
        owners = sorted(np.unique(table[:, 0]), key=lambda owner: (owner == BACKGROUND, owner))
        tables = (table[table[:, 0] == owner] for owner in owners)
        return [cls(own[:, 1].astype(int), own[:, 2:4], *own[:, 4:].T) for own in tables]

    @property
    def centre(self) -> Array:
        return np.average(self.cells, 0, self.strengths / self.blurs**2 + 1e-300)

    def pattern(self, aperture: Aperture) -> Array:
        """(frequency, receiver, receiver). In a band where it has no cell, it is its loudest one."""
        bands, pattern = band_of(aperture.transfer.frequencies), np.empty(aperture.room.shape, np.complex64)
        for band in np.unique(bands):
            own = np.flatnonzero(self.bands == band) if band in self.bands else [self.strengths.argmax()]
            lines = replace(aperture.forward, transfer=aperture.transfer.restricted(bands == band))
            fields = replace(aperture, forward=lines).exact_fields(self.cells[own]) * np.sqrt(self.variances[own])
            pattern[bands == band] = fields @ adjoint(fields)
        return pattern * aperture.lags(self.centre)

    def density(self, points: Array) -> Array:
        """(point,): its picture there, for each square metre."""
        rows = (
            distance.cdist(some, self.cells, "sqeuclidean") for some in np.array_split(points, 1 + len(points) // 1000)
        )
        return np.concatenate(
            [np.exp(-own / (2 * self.blurs**2)) @ (self.strengths / self.blurs**2) for own in rows]
        ) / (2 * np.pi)

    def picture(self, x: Array, y: Array) -> Array:
        return spread_over(self.cells, self.strengths, self.blurs, x, y)
