"""A picture of the source by a convex fit: least squares, total variation and bounds, solved by ADMM.

With low frequencies the least squares are ill conditioned, but a coarse mesh will do, so `CoarseImager` inverts their
matrix. Without them they need a fine mesh but resemble a Laplacian, so `FineImager` solves with that and forms no
matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from sonoshape.arrays import Array
from sonoshape.geometry.clouds import round_gaussians
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh
from sonoshape.interfaces import Forward
from sonoshape.observations import as_rows, as_values

SIGNIFICANCE = 0.7  # noise deviations that a disc must explain before it outweighs its own perimeter
SHRINK, RELAXATION = 0.15, 1.7  # of ADMM: its threshold on the change across a cell, and its over-relaxation
HAZE = 0.015  # ADMM's threshold on any source at all: under an unknown gain, a faint one everywhere costs little else
MOMENTUM = 0.6
STIFFNESS, MOST_SMOOTHING = 6.0, 8.0  # a fine picture's data are weighted down towards the first, by up to the second


@dataclass(frozen=True, eq=False)
class Pictures:
    """Several pictures side by side as columns, with ADMM's running sums."""

    source: Array  # (node, picture)
    free: Array  # (node, picture): before the bounds
    ahead: Array  # (node, picture)
    edges: Array  # (2 triangle, picture)

    def keep(self, columns: Array) -> "Pictures":
        return Pictures(self.source[:, columns], self.free[:, columns], self.ahead[:, columns], self.edges[:, columns])


class Imager:
    """Pictures have a contrast of about 1. Their fields are multiplied by `weights`, which make the noise about 1."""

    def __init__(self, mesh: Mesh, forward: Forward, weights: Array, background: float, bounds: tuple[float, float]):
        self.mesh, self.background, k = mesh, background, forward.wavenumbers
        self.bounds = np.tile(np.array(bounds, np.float32)[:, None, None], (1, len(mesh.points), 1))
        self.bounds[:, mesh.rim] = background
        # The solvers see fields over `unit`, which are near 1 whatever the data's scale.
        self.unit = float(np.linalg.norm(weights * np.sqrt(forward.strength)) * mesh.node_areas.mean()) or 1.0
        self.scale, self.shares = weights * mesh.node_areas.mean() / self.unit, mesh.node_areas / mesh.node_areas.mean()
        self.differences = (mesh.gradient * mesh.spacing).astype(np.float32)
        self.sums = sparse.csr_array(self.differences.T)
        radii = np.geomspace(mesh.spacing, mesh.radius / 2, 12)[:, None]
        per_length = SIGNIFICANCE * np.sqrt(((special.j1(k * radii) / k) ** 2 @ (forward.strength * weights**2)).max())
        # Of the data, against ADMM's constraints. Beyond the limit, single precision could not tell.
        self.weight = min(SHRINK * self.unit**2 / (per_length * mesh.spacing * ROW_HEIGHT / 2 + 1e-300), 1e6)
        self.haze, self.laplacian = HAZE * np.isinf(bounds).any(), self.sums @ self.differences

    def fields(self, sources: Array) -> Array:
        """(node, picture) to weighted (picture, datum)."""
        raise NotImplementedError

    def by_frequency(self, data: Array, frequency: Array) -> Array:
        """(some nodes, frequency): weighted data sent back from the receivers, a frequency at a time, on any scale."""
        raise NotImplementedError

    def _solver(self, start: Array, data: Array, trusts: Array) -> Callable[[Array, Array], Array]:
        """From the last solution and a right side, that of (weight A'A + D'D + I) x = weight A'data + right side."""
        raise NotImplementedError

    def improved(self, pictures: Pictures, data: Array, trusts: Array, steps: int) -> Pictures:
        """After some more steps. `trusts` (picture, datum), from 0 to 1, multiply the squared misfits."""
        solve = self._solver(pictures.source, (data / self.unit).clip(-1e12, 1e12), trusts)
        free, ahead, edges = pictures.free, pictures.ahead, pictures.edges
        for _ in range(steps):
            inside, shrunk = self._allowed(ahead), edges - self._limited(edges, SHRINK)
            free = solve(free, 2 * inside - ahead + self.sums @ (2 * shrunk - edges))
            ahead = ahead + RELAXATION * (free - inside)
            edges = edges + RELAXATION * (self.differences @ free - shrunk)
        return Pictures(self._allowed(ahead), free, ahead, edges)

    def _allowed(self, source: Array) -> Array:
        return (source - (source - self.background).clip(-self.haze, self.haze)).clip(*self.bounds).astype(np.float32)

    def blank(self, count: int) -> Pictures:
        source = np.full((len(self.shares), count), self.background, np.float32)
        return Pictures(source, source, source, np.zeros((self.differences.shape[0], count), np.float32))

    def _sizes(self, edges: Array) -> Array:
        """(triangle, picture)"""
        pairs = edges.reshape(2, -1, edges.shape[1])
        return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)

    def _limited(self, edges: Array, limit: float) -> Array:
        factors = np.float32(limit) / np.maximum(self._sizes(edges), np.float32(limit))
        return (edges.reshape(2, *factors.shape) * factors).reshape(edges.shape)

    def perimeters(self, sources: Array) -> Array:
        """(picture,): the total variation, in metres."""
        return self.mesh.areas @ self._sizes(self.differences @ sources) / self.mesh.spacing

    def quantised(self, sources: Array, values: Array) -> Array:
        """Each node's nearest value, blended across the cell that a boundary passes through."""
        change, ordered = self.mesh.node_mean @ self._sizes(self.differences @ sources) + 1e-9, np.sort(values)
        steps = zip(np.diff(ordered), (ordered[1:] + ordered[:-1]) / 2, strict=True)
        return ordered[0] + sum(jump * (0.5 + (sources - middle) / change).clip(0, 1) for jump, middle in steps)

    @cached_property
    def _links(self) -> sparse.csr_array:
        return sparse.csr_array(abs(self.sums) @ abs(self.differences))

    def averaged(self, sources: Array, inside: Array, otherwise: Array, reach: float) -> Array:
        """The mean of the values that are `inside`, within about `reach` metres of each node."""
        links, both = (
            self._links.astype(bool).astype(np.float32) / 7,
            np.hstack([sources * inside, inside], dtype=np.float32),
        )
        for _ in range(max(round(2 * (reach / self.mesh.spacing) ** 2), 2)):
            both = links @ both
        sums, counts = np.hsplit(both, 2)
        return (sums + 1e-4 * otherwise) / (counts + 1e-4)

    def peaks(self, sources: Array, reach: float) -> Array:
        """The largest value within about `reach` metres of each node."""
        for _ in range(max(round(reach / self.mesh.spacing), 1)):
            sources = np.maximum.reduceat(sources[self._links.indices], self._links.indptr[:-1])
        return sources


