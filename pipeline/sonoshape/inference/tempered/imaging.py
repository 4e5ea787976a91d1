"""A coarse picture of the source by a convex fit: least squares, total variation and bounds, solved by ADMM."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.sensitivity import CloudFields
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh
from sonoshape.inference.tempered.table import as_cells, as_rows

SIGNIFICANCE = 0.7  # noise deviations that a disc must explain before it outweighs its own perimeter
SHRINK = 0.15  # ADMM's threshold on the change across a cell, as a share of the contrast


@dataclass(frozen=True, eq=False)
class Pictures:
    """Several pictures side by side as columns, with ADMM's two running sums."""

    source: Array  # (node, picture)
    bounded: Array  # (node, picture)
    edges: Array  # (2 triangle, picture)

    def keep(self, columns: Array) -> "Pictures":
        return Pictures(self.source[:, columns], self.bounded[:, columns], self.edges[:, columns])


class Imager:
    """Its data are already multiplied by `weights`, which make their noise about 1."""

    def __init__(self, mesh: Mesh, physics: Physics, weights: Array, contrast: float):
        self.mesh, self.receivers, self.contrast = mesh, len(weights), float(contrast)
        hats = mesh.node_areas[:, None] * np.array([1, 0, 0, 1, 0, 1]) * ([1] * 3 + [mesh.spacing**2 / 8] * 3)
        nodes = np.arange(len(mesh.points))
        self.rows = CloudFields(physics, mesh).of(hats, nodes, weights).reshape(len(nodes), -1)
        self.differences = (mesh.gradient * mesh.spacing).astype(np.float32)
        self.sums = sparse.csr_array(self.differences.T)
        k, radii = physics.wavenumbers, np.geomspace(mesh.spacing, mesh.radius / 2, 12)[:, None]
        energy = (physics.strength(mesh.center, mesh.radius) * np.abs(weights) ** 2).sum(0)
        per_length = SIGNIFICANCE * np.sqrt(((special.j1(k * radii) / k) ** 2 @ energy).max())
        self.stiffness = per_length * mesh.spacing * ROW_HEIGHT / 2 / (SHRINK * contrast)
        normal = (self.rows @ self.rows.T).astype(float) / self.stiffness
        normal += (self.sums @ self.differences + sparse.eye_array(len(nodes))).toarray()
        normal.flat[:: len(nodes) + 1] += 1e-6 * np.trace(normal) / len(nodes)  # above the product's rounding
        upper = lapack.dpotri(lapack.dpotrf(normal.T, overwrite_a=True)[0], overwrite_c=True)[0]
        self.inverse = (upper + np.triu(upper, 1).T).astype(np.float32)

    def blank(self, count: int, value: float) -> Pictures:
        source = np.full((len(self.rows), count), value, np.float32)
        return Pictures(source, source, np.zeros((self.differences.shape[0], count), np.float32))

    def fields(self, sources: Array) -> Array:
        """(node, picture) to weighted (picture, receiver, frequency)."""
        return as_cells((sources.T.astype(np.float32) @ self.rows).astype(float), self.receivers)

    def by_frequency(self, data: Array) -> Array:
        """(node, frequency): the data sent back from the receivers, one frequency at a time."""
        real, imag = self.rows.reshape(len(self.rows), self.receivers, 2, -1).transpose(2, 0, 1, 3)
        data = data.astype(np.complex64)
        return np.einsum("nrf,rf->nf", real, data) - 1j * np.einsum("nrf,rf->nf", imag, data)

    def improved(self, pictures: Pictures, data: Array, bounds: tuple[float, float], haze: float) -> Pictures:
        """Ten more steps. `haze` adds a small cost for any source at all, as a share of the contrast."""

        def allowed(source: Array) -> Array:
            return (source - source.clip(-haze * self.contrast, haze * self.contrast)).clip(*bounds)

        wanted = self.rows @ (as_rows(data).T / self.stiffness).astype(np.float32)
        bounded, edges = pictures.bounded, pictures.edges
        for _ in range(10):
            inside, shrunk = allowed(bounded), self._shrunk(edges)
            free = self.inverse @ (wanted + 2 * inside - bounded + self.sums @ (2 * shrunk - edges))
            bounded = bounded + 1.7 * (free - inside)  # over-relaxed
            edges = edges + 1.7 * (self.differences @ free - shrunk)
        return Pictures(allowed(bounded), bounded, edges)

    def _shrunk(self, edges: Array) -> Array:
        pairs = edges.reshape(2, -1, edges.shape[1])
        size = np.sqrt(pairs[0] ** 2 + pairs[1] ** 2) + np.float32(1e-30)
        return (pairs * np.maximum(1 - np.float32(SHRINK * self.contrast) / size, 0)).reshape(edges.shape)

    def perimeters(self, sources: Array) -> Array:
        """(picture,): the total variation in metres, for a jump of the whole contrast."""
        pairs = (self.differences @ sources).reshape(2, -1, sources.shape[1])
        return self.mesh.areas @ np.hypot(*pairs) / (self.mesh.spacing * self.contrast)

    def quantised(self, sources: Array, values: Array) -> Array:
        """Each node's nearest value, blended across the cell that a boundary passes through."""
        pairs = (self.differences @ sources).reshape(2, -1, sources.shape[1])
        change = self.mesh.node_mean @ np.hypot(*pairs) + 1e-9 * self.contrast
        ordered = np.sort(values)
        steps = zip(np.diff(ordered), (ordered[1:] + ordered[:-1]) / 2, strict=True)
        return ordered[0] + sum(jump * (0.5 + (sources - middle) / change).clip(0, 1) for jump, middle in steps)
