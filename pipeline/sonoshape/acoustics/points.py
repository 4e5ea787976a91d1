"""The fields of point sources and of small Gaussians, from a table of the kernel.

Receiver r has the data ends[r]:ends[r + 1]. Tables are real, with each value's two parts side by side.
"""

import numpy as np

from sonoshape.acoustics.lattice import seen
from sonoshape.acoustics.tables import Sight, add_heard
from sonoshape.arrays import Array
from sonoshape.compiled import compiled

_compiled = compiled(fastmath=True, error_model="numpy")


@_compiled
def taps(points: Array, sight: Sight, path: int, r: int) -> tuple[Array, Array]:
    """The first of four rows around each point's length, and (4, point): their Lagrange weights times the ray's."""
    shares = seen(points[0], points[1], sight.images[path, r], sight.first[path, r], sight.rays[path, r], sight.bounds)
    lows, real, a, b, c, d = (
        np.empty(points.shape[1], np.uint32),
        points.dtype.type,
        shares[0],
        shares[1],
        shares[2],
        shares[3],
    )
    zero, one, two, three, half, sixth = real(0), real(1), real(2), real(3), real(1 / 2), real(1 / 6)
    last = real(sight.samples - 4)
    for p in range(len(lows)):  # in the points' own precision, so that it compiles to vector instructions
        low = min(max(np.floor(a[p]) - one, zero), last)
        t, lows[p] = a[p] - low, np.int32(low)
        early, late = b[p] * t * (t - one), b[p] * (t - two) * (t - three)
        a[p], b[p] = late * (one - t) * sixth, late * t * half
        c[p], d[p] = early * (three - t) * half, early * (t - two) * sixth
    return lows, shares


@_compiled
def radiate(
    points: Array, weights: Array, sight: Sight, table: Array, ends: Array, frequency: Array, out: Array
) -> None:
    """Add the fields of points (2, point) with weights (point, n) to out (n, datum)."""
    profile = np.empty((sight.samples, weights.shape[1]), table.dtype)
    for path, r in np.ndindex(*sight.first.shape):
        if ends[r] == ends[r + 1] or not len(out):
            continue
        profile[:], (lows, shares) = 0, taps(points, sight, path, r)
        if weights.shape[1] == 1:
            for p, low in enumerate(lows):
                for tap in range(4):
                    profile[low + np.uint32(tap), 0] += shares[tap, p] * weights[p, 0]
        else:
            for p, low in enumerate(lows):
                for tap in range(4):
                    row, share = low + np.uint32(tap), shares[tap, p]
                    for n in range(weights.shape[1]):
                        profile[row, n] += share * weights[p, n]
        add_heard(profile.T @ table[path, sight.rows[path, r] :][: sight.samples], ends[r], ends[r + 1], frequency, out)


@_compiled
def send_back(
    points: Array, values: Array, sight: Sight, table: Array, ends: Array, frequency: Array, out: Array
) -> None:
    """The adjoint of `radiate`: values (n, datum) to out (point, n)."""
    heard = np.empty((len(values), table.shape[2] // 2), values.dtype)
    for path, r in np.ndindex(*sight.first.shape):
        if ends[r] == ends[r + 1]:
            continue
        heard[:] = 0
        for n in range(len(values)):
            for datum in range(ends[r], ends[r + 1]):
                heard[n, frequency[datum]] = values[n, datum]
        profile = table[path, sight.rows[path, r] :][: sight.samples] @ heard.view(table.dtype).T
        lows, shares = taps(points, sight, path, r)
        for p, low in enumerate(lows):
            a, b, c, d = shares[0, p], shares[1, p], shares[2, p], shares[3, p]
            i, j, k = low + np.uint32(1), low + np.uint32(2), low + np.uint32(3)
            for n in range(out.shape[1]):
                out[p, n] += a * profile[low, n] + b * profile[i, n] + c * profile[j, n] + d * profile[k, n]


@_compiled
def point_fields(points: Array, sight: Sight, table: Array) -> Array:
    """(receiver, point, 2 frequency). Differences of them are derivatives, which linear interpolation spoils."""
    out = np.zeros((sight.first.shape[1], points.shape[1], table.shape[2]), table.dtype)
    for path, r in np.ndindex(*sight.first.shape):
        lows, shares = taps(points, sight, path, r)
        for p, low in enumerate(lows):
            a, b, c, d = shares[0, p], shares[1, p], shares[2, p], shares[3, p]
            rows, own = table[path, sight.rows[path, r] + low :], out[r, p]
            for i in range(len(own)):
                own[i] += a * rows[0, i] + b * rows[1, i] + c * rows[2, i] + d * rows[3, i]
    return out


@_compiled
def cloud_fields(points: Array, clouds: Array, runs: Array, sight: Sight, table: Array, damping: Array) -> Array:
    """A Gaussian's field is that of its centre, damped by exp(-(k w)^2 / 2), with w its width along the ray.

    `clouds` (cloud, 4) are each one's weight and covariance, in the steps of `damping` (width, 2 frequency). A run is a
    receiver, its first column of the table, and its first and last row, at consecutive frequencies.
    """
    out, real = np.zeros((len(clouds), runs[-1, 3]), table.dtype), table.dtype.type
    for path in range(len(table)):
        last, rays = -1, np.empty((4, 0), points.dtype)
        for r, column, start, stop in runs:
            first = sight.first[path, r]
            if r != last:
                last, rays = (
                    r,
                    seen(points[0], points[1], sight.images[path, r], first, sight.rays[path, r], sight.bounds),
                )
            for n in range(len(clouds)):
                place, weight, x, y = rays[0, n], clouds[n, 0] * rays[1, n], rays[2, n], rays[3, n]
                width = np.sqrt(max(clouds[n, 1] * x * x + 2 * clouds[n, 2] * x * y + clouds[n, 3] * y * y, 0.0))
                damp = damping[int(min(width / max(place + first, 1e-9) + 0.5, len(damping) - 1)), column:]
                low = min(max(int(place), 0), sight.samples - 2)
                before, after, row = (
                    real(weight * (low + 1 - place)),
                    real(weight * (place - low)),
                    sight.rows[path, r] + low,
                )
                nearer, further, own = table[path, row, column:], table[path, row + 1, column:], out[n, start:stop]
                for i in range(len(own)):
                    own[i] += damp[i] * (before * nearer[i] + after * further[i])
    return out
