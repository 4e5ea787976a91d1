"""What links a source to the data: the kernel, the receivers and their images, and the frequencies."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sonoshape.arrays import Array
from sonoshape.problem import Paths, Problem


@dataclass(frozen=True, eq=False)
class Physics:
    """u(receiver, k) = sum over paths of factor * integral of f(y) radial(k, |image - y|) dy, without A(k)."""

    kernel: str
    wavenumbers: Array  # (frequency,) 1/m
    paths: Paths

    @classmethod
    def direct(cls, kernel: str, wavenumbers: Array, receivers: Array) -> "Physics":
        return cls(kernel, wavenumbers, Paths(receivers[None], np.ones((1, len(wavenumbers)), complex)))

    @classmethod
    def of(cls, problem: Problem, sound_speed: float | None = None) -> "Physics":
        medium, measurement = problem.settings.medium, problem.measurement
        wavenumbers = 2 * np.pi * measurement.frequencies / (sound_speed or medium.sound_speed)
        if problem.paths is None:
            return cls.direct(medium.kernel, wavenumbers, measurement.receivers)
        return cls(medium.kernel, wavenumbers, problem.paths)

    def lowest(self, count: int) -> "Physics":
        """At the first `count` frequencies alone."""
        radial = None if self.paths.radial is None else self.paths.radial[:, :count]
        paths = replace(self.paths, factors=self.paths.factors[:, :count], radial=radial)
        return Physics(self.kernel, self.wavenumbers[:count], paths)

    def strength(self, center: tuple[float, float], radius: float) -> Array:
        """(receiver, frequency): the typical |kernel|^2 between each receiver and a disk."""
        images = self.paths.images
        distances = np.hypot(np.linalg.norm(images - (*center, 0), axis=-1), radius / 3)
        kernel = self.radial(distances.ravel()).reshape(*distances.shape, -1)
        return (np.abs(kernel * self.paths.factors[:, None]) ** 2).sum(0)

    def radial(self, distances: Array) -> Array:
        """(distance, frequency): the kernel."""
        kr = distances[:, None] * self.wavenumbers
        if self.paths.radial is not None:
            return self._tabulated(distances, antiderivative=False)
        if self.kernel == "hankel":
            return special.j0(kr) + 1j * special.y0(kr)
        return np.exp(1j * kr) / (4 * np.pi * distances[:, None])

    def radial_integral(self, distances: Array) -> Array:
        """(distance, frequency): an antiderivative of kernel * distance."""
        k, kr = self.wavenumbers, distances[:, None] * self.wavenumbers
        if self.paths.radial is not None:
            return self._tabulated(distances, antiderivative=True)
        if self.kernel == "hankel":
            kr = np.maximum(np.abs(kr), 1e-30)  # continued evenly, for splines that reach past zero
            return kr * (special.j1(kr) + 1j * special.y1(kr)) / k**2
        return np.exp(1j * kr) / (4j * np.pi * k)

    def _tabulated(self, distances: Array, antiderivative: bool) -> Array:
        from scipy.interpolate import CubicSpline  # slow to import, and only a user's kernel needs it

        samples, radial = self.paths.distances, self.paths.radial
        assert samples is not None and radial is not None
        spline = CubicSpline(samples, radial * samples[:, None])
        return spline.antiderivative()(distances) if antiderivative else spline(distances) / distances[:, None]
