"""The regions that level-set functions cut out of the mesh: their exact pieces, and their connected parts."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.contours import labels_of, score
from sonoshape.geometry.mesh import Mesh


def pieces_of(mesh: Mesh, phi: Array) -> tuple[Array, Array, Array]:
    """Small triangles that tile all but the background of phi (field, node).

    Returns the mesh's triangle that each lies in, a corner node of that triangle with its label, and its barycentric
    corners (piece, 3, 3).
    """
    return _pieces(mesh.triangles, np.ascontiguousarray(phi), labels_of(phi))


def loads_of(mesh: Mesh, phi: Array, values: Array) -> Array:
    """(member, node): the integral of each member's source times each hat function."""
    loads = np.tile(values[0] * mesh.node_areas, (len(phi), 1))
    _add_loads(mesh.triangles, mesh.areas, np.ascontiguousarray(phi), labels_of(phi), values - values[0], loads)
    return loads


def parts_of(mesh: Mesh, phi: Array) -> tuple[Array, Array]:
    """The connected regions of one label in phi (field, node), the background left out.

    Returns each node's part, or -1; and (node, 3), its share of that part's area and of the area times the centroid.
    """
    return _parts(mesh.points, mesh.triangles, mesh.areas, np.ascontiguousarray(phi), labels_of(phi))


@compiled()
def _pieces(triangles: Array, phi: Array, labels: Array) -> tuple[Array, Array, Array]:
    most = 0
    for a, b, c in triangles:
        most += labels[a] > 0 if labels[a] == labels[b] == labels[c] else 3 * (len(phi) + 1)
    owners, nodes, corners = np.empty(most, np.int64), np.empty(most, np.int64), np.zeros((most, 3, 3))
    polygons, count = np.empty((2, len(phi) + 4, len(phi) + 4)), 0
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        if labels[a] == labels[b] == labels[c]:  # a label's region is convex within a triangle
            if labels[a]:
                owners[count], nodes[count] = t, a
                corners[count, 0, 0] = corners[count, 1, 1] = corners[count, 2, 2] = 1
                count += 1
            continue
        for node in (a, b, c):
            label = labels[node]
            if label == 0 or (node != a and labels[a] == label) or (node == c and labels[b] == label):
                continue
            which, size = _clip(triangles, t, phi, label, polygons)
            for i in range(1, size - 1):
                owners[count], nodes[count] = t, node
                for corner, row in enumerate((0, i, i + 1)):
                    for share in range(3):
                        corners[count, corner, share] = polygons[which, row, share]
                count += 1
    return owners[:count], nodes[:count], corners[:count]


@compiled(inline="always")
def _clip(triangles: Array, t: int, phi: Array, label: int, polygons: Array) -> tuple[int, int]:
    """Clip a triangle to where `label` wins. A polygon's rows hold three shares, then the lead over each label."""
    size, old = 3, 0
    for row in range(3):
        for share in range(3):
            polygons[0, row, share] = row == share
        for other in range(len(phi) + 1):
            polygons[0, row, 3 + other] = score(phi, label, triangles[t, row]) - score(phi, other, triangles[t, row])
    for column in range(3, polygons.shape[2]):
        kept = 0
        for i in range(size):
            j = i + 1 if i + 1 < size else 0
            here, there = polygons[old, i, column], polygons[old, j, column]
            for crossing in range(2):
                if (here >= 0) != (there >= 0) if crossing else here >= 0:
                    along = here / (here - there) if crossing else 0.0
                    for c in range(polygons.shape[2]):
                        polygons[1 - old, kept, c] = polygons[old, i, c] * (1 - along) + polygons[old, j, c] * along
                    kept += 1
        size, old = kept, 1 - old
    return old, size


@compiled(inline="always")
def _hat_integral(corners: Array, piece: int, share: int) -> float:
    """Of one corner's hat function over a piece, in areas of the whole triangle."""
    u1, v1 = corners[piece, 1, 1] - corners[piece, 0, 1], corners[piece, 1, 2] - corners[piece, 0, 2]
    u2, v2 = corners[piece, 2, 1] - corners[piece, 0, 1], corners[piece, 2, 2] - corners[piece, 0, 2]
    return (u1 * v2 - u2 * v1) * (corners[piece, 0, share] + corners[piece, 1, share] + corners[piece, 2, share]) / 3


@compiled()
def _add_loads(triangles: Array, areas: Array, phi: Array, labels: Array, jumps: Array, loads: Array) -> None:
    cut = np.empty(len(triangles), np.int64)
    for m in range(len(phi)):
        cuts = 0
        for t in range(len(triangles)):
            a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
            if labels[m, a] != labels[m, b] or labels[m, a] != labels[m, c]:
                cut[cuts], cuts = t, cuts + 1
            elif labels[m, a]:
                for node in (a, b, c):
                    loads[m, node] += jumps[labels[m, a]] * areas[t] / 3
        owners, nodes, corners = _pieces(triangles[cut[:cuts]], phi[m], labels[m])
        for piece, t in enumerate(cut[owners]):
            for share in range(3):
                loads[m, triangles[t, share]] += (
                    jumps[labels[m, nodes[piece]]] * areas[t] * _hat_integral(corners, piece, share)
                )


@compiled(inline="always")
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@compiled()
def _parts(points: Array, triangles: Array, areas: Array, phi: Array, labels: Array) -> tuple[Array, Array]:
    parent, part, count = np.arange(len(points)), np.full(len(points), -1), 0
    sums, cut, cuts = np.zeros((len(points), 3)), np.empty(len(triangles), np.int64), 0
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        if not labels[a] | labels[b] | labels[c]:
            continue
        if labels[a] == labels[b] and labels[a] == labels[c]:
            sums[a, 0] += areas[t]
            sums[a, 1] += areas[t] * (points[a, 0] + points[b, 0] + points[c, 0]) / 3
            sums[a, 2] += areas[t] * (points[a, 1] + points[b, 1] + points[c, 1]) / 3
        else:
            cut[cuts], cuts = t, cuts + 1
        for one, other in ((a, b), (b, c), (c, a)):
            if labels[one] and labels[one] == labels[other] and parent[one] != parent[other]:
                one, other = _root(parent, one), _root(parent, other)
                parent[max(one, other)] = min(one, other)
    for node in range(len(points)):
        if labels[node] and parent[node] == node:
            part[node], count = count, count + 1
        elif labels[node]:
            part[node] = part[_root(parent, node)]
    owners, nodes, corners = _pieces(triangles[cut[:cuts]], phi, labels)
    for piece, t in enumerate(cut[owners]):
        for share in range(3):
            weight = areas[t] * _hat_integral(corners, piece, share)
            sums[nodes[piece], 0] += weight
            sums[nodes[piece], 1] += weight * points[triangles[t, share], 0]
            sums[nodes[piece], 2] += weight * points[triangles[t, share], 1]
    return part, sums
