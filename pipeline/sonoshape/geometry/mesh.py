"""The triangulated domain: a lattice of equilateral triangles inside a ring of nodes on the rim."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse, special
from scipy.spatial import Delaunay, KDTree

from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain

ROW_HEIGHT = np.sqrt(3) / 2  # in lattice spacings
CLEARANCE = 0.55  # spacings between the lattice and the rim: over a half, so that the rim's edges are Delaunay edges


@dataclass(frozen=True, eq=False)
class Mesh:
    domain: Domain
    spacing: float
    points: Array  # (node, 2) m
    triangles: Array  # (triangle, 3), anticlockwise
    rim: Array  # the last nodes, anticlockwise

    @property
    def center(self) -> tuple[float, float]:
        return self.domain.center

    @property
    def radius(self) -> float:
        return self.domain.radius

    @cached_property
    def areas(self) -> Array:
        return signed_areas(self.points[self.triangles])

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

    @cached_property
    def single_gradient(self) -> sparse.csr_array:
        return self.gradient.astype(np.float32)

    def slopes(self, fields: Array) -> Array:
        """(..., node, 2): the gradients of P1 fields (..., node), as means over the triangles around each node."""
        slopes = (self.gradient @ fields.reshape(-1, len(self.points)).T).reshape(2, len(self.triangles), -1)
        return np.stack([(self.node_mean @ own).T.reshape(fields.shape) for own in slopes], -1)

    def shifts(self, motions: Array, points: Array) -> Array:
        """(..., point, 2) m, by motions (..., 3): a shift in the domain's radii, and a stretch about its centre."""
        return self.radius * motions[..., None, :2] + motions[..., None, 2:] * (points - self.center)

    @cached_property
    def _centroids(self) -> KDTree:
        return KDTree(self.points[self.triangles].mean(1))

    def interpolation(self, points: Array, triangles: Array | None = None) -> sparse.csr_array:
        """(point, node): a P1 field at points, in the given triangles or else those with the nearest centroids."""
        triangles = self._centroids.query(points)[1] if triangles is None else triangles
        corners = self.points[self.triangles[triangles]] - points[:, None]
        following, last = np.roll(corners, -1, 1), np.roll(corners, -2, 1)
        shares = np.maximum(following[..., 0] * last[..., 1] - following[..., 1] * last[..., 0], 0)
        shares /= shares.sum(1, keepdims=True)
        parts = shares.ravel(), self.triangles[triangles].ravel(), 3 * np.arange(len(points) + 1)
        return sparse.csr_array(parts, shape=(len(points), len(self.points)))


def signed_areas(corners: Array) -> Array:
    """Of triangles (triangle, 3, 2)."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def spacing_for(domain: Domain, nodes: int) -> float:
    """Solve nodes = area / (ROW_HEIGHT h^2) + perimeter / (2 h), the interior plus half the rim, for h."""
    a, b = domain.area / ROW_HEIGHT, domain.perimeter / 2
    return float(2 * a / (np.sqrt(b**2 + 4 * a * nodes) - b))


def mesh_of(domain: Domain, nodes: int) -> Mesh:
    """With about `nodes` nodes."""
    h = spacing_for(domain, nodes)
    left, right, bottom, top = domain.bounds
    columns, rows = int((right - left) / 2 / h) + 2, int((top - bottom) / 2 / (ROW_HEIGHT * h)) + 1
    column, row = np.meshgrid(np.arange(-columns, columns + 1), np.arange(-rows, rows + 1))
    lattice = domain.center + h * np.stack([column + row % 2 / 2, ROW_HEIGHT * row], -1).reshape(-1, 2)
    inner = lattice[domain.signed_distance(lattice) < -CLEARANCE * h]
    points = np.concatenate([inner, domain.rim(h)])
    # Rounded, so that scaled problems have the same triangles. SciPy orders them anticlockwise.
    triangles = Delaunay(np.round((points - domain.center) / domain.radius, 9)).simplices.astype(np.int64)
    corners = points[triangles]
    kept = (signed_areas(corners) > 1e-6 * h**2) & (domain.signed_distance(corners.mean(1)) < 0)
    return Mesh(domain, h, points, triangles[kept], np.arange(len(inner), len(points)))


def triangle_rule(phase: float) -> tuple[Array, Array]:
    """Barycentric points and weights for a wave that turns by `phase` along one side of a triangle."""
    return _conical_rule(2 + int(np.ceil(phase / 2)))


def quadrature(corners: Array, phase: float) -> tuple[Array, Array]:
    """Points (triangle, point, 2) and their areas (triangle, point), on triangles (triangle, 3, 2)."""
    places, shares = triangle_rule(phase)
    return places @ corners, signed_areas(corners)[:, None] * shares


@cache
def _conical_rule(order: int) -> tuple[Array, Array]:
    (a, a_weights), (b, b_weights) = special.roots_jacobi(order, 1, 0), special.roots_legendre(order)
    first = np.repeat((1 + a) / 2, order)
    second = (1 - first) * np.tile((1 + b) / 2, order)
    return np.stack([first, second, 1 - first - second], -1), np.outer(a_weights, b_weights).ravel() / 4
