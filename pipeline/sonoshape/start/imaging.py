"""A coarse picture of the source by a convex fit: least squares, total variation and bounds, solved by ADMM."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from sonoshape.arrays import Array
from sonoshape.geometry.clouds import round_gaussians
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh
from sonoshape.interfaces import Forward
from sonoshape.observations import as_rows, as_values

SIGNIFICANCE = 0.7  # noise deviations that a disc must explain before it outweighs its own perimeter
SHRINK = 0.15  # ADMM's threshold on the change across a cell
RELAXATION = 1.7


@dataclass(frozen=True, eq=False)
class Pictures:
    """Several pictures side by side as columns, with ADMM's two running sums."""

    source: Array  # (node, picture)
    bounded: Array  # (node, picture)
    edges: Array  # (2 triangle, picture)

    def keep(self, columns: Array) -> "Pictures":
        return Pictures(self.source[:, columns], self.bounded[:, columns], self.edges[:, columns])


class Imager:
    """Pictures have a contrast of about 1. Their fields are multiplied by `weights`, which make the noise about 1."""

    def __init__(self, mesh: Mesh, forward: Forward, weights: Array):
        self.mesh, count, k = mesh, len(mesh.points), forward.wavenumbers
        sizes = weights * np.sqrt(forward.strength) * mesh.node_areas.mean()
        self.unit = float(np.linalg.norm(sizes)) or 1.0  # so that the rows are near 1, whatever the data's scale
        hats = round_gaussians(mesh.points, mesh.node_areas / mesh.node_areas.mean(), mesh.spacing**2 / 8)
        self.rows = as_rows(forward.of_clouds(hats))
        self.rows *= np.repeat(weights * mesh.node_areas.mean() / self.unit, 2).astype(self.rows.dtype)
        self.differences = (mesh.gradient * mesh.spacing).astype(np.float32)
        self.sums = sparse.csr_array(self.differences.T)
        radii = np.geomspace(mesh.spacing, mesh.radius / 2, 12)[:, None]
        per_length = SIGNIFICANCE * np.sqrt(((special.j1(k * radii) / k) ** 2 @ (forward.strength * weights**2)).max())
        # The weight of the data against ADMM's constraints. Beyond the limit, single precision could not tell.
        self.weight = min(self.unit**2 * SHRINK / (per_length * mesh.spacing * ROW_HEIGHT / 2 + 1e-300), 1e6)
        normal = (self.rows @ self.rows.T).astype(float) * self.weight
        normal += (self.sums @ self.differences + sparse.eye_array(count)).toarray()
        normal.flat[:: count + 1] += 1e-6 * np.trace(normal) / count  # above the product's rounding
        upper = lapack.dpotri(lapack.dpotrf(normal.T, overwrite_a=True)[0], overwrite_c=True)[0].astype(np.float32)
        self.inverse = upper + np.triu(upper, 1).T

    def blank(self, count: int, value: float) -> Pictures:
        source = np.full((len(self.rows), count), value, np.float32)
        return Pictures(source, source, np.zeros((self.differences.shape[0], count), np.float32))

    def fields(self, sources: Array) -> Array:
        """(node, picture) to weighted (picture, datum)."""
        return as_values((sources.T.astype(self.rows.dtype) @ self.rows).astype(float)) * self.unit

    def by_frequency(self, data: Array, frequency: Array) -> Array:
        """(node, frequency): weighted data sent back from the receivers, one frequency at a time, on any scale."""
        own = sparse.csr_array((data.conj() / (np.abs(data).max() or 1), (frequency, np.arange(len(data)))))
        return (own.astype(np.complex64) @ as_values(self.rows).T).T.conj()

    def improved(
        self, pictures: Pictures, data: Array, bounds: tuple[float, float], haze: float, steps: int = 10
    ) -> Pictures:
        """`haze` adds a small cost for any source at all."""

        def allowed(source: Array) -> Array:
            return (source - source.clip(-haze, haze)).clip(*bounds)

        wanted = self.rows @ (as_rows(data).T * (self.weight / self.unit)).clip(-1e12, 1e12).astype(self.rows.dtype)
        bounded, edges = pictures.bounded, pictures.edges
        for _ in range(steps):
            inside, shrunk = allowed(bounded), self._shrunk(edges)
            free = self.inverse @ (wanted + 2 * inside - bounded + self.sums @ (2 * shrunk - edges)).astype(np.float32)
            bounded = bounded + RELAXATION * (free - inside)
            edges = edges + RELAXATION * (self.differences @ free - shrunk)
        return Pictures(allowed(bounded), bounded, edges)

    def _shrunk(self, edges: Array) -> Array:
        pairs = edges.reshape(2, -1, edges.shape[1])
        size = np.sqrt(pairs[0] ** 2 + pairs[1] ** 2) + np.float32(1e-30)
        return (pairs * np.maximum(1 - np.float32(SHRINK) / size, 0)).reshape(edges.shape)

    def _slopes(self, sources: Array) -> Array:
        """(triangle, picture): the change across a cell."""
        pairs = (self.differences @ sources).reshape(2, -1, sources.shape[1])
        return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)

    def perimeters(self, sources: Array) -> Array:
        """(picture,): the total variation, in metres."""
        return self.mesh.areas @ self._slopes(sources) / self.mesh.spacing

    def quantised(self, sources: Array, values: Array) -> Array:
        """Each node's nearest value, blended across the cell that a boundary passes through."""
        change, ordered = self.mesh.node_mean @ self._slopes(sources) + 1e-9, np.sort(values)
        steps = zip(np.diff(ordered), (ordered[1:] + ordered[:-1]) / 2, strict=True)
        return ordered[0] + sum(jump * (0.5 + (sources - middle) / change).clip(0, 1) for jump, middle in steps)

    def peaks(self, sources: Array, reach: float) -> Array:
        """The largest value within about `reach` metres of each node."""
        links = sparse.csr_array(abs(self.sums) @ abs(self.differences))
        for _ in range(max(round(reach / self.mesh.spacing), 1)):
            sources = np.maximum.reduceat(sources[links.indices], links.indptr[:-1])
        return sources
