"""The general forward model: datum = integral of f(y) weight(y) dy, for any weights, kept as P1 functions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh, quadrature
from sonoshape.geometry.sources import Sources
from sonoshape.observations import as_rows, as_values

CHUNK_VALUES = 2**20


def projected(weights: Callable[[Array], Array], mesh: Mesh, phase: float = 4.0) -> Array:
    """(datum, node): the P1 functions nearest to `weights`, a function from (point, 2) to (datum, point).

    A source's error is then the product of two small ones: what the mesh misses of the weights, and of the source.
    """
    points, areas = quadrature(mesh.points[mesh.triangles], phase)
    triangles, points = np.repeat(np.arange(len(points)), points.shape[1]), points.reshape(-1, 2)
    hats = mesh.interpolation(points, triangles)
    weighted = sparse.csr_array(hats * areas.reshape(-1, 1))
    first = weights(points[:3])
    loads = np.zeros((len(mesh.points), len(first)), np.result_type(first, float))
    for own in _chunks(len(points), len(first)):
        nodes = np.unique(weighted[own].indices)
        loads[nodes] += weighted[own][:, nodes].T @ weights(points[own]).T
    solve, rows = splu(sparse.csc_array(hats.T @ weighted)).solve, as_rows(loads)
    for own in _chunks(rows.shape[1], len(rows)):
        rows[:, own] = solve(rows[:, own])
    return loads.T


def table_error(weights: Callable[[Array], Array], mesh: Mesh, table: Array) -> Array:
    """(datum,): what a table (datum, node) gets wrong for a trial source, the inner half of the domain's depth."""
    depth = -mesh.domain.signed_distance(mesh.points)
    source = Sources(mesh, (depth - depth.max() / 2)[None, None], np.array([0.0, 1.0]))
    points, areas = source.quadrature(7 / mesh.spacing, np.ones((len(depth), 1)))
    return table @ source.loads[0] - sum(
        weights(points[own]) @ areas[own, 0] for own in _chunks(len(points), len(table))
    )


def _chunks(count: int, width: int) -> list[slice]:
    step = max(CHUNK_VALUES // width, 1)
    return [slice(low, low + step) for low in range(0, count, step)]


@dataclass(frozen=True, eq=False)
class VolumeOperator:
    mesh: Mesh
    weights: Array  # (node, datum) complex

    def moved(self, shifts: Array | None, slowness: float) -> "VolumeOperator":
        assert shifts is None and slowness == 1  # bare weights know nothing of an array or a medium
        return self

    def linearised(self, mean: Sources) -> "VolumeOperator":
        return self

    def selected(self, kept: Array) -> "VolumeOperator":
        return self if len(kept) == self.weights.shape[1] else VolumeOperator(self.mesh, self.weights[:, kept])

    @cached_property
    def strength(self) -> Array:
        shares = self.mesh.node_areas / self.mesh.node_areas.sum()
        return np.concatenate([shares @ np.abs(columns) ** 2 for columns in self._columns()]) + 1e-300

    def _columns(self) -> Iterator[Array]:
        """A few at a time, in double precision."""
        return (self.weights[:, own].astype(complex) for own in _chunks(*self.weights.shape[::-1]))

    @cached_property
    def wavenumbers(self) -> Array:
        """The root mean square of |grad weight| over that of |weight|."""
        mesh = self.mesh
        stiffness = mesh.gradient.T @ (mesh.gradient * np.tile(mesh.areas, 2)[:, None])
        energy = np.concatenate([np.einsum("nd,nd->d", own.conj(), stiffness @ own).real for own in self._columns()])
        return np.sqrt(np.maximum(energy / mesh.areas.sum() / self.strength, mesh.radius**-2))

    def _of_loads(self, loads: Array) -> Array:
        rows = as_rows(self.weights)
        return as_values(loads.astype(rows.dtype) @ rows)

    def field(self, sources: Sources) -> Array:
        return self._of_loads(sources.loads)

    def weighted(self, source: Sources, nodal: Array) -> Array:
        return self._of_loads(source.loads * nodal.T)

    def of_clouds(self, clouds: Array) -> Array:
        """By the mean over four points that have the cloud's covariance."""
        along = np.sqrt(np.maximum(clouds[:, 3], 1e-300))
        first = np.column_stack([along, clouds[:, 4] / along])
        second = np.sqrt(np.maximum(clouds[:, 5] - first[:, 1] ** 2, 0))[:, None] * (0, 1)
        offsets = np.sqrt(2) * np.array([first, -first, second, -second])
        return self._of_loads(
            sum(self.mesh.interpolation(clouds[:, 1:3] + offset) for offset in offsets) * (clouds[:, :1] / 4)
        )

    def of_points(self, points: Array, weights: Array) -> Array:
        return self._of_loads((self.mesh.interpolation(points).T @ weights).T)

    def back_projected(self, points: Array, values: Array) -> Array:
        return self.mesh.interpolation(points) @ (self.weights @ values.conj()).real
