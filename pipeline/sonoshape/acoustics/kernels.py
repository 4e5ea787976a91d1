"""The field of one point of the source, as a function of the wavenumber k and the distance r, under exp(-iwt)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from sonoshape.arrays import Array
from sonoshape.registry import KERNEL_CLASSES, loaded


class RadialKernel(Protocol):
    """Both take k (frequency,) and r (distance, 1), and give (distance, frequency)."""

    def value(self, k: Array, r: Array) -> Array: ...

    def integral(self, k: Array, r: Array) -> Array:
        """An antiderivative of value * r, continued smoothly to just below r = 0."""


class Hankel:
    """H0(kr): a source that is long in z."""

    def value(self, k: Array, r: Array) -> Array:
        return special.j0(k * r) + 1j * special.y0(k * r)

    def integral(self, k: Array, r: Array) -> Array:
        kr = np.maximum(np.abs(k * r), 1e-30)
        return kr * (special.j1(kr) + 1j * special.y1(kr)) / k**2


class Point:
    """exp(ikr) / (4 pi r): a flat source in space."""

    def value(self, k: Array, r: Array) -> Array:
        return np.exp(1j * k * r) / (4 * np.pi * r)

    def integral(self, k: Array, r: Array) -> Array:
        return np.exp(1j * k * r) / (4j * np.pi * k)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A user's kernel, at the wavenumbers that it was tabulated for."""

    distances: Array  # (sample,)
    table: Array  # (sample, frequency)

    def value(self, k: Array, r: Array) -> Array:
        return self._spline(0)(r[:, 0]) / r

    def integral(self, k: Array, r: Array) -> Array:
        return self._spline(1)(r[:, 0])

    def _spline(self, integrations: int) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline  # slow to import, and only a user's kernel needs it

        return CubicSpline(self.distances, self.table * self.distances[:, None]).antiderivative(integrations)


KERNELS: dict[str, RadialKernel] = {name: loaded(entry)() for name, entry in KERNEL_CLASSES.items()}
