"""The regions that members' level-set functions cut out: which pixels they cover, and their connected parts."""

import numba
import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of, score
from sonoshape.geometry.mesh import Mesh


def pixel_counts(mesh: Mesh, phi: Array, pixels: int) -> Array:
    """(field, y, x): how many members of phi (member, field, node) give each pixel's centre the label field + 1."""
    places = (mesh.points - mesh.center) * pixels / (2 * mesh.radius) + (pixels - 1) / 2
    by_node = np.ascontiguousarray(phi.transpose(2, 1, 0), np.float32)
    return _counts(places, mesh.triangles, by_node, np.ascontiguousarray(labels_of(phi).T), pixels)


@numba.njit(nogil=True, cache=True, fastmath=True)
def _counts(places: Array, triangles: Array, phi: Array, labels: Array, pixels: int) -> Array:
    fields, members = phi.shape[1:]
    counts, whole = np.zeros((fields, pixels, pixels), np.int32), np.zeros(fields + 1, np.int32)
    cut, best, winner = (
        np.empty((3, fields, members), np.float32),
        np.empty(members, np.float32),
        np.empty(members, np.int32),
    )
    for a, b, c in triangles:
        cuts, whole[:] = 0, 0
        for m in range(members):
            if labels[a, m] == labels[b, m] and labels[a, m] == labels[c, m]:
                whole[labels[a, m]] += 1
                continue
            for f in range(fields):
                cut[0, f, cuts], cut[1, f, cuts] = phi[a, f, m], phi[b, f, m] - phi[a, f, m]
                cut[2, f, cuts] = phi[c, f, m] - phi[a, f, m]
            cuts += 1
        if whole[0] == members:
            continue
        x0, y0 = places[a, 0], places[a, 1]
        bx, by, cx, cy = places[b, 0] - x0, places[b, 1] - y0, places[c, 0] - x0, places[c, 1] - y0
        inverse = 1 / (bx * cy - by * cx)
        for y in range(max(int(y0 + min(0, by, cy)), 0), min(int(y0 + max(0, by, cy)) + 1, pixels)):
            for x in range(max(int(x0 + min(0, bx, cx)), 0), min(int(x0 + max(0, bx, cx)) + 1, pixels)):
                u = np.float32(((x - x0) * cy - (y - y0) * cx) * inverse)
                v = np.float32((bx * (y - y0) - by * (x - x0)) * inverse)
                if u < -1e-6 or v < -1e-6 or u + v > 1 + 1e-6:
                    continue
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
                    counts[f, y, x] = count
    return counts


def parts_of(mesh: Mesh, phi: Array) -> tuple[Array, Array]:
    """The connected regions of one label in phi (field, node), the background left out.

    Returns each node's part, or -1, and for each part its label, its exact area, and the area times its centroid.
    """
    return _parts(mesh.points, mesh.triangles, np.ascontiguousarray(phi), labels_of(phi))


@numba.njit(nogil=True, cache=True, inline="always")
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@numba.njit(nogil=True, cache=True)
def _parts(points: Array, triangles: Array, phi: Array, labels: Array) -> tuple[Array, Array]:
    parent, part, count = np.arange(len(points)), np.full(len(points), -1), 0
    for t in range(len(triangles)):
        for corner in range(3):
            a, b = triangles[t, corner], triangles[t, (corner + 1) % 3]
            if labels[a] and labels[a] == labels[b]:
                a, b = _root(parent, a), _root(parent, b)
                parent[max(a, b)] = min(a, b)
    for node in range(len(points)):
        if labels[node] and parent[node] == node:
            part[node], count = count, count + 1
        elif labels[node]:
            part[node] = part[_root(parent, node)]
    sums, polygons = np.zeros((count, 4)), np.empty((2, len(phi) + 4, len(phi) + 3))
    for t in range(len(triangles)):
        for corner in range(3):
            node = triangles[t, corner]
            label = labels[node]
            seen = (corner > 0 and labels[triangles[t, 0]] == label) or (
                corner > 1 and labels[triangles[t, 1]] == label
            )
            if label and not seen:
                sums[part[node], 0] = label
                _add_piece(points, triangles[t], phi, label, polygons, sums[part[node]])
    return part, sums


@numba.njit(nogil=True, cache=True, inline="always")
def _add_piece(points: Array, corners: Array, phi: Array, label: int, polygons: Array, sums: Array) -> None:
    """Clip a triangle to where `label` wins. A polygon's rows hold x, y and the lead over each label."""
    size, old = 3, 0
    for row in range(3):
        polygons[0, row, 0], polygons[0, row, 1] = points[corners[row], 0], points[corners[row], 1]
        for other in range(len(phi) + 1):
            polygons[0, row, 2 + other] = score(phi, label, corners[row]) - score(phi, other, corners[row])
    for column in range(2, polygons.shape[2]):
        kept = 0
        for i in range(size):
            j = i + 1 if i + 1 < size else 0
            here, there = polygons[old, i, column], polygons[old, j, column]
            for crossing in range(2):
                if (here >= 0) != (there >= 0) if crossing else here >= 0:
                    share = here / (here - there) if crossing else 0.0
                    for c in range(polygons.shape[2]):
                        polygons[1 - old, kept, c] = polygons[old, i, c] * (1 - share) + polygons[old, j, c] * share
                    kept += 1
        size, old = kept, 1 - old
    x, y = polygons[old, :, 0], polygons[old, :, 1]
    for i in range(1, size - 1):
        area = ((x[i] - x[0]) * (y[i + 1] - y[0]) - (y[i] - y[0]) * (x[i + 1] - x[0])) / 2
        sums[1] += area
        sums[2] += area * (x[0] + x[i] + x[i + 1]) / 3
        sums[3] += area * (y[0] + y[i] + y[i + 1]) / 3