class CoarseImager(Imager):
    def __init__(self, mesh: Mesh, forward: Forward, weights: Array, background: float, bounds: tuple[float, float]):
        super().__init__(mesh, forward, weights, background, bounds)
        self.rows, count = (
            as_rows(forward.of_clouds(round_gaussians(mesh.points, self.shares, mesh.spacing**2 / 8))),
            len(mesh.points),
        )
        self.rows *= np.repeat(self.scale, 2).astype(self.rows.dtype)
        normal = (self.rows @ self.rows.T).astype(float) * self.weight
        normal += (self.laplacian + sparse.eye_array(count)).toarray()
        normal.flat[:: count + 1] += 1e-6 * np.trace(normal) / count  # above the product's rounding
        upper = lapack.dpotri(lapack.dpotrf(normal.T, overwrite_a=True)[0], overwrite_c=True)[0].astype(np.float32)
        self.inverse = upper + np.triu(upper, 1).T

    def fields(self, sources: Array) -> Array:
        return as_values((sources.T.astype(self.rows.dtype) @ self.rows).astype(float)) * self.unit

    def by_frequency(self, data: Array, frequency: Array) -> Array:
        own = sparse.csr_array((data.conj() / (np.abs(data).max() or 1), (frequency, np.arange(len(data)))))
        return (own.astype(np.complex64) @ as_values(self.rows).T).T.conj()

    def _solver(self, start: Array, data: Array, trusts: Array) -> Callable[[Array, Array], Array]:
        """A distrusted datum is replaced by the picture's own, which reweights it without a new factorisation."""
        fields = self.fields(start) / self.unit
        wanted = self.rows @ (as_rows(fields + trusts * (data - fields)).T * self.weight).astype(self.rows.dtype)
        return lambda _, right: self.inverse @ (wanted + right).astype(np.float32)


class FineImager(Imager):
    def __init__(self, mesh: Mesh, forward: Forward, weights: Array, background: float, bounds: tuple[float, float]):
        super().__init__(mesh, forward, weights, background, bounds)
        self.forward = forward
        self.scale = self.scale * np.exp(-((forward.wavenumbers * mesh.spacing) ** 2) / 16)  # of a hat function
        identity = sparse.eye_array(len(self.shares))
        like, vector = self.laplacian + 0.3 * identity, np.random.default_rng(0).standard_normal((len(self.shares), 1))
        solve = _factorised(like)
        for _ in range(8):  # the power method, for the least multiple of `like` that bounds A'A
            vector = solve(self._transposed(self._applied(vector / (np.linalg.norm(vector) or 1))).astype(np.float32))
        curvature = float(np.linalg.norm(vector)) + 1e-300
        self.weight = float(
            np.clip(STIFFNESS / curvature, self.weight / MOST_SMOOTHING, self.weight)
        )  # or parts stay hollow
        self.bound = (self.weight * curvature * like).astype(np.float32)
        self.solve = _factorised(self.bound + self.laplacian + identity)

    def _applied(self, sources: Array) -> Array:
        return self.forward.of_points(self.mesh.points, sources * self.shares[:, None]) * self.scale

    def _transposed(self, data: Array) -> Array:
        return self.forward.back_projected(self.mesh.points, (data * self.scale).T) * self.shares[:, None].astype(
            np.float32
        )

    def fields(self, sources: Array) -> Array:
        return self._applied(sources) * self.unit

    def by_frequency(self, data: Array, frequency: Array) -> Array:
        own = (frequency[:, None] == np.arange(frequency.max() + 1)) * (data * self.scale / (np.abs(data).max() or 1))[
            :, None
        ]
        return complex_images(self.forward, self.mesh.points[:: 1 + len(self.shares) // 3000], own)

    def _solver(self, start: Array, data: Array, trusts: Array) -> Callable[[Array, Array], Array]:
        """The misfit is replaced by a bound on it that touches it a little beyond the last solution."""

        before = None

        def solve(last: Array, right: Array) -> Array:
            nonlocal before
            at, before = last if before is None else last + np.float32(MOMENTUM) * (last - before), last
            gradient = self.weight * self._transposed(trusts * (self._applied(at) - data))
            return self.solve((self.bound @ at - gradient + right).astype(np.float32))

        return solve


def _factorised(matrix: sparse.sparray) -> Callable[[Array], Array]:
    return splu(sparse.csc_array(matrix, dtype=np.float32), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve


def complex_images(forward: Forward, points: Array, values: Array) -> Array:
    """(point, n): the sum over the data of conj(weight) * values."""
    return as_values(forward.back_projected(points, np.stack([values, -1j * values], -1).reshape(len(values), -1)))
