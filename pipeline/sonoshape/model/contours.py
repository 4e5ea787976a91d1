"""Where the value changes: the exact boundaries that P1 level-set functions cut through the triangles.

A point has label l where field l - 1 is the largest and positive, and label 0, the background, where none is positive.
Any two labels can therefore be neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np

from sonoshape.arrays import Array
from sonoshape.model.mesh import Mesh

RIM = -1  # in place of a triangle, for a segment that the rim bounds


@dataclass(frozen=True, eq=False)
class Contours:
    """Straight segments, each with the higher label on its left. Member m has segments offsets[m]:offsets[m + 1]."""

    offsets: Array  # (member + 1,)
    ends: Array  # (segment, 2, 2) m: start and end, x and y
    labels: Array  # (segment, 2): left, right
    triangles: Array  # (segment,)
    values: Array  # (label,)

    @property
    def jumps(self) -> Array:
        return self.values[self.labels[:, 0]] - self.values[self.labels[:, 1]]


def labels_of(phi: Array) -> Array:
    """(..., field, point) to (..., point)."""
    if phi.shape[-2] == 1:
        return (phi[..., 0, :] > 0).view(np.int8)
    return np.where(phi.max(-2) > 0, phi.argmax(-2) + 1, 0).astype(np.int8)


def contours_of(mesh: Mesh, phi: Array, values: Sequence[float] | Array) -> Contours:
    """The boundaries of each member of phi (member, field, node)."""
    found = _march(mesh.points, mesh.triangles, mesh.rim, np.ascontiguousarray(phi), labels_of(phi))
    return Contours(*found, np.asarray(values, float))


@numba.njit(nogil=True, cache=True, inline="always")
def score(phi: Array, label: int, node: int) -> float:
    return np.float64(phi[label - 1, node]) if label else 0.0


@numba.njit(nogil=True, cache=True, inline="always")
def _clip(low: float, high: float, lead_at_start: float, lead_at_end: float) -> tuple[float, float]:
    """Narrow a stretch of a segment to where a lead that is linear along it is not negative."""
    if lead_at_start < 0 and lead_at_end < 0:
        return 1.0, 0.0
    if lead_at_start < 0:
        return max(low, lead_at_start / (lead_at_start - lead_at_end)), high
    if lead_at_end < 0:
        return low, min(high, lead_at_start / (lead_at_start - lead_at_end))
    return low, high


@numba.njit(nogil=True, cache=True)
def _march(points: Array, triangles: Array, rim: Array, phi: Array, label: Array) -> tuple[Array, Array, Array, Array]:
    members, kinds = phi.shape[0], phi.shape[1] + 1
    capacity = members * len(rim) * (kinds - 1)
    for m in range(members):
        for t in range(len(triangles)):
            first = label[m, triangles[t, 0]]
            if first != label[m, triangles[t, 1]] or first != label[m, triangles[t, 2]]:
                capacity += kinds * (kinds - 1) // 2
    offsets, ends = np.zeros(members + 1, np.int64), np.empty((capacity, 2, 2))
    sides, owners = np.empty((capacity, 2), np.int8), np.empty(capacity, np.int32)
    edge, share = np.empty((2, 2), np.int64), np.empty(2)  # each end lies a share of the way between two nodes
    count = 0
    for m in range(members):
        fields = phi[m]
        for t in range(len(triangles)):
            first = label[m, triangles[t, 0]]
            if first == label[m, triangles[t, 1]] and first == label[m, triangles[t, 2]]:
                continue  # each label's region is convex within a triangle
            for left in range(1, kinds):
                for right in range(left):
                    if _cross(fields, triangles[t], left, right, edge, share) and _keep(
                        points, fields, left, right, edge, share, ends[count]
                    ):
                        sides[count, 0], sides[count, 1], owners[count] = left, right, t
                        count += 1
        for i in range(len(rim)):
            start, end = rim[i], rim[(i + 1) % len(rim)]
            if label[m, start] == 0 and label[m, end] == 0:
                continue
            edge[0, :], edge[1, :], share[:] = start, end, 0.0
            for left in range(1, kinds):
                if _keep(points, fields, left, left, edge, share, ends[count]):
                    sides[count, 0], sides[count, 1], owners[count] = left, 0, RIM
                    count += 1
        offsets[m + 1] = count
    return offsets, ends[:count], sides[:count], owners[:count]


@numba.njit(nogil=True, cache=True, inline="always")
def _cross(fields: Array, corners: Array, left: int, right: int, edge: Array, share: Array) -> bool:
    """Find where two labels draw level in a triangle. Anticlockwise, the line starts where `left` falls behind."""
    found = False
    for corner in range(3):
        a, b = corners[corner], corners[(corner + 1) % 3]
        lead_a = score(fields, left, a) - score(fields, right, a)
        lead_b = score(fields, left, b) - score(fields, right, b)
        if (lead_a > 0) != (lead_b > 0):
            end = 0 if lead_a > 0 else 1
            edge[end, 0], edge[end, 1], share[end] = a, b, lead_a / (lead_a - lead_b)
            found = True
    return found


@numba.njit(nogil=True, cache=True, inline="always")
def _keep(points: Array, fields: Array, left: int, right: int, edge: Array, share: Array, out: Array) -> bool:
    """Write the part of a segment on which no third label beats `left`, and say whether there is any."""
    low, high = 0.0, 1.0
    for other in range(fields.shape[0] + 1):
        if other != left and other != right:
            at_start = _lead(fields, left, other, edge[0, 0], edge[0, 1], share[0])
            at_end = _lead(fields, left, other, edge[1, 0], edge[1, 1], share[1])
            if at_start == 0 and at_end == 0 and other < left:
                return False  # a tie goes to the lower label
            low, high = _clip(low, high, at_start, at_end)
    for axis in range(2):
        start = points[edge[0, 0], axis] + share[0] * (points[edge[0, 1], axis] - points[edge[0, 0], axis])
        end = points[edge[1, 0], axis] + share[1] * (points[edge[1, 1], axis] - points[edge[1, 0], axis])
        out[0, axis], out[1, axis] = start + low * (end - start), start + high * (end - start)
    return high > low


@numba.njit(nogil=True, cache=True, inline="always")
def _lead(fields: Array, label: int, other: int, a: int, b: int, share: float) -> float:
    at_a = score(fields, label, a) - score(fields, other, a)
    return at_a + share * (score(fields, label, b) - score(fields, other, b) - at_a)
