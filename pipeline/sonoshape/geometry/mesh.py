"""The triangulated disk: a lattice of equilateral triangles inside a ring of nodes on the rim."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from sonoshape.arrays import Array

ROW_HEIGHT = np.sqrt(3) / 2  # in lattice spacings


@dataclass(frozen=True, eq=False)
class Mesh:
    center: tuple[float, float]
    radius: float
    spacing: float
    points: Array  # (node, 2) m
    triangles: Array  # (triangle, 3), anticlockwise
    rim: Array  # the nodes on the circle, anticlockwise

    @cached_property
    def areas(self) -> Array:
        return signed_areas(self.points, self.triangles)

    @cached_property
    def node_areas(self) -> Array:
        """The integral of each node's hat function."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3), len(self.points))

    @cached_property
    def node_mean(self) -> sparse.csr_array:
        """(node, triangle): the mean over the triangles around each node."""
        nodes = self.triangles.ravel()
        return sparse.csr_array((1 / np.bincount(nodes)[nodes], (nodes, np.repeat(np.arange(len(self.triangles)), 3))))

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """(2 triangle, node): a P1 field's x derivative on every triangle, then its y derivative."""
        opposite = self.points[np.roll(self.triangles, -2, 1)] - self.points[np.roll(self.triangles, -1, 1)]
        slopes = np.stack([-opposite[..., 1], opposite[..., 0]]) / (2 * self.areas[:, None])
        rows = np.repeat(np.arange(2 * len(self.triangles)), 3)
        return sparse.csr_array((slopes.ravel(), (rows, np.tile(self.triangles.ravel(), 2))))


def signed_areas(points: Array, triangles: Array) -> Array:
    a, b = (points[triangles[:, corner]] - points[triangles[:, 0]] for corner in (1, 2))
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def spacing_for(radius: float, nodes: int) -> float:
    """Solve nodes = pi r^2 / (ROW_HEIGHT h^2) + pi r / h, the interior plus half the rim, for h."""
    a = np.pi / ROW_HEIGHT
    return float(radius * 2 * a / (np.sqrt(np.pi**2 + 4 * a * nodes) - np.pi))


def disk_mesh(center: tuple[float, float], radius: float, nodes: int) -> Mesh:
    """About `nodes` nodes. The triangles depend on `nodes` alone, so that scaled problems have the same mesh."""
    h = spacing_for(1.0, nodes)
    reach = int(1 / (ROW_HEIGHT * h)) + 1
    column, row = np.meshgrid(*[np.arange(-reach, reach + 1)] * 2)
    lattice = h * np.stack([column + row % 2 / 2, ROW_HEIGHT * row], -1).reshape(-1, 2)
    inner = lattice[np.hypot(*lattice.T) < 1 - 0.55 * h]
    angles = np.linspace(0, 2 * np.pi, round(2 * np.pi / h), endpoint=False)
    unit = np.concatenate([inner, np.stack([np.cos(angles), np.sin(angles)], -1)])
    triangles = Delaunay(unit).simplices.astype(np.int64)  # SciPy orders plane triangles anticlockwise
    return Mesh(center, radius, h * radius, unit * radius + center, triangles, np.arange(len(inner), len(unit)))
