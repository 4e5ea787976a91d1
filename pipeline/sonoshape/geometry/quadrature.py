"""Gauss's rule over polygons, fine enough for a given wavelength."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from sonoshape.arrays import Array

PER_WAVELENGTH = 2.4  # nodes; Gauss's rule converges once it has pi / 2


def along(length: float, wavelength: float) -> tuple[Array, Array]:
    """Nodes in (0, 1), and weights that sum to 1."""
    return _rule(math.ceil(PER_WAVELENGTH * length / wavelength + 1.5))


def over(rings: Sequence[Array], wavelength: float) -> tuple[Array, Array]:
    """Nodes (node, 2) and their areas (node,), inside a polygon's outline and outside its holes."""
    nodes, areas = [], []
    for bottom, top, left, right in _trapezoids(rings):
        up, heights = along(math.hypot(top - bottom, max(np.ptp(left), np.ptp(right))), wavelength)
        across, widths = along((right - left).max(), wavelength)
        start, width = np.interp(up, (0, 1), left), np.interp(up, (0, 1), right - left)
        x, y = np.broadcast_arrays(start[:, None] + width[:, None] * across, bottom + (top - bottom) * up[:, None])
        nodes.append(np.column_stack([x.ravel(), y.ravel()]))
        areas.append(np.outer((top - bottom) * heights * width, widths).ravel())
    return np.concatenate(nodes), np.concatenate(areas)


@cache
def _rule(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _trapezoids(rings: Sequence[Array]) -> Iterator[tuple[float, float, Array, Array]]:
    """Between the heights of neighbouring corners: the two heights, and the x of the left and right side at each."""
    starts, ends = np.concatenate(rings), np.concatenate([np.roll(ring, -1, 0) for ring in rings])
    low, high = np.minimum(starts[:, 1], ends[:, 1]), np.maximum(starts[:, 1], ends[:, 1])
    for bottom, top in pairwise(np.unique(low.tolist() + high.tolist())):
        if top - bottom < 1e-12 * (high.max() - low.min()):
            continue
        a, b = (corner[(low <= bottom) & (high >= top)] for corner in (starts, ends))
        x = a[:, :1] + (np.array([bottom, top]) - a[:, 1:]) * (b[:, :1] - a[:, :1]) / (b[:, 1:] - a[:, 1:])
        x = x[np.argsort(x.sum(1))]
        for left, right in zip(x[::2], x[1::2], strict=True):
            yield bottom, top, left, right
