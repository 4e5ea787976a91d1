"""The exact field of a piecewise constant source, as an integral over its boundary.

In polar coordinates about a receiver, the integral of a radial kernel g over a region is the integral of G(r) d(angle)
around its boundary, where G' = g r. G is a cubic spline in r, so a source reduces to one short profile over distance
per receiver, and a product with a small distance-by-frequency table gives all frequencies at once.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.tables import covered, tabulated
from sonoshape.arrays import Array, Precision
from sonoshape.compiled import compiled
from sonoshape.geometry.domains import Domain, distance_range
from sonoshape.observations import as_rows

PHASE_PER_KNOT = 0.6  # radians at the top frequency; the spline is then good to 2e-4
LEAST_KNOTS = 96
MOST_POINTS = 8  # of one Gauss rule; longer segments are split

_RULES = [np.polynomial.legendre.leggauss(order) for order in range(1, MOST_POINTS + 1)]
_PLACES = np.array([np.pad((x + 1) / 2, (0, MOST_POINTS - len(x))) for x, _ in _RULES])
_WEIGHTS = np.array([np.pad(w / 2, (0, MOST_POINTS - len(w))) for _, w in _RULES])


class Radiator:
    """For sources within one domain. Fields are (member, datum), without the factor A(k)."""

    def __init__(self, physics: Physics, domain: Domain, dtype: Precision = np.float64):
        self.physics, self.domain, self.dtype = physics, domain, dtype
        center, radius = domain.center, domain.radius
        self.shape = physics.paths.images.shape[1], len(physics.wavenumbers)
        self.images = np.ascontiguousarray(physics.paths.images.reshape(-1, 3), float)
        self.top = float(physics.wavenumbers.max())
        aside, height = np.hypot(*(self.images[:, :2] - center).T), np.abs(self.images[:, 2])
        near, far = distance_range(domain, self.images)
        self.nearest = float(near.min())
        self.step = min(PHASE_PER_KNOT / self.top, 2 * radius / LEAST_KNOTS)
        self.first = np.floor(near / self.step).astype(np.int64) - 2  # each image's first knot
        self.knots = int(np.ceil((far / self.step - self.first).max())) + 4
        # G is measured from its value here. Above the domain that must be the foot, about which the angle may wind.
        self.anchors = np.where(aside < 1.5 * radius, near, np.hypot(aside, height))
        used = covered(self.first, self.knots)
        self.rows = np.searchsorted(used, self.first)
        self.table = tabulated(partial(self._spline_table, used), physics, used.shape, dtype)

    def _spline_table(self, knots: Array, physics: Physics) -> Array:
        """(knot, frequency): the B-spline coefficients of G."""
        padded = covered(self.first - 2, self.knots + 4)
        values, at = physics.radial_integral(padded * self.step), np.searchsorted(padded, knots)
        stencil = (1 / 36, -5 / 18, 3 / 2, -5 / 18, 1 / 36)  # 1 - d2/6 + d4/36 inverts the spline's own smoothing
        table = sum(weight * values[at + shift] for shift, weight in enumerate(stencil, -2))
        # A constant adds nothing to a field, but at low frequencies it would swamp single precision.
        return table - np.mean(table, 0)

    def of_outlines(self, outlines: Sequence[Array], jumps: Sequence[float]) -> Array:
        """(datum,): the field of closed polygons of either orientation, each adding its jump inside it."""
        ends, signed = [np.empty((0, 2, 2))], [np.empty(0)]
        for outline, jump in zip(outlines, jumps, strict=True):
            start = np.asarray(outline, float)
            if self.domain.signed_distance(start).max() > 1e-6 * self.domain.radius:
                raise ValueError("an outline leaves the domain")
            end = np.roll(start, -1, 0)
            (x0, y0), (x1, y1) = (start - start[0]).T, (end - start[0]).T
            ends.append(np.stack([start, end], 1))
            signed.append(np.full(len(start), jump * np.sign(np.sum(x0 * y1 - x1 * y0))))
        segments = np.concatenate(ends)
        return self.of_segments(np.array([0, len(segments)]), segments, np.concatenate(signed))[0]

    @cached_property
    def of_domain(self) -> Array:
        """The field of the whole domain at value 1."""
        return self.of_outlines([self.domain.rim(self.domain.perimeter / 8192)], [1.0])

    def of_segments(self, offsets: Array, ends: Array, jumps: Array, pairs: tuple[Array, Array] | None = None) -> Array:
        """Member m has the segments offsets[m]:offsets[m + 1] of ends (segment, 2, 2), with f higher on the left.

        `pairs` gives each datum's receiver, ascending, and its frequency. By default there is a datum for every pair.
        """
        receiver, frequency = pairs or np.indices(self.shape).reshape(2, -1)
        images = self.images - (*self.domain.center, 0)
        clearance = np.hypot(*images[:, :2].T).min(), np.abs(images[:, 2]).min(), self.nearest
        offsets, points = _gauss_points(
            offsets, ends - self.domain.center, jumps, self.top, clearance, _PLACES, _WEIGHTS
        )
        field = np.zeros((len(offsets) - 1, len(frequency)), self.table.dtype)
        # In steps, which single precision can hold whatever the problem's size.
        where = images / self.step, self.anchors / self.step, self.first, self.rows, self.knots
        data = (
            np.searchsorted(receiver, np.arange(self.shape[0] + 1)),
            frequency,
            self.physics.paths.factors.astype(field.dtype),
        )
        _radiate(offsets, (points / self.step).astype(self.dtype), *where, as_rows(self.table), *data, field)
        return field


@compiled(fastmath=True, error_model="numpy")
def _gauss_points(
    offsets: Array,
    ends: Array,
    jumps: Array,
    top: float,
    clearance: tuple[float, float, float],
    places: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """Each member's offset, and (4, point): x and y, then the jump times the line element's dx and dy."""
    aside, height, nearest = clearance
    pieces, orders = np.empty(len(ends), np.int64), np.empty(len(ends), np.int64)
    for s in range(len(ends)):
        length = np.sqrt((ends[s, 1, 0] - ends[s, 0, 0]) ** 2 + (ends[s, 1, 1] - ends[s, 0, 1]) ** 2)
        gap = max(aside - np.sqrt(ends[s, 0, 0] ** 2 + ends[s, 0, 1] ** 2) - length, 0.0)
        # The phase that can turn along the segment, plus a term for the angle's own curvature near a receiver.
        turn = length * (top + 6 / max(np.sqrt(gap**2 + height**2), nearest, length / 50, 1e-300))
        pieces[s] = 1 + int(turn / 16)
        orders[s] = 1 if turn < 0.06 else min(2 + int(turn / (2.2 * pieces[s])), len(places))
    starts = np.zeros(len(ends) + 1, np.int64)
    starts[1:] = np.cumsum(pieces * orders)
    points = np.empty((4, starts[-1]))
    for s in range(len(ends)):
        dx, dy = (ends[s, 1, 0] - ends[s, 0, 0]) / pieces[s], (ends[s, 1, 1] - ends[s, 0, 1]) / pieces[s]
        for piece in range(pieces[s]):
            for q in range(orders[s]):
                at, along = starts[s] + piece * orders[s] + q, piece + places[orders[s] - 1, q]
                weight = jumps[s] * weights[orders[s] - 1, q]
                points[0, at], points[1, at] = ends[s, 0, 0] + along * dx, ends[s, 0, 1] + along * dy
                points[2, at], points[3, at] = weight * dx, weight * dy
    return starts[offsets], points


@compiled(fastmath=True, error_model="numpy")
def _radiate(
    offsets: Array,
    points: Array,
    images: Array,
    anchors: Array,
    first: Array,
    rows: Array,
    knots: int,
    table: Array,
    ends: Array,
    frequency: Array,
    factors: Array,
    field: Array,
) -> None:
    """Receiver r has the data ends[r]:ends[r + 1]."""
    profiles = np.empty((len(field), knots), table.dtype)
    for i in range(len(images)):
        path, receiver = divmod(i, len(ends) - 1)
        if ends[receiver] < ends[receiver + 1]:
            _sweep(offsets, points, images[i], anchors[i], first[i], profiles)
            heard = (profiles @ table[rows[i] : rows[i] + knots]).view(field.dtype)
            for member in range(len(field)):
                for datum in range(ends[receiver], ends[receiver + 1]):
                    field[member, datum] += heard[member, frequency[datum]] * factors[path, frequency[datum]]


@compiled(fastmath=True, error_model="numpy")
def seen_from(image: Array, first: int, like: Array) -> tuple[float, ...]:
    """What `place_of` needs, in the precision of `like`. Lengths are in steps, about the domain's centre."""
    real, centre = like.dtype.type, np.sqrt((image**2).sum()) + 1e-9
    return real(image[0]), real(image[1]), real(image[2] ** 2), real(centre), real(centre - first)


