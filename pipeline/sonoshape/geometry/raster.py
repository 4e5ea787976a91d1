"""From the mesh to maps of square pixels, which are (y, x)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.contours import labels_of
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

    def counts(self, phi: Array) -> Array:
        """(field, y, x): how many members of phi (member, field, node) give each pixel's centre the label field + 1."""
        by_node = np.ascontiguousarray(phi.transpose(2, 1, 0), np.float32)
        out = np.zeros((phi.shape[1], len(self.y), len(self.x)), np.int32)
        _count(self._places, self.mesh.triangles, self._runs, by_node, np.ascontiguousarray(labels_of(phi).T), out)
        return out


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


@compiled(fastmath=True, error_model="numpy")
def _count(places: Array, triangles: Array, runs: Array, phi: Array, labels: Array, out: Array) -> None:
    fields, members = phi.shape[1:]
    whole, cut = np.zeros(fields + 1, np.int32), np.empty((3, fields, members), np.float32)
    best, winner, current, cuts = np.empty(members, np.float32), np.empty(members, np.int32), -1, 0
    for t, y, start, stop in runs:
        corners = triangles[t]
        if t != current:  # sort the members into those that give the whole triangle one label, and those that cut it
            a, b, c = corners
            current, cuts, whole[:] = t, 0, 0
            for m in range(members):
                if labels[a, m] == labels[b, m] and labels[a, m] == labels[c, m]:
                    whole[labels[a, m]] += 1
                    continue
                for f in range(fields):
                    cut[0, f, cuts], cut[1, f, cuts] = phi[a, f, m], phi[b, f, m] - phi[a, f, m]
                    cut[2, f, cuts] = phi[c, f, m] - phi[a, f, m]
                cuts += 1
        for x in range(start, stop if whole[0] < members else start):
            shares = _shares(places, corners, x, y)
            u, v = np.float32(shares[0]), np.float32(shares[1])
            for m in range(cuts):
                best[m], winner[m] = 0, -1
            for f in range(fields):
                for m in range(cuts):
                    here = cut[0, f, m] + u * cut[1, f, m] + v * cut[2, f, m]
                    winner[m] = f if here > best[m] else winner[m]
                    best[m] = max(best[m], here)
            for f in range(fields):
                count = whole[f + 1]
                for m in range(cuts):
                    count += winner[m] == f
                out[f, y, x] = count
