"""From the mesh to square pictures. Pixels are numbered row by row, as (y, x), over the disk's bounding square."""

import numpy as np
from scipy import sparse

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh


def pixel_axes(center: tuple[float, float], radius: float, pixels: int) -> tuple[Array, Array]:
    """The x and the y of the pixels' centres."""
    offsets = radius * ((2 * np.arange(pixels) + 1) / pixels - 1)
    return center[0] + offsets, center[1] + offsets


def interpolation(mesh: Mesh, pixels: int) -> tuple[sparse.csr_array, Array]:
    """The (pixels * pixels, node) float32 matrix that samples a P1 field, and the (y, x) mask of the disk.

    A pixel outside the disk has an empty row. One between the mesh's polygon and the circle uses a triangle beside it.
    """
    offsets = np.arange(pixels) - (pixels - 1) / 2
    inside = offsets**2 < (pixels / 2) ** 2 - offsets[:, None] ** 2
    corners = ((mesh.points - mesh.center) * pixels / (2 * mesh.radius) + (pixels - 1) / 2)[mesh.triangles]
    triangle, row, start, length = _runs(corners, inside)
    weights = _weights(corners, triangle, row, start, length)
    nodes = np.repeat(mesh.triangles[triangle].astype(np.int32), length, axis=0)
    pointers = np.zeros(pixels * pixels + 1, np.int32)
    np.cumsum(inside.ravel(), out=pointers[1:])
    pointers *= 3
    matrix = sparse.csr_array((weights.ravel(), nodes.ravel(), pointers), shape=(pixels * pixels, len(mesh.points)))
    return matrix, inside


def _runs(corners: Array, inside: Array) -> tuple[Array, Array, Array, Array]:
    """Cut each row of the disk into runs of pixels in one triangle: their triangle, row, first column and length."""
    triangle, row, left, right = _crossings(corners, len(inside))
    order = np.argsort(row * (4.0 * len(inside)) + left + right)
    triangle, row, left = triangle[order], row[order], left[order]
    first = inside.argmax(1)[row]
    last = len(inside) - first
    opens_row = np.r_[True, row[1:] != row[:-1]]
    start = np.where(opens_row, first, np.clip(np.ceil(left).astype(int), first, last))
    start = np.maximum.accumulate(start + row * (len(inside) + 1)) - row * (len(inside) + 1)  # ties under rounding
    length = np.where(np.roll(opens_row, -1), last, np.roll(start, -1)) - start
    used = length > 0
    return triangle[used], row[used], start[used], length[used]


def _crossings(corners: Array, pixels: int) -> tuple[Array, Array, Array, Array]:
    """Every meeting of a triangle and a row of pixels, with the columns at which the row enters and leaves."""
    ordered = np.take_along_axis(corners, np.argsort(corners[..., 1], axis=1)[..., None], axis=1)
    heights = np.clip(np.arange(pixels), ordered[:, 0, 1].min() + 1e-6, ordered[:, 2, 1].max() - 1e-6)
    low, high = np.searchsorted(heights, ordered[:, 0, 1]), np.searchsorted(heights, ordered[:, 2, 1])
    triangle = np.repeat(np.arange(len(corners)), high - low)
    row = low[triangle] + _counting(high - low)
    y = heights[row]
    bottom, middle, top = (ordered[triangle, corner] for corner in range(3))
    below = (y < middle[:, 1])[:, None]
    long_side = _column_at(y, bottom, top)
    short_side = _column_at(y, np.where(below, bottom, middle), np.where(below, middle, top))
    return triangle, row, np.minimum(long_side, short_side), np.maximum(long_side, short_side)


def _column_at(y: Array, a: Array, b: Array) -> Array:
    return a[:, 0] + (y - a[:, 1]) * (b[:, 0] - a[:, 0]) / (b[:, 1] - a[:, 1])


def _counting(lengths: Array) -> Array:
    """0, 1, ..., length - 1 for each length in turn."""
    starts = (np.cumsum(lengths) - lengths).astype(np.int32)
    return np.arange(lengths.sum(), dtype=np.int32) - np.repeat(starts, lengths)


def _weights(corners: Array, triangle: Array, row: Array, start: Array, length: Array) -> Array:
    """(pixel in the disk, 3): barycentric coordinates, which are linear along a run."""
    affine = np.linalg.inv(np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2))[triangle]
    at_start = affine[:, 0] * start[:, None] + affine[:, 1] * row[:, None] + affine[:, 2]
    weights = np.repeat(affine[:, 0].astype(np.float32), length, axis=0)
    weights *= _counting(length).astype(np.float32)[:, None]
    weights += np.repeat(at_start.astype(np.float32), length, axis=0)
    beyond = np.flatnonzero(weights.ravel() < 0) // 3
    clipped = weights[beyond].clip(0)
    weights[beyond] = clipped / clipped.sum(1, keepdims=True)
    return weights
