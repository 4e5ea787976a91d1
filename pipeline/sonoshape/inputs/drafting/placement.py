"""Where a source could be, from the form of the array alone."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array

CLEARANCE = 0.75  # a guessed domain's radius, over the distance from its centre to the nearest receiver


@dataclass(frozen=True)
class Place:
    center: tuple[float, float]
    radius: float
    reason: str
    surrounded: bool = False
    lift: float = 0.0  # what to add to every z
    one_sided: bool = False  # the source could as well be on the other side of the array


def place_for(positions: Array) -> Place:
    """A domain that suits the array's form."""
    plane, heights = positions[:, :2], np.abs(positions[:, 2])
    middle = (plane.min(0) + plane.max(0)) / 2
    reach = float(np.linalg.norm(plane - middle, axis=1).max())
    if heights.min() > 0.1 * reach:
        return _rounded(middle, max(reach, 0.6 * heights.min()), "the receivers face the plane z = 0 around here")
    center, free = _widest_gap(positions, middle, reach)
    if free > 0.4 * reach and not (np.ptp(heights) <= 0.1 * reach and _is_filled(plane)):
        return _rounded(center, CLEARANCE * free, "the receivers surround this disk", surrounded=True)
    _, widths, (_, across) = np.linalg.svd(np.vstack([plane - plane.mean(0), [0, 0]]), full_matrices=False)
    if widths[1] > 0.3 * widths[0] and heights.max() <= 0.1 * reach:
        return _rounded(middle, 1.2 * reach, "the array is flat and filled, so it faces the source", lift=2 * reach)
    if (free := _free_radius(positions, np.zeros(2))) > 0.3 * reach and free > 0:
        return _rounded(np.zeros(2), CLEARANCE * free, "the receivers are to one side of the origin", one_sided=True)
    center = middle + (reach or 1.0) * across * np.sign(across[np.abs(across).argmax()])
    return _rounded(center, CLEARANCE * _free_radius(positions, center), "the receivers form a row", one_sided=True)


def _is_filled(plane: Array) -> bool:
    """Whether some receiver is at least half as far inside the array's outline as its middle is."""
    import shapely

    hull = shapely.MultiPoint(plane).convex_hull
    return (
        hull.area > 0
        and hull.exterior.distance(shapely.points(plane)).max() > hull.exterior.distance(hull.centroid) / 2
    )


def _free_radius(positions: Array, center: Array) -> float:
    return float(np.linalg.norm(positions - [*center, 0], axis=1).min())


def _widest_gap(positions: Array, middle: Array, reach: float) -> tuple[Array, float]:
    """The largest empty disk that has receivers on all sides, or nearly so."""
    few, axis = positions[:: 1 + len(positions) // 512], np.linspace(-reach, reach, 41)
    centers = middle + np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    offsets = few[None, :, :2] - centers[:, None]
    angles = np.sort(np.arctan2(offsets[..., 1], offsets[..., 0]))
    enclosed = np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(1) < 1.1 * np.pi
    free = np.hypot(np.linalg.norm(offsets, axis=2), few[:, 2]).min(1) * enclosed
    best = centers[free.argmax()]
    return best, _free_radius(positions, best) if free.any() else 0.0


def _rounded(center: Array, radius: float, reason: str, lift: float = 0.0, **sides: bool) -> Place:
    digits = 1 - int(np.floor(np.log10(radius)))
    x, y = (round(float(value), digits) + 0.0 for value in center)
    return Place((x, y), round(float(radius), digits), reason, lift=float(f"{lift:.2g}"), **sides)
