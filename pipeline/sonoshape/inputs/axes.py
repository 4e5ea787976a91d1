"""The coordinate plane in which a set of points lies."""

import numpy as np

from sonoshape.arrays import Array

PLANES = ("yz", "xz", "xy")  # by the axis that is normal to each
FLAT = 0.05  # of the width: what is thinner lies in a plane


def flat_axes(points: Array) -> list[int]:
    sizes = np.ptp(points, axis=0)
    return np.flatnonzero(sizes <= FLAT * sizes.max()).tolist()


def plane_of(positions: Array) -> str | None:
    """That of an array which stands upright on z = 0. A row of receivers lies in many."""
    widths = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    is_spread = len(positions) > 3 and widths[1] > 2 * FLAT * widths[0]
    return PLANES[axes[0]] if is_spread and (axes := flat_axes(positions)) in ([0], [1]) else None
