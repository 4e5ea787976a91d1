"""The exact field of a piecewise constant source, as an integral over its boundary.

In polar coordinates about a receiver, the integral of a radial kernel g over a region is the integral of G(r) d(angle)
around its boundary, where G' = g r. G is a cubic spline in r, so a source reduces to one short profile over distance
per receiver, and a product with a small distance-by-frequency table gives all frequencies at once.
"""

from collections.abc import Sequence

import numba
import numpy as np

from sonoshape.arrays import Array
from sonoshape.model.contours import Contours
from sonoshape.model.physics import Physics

PHASE_PER_KNOT = 0.6  # radians at the top frequency; the spline is then good to 2e-4
LEAST_KNOTS = 96
MOST_POINTS = 8  # of one Gauss rule; longer segments are split
PROFILE_BYTES = 2**24

_RULES = [np.polynomial.legendre.leggauss(order) for order in range(1, MOST_POINTS + 1)]
_PLACES = np.array([np.pad((x + 1) / 2, (0, MOST_POINTS - len(x))) for x, _ in _RULES])
_WEIGHTS = np.array([np.pad(w / 2, (0, MOST_POINTS - len(w))) for _, w in _RULES])


class Radiator:
    """For sources within one disk. Fields are (..., receiver, frequency), without the factor A(k)."""

    def __init__(self, physics: Physics, center: tuple[float, float], radius: float, dtype: type = np.float64):
        self.physics, self.center, self.radius, self.dtype = physics, center, radius, dtype
        self.images = np.ascontiguousarray(physics.paths.images.reshape(-1, 3), float)
        self.top = float(physics.wavenumbers.max())
        aside, height = np.hypot(*(self.images[:, :2] - center).T), np.abs(self.images[:, 2])
        near, far = (np.hypot(np.maximum(aside + side * radius, 0), height) for side in (-1, 1))
        self.step = min(PHASE_PER_KNOT / self.top, 2 * radius / LEAST_KNOTS)
        self.first = np.floor(near / self.step).astype(np.int64) - 2  # each image's first knot
        self.knots = int(np.ceil((far / self.step - self.first).max())) + 4
        # G is measured from its value here. Above the disk that must be the foot, about which the angle may wind.
        self.anchors = np.where(aside < 1.5 * radius, near, np.hypot(aside, height))
        used = np.unique(self.first[:, None] + np.arange(self.knots))
        self.rows = np.searchsorted(used, self.first)
        self.distances = used * self.step
        self.table = self._spline_table(used)

    def _spline_table(self, knots: Array) -> Array:
        """(knot, 2 frequency): B-spline coefficients of G, real and imaginary parts interleaved."""
        padded = np.unique(knots[:, None] + np.arange(-2, 3))
        values, at = self.physics.radial_integral(padded * self.step), np.searchsorted(padded, knots)
        stencil = (1 / 36, -5 / 18, 3 / 2, -5 / 18, 1 / 36)  # 1 - d2/6 + d4/36 inverts the spline's own smoothing
        table = sum(weight * values[at + shift] for shift, weight in enumerate(stencil, -2))
        # A constant adds nothing to a field, but at low frequencies it would swamp single precision.
        return np.ascontiguousarray(table - np.mean(table, 0)).view(float).astype(self.dtype)

    def of_outlines(self, outlines: Sequence[Array], jumps: Sequence[float]) -> Array:
        """The field of closed polygons of either orientation, each adding its jump to the source inside it."""
        ends, signed = [np.empty((0, 2, 2))], [np.empty(0)]
        for outline, jump in zip(outlines, jumps, strict=True):
            start = np.asarray(outline, float)
            if np.hypot(*(start - self.center).T).max() > self.radius * (1 + 1e-6):
                raise ValueError("an outline leaves the disk")
            end = np.roll(start, -1, 0)
            (x0, y0), (x1, y1) = (start - start[0]).T, (end - start[0]).T
            ends.append(np.stack([start, end], 1))
            signed.append(np.full(len(start), jump * np.sign(np.sum(x0 * y1 - x1 * y0))))
        segments = np.concatenate(ends)
        return self._of_segments(np.array([0, len(segments)]), segments, np.concatenate(signed))[0]

    def of_disk(self) -> Array:
        """The field of the whole disk at value 1."""
        angles = np.linspace(0, 2 * np.pi, 8192, endpoint=False)
        return self.of_outlines([self.radius * np.stack([np.cos(angles), np.sin(angles)], -1) + self.center], [1.0])

    def of_contours(self, contours: Contours) -> Array:
        """(member, receiver, frequency), the background's field included."""
        field = self._of_segments(contours.offsets, contours.ends, contours.jumps)
        if contours.values[0]:
            field += contours.values[0] * self.of_disk()
        return field

    def _of_segments(self, offsets: Array, ends: Array, jumps: Array) -> Array:
        members, images = len(offsets) - 1, len(self.images)
        field = np.empty((images, members, self.table.shape[1]), self.dtype)
        batch = max(1, PROFILE_BYTES // (8 * members * self.knots))
        for low in range(0, images, batch):
            part = slice(low, low + batch)
            where = self.images[part], self.anchors[part], self.first[part]
            profiles = _profiles(offsets, ends, jumps, *where, self.step, self.knots, self.top, _PLACES, _WEIGHTS)
            for image, profile in enumerate(profiles.astype(self.dtype, copy=False), low):
                np.matmul(profile, self.table[self.rows[image] : self.rows[image] + self.knots], out=field[image])
        factors = self.physics.paths.factors
        by_path = field.view(np.result_type(self.dtype, 1j)).reshape(len(factors), -1, members, factors.shape[1])
        return np.einsum("prmf,pf->mrf", by_path, factors.astype(by_path.dtype))


@numba.njit(nogil=True, cache=True, fastmath=True, inline="always")
def _deposit(profile: Array, place: float, weight: float) -> None:
    knot = min(max(int(place), 1), len(profile) - 3)
    t = place - knot
    s, sixth = 1 - t, weight / 6
    profile[knot - 1] += sixth * s * s * s
    profile[knot] += sixth * (4 + t * t * (3 * t - 6))
    profile[knot + 1] += sixth * (4 + s * s * (3 * s - 6))
    profile[knot + 2] += sixth * t * t * t


@numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
def _profiles(
    offsets: Array,
    ends: Array,
    jumps: Array,
    images: Array,
    anchors: Array,
    first: Array,
    step: float,
    knots: int,
    top: float,
    places: Array,
    weights: Array,
) -> Array:
    """(image, member, knot): the angle that each member's boundary sweeps at each distance."""
    profiles = np.zeros((len(images), len(offsets) - 1, knots))
    tiny, per_step = 1e-24 * step**2, 1 / step
    for member in range(len(offsets) - 1):
        for i in range(len(images)):
            profile, height2, swept = profiles[i, member], images[i, 2] ** 2, 0.0
            for s in range(offsets[member], offsets[member + 1]):
                x, y = ends[s, 0, 0] - images[i, 0], ends[s, 0, 1] - images[i, 1]
                dx, dy = ends[s, 1, 0] - ends[s, 0, 0], ends[s, 1, 1] - ends[s, 0, 1]
                length2, inverse = dx * dx + dy * dy, 1 / np.sqrt(x * x + y * y + height2)
                # The phase that turns along the segment, plus a term for the angle's own curvature when it is near.
                turn = top * (abs(x * dx + y * dy) + length2) * inverse + 6 * np.sqrt(length2) * inverse
                pieces = 1 + int(turn / 16)
                order = 1 if turn < 0.04 else min(2 + int(turn / (2.2 * pieces)), places.shape[0])
                sweep = jumps[s] * (x * dy - y * dx) / pieces
                for piece in range(pieces):
                    for q in range(order):
                        along = (piece + places[order - 1, q]) / pieces
                        aside2 = (x + along * dx) ** 2 + (y + along * dy) ** 2
                        angle = sweep * weights[order - 1, q] / (aside2 + tiny)
                        _deposit(profile, np.sqrt(aside2 + height2) * per_step - first[i], angle)
                        swept += angle
            _deposit(profile, anchors[i] * per_step - first[i], -swept)
    return profiles
