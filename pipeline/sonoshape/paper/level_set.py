"""The paper's level map and Hamilton-Jacobi step, for one level-set function.

Fields are (node, member) here, so that the compiled loops run along the members in vector registers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.mesh import Mesh

COURANT_LIMIT = 0.5  # in mesh spacings per step; the upwind scheme is monotone up to the shortest edge, 0.55


@dataclass(frozen=True, eq=False)
class LevelSet:
    """The source is values[l] where thresholds[l - 1] <= phi < thresholds[l]."""

    thresholds: Array
    jumps: Array  # of the source, at each threshold
    pointers: Array  # (node + 1,) into the arrays of links; each node's are padded with idle ones to a multiple of 3
    neighbours: Array  # (link,)
    slopes: Array  # (link, 2): weights of the nodal gradient, times the spacing
    closeness: Array  # (link,): the spacing over the link's length
    mobility: Array  # (node,): a typical node's area over this one's; 0 on the rim, where phi is held

    @classmethod
    def of(cls, mesh: Mesh, values: Sequence[float], thresholds: Sequence[float], dtype: type) -> "LevelSet":
        count = len(mesh.triangles)
        corners = (mesh.triangles.ravel(), np.repeat(np.arange(count), 3))
        touching = sparse.csr_array((np.repeat(mesh.areas / 3, 3) / mesh.node_areas[corners[0]], corners))
        links = sparse.triu(touching @ touching.T, 1)
        links = (links + links.T).tocsr()
        node, neighbour = np.repeat(np.arange(len(mesh.points)), np.diff(links.indptr)), links.indices
        slopes = [(touching @ mesh.gradient[low : low + count])[node, neighbour] for low in (0, count)]
        closeness = 1 / np.hypot(*(mesh.points[node] - mesh.points[neighbour]).T)
        pointers = np.r_[0, np.cumsum(-(-np.diff(links.indptr) // 3) * 3)]
        slots = pointers[node] + np.arange(len(node)) - links.indptr[node]
        neighbours = np.repeat(np.arange(len(mesh.points)), np.diff(pointers))
        weights = np.zeros((len(neighbours), 3))
        neighbours[slots], weights[slots] = neighbour, mesh.spacing * np.column_stack([*slopes, closeness])
        mobility = np.median(mesh.node_areas) / mesh.node_areas
        mobility[mesh.rim] = 0
        return cls(
            np.array(thresholds, dtype),
            np.diff(values).astype(dtype),
            pointers,
            neighbours,
            weights[:, :2].astype(dtype),
            weights[:, 2].astype(dtype),
            mobility.astype(dtype),
        )

    def source(self, phi: Array) -> Array:
        """The source less its background, averaged over each node's cell: a contour that cuts the cell shares it."""
        return self.source_and_curvature(phi, self.mobility)[0]

    def source_and_curvature(self, phi: Array, sensitivity: Array) -> tuple[Array, Array]:
        """Also, for each member, the sum of jump^2 * mobility * sensitivity over the cells that a contour cuts.

        If `sensitivity` holds the squared norms of the operator's columns, this bounds the curvature of the misfit
        along the Hamilton-Jacobi flow.
        """
        phi = np.ascontiguousarray(phi, self.jumps.dtype)
        source, curvature = np.empty_like(phi), np.zeros(phi.shape[1], phi.dtype)
        weights = (self.mobility * sensitivity).astype(phi.dtype)
        links = self.pointers, self.neighbours, self.slopes
        _level_map(phi, self.thresholds, self.jumps, *links, weights, source, curvature)
        return source, curvature

    def advance(self, phi: Array, descent: Array, curvature: Array, step: float) -> Array:
        """One forward Euler step of dphi/dt = jump * descent * |grad phi|, where descent is H'(b - H f).

        Each member's speed is normalised so that its fastest level set moves `step` mesh spacings, or less if that
        would break the CFL limit or overshoot the misfit's minimum. `descent` is overwritten by the new phi.
        """
        phi = np.ascontiguousarray(phi, self.jumps.dtype)
        fastest = np.zeros(phi.shape[1], phi.dtype)
        _to_speed(phi, self.thresholds, self.jumps, self.mobility, descent, fastest)
        slowness = np.maximum(fastest / min(step, COURANT_LIMIT), curvature)
        time = np.divide(1, slowness, out=np.zeros_like(slowness), where=slowness > 1e-30)
        _upwind_step(phi, self.pointers, self.neighbours, self.closeness, time, descent)
        return descent


