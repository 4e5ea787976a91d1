"""The transfer: what each receiver hears of a unit source at any point, at each frequency.

    G(receiver, y) = sum over paths of factor(frequency) * weight * kernel(frequency, length)

A path runs from y to the receiver or to one of its images, and the rays give it its length and its weight. Every medium
is a change of the images, the rays or the kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.kernels import Kernel, Tabulated
from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain, distance_range, domain_of
from sonoshape.lazy import cached_property
from sonoshape.problem import Paths, Problem
from sonoshape.registry import KERNEL_CLASSES, loaded
from sonoshape.settings import Settings, media_in

# From sources (..., 3), ends (..., 3) and the sound speed: the travel time times that speed, and the amplitude over the
# kernel's at that length.
Rays = Callable[[Array, Array, float], tuple[Array, Array]]


def straight(sources: Array, ends: Array, speed: float) -> tuple[Array, Array]:
    lengths = np.linalg.norm(ends - sources, axis=-1)
    return lengths, np.ones_like(lengths)


def in_space(points: Array) -> Array:
    """Points (..., 2) of the source's plane as 3-vectors."""
    return np.concatenate([points, np.zeros_like(points[..., :1])], -1)


def mirrors(normals: Array) -> Array:
    """(..., 3, 3): the reflections in planes with these normals. A normal of zero gives the identity."""
    squares = (normals**2).sum(-1)[..., None, None]
    return np.eye(3) - 2 * normals[..., None] * normals[..., None, :] / np.where(squares > 0, squares, 1)


