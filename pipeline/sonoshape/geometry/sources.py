"""The sources of some members, in each form that a forward model may ask for."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.contours import RIM, Contours, contours_of, labels_of
from sonoshape.geometry.mesh import Mesh, quadrature, triangle_rule
from sonoshape.geometry.regions import loads_of, parts_of, pieces_of
from sonoshape.lazy import cached_property

SPECK = 0.01  # a region under this share of the source's area is not counted as a part


@dataclass(frozen=True, eq=False)
class Parts:
    """The connected regions of one source, largest first."""

    labels: Array  # (part,)
    owner: Array  # (node,): the part that holds it, or -1
    distances: Array  # (part, node) m: to the part's nearest node

    @cached_property
    def nearest(self) -> Array:
        """(node, part): 1 for the nearest part. These functions sum to 1, and each is constant over every part."""
        return np.eye(len(self.labels))[self.distances.argmin(0)] if len(self.labels) else self.distances.T


@dataclass(frozen=True, eq=False)
class Sources:
    """f = values[label] * amplitude. Only a background of 0 may have an amplitude."""

    mesh: Mesh
    phi: Array  # (member, field, node)
    values: Array  # (label,)
    amplitude: Array | None = None  # (node,), P1
    centre: "Sources | None" = None  # the mean of the whole ensemble, if these are some of its members

    @cached_property
    def contours(self) -> Contours:
        return contours_of(self.mesh, self.phi, self.values)

    @cached_property
    def labels(self) -> Array:
        """(member, node)"""
        return labels_of(self.phi)

    @cached_property
    def mean(self) -> "Sources":
        """The one source of the members' mean phi."""
        return self.centre or (self if len(self.phi) == 1 else replace(self, phi=self.phi.mean(0, keepdims=True)))

    @cached_property
    def jumps(self) -> Array:
        """(segment,): of f across the contours."""
        contours = self.contours
        if self.amplitude is None:
            return contours.jumps
        local = self.amplitude[self.mesh.triangles[contours.triangles]] @ np.full(3, 1 / 3)
        rim = contours.triangles == RIM
        if rim.any():
            local[rim] = self.mesh.interpolation(contours.ends[rim].mean(1)) @ self.amplitude
        return contours.jumps * local

    @cached_property
    def loads(self) -> Array:
        """(member, node): the integral of f times each hat function."""
        loads = loads_of(self.mesh, self.phi, self.values)
        return loads if self.amplitude is None else loads * self.amplitude

    def quadrature(self, wavenumber: float, nodal: Array) -> tuple[Array, Array]:
        """Points, and weights (point, n) that integrate the first member's f less its background times each of the P1
        functions nodal (node, n), times a wave."""
        phase = float(np.ceil((wavenumber * self.mesh.spacing - 1) / 2) * 2)
        if phase not in self.memo:
            self.memo[phase] = self._rule(phase)
        points, at_points = self.memo[phase]
        nodal = nodal if self.amplitude is None else nodal * self.amplitude[:, None]
        return points, at_points @ nodal.astype(self.phi.dtype)

    @cached_property
    def memo(self) -> dict[Hashable, Any]:
        """For what is asked of it again and again."""
        return {}

    def _rule(self, phase: float) -> tuple[Array, sparse.csr_array]:
        mesh, (triangles, nodes, corners) = self.mesh, pieces_of(self.mesh, self.phi[0])
        points, areas = quadrature(corners @ mesh.points[mesh.triangles[triangles]], phase)
        areas *= (self.values - self.values[0])[self.labels[0, nodes], None]
        weights = (triangle_rule(phase)[0] @ corners * areas[..., None]).astype(self.phi.dtype)
        columns = np.broadcast_to(mesh.triangles[triangles, None], weights.shape)
        parts = weights.ravel(), columns.ravel(), 3 * np.arange(areas.size + 1)
        return points.reshape(-1, 2), sparse.csr_array(parts, shape=(areas.size, len(mesh.points)))

    @cached_property
    def parts(self) -> Parts:
        """Of the first member."""
        region, sums = parts_of(self.mesh, self.phi[0])
        areas, kept = counted(region, sums[:, 0], self.amplitude)
        owner, labels, distances = np.full(len(region), -1), list[int](), []
        for index in np.argsort(-areas, kind="stable"):
            if kept[index]:
                nodes = np.flatnonzero(region == index)
                owner[nodes] = len(labels)
                labels.append(labels_of(self.phi[0][:, nodes[:1]])[0])
                distances.append(self.distances_to(region == index))
        return Parts(np.array(labels, int), owner, np.reshape(distances, (len(labels), len(region))))

    def distances_to(self, inside: Array) -> Array:
        """(node,) m: to the nearest node `inside`, which for any other node lies on the region's edge."""
        mesh, distances = self.mesh, np.zeros(len(inside))
        corners = inside[mesh.triangles]
        mixed = (corners[:, 0] != corners[:, 1]) | (corners[:, 0] != corners[:, 2])
        if mixed.any():
            edge = mesh.points[np.unique(mesh.triangles[mixed][corners[mixed]])]
            distances[~inside] = _nearest(mesh.points[~inside], *np.ascontiguousarray(edge.T))
        return distances


@compiled(fastmath=True)
def _nearest(points: Array, xs: Array, ys: Array) -> Array:
    """An edge has so few nodes that trying them all is faster than a tree."""
    squares = np.full(len(points), 1e300)
    x, y = points[:, 0].copy(), points[:, 1].copy()
    for i in range(len(xs)):
        for p in range(len(points)):
            squares[p] = min(squares[p], (x[p] - xs[i]) ** 2 + (y[p] - ys[i]) ** 2)
    return np.sqrt(squares)


def counted(region: Array, areas: Array, amplitude: Array | None) -> tuple[Array, Array]:
    """Each region's area, and whether it is a part: over a speck of the area, or of the area times the amplitude."""
    inside, strengths = region >= 0, areas if amplitude is None else areas * amplitude
    areas, strengths = (np.bincount(region[inside], weights[inside]) for weights in (areas, strengths))
    return areas, (areas > SPECK * areas.sum()) | (strengths > SPECK * strengths.sum())
