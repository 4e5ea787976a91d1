"""Rays as the compiled loops see them. Straight ones are computed there, and any others interpolated on a lattice."""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.transfer import Transfer, in_space, straight
from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.domains import distance_range

SIDES = 9, 17, 33, 65, 129
TOLERANCE = 3e-3  # of the interpolated field, root mean square
MOST_RAYS = 2**21


@dataclass(frozen=True, eq=False)
class Lattice:
    """Over the domain's bounds. It holds the square of a length, which is smooth even beside a receiver."""

    rays: Array  # (path, receiver, y, x, 2): that square, and the weight
    near: Array  # (path, receiver) m: the least length
    far: Array

    @classmethod
    def of(cls, transfer: Transfer, side: int) -> "Lattice":
        if not side:
            return cls(
                np.empty((*transfer.images.shape[:2], 0, 0, 2)), *distance_range(transfer.domain, transfer.images)
            )
        low, high = np.reshape(transfer.domain.bounds, (2, 2)).T
        points = in_space(low + (high - low) * _square(side))
        lengths, weights = transfer.paths(points)
        # The integral along an outline is measured from the nearest point, so that is found closely.
        near, nearest = lengths.min(-1), points[lengths.argmin(-1), :2]
        for reach in 2 / (side - 1) / 3 ** np.arange(4):
            around = (nearest[..., None, :] + reach * (high - low) * (_square(7) - 0.5)).clip(low, high)
            found = transfer.rays(in_space(around), transfer.images[:, :, None], transfer.sound_speed)[0]
            near, nearest = found.min(-1), np.take_along_axis(around, found.argmin(-1)[..., None, None], -2)[..., 0, :]
        return cls(np.stack([lengths**2, weights], -1).reshape(*near.shape, side, side, 2), near, lengths.max(-1))


def _square(side: int) -> Array:
    return np.indices((side, side))[::-1].reshape(2, -1).T / (side - 1)


def side_for(transfer: Transfer) -> int:
    """The least at which some receivers' rays are interpolated well, or 0 for straight rays."""
    if transfer.rays is straight:
        return 0
    order, domain = np.argsort(distance_range(transfer.domain, transfer.receivers)[0]), transfer.domain
    some = transfer.restricted(slice(None), order[np.unique(np.linspace(0, len(order) - 1, 6).astype(int))])
    low, high = np.reshape(domain.bounds, (2, 2)).T
    points = np.random.default_rng(0).uniform(low, high, (400, 2))
    points = np.vstack([points[domain.signed_distance(points) < 0], transfer.rim[:, :2]])
    lengths, weights = some.paths(in_space(points))
    for side in SIDES:
        rays, (xs, ys) = Lattice.of(some, side).rays.reshape(-1, side, side, 2), points.T.copy()
        found = np.array([seen(xs, ys, np.zeros(3), 0, own, np.r_[low, high]) for own in rays]).swapaxes(0, 1)
        misses = some.wavenumbers.max() * weights * (found[0].reshape(lengths.shape) - lengths)
        error = np.linalg.norm(np.hypot(misses, found[1].reshape(lengths.shape) - weights)) / np.linalg.norm(weights)
        if error < TOLERANCE or transfer.images[..., 0].size * 4 * side**2 > MOST_RAYS:
            break
    return side


@compiled(fastmath=True, error_model="numpy")
def seen(xs: Array, ys: Array, image: Array, first: int, rays: Array, bounds: Array) -> Array:
    """(4, point): the length less `first`, the weight, and half the gradient of the length's square."""
    out, real, side = np.empty((4, len(xs)), xs.dtype), xs.dtype.type, len(rays)
    if not side:  # the length is found as that beyond the origin's, to keep its digits
        x0, y0, height2, centre = real(image[0]), real(image[1]), real(image[2] ** 2), np.sqrt((image**2).sum()) + 1e-9
        start, origin, places, weights, along_x, along_y = (
            real(centre - first),
            real(centre),
            out[0],
            out[1],
            out[2],
            out[3],
        )
        for p in range(len(xs)):
            x, y = xs[p] - x0, ys[p] - y0
            places[p] = start + (xs[p] * (x - x0) + ys[p] * (y - y0)) / (np.sqrt(x * x + y * y + height2) + origin)
            weights[p], along_x[p], along_y[p] = 1, x, y
        return out
    per_x, per_y = (side - 1) / (bounds[2] - bounds[0]), (side - 1) / (bounds[3] - bounds[1])
    for p in range(len(xs)):
        column, across, across_slopes = cubic((xs[p] - bounds[0]) * per_x, side)
        row, up, up_slopes = cubic((ys[p] - bounds[1]) * per_y, side)
        square = weight = by_x = by_y = 0.0
        for j in range(4):
            own = slope = own_weight = 0.0
            for i in range(4):
                own += across[i] * rays[row + j, column + i, 0]
                slope += across_slopes[i] * rays[row + j, column + i, 0]
                own_weight += across[i] * rays[row + j, column + i, 1]
            square, weight = square + up[j] * own, weight + up[j] * own_weight
            by_x, by_y = by_x + up[j] * slope, by_y + up_slopes[j] * own
        out[0, p], out[1, p] = np.sqrt(max(square, 0.0)) - first, weight
        out[2, p], out[3, p] = by_x * per_x / 2, by_y * per_y / 2
    return out


@compiled(fastmath=True, inline="always")
def cubic(place: float, samples: int) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of four samples around a place, their Lagrange weights, and the derivatives of those."""
    low = min(max(int(place) - 1, 0), samples - 4)
    t = place - low
    early, late, rise, fall = t * (t - 1), (t - 2) * (t - 3), 2 * t - 1, 2 * t - 5
    weights = late * (1 - t) / 6, late * t / 2, early * (3 - t) / 2, early * (t - 2) / 6
    slopes = (
        (fall * (1 - t) - late) / 6,
        (fall * t + late) / 2,
        (rise * (3 - t) - early) / 2,
        (rise * (t - 2) + early) / 6,
    )
    return low, weights, slopes
