"""How an ensemble's mean field responds to the level-set functions at each node.

Raising phi at a node moves the boundary within that node's hat function by hat / |grad phi|. Summed over the members,
those stretches of boundary form a small cloud, which is kept as its weight, centroid and covariance. A Gaussian of
that shape has a closed-form field, so the Jacobian costs one table look-up per entry at any frequency.
"""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.contours import RIM, Contours, score
from sonoshape.geometry.mesh import Mesh

GAUSS = 0.21132486540518713  # with 1 less this, the points along a segment that are exact for cubics


def label_pairs(labels: int) -> list[tuple[int, int]]:
    return [(left, right) for left in range(1, labels) for right in range(left)]


def clouds_of(mesh: Mesh, phi: Array, contours: Contours) -> Array:
    """(label pair, node, 6): sums over the members of the weight times 1, x, y, xx, xy, yy, about the node."""
    found = contours.offsets, contours.ends, contours.labels, contours.triangles
    return _clouds(mesh.points, mesh.triangles, np.ascontiguousarray(phi), *found)


@compiled(fastmath=True, error_model="numpy")
def _clouds(
    points: Array, triangles: Array, phi: Array, offsets: Array, ends: Array, labels: Array, owners: Array
) -> Array:
    kinds = phi.shape[1] + 1
    clouds = np.zeros((kinds * (kinds - 1) // 2, len(points), 6))
    for m in range(len(phi)):
        fields = phi[m]
        for s in range(offsets[m], offsets[m + 1]):
            if owners[s] == RIM:
                continue
            left, right = labels[s, 0], labels[s, 1]
            a, b, c = triangles[owners[s], 0], triangles[owners[s], 1], triangles[owners[s], 2]
            bx, by = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
            cx, cy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
            at_a = score(fields, left, a) - score(fields, right, a)
            to_b = score(fields, left, b) - score(fields, right, b) - at_a
            to_c = score(fields, left, c) - score(fields, right, c) - at_a
            per_area = 1 / (bx * cy - by * cx)
            slope2 = ((to_b * cy - to_c * by) ** 2 + (to_c * bx - to_b * cx) ** 2) * per_area**2
            dx, dy = ends[s, 1, 0] - ends[s, 0, 0], ends[s, 1, 1] - ends[s, 0, 1]
            half = np.sqrt((dx * dx + dy * dy) / slope2) / 2
            pair, x, y = left * (left - 1) // 2 + right, ends[s, 0, 0] - points[a, 0], ends[s, 0, 1] - points[a, 1]
            x, y, u, v = x + GAUSS * dx, y + GAUSS * dy, x + (1 - GAUSS) * dx, y + (1 - GAUSS) * dy
            b0, c0 = half * per_area * (x * cy - y * cx), half * per_area * (bx * y - by * x)
            b1, c1 = half * per_area * (u * cy - v * cx), half * per_area * (bx * v - by * u)
            _add(clouds, pair, a, half - b0 - c0, x, y, half - b1 - c1, u, v)
            _add(clouds, pair, b, b0, x - bx, y - by, b1, u - bx, v - by)
            _add(clouds, pair, c, c0, x - cx, y - cy, c1, u - cx, v - cy)
    return clouds


@compiled(fastmath=True, inline="always")
def _add(clouds: Array, pair: int, node: int, w: float, x: float, y: float, z: float, u: float, v: float) -> None:
    """The weight w at (x, y), and z at (u, v)."""
    clouds[pair, node, 0] += w + z
    clouds[pair, node, 1] += w * x + z * u
    clouds[pair, node, 2] += w * y + z * v
    clouds[pair, node, 3] += w * x * x + z * u * u
    clouds[pair, node, 4] += w * x * y + z * u * v
    clouds[pair, node, 5] += w * y * y + z * v * v


def gaussians(mesh: Mesh, clouds: Array, nodes: Array) -> Array:
    """(node, 6): the weight, the centre's x and y, and the covariance's xx, xy and yy of these nodes' clouds."""
    weight = clouds[:, 0]
    x, y, xx, xy, yy = (clouds[:, 1:] / weight[:, None]).T
    return np.stack([weight, *(mesh.points[nodes].T + (x, y)), xx - x * x, xy - x * y, yy - y * y], -1)


def round_gaussians(points: Array, weights: Array | float, variance: float) -> Array:
    return np.column_stack(
        [np.broadcast_to(weights, len(points)), points, np.tile([variance, 0, variance], (len(points), 1))]
    )
