"""The covariances that a part can give at the receivers, if its amplitude is a Gaussian field over the part."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array
from sonoshape.geometry.clouds import round_gaussians
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Forward
from sonoshape.lazy import cached_property
from sonoshape.likelihood.matrices import adjoint, diagonals

WHOLE, WHITE = np.inf, 0.0  # the correlation lengths of a part that moves as one, and of an incoherent one
HANN = 2 * np.pi**2 / 3  # a Hann window's autocorrelation is about exp(-HANN (lag / length)^2)


@dataclass(frozen=True, eq=False)
class Aperture:
    """The array at the frequencies in use."""

    physics: Physics
    forward: Forward
    segment: float | None  # m: how far sound travels during a segment of a steady recording

    @property
    def receivers(self) -> Array:
        return (
            self.physics.paths.images.mean(0) if self.physics.paths.factors[0, 0] != 1 else self.physics.paths.images[0]
        )

    def fields(self, points: Array) -> Array:
        """(frequency, receiver, point), from the forward model's table."""
        flat = self.forward.of_clouds(round_gaussians(points, 1.0, 0.0))
        return np.ascontiguousarray(
            flat.reshape(len(points), len(self.receivers), len(self.physics.wavenumbers)).T, np.complex64
        )

    def lags(self, place: Array) -> Array:
        """(receiver, receiver): what is left of a cross-spectrum when two receivers hear a place at different times."""
        distances = np.linalg.norm(self.receivers - (*place, 0), axis=1)
        return np.exp(-HANN * ((distances[:, None] - distances) / (self.segment or np.inf)) ** 2).astype(np.float32)

    @cached_property
    def diffuse(self) -> Array:
        """(frequency, receiver, receiver): sound from all directions, such as a room's."""
        phases = self.physics.wavenumbers[:, None, None] * np.linalg.norm(
            self.receivers[:, None] - self.receivers, axis=-1
        )
        return (special.j0(phases) if self.physics.kernel == "hankel" else np.sinc(phases / np.pi)).astype(np.complex64)

    def spot(self, place: Array, radius: float = 0.0) -> list[Array]:
        """The patterns of a disc that is small beside its distance: moving as one, and incoherent."""
        rays = (*place, 0) - self.receivers
        sines = rays[:, :2] / np.linalg.norm(rays, axis=1, keepdims=True)
        phases, field = self.physics.wavenumbers[:, None] * radius, self.physics.at(place[None])
        point = field @ adjoint(field) * self.lags(place)
        if not radius:
            return [point]
        whole, apart = _disc(phases * np.hypot(*sines.T)), np.linalg.norm(sines[:, None] - sines, axis=-1)
        return [point * whole[:, :, None] * whole[:, None], point * _disc(phases[..., None] * apart)]


def _disc(phase: Array) -> Array:
    return 2 * special.j1(np.maximum(phase, 1e-9)) / np.maximum(phase, 1e-9)


def normalised(patterns: list[Array]) -> tuple[Array, Array]:
    """(frequency, pattern, receiver, receiver) with mean diagonals of 1, and what they were divided by."""
    stacked = np.stack(patterns, 1)
    sizes = diagonals(stacked).mean(-1).astype(float) + 1e-30
    return (stacked / sizes[..., None, None].astype(np.float32)).astype(np.complex64), sizes


@dataclass(frozen=True, eq=False)
class Region:
    """A part. Its amplitude's covariance is a sum over `lengths` of exp(-distance^2 / (2 length^2))."""

    aperture: Aperture
    mesh: Mesh
    nodes: Array
    loads: Array  # (node,): its area there, over a cell's
    lengths: tuple[float, ...]  # m

    @cached_property
    def centre(self) -> Array:
        return self.loads @ self.mesh.points[self.nodes] / self.loads.sum()

    @cached_property
    def _fields(self) -> Array:
        return self.aperture.fields(self.mesh.points[self.nodes]) / np.float32(
            np.sqrt(self.aperture.forward.strength.mean())
        )

    def _bumps(self, points: Array, length: float) -> Array:
        """(point, n): functions whose products add up to the covariance."""
        if length == WHOLE:
            return np.ones((len(points), 1), np.float32)
        own = self.mesh.points[self.nodes] / (1.1 * length)
        cells = np.unique(
            (np.round(own) + np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])[:, None]).reshape(-1, 2), axis=0
        )
        bumps = np.exp(-(((points[:, None] / length - 1.1 * cells) ** 2).sum(-1)).clip(None, 30))
        return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)

    @cached_property
    def _factors(self) -> list[Array]:
        """Z (frequency, receiver, n) for each length, with the pattern Z Z*."""
        points, loads = self.mesh.points[self.nodes], self.loads.astype(np.float32)
        return [
            self._fields * np.sqrt(loads)
            if length == WHITE
            else _times(self._fields, loads[:, None] * self._bumps(points, length))
            for length in self.lengths
        ]

    @cached_property
    def lags(self) -> Array:
        return self.aperture.lags(self.centre)

    def patterns(self) -> list[Array]:
        return [factor @ adjoint(factor) * self.lags for factor in self._factors]

    def partners(self, points: Array, fields: Array, weights: Array) -> Array:
        """v, such that a cell's area added at a point with the field k adds k v* + v k* to the weighted patterns.

        `fields` are (frequency, receiver, point), and `weights` (frequency, length).
        """
        weights, partners = weights.astype(np.float32).T[..., None, None], np.zeros_like(fields)
        for length, factor, weight in zip(self.lengths, self._factors, weights, strict=True):
            partners += (
                fields * (weight / 2) if length == WHITE else _times(factor * weight, self._bumps(points, length).T)
            )
        return partners


def _times(fields: Array, real: Array) -> Array:
    """A product of complex by real, at the cost of two real ones."""
    flat = fields.reshape(-1, fields.shape[-1])
    out = np.empty((len(flat), real.shape[1]), fields.dtype)
    out.real, out.imag = np.ascontiguousarray(flat.real) @ real, np.ascontiguousarray(flat.imag) @ real
    return out.reshape(*fields.shape[:-1], -1)