# Not "nnan" or "ninf": a member that has turned non-finite must stay visibly so.
_compiled = compiled(fastmath={"contract", "arcp", "nsz"}, error_model="numpy")


@_compiled
def _larger(a: float, b: float) -> float:
    return a if a > b else b  # one vector instruction, which max() with its care for NaN is not


@_compiled
def _level_map(
    phi: Array,
    thresholds: Array,
    jumps: Array,
    pointers: Array,
    neighbours: Array,
    slopes: Array,
    weights: Array,
    source: Array,
    curvature: Array,
) -> None:
    members, real = phi.shape[1], phi.dtype.type
    zero, half, tiny = real(0), real(0.5), real(1e-30)
    dx, dy = np.empty(members, phi.dtype), np.empty(members, phi.dtype)
    for node in range(len(phi)):
        here, out = phi[node], source[node]
        for j in range(members):
            dx[j] = dy[j] = out[j] = zero
        for link in range(pointers[node], pointers[node + 1], 3):  # three at once saves loads and stores
            a, b, c = phi[neighbours[link]], phi[neighbours[link + 1]], phi[neighbours[link + 2]]
            ax, bx, cx = slopes[link, 0], slopes[link + 1, 0], slopes[link + 2, 0]
            ay, by, cy = slopes[link, 1], slopes[link + 1, 1], slopes[link + 2, 1]
            for j in range(members):
                to_a, to_b, to_c = a[j] - here[j], b[j] - here[j], c[j] - here[j]
                dx[j] += ax * to_a + bx * to_b + cx * to_c
                dy[j] += ay * to_a + by * to_b + cy * to_c
        for level in range(len(thresholds)):
            threshold, jump, weight = thresholds[level], jumps[level], weights[node] * jumps[level] ** 2
            for j in range(members):
                inside = (here[j] - threshold) / np.sqrt(dx[j] * dx[j] + dy[j] * dy[j] + tiny)  # in spacings
                inside = half if inside > half else inside
                inside = -half if inside < -half else inside
                out[j] += jump * (inside + half)
                curvature[j] += weight if abs(inside) < half else zero


@_compiled
def _to_speed(phi: Array, thresholds: Array, jumps: Array, mobility: Array, speed: Array, fastest: Array) -> None:
    """Scale the descent by the jump at the nearest threshold."""
    jump = np.empty(phi.shape[1], phi.dtype)
    for node in range(len(phi)):
        here, row, scale = phi[node], speed[node], mobility[node]
        jump[:] = jumps[0]
        for level in range(1, len(thresholds)):
            middle, upper = (thresholds[level - 1] + thresholds[level]) / 2, jumps[level]
            for j in range(len(row)):
                jump[j] = upper if here[j] > middle else jump[j]
        for j in range(len(row)):
            value = row[j] * scale * jump[j]
            row[j] = value
            fastest[j] = _larger(abs(value), fastest[j])


@_compiled
def _upwind_step(phi: Array, pointers: Array, neighbours: Array, closeness: Array, time: Array, speed: Array) -> None:
    """|grad phi| is the steepest rise to a neighbour where phi grows, and the steepest fall where it shrinks."""
    members = phi.shape[1]
    rise, fall = np.empty(members, phi.dtype), np.empty(members, phi.dtype)
    for node in range(len(phi)):
        here, row = phi[node], speed[node]
        rise[:] = 0
        fall[:] = 0
        for link in range(pointers[node], pointers[node + 1], 3):
            a, b, c = phi[neighbours[link]], phi[neighbours[link + 1]], phi[neighbours[link + 2]]
            per_a, per_b, per_c = closeness[link], closeness[link + 1], closeness[link + 2]
            for j in range(members):
                to_a, to_b, to_c = (a[j] - here[j]) * per_a, (b[j] - here[j]) * per_b, (c[j] - here[j]) * per_c
                rise[j] = _larger(_larger(rise[j], to_a), _larger(to_b, to_c))
                fall[j] = _larger(_larger(fall[j], -to_a), _larger(-to_b, -to_c))
        for j in range(members):
            up, down = rise[j], fall[j]
            row[j] = here[j] + time[j] * row[j] * (up if row[j] > 0 else down)
