"""From the mesh to maps of square pixels, which are (y, x)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.contours import Contours
from sonoshape.geometry.domains import Bounds
from sonoshape.geometry.mesh import Mesh


def pixel_axes(center: tuple[float, float], radius: float, pixels: int) -> tuple[Array, Array]:
    """The x and the y of the pixels' centres, over the square around a circle."""
    (x, y), r = center, radius
    return axes_over((x - r, x + r, y - r, y + r), pixels)


def axes_over(bounds: Bounds, pixels: int) -> tuple[Array, Array]:
    """The x and the y of the pixels' centres, with `pixels` along the longer side of a box."""
    ends = np.reshape(bounds, (2, 2))
    step = np.ptp(ends, axis=1).max() / pixels
    counts = np.maximum(np.ceil(np.ptp(ends, axis=1) / step - 1e-6), 2)
    x, y = (
        middle + step * (np.arange(count) - (count - 1) / 2) for middle, count in zip(ends.mean(1), counts, strict=True)
    )
    return x, y


def spread_over(points: Array, weights: Array, blurs: Array | float, x: Array, y: Array) -> Array:
    """(y, x): each point's weight as a Gaussian of that deviation. None of it is lost over the edges."""
    along_x, along_y = (
        np.exp(-(((axis[:, None] - own) / np.maximum(blurs, (axis[1] - axis[0]) / 2)) ** 2).clip(None, 200) / 2)
        for axis, own in zip((x, y), points.T, strict=True)
    )
    return (along_y / along_y.sum(0) * weights) @ (along_x / along_x.sum(0)).T


@dataclass(frozen=True, eq=False)
class Raster:
    mesh: Mesh
    x: Array
    y: Array

    @classmethod
    def of(cls, mesh: Mesh, pixels: int) -> "Raster":
        return cls(mesh, *axes_over(mesh.domain.bounds, pixels))

    @property
    def step(self) -> float:
        return float(self.x[1] - self.x[0])

    @cached_property
    def _places(self) -> Array:
        """(node, 2): in pixels."""
        return (self.mesh.points - (self.x[0], self.y[0])) / self.step

    @cached_property
    def _runs(self) -> Array:
        return _runs(self._places, self.mesh.triangles, len(self.y), len(self.x))

    def sampled(self, nodal: Array, outside: float = 0.0) -> Array:
        """A P1 field at the pixels' centres."""
        out = np.full((len(self.y), len(self.x)), outside, np.float32)
        _sample(self._places, self.mesh.triangles, self._runs, np.asarray(nodal, float), out)
        return out

    def steps(self, contours: Contours) -> sparse.csr_array:
        """(field y, x): summed along x, how many members give each pixel's centre the label field + 1."""
        ends, shape = (contours.ends - (self.x[0], self.y[0])) / self.step, (len(self.y), len(self.x))
        rows, columns, signs = _crossings(ends, contours.labels, *shape)
        return sparse.csr_array((signs, (rows, columns)), ((len(contours.values) - 1) * shape[0], shape[1]))


@compiled()
def _runs(places: Array, triangles: Array, rows: int, columns: int) -> Array:
    """(run, 4): a triangle, a row, and the columns from and before which the row's pixels lie in that triangle."""
    runs = [(0, 0, 0, 0)][:0]
    for t, corners in enumerate(triangles):
        heights = places[corners, 1]
        for row in range(max(int(np.ceil(heights.min())), 0), min(int(np.ceil(heights.max())), rows)):
            left, right = np.inf, -np.inf
            for side in range(3):  # by the nodes' order, so that two triangles round their common edge alike
                a, b = min(corners[side], corners[side - 1]), max(corners[side], corners[side - 1])
                if (places[a, 1] <= row) != (places[b, 1] <= row):
                    x = places[a, 0] + (row - places[a, 1]) * (places[b, 0] - places[a, 0]) / (
                        places[b, 1] - places[a, 1]
                    )
                    left, right = min(left, x), max(right, x)
            runs.append((t, row, max(int(np.ceil(left)), 0), min(int(np.ceil(right)), columns)))
    return np.array(runs).reshape(-1, 4)


@compiled(inline="always")
def _shares(places: Array, corners: Array, x: int, y: int) -> tuple[float, float]:
    """The barycentric coordinates of a pixel for the second and the third corner."""
    x0, y0 = places[corners[0], 0], places[corners[0], 1]
    bx, by, cx, cy = (
        places[corners[1], 0] - x0,
        places[corners[1], 1] - y0,
        places[corners[2], 0] - x0,
        places[corners[2], 1] - y0,
    )
    return ((x - x0) * cy - (y - y0) * cx) / (bx * cy - by * cx), (bx * (y - y0) - by * (x - x0)) / (bx * cy - by * cx)


@compiled(fastmath=True, error_model="numpy")
def _sample(places: Array, triangles: Array, runs: Array, nodal: Array, out: Array) -> None:
    for t, y, start, stop in runs:
        corners = triangles[t]
        a, b, c = nodal[corners[0]], nodal[corners[1]], nodal[corners[2]]
        for x in range(start, stop):
            u, v = _shares(places, corners, x, y)
            out[y, x] = a + u * (b - a) + v * (c - a)


@compiled(error_model="numpy")
def _crossings(ends: Array, labels: Array, rows: int, columns: int) -> tuple[Array, Array, Array]:
    """Where a label begins (1) or ends (-1) along a row of pixels.

    Two segments may round their common end differently, so rows are moved by a trifle from where nodes often lie.
    """
    firsts = np.minimum(np.maximum(np.ceil(ends[:, :, 1] - 1.234e-6), 0), rows).astype(np.int32)
    found, count = np.empty((3, 2 * np.abs(firsts[:, 1] - firsts[:, 0]).sum()), np.int32), 0
    for s in range(len(ends)):
        falling = 1 if firsts[s, 1] < firsts[s, 0] else -1
        for row in range(min(firsts[s, 0], firsts[s, 1]), max(firsts[s, 0], firsts[s, 1])):
            along = min(max((row - ends[s, 0, 1]) / (ends[s, 1, 1] - ends[s, 0, 1]), 0.0), 1.0)
            column = max(int(np.ceil(ends[s, 0, 0] + along * (ends[s, 1, 0] - ends[s, 0, 0]))), 0)
            for side in range(2):
                if labels[s, side] and column < columns:
                    found[0, count], found[1, count] = (labels[s, side] - 1) * rows + row, column
                    found[2, count] = falling * (1 - 2 * side)
                    count += 1
    return found[0, :count], found[1, :count], found[2, :count]
