"""The field of a piecewise constant source, as an integral over its boundary.

In polar coordinates about a receiver, the integral of a kernel g over a region is the integral of G(r) d(angle) around
its boundary, where G' = g r. That is exact for straight rays. For any others, the angle is the flux of the weight times
grad L / (L |grad L|^2), with L the length, and the field misses a term in that vector's divergence.
"""

from typing import Any

import numpy as np

from sonoshape.acoustics.lattice import seen
from sonoshape.acoustics.tables import Sight, Table, add_heard, covered
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.observations import as_rows

MOST_POINTS = 8  # of one Gauss rule; longer segments are split

_RULES = [np.polynomial.legendre.leggauss(order) for order in range(1, MOST_POINTS + 1)]
_PLACES = np.array([np.pad((x + 1) / 2, (0, MOST_POINTS - len(x))) for x, _ in _RULES])
_WEIGHTS = np.array([np.pad(w / 2, (0, MOST_POINTS - len(w))) for _, w in _RULES])
_SHARPENING = np.array([37, -388, 2622, -388, 37]) / 1920  # 1 - d2/8 + 37 d4/1920 undoes a quadratic B-spline's blur


def kernel_integrals(transfer: Transfer, knots: Array, step: float) -> Array:
    """(knot, frequency): G's coefficients as a cubic B-spline. Their differences are those of its slope g r."""
    padded = covered(knots - 2, 5)
    lengths, at = (padded - 0.5) * step, np.searchsorted(padded, knots)
    slopes = transfer.radial(lengths) * lengths[:, None]
    table = step * np.cumsum(sum(weight * slopes[at + shift] for shift, weight in enumerate(_SHARPENING, -2)), 0)
    return table - table.mean(0)  # a constant adds nothing to a field, but it would swamp single precision


def of_segments(table: Table, top: float, segments: tuple[Array, Array, Array], ends: Array, frequency: Array) -> Array:
    """(member, datum), for waves up to the wavenumber `top`. Receiver r has the data ends[r]:ends[r + 1].

    The segments are offsets (member + 1,) into their ends (segment, 2, 2), and the jumps of f towards their left.
    """
    (offsets, places, jumps), sight = segments, table.sight
    aside, height = np.hypot(*sight.images[..., :2].T).min(), np.abs(sight.images[..., 2]).min()
    clearance, places = (aside, height, (sight.near + sight.first).min()), (places - table.centre) / table.step
    offsets, points = _gauss_points(offsets, places, jumps, top * table.step, clearance, _PLACES, _WEIGHTS)
    fields, values = np.zeros((len(offsets) - 1, len(frequency)), table.values.dtype), as_rows(table.values)
    _radiate(offsets, points.astype(values.dtype), sight, values, ends, frequency, fields)
    return fields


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
    offsets: Array, points: Array, sight: Sight, table: Array, ends: Array, frequency: Array, out: Array
) -> None:
    profiles = np.empty((len(out), sight.samples), table.dtype)
    for path, r in np.ndindex(*sight.first.shape):
        if ends[r] < ends[r + 1]:
            profiles[:] = 0
            for member in range(len(out)):
                _sweep(points, offsets[member], offsets[member + 1], sight, path, r, profiles[member])
            add_heard(
                profiles @ table[path, sight.rows[path, r] :][: sight.samples], ends[r], ends[r + 1], frequency, out
            )


@compiled(fastmath=True, error_model="numpy")
def _sweep(points: Array, low: int, high: int, sight: Sight, path: int, r: int, profile: Array) -> None:
    """Add to the profile (knot,) the angle that the points low:high sweep about an image, by length."""
    xs, ys, dxs, dys, real = (
        points[0, low:high],
        points[1, low:high],
        points[2, low:high],
        points[3, low:high],
        profile.dtype.type,
    )
    rays = seen(xs, ys, sight.images[path, r], sight.first[path, r], sight.rays[path, r], sight.bounds)
    a, b, c, d, lows, swept = rays[0], rays[1], rays[2], rays[3], np.empty(len(xs), np.uint32), 0.0
    one, last, tiny = real(1), real(len(profile) - 3), real(1e-12)
    for p in range(len(xs)):  # apart from the scattering below, so that it compiles to vector instructions
        angle = b[p] * (c[p] * dys[p] - d[p] * dxs[p]) / (c[p] * c[p] + d[p] * d[p] + tiny)
        lows[p], a[p], b[p], c[p], d[p] = _spline(min(max(a[p], one), last), angle, real)
        swept += angle
    for p, knot in enumerate(lows):
        profile[knot] += a[p]
        profile[knot + np.uint32(1)] += b[p]
        profile[knot + np.uint32(2)] += c[p]
        profile[knot + np.uint32(3)] += d[p]
    # G is measured from the nearest point. Above the domain that is the foot, about which the angle may wind.
    foot = _spline(real(sight.near[path, r]), real(swept), real)
    for tap, share in enumerate(foot[1:]):
        profile[foot[0] + tap] -= share


@compiled(fastmath=True, inline="always")
def _spline(place: float, size: float, real: type) -> tuple[Any, ...]:
    """The first of four knots around a place, and the size times each one's cubic B-spline."""
    whole, one, three, share = np.floor(place), real(1), real(3), size * real(1 / 6)
    t, u = place - whole, one + whole - place
    middle = three * (one + u * t)
    return (
        np.int32(whole - one),
        share * u * u * u,
        share * (one + u * middle),
        share * (one + t * middle),
        share * t * t * t,
    )
