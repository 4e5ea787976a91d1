"""The forward model of a source that radiates through a transfer. `VolumeOperator` is its check."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sonoshape.acoustics import outlines, points
from sonoshape.acoustics.lattice import Lattice, side_for
from sonoshape.acoustics.tables import CHUNK_BYTES, Table, Tables, kernel_values, run_lengths, sampling
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array, Precision
from sonoshape.geometry import quadrature
from sonoshape.geometry.domains import distance_range
from sonoshape.geometry.sources import Sources
from sonoshape.lazy import cached_property
from sonoshape.observations import as_rows, as_values

PHASE_PER_SAMPLE = 0.25  # radians at the top frequency: linear interpolation is good to 1%, and cubic to 1e-4
SAMPLES_PER_RADIUS = 60  # at least
PHASE_PER_KNOT, KNOTS_PER_RADIUS = 0.6, 48  # the same for the spline of the kernel's integral, which is good to 2e-4
LONG_WAVE = 0.5  # radians per mesh spacing, below which a kernel's P1 interpolant is good to 2%
LANES = 32  # columns that the compiled loops take at once. Any that are left over are slow
LOWER_BAND = 0.6  # of the top wavenumber
WIDTHS, WIDEST = 512, 0.1  # of clouds, for which the damping is tabulated; the widest, in the domain's radii


@dataclass(frozen=True, eq=False)
class Radiation:
    transfer: Transfer
    receiver: Array  # (datum,) ascending
    frequency: Array  # (datum,)
    dtype: Precision
    # How finely it is tabulated. A nudge leaves both alone, so that a difference holds no change of the tables' errors.
    top: float  # a wavenumber
    side: int  # of the rays' lattice
    tables: Tables = field(default_factory=Tables)  # shared with the models that are made from this one
    changes: Hashable = ()  # that lead from their first transfer to this one

    @classmethod
    def of(cls, transfer: Transfer, data: Sequence[Array] = (), dtype: Precision = np.float32) -> "Radiation":
        """`data` are each datum's receiver and frequency. By default there is one for every pair."""
        receiver, frequency = data or np.indices((len(transfer.receivers), len(transfer.frequencies))).reshape(2, -1)
        transfer = transfer.restricted(slice(frequency.max() + 1))
        return cls(transfer, receiver, frequency, dtype, float(transfer.wavenumbers.max()), side_for(transfer))

    def moved(self, shifts: Array | None, slowness: float) -> "Radiation":
        if shifts is None and slowness == 1:
            return self
        changes = self.changes, None if shifts is None else shifts.tobytes(), slowness
        top = self.top * 2 ** (round(4 * np.log2(slowness)) / 4)
        return replace(self, transfer=self.transfer.moved(shifts, slowness), top=top, changes=changes)

    def linearised(self, mean: Sources) -> "Radiation":
        return self

    def selected(self, kept: Array) -> "Radiation":
        """Coarser tables are worth making for a much lower band."""
        if len(kept) == len(self.receiver):
            return self
        chosen = replace(self, receiver=self.receiver[kept], frequency=self.frequency[kept])
        count = int(chosen.frequency.max()) + 1
        if (share := self.transfer.frequencies[:count].max() / self.transfer.frequencies.max()) > LOWER_BAND:
            return chosen
        lower = self.transfer.restricted(slice(count))
        return replace(chosen, transfer=lower, top=share * self.top, changes=(self.changes, count))

    @cached_property
    def wavenumbers(self) -> Array:
        return self.transfer.wavenumbers[self.frequency]

    @cached_property
    def strength(self) -> Array:
        return self.transfer.strength(self.receiver, self.frequency)

    def field(self, sources: Sources) -> Array:
        """The boundary integral is exact for straight rays and a uniform amplitude. Otherwise it gives the members'
        differences from their mean shape, which lie along the boundary, and quadrature gives that shape's field."""
        fields = self._of_boundaries(sources) if sources.amplitude is None and not self.side else self._about(sources)
        if not sources.values[0]:
            return fields
        rim = self.transfer.domain.rim(self.transfer.domain.perimeter / 2048)
        return fields + sources.values[0] * self._made(self._key, lambda: self.of_outlines([rim], [1.0]))

    def _about(self, sources: Sources) -> Array:
        mean, key = sources.mean, (self.tables, self.changes, self._key)
        if key not in mean.memo:
            mean.memo[key] = self.weighted(mean, np.ones((len(mean.mesh.points), 1)))
        if mean is sources:
            return mean.memo[key]
        if (key, "boundary") not in mean.memo:
            mean.memo[key, "boundary"] = self._of_boundaries(mean)
        fields = self._of_boundaries(sources) - mean.memo[key, "boundary"]
        # The boundary integral misses a term of the size |grad log weight| / k. Long waves are smooth on the mesh.
        if len(long := np.flatnonzero(self.wavenumbers * mean.mesh.spacing < LONG_WAVE)):
            loads = sources.loads - mean.loads
            nodes = np.flatnonzero(loads.any(0))
            fields[:, long] = self.selected(long).of_points(mean.mesh.points[nodes], loads[:, nodes].T)
        return fields + mean.memo[key]

    def weighted(self, source: Sources, nodal: Array) -> Array:
        return self.of_points(*source.quadrature(self._steepest, nodal))

    def of_outlines(self, rings: Sequence[Array], jumps: Sequence[float]) -> Array:
        """(datum,): the field of closed polygons of either orientation in the domain, each adding its jump inside."""
        total = np.zeros(len(self.receiver), complex)
        for ring, jump in zip(rings, jumps, strict=True):
            if self.side:
                nearest = max(self._lattice.near.min(), self.transfer.domain.radius / 50)
                nodes, areas = quadrature.over([ring], min(2 * np.pi / self._steepest, nearest))
                total += jump * self.of_points(nodes, areas[:, None])[0]
            else:
                total += jump * self.of_polygons(ring[None])[0]
        return total

    def of_polygons(self, rings: Array) -> Array:
        """(polygon, datum), by the boundary integral, of (polygon, vertex, 2) in either orientation."""
        ends, count = np.stack([rings, np.roll(rings, -1, 1)], 2), rings.shape[1]
        left = np.sign(np.linalg.det(ends - ends[:, :1, :1]).sum(1)).repeat(count)
        return self._of_segments(count * np.arange(len(rings) + 1), ends.reshape(-1, 2, 2), left)

    def _of_boundaries(self, sources: Sources) -> Array:
        return self._of_segments(sources.contours.offsets, sources.contours.ends, sources.jumps)

    def _of_segments(self, *segments: Any) -> Array:
        step = min(PHASE_PER_KNOT / self.top, self.transfer.domain.radius / KNOTS_PER_RADIUS)
        table = self._made("integrals", lambda: self.table(step, outlines.kernel_integrals))
        return outlines.of_segments(table, max(self.top, self._steepest if self.side else 0), segments, *self._data)

    def of_points(self, places: Array, weights: Array) -> Array:
        table, count = self._values, weights.shape[1]
        padded = np.zeros((len(weights), count + (-count % LANES if count > LANES / 2 else 0)), self.dtype)
        padded[:, :count], fields = weights, np.zeros((count, len(self.receiver)), table.values.dtype)
        points.radiate(table.in_steps(places), padded, table.sight, as_rows(table.values), *self._data, fields)
        return fields

    def of_each(self, places: Array) -> Array:
        """(frequency, receiver, place): of unit points, for every pair whatever the data."""
        table = self._values
        return as_values(points.point_fields(table.in_steps(places), table.sight, as_rows(table.values))).transpose(
            2, 0, 1
        )

    def back_projected(self, places: Array, values: Array) -> Array:
        table, images = self._values, np.zeros((len(places), values.shape[1]), self.dtype)
        size = np.abs(values).max(initial=0) or 1.0
        values = np.ascontiguousarray(values.T / size, table.values.dtype)
        points.send_back(table.in_steps(places), values, table.sight, as_rows(table.values), *self._data, images)
        return images * self.dtype(size)

    def of_clouds(self, clouds: Array) -> Array:
        table, width = self._values, WIDEST * self.transfer.domain.radius / WIDTHS
        starts = np.flatnonzero(np.r_[True, (np.diff(self.receiver) != 0) | (np.diff(self.frequency) != 1)])
        stops = np.r_[starts[1:], len(self.receiver)]
        runs = np.column_stack([self.receiver[starts], 2 * self.frequency[starts], 2 * starts, 2 * stops])
        phases = np.arange(WIDTHS)[:, None] * width * self.transfer.wavenumbers
        damping = self._made("damping", lambda: np.exp(-(phases**2) / 2).astype(self.dtype).repeat(2, 1))
        places, shapes = table.in_steps(clouds[:, 1:3]), np.column_stack([clouds[:, 0], clouds[:, 3:] / width**2])
        return as_values(points.cloud_fields(places, shapes, runs, table.sight, as_rows(table.values), damping))

    def table(self, step: float, columns: Any = kernel_values) -> Table:
        return Table.of(self.transfer, self._lattice, step, columns, self.dtype)

    def _made(self, name: Hashable, make: Callable[[], Any]) -> Any:
        return self.tables.get((name, self.changes), make)

    @property
    def _lattice(self) -> Lattice:
        return self._made("lattice", lambda: Lattice.of(self.transfer, self.side))

    @property
    def _steepest(self) -> float:
        return self._made("steepest", lambda: float(self.transfer.plane_wavenumbers.max()))

    @cached_property
    def _values(self) -> Table:
        return self._made("values", lambda: self.table(_step(self.transfer, self.top)))

    @cached_property
    def _data(self) -> tuple[Array, Array]:
        """Each receiver's first datum, and the data's frequencies."""
        ends = np.searchsorted(self.receiver, np.arange(len(self.transfer.receivers) + 1))
        return ends, np.ascontiguousarray(self.frequency)

    @cached_property
    def _key(self) -> tuple[bytes, bytes]:
        return self.receiver.tobytes(), self.frequency.tobytes()


def _step(transfer: Transfer, top: float) -> float:
    return min(PHASE_PER_SAMPLE / top, transfer.domain.radius / SAMPLES_PER_RADIUS)


def table_bytes(transfer: Transfer, dtype: Precision = np.float64, moved: bool = False) -> int:
    """About the most that a task's tables take, known without making them. The integrals' is under half the values'."""
    step, stretch = _step(transfer, transfer.wavenumbers.max()), max(transfer.steepest, 1)
    first, samples = sampling(*(stretch * np.array(distance_range(transfer.domain, transfer.images)) / step))
    rows = int(1.5 * len(first) * run_lengths(first, samples)[1].sum()) + WIDTHS
    each = 2 * np.dtype(dtype).itemsize * rows * len(transfer.frequencies) + 48 * first.size * side_for(transfer) ** 2
    return (4 if moved else 2) * each + CHUNK_BYTES
