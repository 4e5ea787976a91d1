"""The field of a P1 source, by quadrature on the triangles.

Seen from one receiver, the kernel depends on distance alone. So the integral factors into a banded matrix, which turns
nodal values into a profile over distance, and a small table, which turns the profile into all frequencies at once.

The paper's algorithms apply it and its transpose to thousands of nodal sources at each step, so they keep the band.
`RadialForward` integrates over exact contours, which move, and so has nothing to keep.
"""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.domains import distance_range
from sonoshape.geometry.mesh import Mesh, triangle_rule

PHASE_PER_KNOT = 0.5  # radians at the top frequency, where cubic interpolation of the kernel is then good to 2e-3


@dataclass(frozen=True, eq=False)
class Band:
    """A (knot, node) matrix, in which each node touches a few consecutive knots on each path."""

    first: Array  # (path, node): the first of those knots
    weights: Array  # (path, node, width)
    knots: int

    def profiles(self, sources: Array) -> Array:
        """(knot, member) from (node, member)."""
        profiles = np.zeros((self.knots, sources.shape[1]), self.weights.dtype)
        _gather(self.first, self.weights, np.ascontiguousarray(sources, profiles.dtype), profiles)
        return profiles

    def add_transposed(self, profiles: Array, total: Array) -> None:
        """Add the transpose's product with (knot, member) to `total`, (node, member)."""
        _scatter(self.first, self.weights, np.ascontiguousarray(profiles, total.dtype), total)


def factors_for(mesh: Mesh, physics: Physics, receiver: int, dtype: type = np.float64) -> tuple[Array, Band]:
    """A complex (frequency, knot) table and a band, whose product takes a nodal source to the receiver's field."""
    images, top = physics.paths.images[:, receiver].astype(float), float(physics.wavenumbers.max())
    step = min(PHASE_PER_KNOT / top, mesh.spacing / 2)
    edge = float(np.linalg.norm(np.diff(mesh.points[mesh.triangles[:, [0, 1, 2, 0]]], axis=1), axis=2).max())
    tables, firsts, weights, knots = [], [], [], 0
    slope = physics.restricted(slice(None), np.array([receiver])).steepest_slope(mesh.domain)
    width = int(2 * edge * slope / step) + 6
    rule = triangle_rule(top * slope * mesh.spacing)
    for image, factor in zip(images, physics.paths.factors, strict=True):
        near, far = distance_range(mesh.domain, image)
        near = np.maximum(near, step / 4)  # the kernel is singular at 0
        count = max(int((far - near) / step) + 3, width)
        lowest = np.hypot(np.maximum(np.hypot(*(mesh.points - image[:2]).T) - edge, 0), image[2])
        first = np.clip(np.floor((lowest - near) / step).astype(np.int64) - 1, 0, count - width)
        weights.append(_integrate(mesh.points, mesh.triangles, mesh.areas, *rule, image, near, step, first, width))
        tables.append((physics.radial(near + step * np.arange(count)) * factor).T)
        firsts.append(first + knots)
        knots += count
    return np.concatenate(tables, axis=1), Band(np.stack(firsts), np.stack(weights).astype(dtype), knots)


@compiled(fastmath=True)
def _integrate(
    points: Array,
    triangles: Array,
    areas: Array,
    places: Array,
    shares: Array,
    image: Array,
    near: float,
    step: float,
    first: Array,
    width: int,
) -> Array:
    """(node, width): the integral of each node's hat function times each knot's cubic Lagrange polynomial."""
    weights = np.zeros((len(points), width))
    last = first.max() + width - 4
    for triangle in range(len(triangles)):
        for q in range(len(shares)):
            x, y = -image[0], -image[1]
            for corner in range(3):
                x += places[q, corner] * points[triangles[triangle, corner], 0]
                y += places[q, corner] * points[triangles[triangle, corner], 1]
            place = (np.sqrt(x * x + y * y + image[2] ** 2) - near) / step
            knot = min(max(int(place) - 1, 0), last)
            t = place - knot
            early, late = t * (t - 1), (t - 2) * (t - 3)
            basis = (late * (1 - t) / 6, late * t / 2, early * (3 - t) / 2, early * (t - 2) / 6)
            for corner in range(3):
                node = triangles[triangle, corner]
                share = areas[triangle] * shares[q] * places[q, corner]
                slot = min(max(knot - first[node], 0), width - 4)
                for i in range(4):
                    weights[node, slot + i] += share * basis[i]
    return weights


@compiled(fastmath=True)
def _gather(first: Array, weights: Array, sources: Array, profiles: Array) -> None:
    for path in range(len(first)):
        for node in range(len(sources)):
            source = sources[node]
            for slot in range(weights.shape[2]):
                weight, profile = weights[path, node, slot], profiles[first[path, node] + slot]
                if weight:
                    for member in range(len(source)):
                        profile[member] += weight * source[member]


@compiled(fastmath=True)
def _scatter(first: Array, weights: Array, profiles: Array, total: Array) -> None:
    for path in range(len(first)):
        for node in range(len(total)):
            row = total[node]
            for slot in range(weights.shape[2]):
                weight, profile = weights[path, node, slot], profiles[first[path, node] + slot]
                if weight:
                    for member in range(len(row)):
                        row[member] += weight * profile[member]
