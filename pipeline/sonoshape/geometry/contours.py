"""Where the value changes: the exact boundaries that P1 level-set functions cut through the triangles.

A point has label l where field l - 1 is the largest and positive, and label 0, the background, where none is positive.
Any two labels can therefore be neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.mesh import Mesh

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
    labels, best = (phi[..., 0, :] > 0).view(np.int8), phi.dtype.type(0)
    for field in range(1, phi.shape[-2]):
        best = np.maximum(best, phi[..., field - 1, :])
        labels = np.maximum(labels, (phi[..., field, :] > best).view(np.int8) * np.int8(field + 1))
    return labels


def contours_of(mesh: Mesh, phi: Array, values: Sequence[float] | Array) -> Contours:
    """The boundaries of each member of phi (member, field, node)."""
    labels = labels_of(phi)
    disputed = _disputed(mesh.triangles, labels.min(0), labels.max(0))
    offsets, ends, sides, triangles = _march(
        mesh.points, mesh.triangles, disputed, mesh.rim, np.ascontiguousarray(phi), labels
    )
    return Contours(offsets, ends, sides, triangles, np.asarray(values, float))


@compiled()
def _disputed(triangles: Array, least: Array, most: Array) -> Array:
    found, count = np.empty(len(triangles) + 1, np.int64), 0
    for t in range(len(triangles)):
        a, b, c, found[count] = triangles[t, 0], triangles[t, 1], triangles[t, 2], t
        count += min(least[a], least[b], least[c]) < max(most[a], most[b], most[c])
    return found[:count]


@compiled(inline="always")
def score(phi: Array, label: int, node: int) -> float:
    return np.float64(phi[label - 1, node]) if label else 0.0


@compiled(error_model="numpy")
def _clip(low: float, high: float, lead_at_start: float, lead_at_end: float, loses_ties: bool) -> tuple[float, float]:
    """Narrow a stretch of a segment to where a lead that is linear along it is not negative."""
    if (lead_at_start < 0 and lead_at_end < 0) or (loses_ties and lead_at_start == 0 and lead_at_end == 0):
        return 1.0, 0.0
    if lead_at_start < 0:
        return max(low, lead_at_start / (lead_at_start - lead_at_end)), high
    if lead_at_end < 0:
        return low, min(high, lead_at_start / (lead_at_start - lead_at_end))
    return low, high


@compiled(error_model="numpy")
def _march(
    points: Array, triangles: Array, disputed: Array, rim: Array, phi: Array, label: Array
) -> tuple[Array, Array, Array, Array]:
    members, kinds = phi.shape[0], phi.shape[1] + 1
    cut, cuts = np.empty(members * len(disputed) + 1, np.int32), np.zeros(members + 1, np.int64)
    for m in range(members):
        count = cuts[m]
        for t in disputed:  # a label's region is convex within a triangle, so one with equal corners is whole
            first, cut[count] = label[m, triangles[t, 0]], t
            count += (first != label[m, triangles[t, 1]]) | (first != label[m, triangles[t, 2]])
        cuts[m + 1] = count
    capacity = cuts[-1] * kinds * (kinds - 1) // 2 + members * len(rim) * (kinds - 1)
    offsets, ends = np.zeros(members + 1, np.int64), np.empty((capacity, 2, 2))
    sides, owners = np.empty((capacity, 2), np.int8), np.empty(capacity, np.int32)
    corners = np.zeros((3, kinds + 2))  # each label's score, then x and y
    tips = np.empty((2, kinds + 2))  # the same at a segment's start and end
    count = 0
    for m in range(members):
        for cell in range(cuts[m], cuts[m + 1] if kinds == 2 else 0):  # with one field there is nothing to clip
            a, b, c = triangles[cut[cell], 0], triangles[cut[cell], 1], triangles[cut[cell], 2]
            if label[m, a] == label[m, b]:
                a, b, c = c, a, b
            elif label[m, a] == label[m, c]:
                a, b, c = b, c, a
            alone = np.float64(phi[m, 0, a])
            for tip, node in ((0, b), (1, c)) if label[m, a] else ((1, b), (0, c)):
                share = alone / (alone - phi[m, 0, node])
                for axis in range(2):
                    ends[count, tip, axis] = points[a, axis] * (1 - share) + points[node, axis] * share
            sides[count, 0], sides[count, 1], owners[count] = 1, 0, cut[cell]
            count += 1
        for cell in range(cuts[m + 1] if kinds == 2 else cuts[m], cuts[m + 1] + len(rim)):
            on_rim, i = cell >= cuts[m + 1], cell - cuts[m + 1]
            if on_rim and label[m, rim[i]] == 0 and label[m, rim[i - 1]] == 0:
                continue
            for corner in range(3):
                node = rim[i - (corner == 0)] if on_rim else triangles[cut[cell], corner]
                corners[corner, kinds], corners[corner, kinds + 1] = points[node, 0], points[node, 1]
                for kind in range(1, kinds):
                    corners[corner, kind] = phi[m, kind - 1, node]
            for left in range(1, kinds):
                for right in range(1 if on_rim else left):
                    found = on_rim
                    for a in range(2 if on_rim else 3):
                        b = a + 1 if a < 2 else 0
                        lead_a, lead_b = corners[a, left] - corners[a, right], corners[b, left] - corners[b, right]
                        if on_rim or (lead_a > 0) != (lead_b > 0):
                            # Going anticlockwise, the segment starts where `left` falls behind.
                            tip, share = (a, 0.0) if on_rim else (0 if lead_a > 0 else 1, lead_a / (lead_a - lead_b))
                            for column in range(kinds + 2):
                                tips[tip, column] = corners[a, column] * (1 - share) + corners[b, column] * share
                            found = True
                    low, high = 0.0, 1.0 if found else 0.0
                    for other in range(kinds):
                        if other != left and (on_rim or other != right):
                            leads = tips[0, left] - tips[0, other], tips[1, left] - tips[1, other]
                            low, high = _clip(low, high, leads[0], leads[1], other < left)
                    if high > low:
                        for axis in range(2):
                            start, run = tips[0, kinds + axis], tips[1, kinds + axis] - tips[0, kinds + axis]
                            ends[count, 0, axis], ends[count, 1, axis] = start + low * run, start + high * run
                        sides[count, 0], sides[count, 1], owners[count] = left, right, RIM if on_rim else cut[cell]
                        count += 1
        offsets[m + 1] = count
    return offsets, ends[:count], sides[:count], owners[:count]