@compiled(fastmath=True, error_model="numpy", inline="always")
def place_of(x: float, y: float, where: tuple[float, ...]) -> float:
    """A point's distance from an image, less `first`. It is found as that beyond the centre's, to keep its digits."""
    x0, y0, height2, centre, start = where
    return start + (x * (x - x0 - x0) + y * (y - y0 - y0)) / (np.sqrt((x - x0) ** 2 + (y - y0) ** 2 + height2) + centre)


@compiled(fastmath=True, error_model="numpy")
def _sweep(offsets: Array, points: Array, image: Array, anchor: float, first: int, out: Array) -> None:
    """Fill out (member, knot) with the angle that each member's boundary sweeps about an image, by distance."""
    real, most = out.dtype.type, np.max(offsets[1:] - offsets[:-1]) + 1
    places, angles, lows = np.empty(most, out.dtype), np.empty(most, out.dtype), np.empty(most, np.uint32)
    a, b, c, d = np.empty_like(places), np.empty_like(places), np.empty_like(places), np.empty_like(places)
    where = seen_from(image, first, out)
    one, three, sixth, last, tiny = real(1), real(3), real(1 / 6), real(out.shape[1] - 3), real(1e-12)
    out[:] = 0
    for member in range(len(out)):
        low, high = offsets[member], offsets[member + 1]
        xs, ys, dxs, dys = points[0, low:high], points[1, low:high], points[2, low:high], points[3, low:high]
        swept, count, profile = 0.0, high - low, out[member]
        for p in range(count):  # apart from the scattering below, so that it compiles to vector instructions
            x, y = xs[p] - where[0], ys[p] - where[1]
            angles[p] = (x * dys[p] - y * dxs[p]) / (x * x + y * y + tiny)
            places[p] = min(max(place_of(xs[p], ys[p], where), one), last)
        for p in range(count):
            swept += angles[p]
        places[count], angles[count] = anchor - first, -swept
        for p in range(count + 1):  # the four cubic pieces of a B-spline
            whole = np.floor(places[p])
            t, u, share = places[p] - whole, one + whole - places[p], angles[p] * sixth
            lows[p], a[p], d[p] = np.int32(whole - one), share * u * u * u, share * t * t * t
            b[p], c[p] = share * (one + three * u * (one + u * t)), share * (one + three * t * (one + u * t))
        for p in range(count + 1):
            knot = np.uint64(lows[p])
            profile[knot] += a[p]
            profile[knot + np.uint64(1)] += b[p]
            profile[knot + np.uint64(2)] += c[p]
            profile[knot + np.uint64(3)] += d[p]
