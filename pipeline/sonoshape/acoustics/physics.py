"""What links a source to the data: the kernel, the receivers and their images, and the frequencies."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.kernels import KERNELS, RadialKernel, Tabulated
from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain, distance_range, domain_of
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
    def of(cls, problem: Problem) -> "Physics":
        settings, measurement = problem.settings, problem.measurement
        wavenumbers = 2 * np.pi * measurement.frequencies / settings.medium.sound_speed
        physics = cls.direct(settings.medium.kernel, wavenumbers, measurement.receivers)
        physics = physics if problem.paths is None else replace(physics, paths=problem.paths)
        if settings.receivers.aperture is None:
            return physics
        return physics.widened(settings.receivers.aperture, domain_of(settings.domain), measurement.normals)

    def widened(self, aperture: float, domain: Domain, normals: Array | None = None) -> "Physics":
        """Each receiver as a strip, whose Gauss points are further paths. It faces the centre unless told otherwise."""
        images, factors = self.paths.images, self.paths.factors
        facing = domain.center - images[..., :2] if normals is None else np.broadcast_to(normals, images[..., :2].shape)
        angles = np.arctan2(facing[..., 1], facing[..., 0])
        along = np.stack([-np.sin(angles), np.cos(angles), 0 * angles], -1)
        offsets = np.abs((((*domain.center, 0) - images) * along).sum(-1)) + domain.radius + aperture / 2
        sine = np.minimum(offsets / distance_range(domain, images)[0], 1).max()
        places, weights = np.polynomial.legendre.leggauss(3 + int(self.wavenumbers.max() * aperture * sine / 4))
        images = (images + places[:, None, None, None] * aperture / 2 * along).reshape(-1, *images.shape[1:])
        factors = (weights[:, None, None] / 2 * factors).reshape(len(images), -1)
        return replace(self, paths=replace(self.paths, images=images, factors=factors))

    def moved(self, shifts: Array | None, slowness: float = 1.0) -> "Physics":
        """With the receivers shifted by (receiver, 3), and the wavenumbers times `slowness`."""
        paths = self.paths if shifts is None else replace(self.paths, images=self.paths.images + shifts)
        return Physics(self.kernel, self.wavenumbers * slowness, paths)

    def restricted(self, frequencies: Array | slice, receivers: Array | slice = slice(None)) -> "Physics":
        paths = self.paths
        radial = None if paths.radial is None else paths.radial[:, frequencies]
        paths = replace(paths, images=paths.images[:, receivers], factors=paths.factors[:, frequencies], radial=radial)
        return Physics(self.kernel, self.wavenumbers[frequencies], paths)

    @property
    def _kernel(self) -> RadialKernel:
        distances, table = self.paths.distances, self.paths.radial
        return KERNELS[self.kernel] if distances is None or table is None else Tabulated(distances, table)

    def radial(self, distances: Array) -> Array:
        """(distance, frequency): the kernel."""
        return self._kernel.value(self.wavenumbers, distances[:, None])

    def radial_integral(self, distances: Array) -> Array:
        """(distance, frequency): an antiderivative of kernel * distance."""
        return self._kernel.integral(self.wavenumbers, distances[:, None])

    def at(self, points: Array) -> Array:
        """(frequency, receiver, point): the field of a unit source at each point, given in the plane or in space."""
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        distances = np.linalg.norm(self.paths.images[:, :, None] - points, axis=-1)
        radial = self.radial(np.maximum(distances, 1e-12).ravel()).reshape(*distances.shape, -1)
        return np.einsum("prxf,pf->frx", radial, self.paths.factors)

    def strength(self, domain: Domain, receiver: Array, frequency: Array) -> Array:
        """The typical |kernel|^2 between the domain and each of these pairs of a receiver and a frequency."""
        distances = np.hypot(np.linalg.norm(self.paths.images - (*domain.center, 0), axis=-1), domain.radius / 3)
        samples = np.geomspace(distances.min(), distances.max() * 1.001, 16)
        sizes = np.abs(self.radial(samples))[np.searchsorted(samples, distances[:, receiver]), frequency]
        return (sizes * np.abs(self.paths.factors[:, frequency])).sum(0) ** 2

    def steepest_slope(self, domain: Domain) -> float:
        """The most that the distance to an image changes per metre in the domain: under 1 from above the plane."""
        reach = np.linalg.norm(self.paths.images[..., :2] - domain.center, axis=-1) + domain.radius
        return float((reach / np.hypot(reach, self.paths.images[..., 2])).max())

    def plane_wavenumbers(self, domain: Domain) -> Array:
        """(frequency,) 1/m: the highest wavenumber that any receiver's kernel has within the domain."""
        return self.wavenumbers * self.steepest_slope(domain)
