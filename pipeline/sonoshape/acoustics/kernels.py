"""The field of one point of the source at the end of a path, under exp(-iwt)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from sonoshape.arrays import Array


class Kernel(Protocol):
    def __call__(self, hertz: Array, k: Array, r: Array) -> Array:
        """(length, frequency), for lengths r (length, 1). Times r, it goes on smoothly to just below r = 0."""


class Cylindrical:
    """H0(kr): a source that is long in z."""

    dimension = 2

    def __call__(self, hertz: Array, k: Array, r: Array) -> Array:
        return special.j0(k * r) + 1j * special.y0(k * np.abs(r))


class Spherical:
    """exp(ikr) / (4 pi r): a flat source in space."""

    dimension = 3

    def __call__(self, hertz: Array, k: Array, r: Array) -> Array:
        return np.exp(1j * k * r) / (4 * np.pi * r)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A user's kernel. Beyond its table, where only clutter lies, it goes on as the free field does."""

    frequencies: Array  # (frequency,) Hz
    distances: Array  # (sample,) m
    table: Array  # (sample, frequency)
    free: Kernel

    def __call__(self, hertz: Array, k: Array, r: Array) -> Array:
        from scipy.interpolate import CubicSpline  # slow to import, and only a user's kernel needs it

        column = np.rint(np.interp(hertz, self.frequencies, np.arange(len(self.frequencies)))).astype(int)
        spline = CubicSpline(self.distances, self.table[:, column] * self.distances[:, None])
        within = r.clip(self.distances[0], self.distances[-1])
        return spline(within[:, 0]) / within * self.free(hertz, k, r) / self.free(hertz, k, within)
