"""Sound from outside the domain: a point source anywhere else, with any amplitude at each frequency.

An echo from a flat wall is one too, since it comes from the source's mirror image.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.interfaces import Columns, Scales, Scene, Sources, Variables
from sonoshape.observations import Observations
from sonoshape.tangent import PressureTangent

LEVEL = 0.15  # the prior deviation of its amplitude at scale 1, over that of the data
CLEARANCE = 0.3  # radii, between it and the domain
RANGES = 1.0, 2.0, 5.0  # of the first search, over the array's distance from the domain
DIRECTIONS, COARSE_PHASE, COARSE_VALUES = (
    400,
    14.0,
    400,
)  # with frequencies of at most that phase over the array's radius


@dataclass(frozen=True, eq=False)
class Clutter:
    """The value is its place in the domain's radii, then the real and the imaginary amplitude at each frequency."""

    name: str
    transfer: Transfer
    data: Observations
    scales: Scales

    @property
    def initial(self) -> Array:
        return np.zeros(3 + 2 * len(self.transfer.wavenumbers))

    def _patterns(self, places: Array, chosen: Array | None = None) -> Array:
        """(place, datum): the field of each place, with a mean square of 1 at each frequency."""
        frequency = self.data.frequency if chosen is None else self.data.frequency[chosen]
        used, index = np.unique(frequency, return_inverse=True)
        fields = self.transfer.restricted(used).green(places * self.transfer.domain.radius + self.transfer.centre)
        fields /= np.sqrt(np.mean(np.abs(fields) ** 2, 1, keepdims=True))
        # Without the phase of the mean path, so that a change of range does not turn the amplitudes.
        paths = np.linalg.norm(self._receivers - places[:, None], axis=-1).mean(1) * self.transfer.domain.radius
        fields *= np.exp(-1j * self.transfer.wavenumbers[used, None, None] * paths)
        return fields[index, self.data.receiver if chosen is None else self.data.receiver[chosen]].T

    @cached_property
    def _receivers(self) -> Array:
        return (self.transfer.receivers - self.transfer.centre) / self.transfer.domain.radius

    @cached_property
    def _level(self) -> Array:
        return LEVEL * np.sqrt(self.data.power)[self.data.frequency]

    def _field(self, value: Array) -> Array:
        real, imag = value[3:].reshape(2, -1)[:, self.data.frequency]
        return self._patterns(value[None, :3])[0] * self._level * (real + 1j * imag)

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, clutter=scene.clutter + self._field(value))

    def placed(self, value: Array, tangent: PressureTangent) -> Array:
        """The place is not convex, so it is searched for, and the entries are the amplitudes alone."""
        placed = value[:3].any()
        residual = tangent.residual + (self._field(value) if placed else 0)
        place = self._climbed(
            value[:3] if placed else self._loudest(residual, tangent), residual, tangent, 2 if placed else 8
        )
        return np.r_[place, value[3:]]

    def linearised(self, value: Array, source: Sources) -> Columns:
        def responses(tangent: PressureTangent) -> Array:
            pattern = self._patterns(value[None, :3], tangent.kept)[0] * self._level[tangent.kept]
            own = (np.arange(len(self.transfer.wavenumbers))[:, None] == self.data.frequency[tangent.kept]) * pattern
            return np.concatenate([own, 1j * own])

        return Columns(responses, value[3:], lambda step: np.r_[value[:3], value[3:] + step])

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {}

    def _heard(self, places: Array, residual: Array, tangent: PressureTangent, chosen: Array) -> Array:
        """(place,): how much of the whitened residual each would explain, or nothing if it is too near the domain."""
        frequency, precision = self.data.frequency[chosen], tangent.precision[chosen]
        patterns, members = self._patterns(places, chosen), np.unique(frequency) == frequency[:, None]
        heard = np.abs((patterns.conj() * (precision * residual[chosen])) @ members) ** 2
        outside = np.hypot(
            np.maximum(
                self.transfer.domain.signed_distance(
                    places[:, :2] * self.transfer.domain.radius + self.transfer.domain.center
                ),
                0,
            )
            / self.transfer.domain.radius,
            places[:, 2],
        )
        return (heard / ((np.abs(patterns) ** 2 * precision) @ members)).sum(1) * (outside > CLEARANCE)

    def _some(self, top: float, values: int) -> Array:
        """The data at a few of the frequencies up to a wavenumber."""
        count = int(np.clip(np.searchsorted(self.transfer.wavenumbers, top), 1, self.data.frequency.max() + 1))
        frequencies = np.linspace(count - 1, 0, min(count, max(values // self.data.receivers, 2))).round()
        return np.flatnonzero(np.isin(self.data.frequency, frequencies))

    @cached_property
    def _aperture(self) -> float:
        return float(
            np.linalg.norm(self._receivers - self._receivers.mean(0), axis=1).max() * self.transfer.domain.radius
            + 1e-300
        )

    def _loudest(self, residual: Array, tangent: PressureTangent) -> Array:
        index, in_space = np.arange(DIRECTIONS), self.transfer.dimension == 3
        heights = (2 * (index + 0.5) / DIRECTIONS - 1) * in_space
        around = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
        middle, distance = self._receivers.mean(0), np.linalg.norm(self._receivers, axis=1).mean()
        directions = np.column_stack([around.real, around.imag, heights])[:: 1 if in_space else 3]
        places = np.concatenate([middle + distance * reach * directions for reach in RANGES])
        return places[
            self._heard(places, residual, tangent, self._some(COARSE_PHASE / self._aperture, COARSE_VALUES)).argmax()
        ]

    def _climbed(self, place: Array, residual: Array, tangent: PressureTangent, rounds: int) -> Array:
        """A compass search along and across the line of sight, at ever higher frequencies and shorter steps."""
        last = self.transfer.wavenumbers[self.data.frequency.max()]
        first = min(COARSE_PHASE / self._aperture, last) if rounds > 2 else last
        for done, top in enumerate(np.geomspace(first, last, rounds)):
            sight = place - self._receivers.mean(0)
            reach = np.linalg.norm(sight) + 1e-9
            axes = np.linalg.svd(sight[None])[2] * [
                [min(6 * reach * self.transfer.domain.radius / self._aperture, 12)],
                [1],
                [1],
            ]
            axes[:, 2] *= self.transfer.dimension == 3
            moves = np.concatenate([[(0, 0, 0)], *(axes * size for size in (1, -1, 0.25, -0.25))])
            places = place + moves * reach * min(0.8 / (top * self._aperture), 0.08) / (1 + 3 * (done == rounds - 1))
            place = places[self._heard(places, residual, tangent, self._some(top * 1.001, 4 * COARSE_VALUES)).argmax()]
        return place
