"""The sources of some members, in each form that a forward model may ask for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sonoshape.arrays import Array
from sonoshape.geometry.contours import RIM, Contours, contours_of, labels_of
from sonoshape.geometry.mesh import Mesh, quadrature
from sonoshape.geometry.regions import loads_of, parts_of, pieces_of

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

    @cached_property
    def contours(self) -> Contours:
        return contours_of(self.mesh, self.phi, self.values)

    @cached_property
    def mean(self) -> "Sources":
        """The one source of the members' mean phi."""
        return self if len(self.phi) == 1 else replace(self, phi=self.phi.mean(0, keepdims=True))

    @property
    def jumps(self) -> Array:
        """(segment,): of f across the contours."""
        contours = self.contours
        if self.amplitude is None:
            return contours.jumps
        local = self.amplitude[self.mesh.triangles].mean(1)[contours.triangles]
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
        mesh, (triangles, nodes, corners) = self.mesh, pieces_of(self.mesh, self.phi[0])
        points, areas = quadrature(corners @ mesh.points[mesh.triangles[triangles]], wavenumber * mesh.spacing - 1)
        areas *= (self.values - self.values[0])[labels_of(self.phi[0])[nodes], None]
        at_points = mesh.interpolation(points.reshape(-1, 2), np.repeat(triangles, areas.shape[1]))
        at_points.data = (at_points.data * np.repeat(areas.ravel(), 3)).astype(self.phi.dtype)
        nodal = nodal if self.amplitude is None else nodal * self.amplitude[:, None]
        return points.reshape(-1, 2), at_points @ nodal.astype(self.phi.dtype)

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
                distances.append(KDTree(self.mesh.points[nodes]).query(self.mesh.points)[0])
        return Parts(np.array(labels, int), owner, np.reshape(distances, (len(labels), len(region))))


def counted(region: Array, areas: Array, amplitude: Array | None) -> tuple[Array, Array]:
    """Each region's area, and whether it is a part: over a speck of the area, or of the area times the amplitude."""
    inside, strengths = region >= 0, areas if amplitude is None else areas * amplitude
    areas, strengths = (np.bincount(region[inside], weights[inside]) for weights in (areas, strengths))
    return areas, (areas > SPECK * areas.sum()) | (strengths > SPECK * strengths.sum())