@dataclass(frozen=True, eq=False)
class Transfer:
    domain: Domain
    frequencies: Array  # (frequency,) Hz
    sound_speed: float
    receivers: Array  # (receiver, 3) m
    images: Array  # (path, receiver, 3) m: where each path ends
    turns: Array  # (path, receiver, 3, 3): an image's shift for a shift of its receiver
    factors: Array  # (path, frequency) complex
    kernel: Kernel
    dimension: int  # in which the sound spreads
    rays: Rays = straight

    @classmethod
    def free(cls, kernel: str, frequencies: Array, speed: float, receivers: Array, domain: Domain) -> "Transfer":
        free, turns = loaded(KERNEL_CLASSES[kernel])(), np.broadcast_to(np.eye(3), (1, len(receivers), 3, 3))
        factors = np.ones((1, len(frequencies)), complex)
        return cls(domain, frequencies, speed, receivers, receivers[None], turns, factors, free, free.dimension)

    @classmethod
    def at(cls, settings: Settings, frequencies: Array, receivers: Array, own: Paths | None = None) -> "Transfer":
        """To ideal points, through the media of the settings, or by a user's own paths."""
        medium, domain = settings.medium, domain_of(settings.domain)
        name = "point" if own is not None and own.radial is not None and receivers[:, 2].any() else medium.kernel
        transfer = cls.free(name, frequencies, medium.sound_speed, receivers, domain)
        if own is not None:
            # A store of format 1 or 2 may lack the turns. Its images are then taken for mirror images.
            turns = mirrors(own.images - receivers) if own.turns is None else own.turns
            transfer = replace(transfer, images=own.images, turns=turns, factors=own.factors)
        if own is not None and own.distances is not None and own.radial is not None:
            transfer = replace(transfer, kernel=Tabulated(frequencies, own.distances, own.radial, transfer.kernel))
        for maker in media_in(settings).values():
            transfer = loaded(maker)(transfer, settings)
        return transfer

    @classmethod
    def to_points(cls, problem: Problem) -> "Transfer":
        return cls.at(problem.settings, problem.measurement.frequencies, problem.measurement.receivers, problem.paths)

    @classmethod
    def of(cls, problem: Problem) -> "Transfer":
        return cls.to_points(problem).widened(problem.settings.receivers.aperture, problem.measurement.normals)

    def widened(self, aperture: float | None, normals: Array | None = None) -> "Transfer":
        """Each receiver as a strip, whose Gauss points are further paths. It faces the centre unless told otherwise."""
        if aperture is None:
            return self
        facing = self.domain.center - self.receivers[:, :2] if normals is None else normals
        angles = np.arctan2(facing[:, 1], facing[:, 0])
        along = np.einsum("prij,jr->pri", self.turns, [-np.sin(angles), np.cos(angles), 0 * angles])
        offsets = np.abs(((self.centre - self.images) * along).sum(-1)) + self.domain.radius + aperture / 2
        sine = np.minimum(offsets / distance_range(self.domain, self.images)[0], 1).max()
        places, weights = np.polynomial.legendre.leggauss(3 + int(self.wavenumbers.max() * aperture * sine / 4))
        return replace(
            self,
            images=np.concatenate([self.images + place * aperture / 2 * along for place in places]),
            turns=np.concatenate([self.turns] * len(places)),
            factors=np.concatenate([weight / 2 * self.factors for weight in weights]),
        )

    def moved(self, shifts: Array | None, slowness: float = 1.0) -> "Transfer":
        """With the receivers shifted by (receiver, 3), and the sound speed divided by `slowness`."""
        shifts = np.broadcast_to(0.0 if shifts is None else shifts, self.receivers.shape)
        images = self.images + np.einsum("prij,rj->pri", self.turns, shifts)
        return replace(self, receivers=self.receivers + shifts, images=images, sound_speed=self.sound_speed / slowness)

    def restricted(self, frequencies: Array | slice, receivers: Array | slice = slice(None)) -> "Transfer":
        some = replace(self, frequencies=self.frequencies[frequencies], factors=self.factors[:, frequencies])
        ends = {"images": self.images[:, receivers], "turns": self.turns[:, receivers]}
        return replace(some, receivers=self.receivers[receivers], **ends)  # type: ignore[arg-type]

    @property
    def centre(self) -> Array:
        return np.array([*self.domain.center, 0.0])

    @property
    def wavenumbers(self) -> Array:
        """(frequency,) 1/m"""
        return 2 * np.pi * self.frequencies / self.sound_speed

    def radial(self, lengths: Array) -> Array:
        """(length, frequency): the kernel."""
        return self.kernel(self.frequencies, self.wavenumbers, lengths[:, None])

    def paths(self, points: Array) -> tuple[Array, Array]:
        """(path, receiver, point): the lengths and the weights, from points (point, 3)."""
        return self.rays(points, self.images[:, :, None], self.sound_speed)

    def direct(self, points: Array) -> Array:
        """(receiver, point): the lengths of the direct paths."""
        return self.rays(points, self.receivers[:, None], self.sound_speed)[0]

    def green(self, points: Array) -> Array:
        """(frequency, receiver, point): G."""
        lengths, weights = self.paths(points)
        radial = self.radial(np.maximum(lengths, 1e-12).ravel()).reshape(*lengths.shape, -1)
        return np.einsum("prxf,pf->frx", radial * weights[..., None], self.factors)

    def slopes(self, points: Array) -> Array:
        """(path, receiver, point, 2): the lengths' gradients along the source's plane."""
        steps = 1e-5 * self.domain.radius * np.eye(3)[:2]
        rises = [self.paths(points + step)[0] - self.paths(points - step)[0] for step in steps]
        return np.stack(rises, -1) / (2 * steps[0, 0])

    @cached_property
    def rim(self) -> Array:
        """(point, 3): some of the domain's, at which the rays are at their most oblique."""
        return in_space(self.domain.rim(self.domain.perimeter / 24))

    @cached_property
    def steepest(self) -> float:
        """The most that a path's length changes for each metre in the domain: under 1 from above the plane."""
        return float(np.linalg.norm(self.slopes(self.rim), axis=-1).max())

    @property
    def plane_wavenumbers(self) -> Array:
        """(frequency,) 1/m: the highest wavenumber that G has within the domain."""
        return self.wavenumbers * self.steepest

    def strength(self, receiver: Array, frequency: Array) -> Array:
        """The typical |G|^2 between the domain and each of these pairs of a receiver and a frequency."""
        lengths, weights = self.paths(np.vstack([self.centre, (self.centre + self.rim[::3]) / 2]))
        lengths, weights = np.hypot(lengths[..., 0], self.domain.radius / 3), np.sqrt((weights**2).mean(-1))
        samples = np.geomspace(lengths.min(), lengths.max() * 1.001, 16)
        sizes = np.abs(self.radial(samples))[np.searchsorted(samples, lengths[:, receiver]), frequency]
        weights = np.maximum(weights, 0.01 * weights.max())  # a receiver in a dipole's null has a scale too
        return (sizes * weights[:, receiver] * np.abs(self.factors[:, frequency])).sum(0) ** 2
