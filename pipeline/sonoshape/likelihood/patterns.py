"""The covariances that a part can give at the receivers, if its amplitude is a Gaussian field over the part."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import Transfer, in_space
from sonoshape.arrays import Array
from sonoshape.interfaces import Scene
from sonoshape.lazy import cached_property
from sonoshape.likelihood.matrices import adjoint, diagonals
from sonoshape.observations import as_rows

WHOLE, WHITE = np.inf, 0.0  # the correlation lengths of a part that moves as one, and of an incoherent one
HANN = 2 * np.pi**2 / 3  # a Hann window's autocorrelation is about exp(-HANN (lag / length)^2)


@dataclass(frozen=True, eq=False)
class Aperture:
    """The array at the frequencies in use."""

    forward: Radiation  # for every pair of a receiver and a frequency
    segment: float  # m: how far sound travels during a segment of a steady recording
    scale: float  # of the fields
    room: Array  # (frequency, receiver, receiver): sound from all directions, at the array as it was stated
    factors: Array | float = 1.0  # (frequency, receiver, 1): each channel's

    @classmethod
    def of(cls, transfer: Transfer, seconds: float | None) -> "Aperture":
        forward, places = Radiation.of(transfer), transfer.receivers
        phases = transfer.wavenumbers[:, None, None] * np.linalg.norm(places[:, None] - places, axis=-1)
        room = special.j0(phases) if transfer.dimension == 2 else np.sinc(phases / np.pi)
        segment = (seconds or np.inf) * transfer.sound_speed
        return cls(forward, segment, float(np.sqrt(forward.strength.mean())), room.astype(np.float32))

    def in_scene(self, scene: Scene) -> "Aperture":
        factors = scene.factor.reshape(-1, len(self.room)).T[..., None].astype(np.complex64)
        return replace(self, forward=self.forward.moved(scene.shifts, scene.slowness), factors=factors)

    @property
    def transfer(self) -> Transfer:
        return self.forward.transfer

    def fields(self, points: Array) -> Array:
        """(frequency, receiver, point), of points (point, 2), from the forward model's table."""
        return np.multiply(self.forward.of_each(points), self.factors / self.scale, order="C")

    def of_polygons(self, rings: Array) -> Array:
        """(frequency, receiver, polygon), each of norm 1: of polygons (polygon, vertex, 2) that move as one."""
        fields = self.forward.of_polygons(rings).reshape(len(rings), *self.room.shape[1::-1]).T
        fields = fields / (np.abs(fields).max(1, keepdims=True) + np.finfo(np.float32).tiny)
        return np.divide(fields, np.linalg.norm(fields, axis=1, keepdims=True).clip(1), order="C")

    def exact_fields(self, points: Array) -> Array:
        return self.transfer.green(in_space(points)) * self.factors / self.scale

    def lags(self, place: Array) -> Array:
        """(receiver, receiver): what is left of a cross-spectrum when two receivers hear a place at different times."""
        lengths = self.transfer.direct(in_space(place))
        return np.exp(-HANN * ((lengths - lengths.T) / self.segment) ** 2).astype(np.float32)

    def through_channels(self, pattern: Array) -> Array:
        factors = np.broadcast_to(self.factors, (*self.room.shape[:2], 1)).astype(np.complex64)
        return factors * pattern * adjoint(factors)

    @property
    def diffuse(self) -> Array:
        return self.through_channels(self.room)

    def sines(self, place: Array) -> Array:
        """(receiver, 2): of the direct rays from a place, along the source's plane."""
        return self.transfer.slopes(in_space(place))[0, :, 0]

    def spot(self, place: Array, radius: float = 0.0) -> list[Array]:
        """The patterns of a disc that is small beside its distance: moving as one, and incoherent."""
        field = self.exact_fields(place[None])
        point = field @ adjoint(field) * self.lags(place)
        if not radius:
            return [point]
        phases, sines = self.transfer.wavenumbers[:, None] * radius, self.sines(place)
        whole, apart = disc(phases * np.hypot(*sines.T)), np.linalg.norm(sines[:, None] - sines, axis=-1)
        return [point * whole[:, :, None] * whole[:, None], point * disc(phases[..., None] * apart)]


def disc(phase: Array) -> Array:
    """The directivity of one that moves as one."""
    return 2 * special.j1(np.maximum(phase, 1e-9)) / np.maximum(phase, 1e-9)


def normalised(patterns: list[Array]) -> tuple[Array, Array]:
    """(frequency, pattern, receiver, receiver) with mean diagonals of 1, and what they were divided by."""
    stacked = np.stack(patterns, 1, dtype=np.complex64)
    sizes = diagonals(stacked).mean(-1).astype(float) + 1e-30
    as_rows(stacked)[:] *= (1 / sizes[..., None, None]).astype(np.float32)
    return stacked, sizes


@dataclass(frozen=True, eq=False)
class Region:
    """A part. Its amplitude's covariance is a sum over `lengths` of exp(-distance^2 / (2 length^2))."""

    aperture: Aperture
    nodes: Array
    places: Array  # (node, 2) m
    loads: Array  # (node,): its area there, over a cell's
    lengths: tuple[float, ...]  # m
    shifts: Array | float = 0.0  # (node, 2) m: a motion, which takes that amplitude along

    @cached_property
    def centre(self) -> Array:
        return self.loads @ self.places / self.loads.sum()

    def _bumps(self, points: Array, length: float) -> Array:
        """(point, n): functions whose products add up to the covariance."""
        if length == WHOLE:
            return np.ones((len(points), 1), np.float32)
        own = self.places / (1.1 * length)
        cells = np.unique(
            (np.round(own) + np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])[:, None]).reshape(-1, 2), axis=0
        )
        bumps = np.exp(-(((points[:, None] / length - 1.1 * cells) ** 2).sum(-1)).clip(None, 30))
        return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)

    @cached_property
    def factors(self) -> list[Array]:
        """Z (frequency, receiver, n) for each length, with the pattern Z Z*."""
        points, loads = self.places, self.loads.astype(np.float32)
        fields = self.aperture.fields(points + self.shifts)
        return [
            fields * np.sqrt(loads) if length == WHITE else _times(fields, loads[:, None] * self._bumps(points, length))
            for length in self.lengths
        ]

    @cached_property
    def lags(self) -> Array:
        return self.aperture.lags(self.centre)

    def partners(self, points: Array, fields: Array, weights: Array) -> Array:
        """v, such that a cell's area added at a point with the field k adds k v* + v k* to the weighted patterns.

        `fields` are (frequency, receiver, point), and `weights` (frequency, length).
        """
        weights, partners = weights.astype(np.float32).T[..., None, None], np.zeros_like(fields)
        for length, factor, weight in zip(self.lengths, self.factors, weights, strict=True):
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
