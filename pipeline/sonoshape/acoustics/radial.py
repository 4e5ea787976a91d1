"""The forward model of a radial kernel: the fast path, which `VolumeOperator` is the check of.

Seen from one receiver, the kernel depends on distance alone. So a table over distance and frequency serves all
receivers, and no matrix of data by nodes is ever formed.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radiator import Radiator, place_of, seen_from
from sonoshape.acoustics.tables import CHUNK_BYTES, KEPT, Tables, covered, run_lengths, tabulated
from sonoshape.arrays import Array, Precision
from sonoshape.compiled import compiled
from sonoshape.geometry.domains import Domain, distance_range
from sonoshape.geometry.sources import Sources
from sonoshape.lazy import cached_property
from sonoshape.observations import as_rows, as_values

PHASE_PER_SAMPLE = 0.25  # radians at the top frequency: linear interpolation is good to 1%, and cubic to 1e-4
SAMPLES_PER_RADIUS = 60  # at least
LONG_WAVE = 0.5  # radians per mesh spacing, below which a kernel's P1 interpolant is good to 2%
LANES = 32  # columns that the compiled loops take at once. Any that are left over are slow
LOWER_BAND = 0.6  # of the top wavenumber
WIDTHS, WIDEST = 512, 0.1  # of clouds, for which the damping is tabulated; the widest, in the domain's radii


@dataclass(frozen=True, eq=False)
class RadialForward:
    physics: Physics
    domain: Domain
    receiver: Array  # (datum,) ascending
    frequency: Array  # (datum,)
    dtype: Precision = np.float32
    tables: Tables = field(default_factory=Tables)  # shared with the models that are made from this one
    changes: Hashable = ()  # that lead from their first physics to this one

    def moved(self, shifts: Array | None, slowness: float) -> "RadialForward":
        if shifts is None and slowness == 1:
            return self
        changes = self.changes, None if shifts is None else shifts.tobytes(), slowness
        return replace(self, physics=self.physics.moved(shifts, slowness), changes=changes)

    def linearised(self, mean: Sources) -> "RadialForward":
        return self

    def selected(self, kept: Array) -> "RadialForward":
        """Coarser tables are worth making for a much lower band."""
        if len(kept) == len(self.receiver):
            return self
        chosen, count = (
            replace(self, receiver=self.receiver[kept], frequency=self.frequency[kept]),
            self.frequency[kept].max() + 1,
        )
        if self.physics.wavenumbers[count - 1] > LOWER_BAND * self.physics.wavenumbers[-1]:
            return chosen
        return replace(chosen, physics=self.physics.restricted(slice(count)), changes=(self.changes, int(count)))

    @cached_property
    def wavenumbers(self) -> Array:
        return self.physics.wavenumbers[self.frequency]

    @cached_property
    def strength(self) -> Array:
        return self.physics.strength(self.domain, self.receiver, self.frequency)

    def field(self, sources: Sources) -> Array:
        """The boundary integral is exact for a uniform amplitude. Otherwise it gives the members' differences from
        their mean shape, which lie along the boundary, and quadrature gives the field of that shape."""
        if sources.amplitude is None:
            return self._of_boundaries(sources)
        mean = sources.mean
        key = self.tables, self.changes, self.receiver.tobytes(), self.frequency.tobytes()
        if key not in mean.memo:
            mean.memo[key] = self.weighted(mean, np.ones((len(mean.mesh.points), 1)))
        if mean is sources:
            return mean.memo[key]
        if (key, "boundary") not in mean.memo:
            mean.memo[key, "boundary"] = self._of_boundaries(mean)
        fields = self._of_boundaries(sources) - mean.memo[key, "boundary"]
        # The boundary integral misses a term of the size |grad log amplitude| / k. Long waves are smooth on the mesh.
        if len(long := np.flatnonzero(self.wavenumbers * mean.mesh.spacing < LONG_WAVE)):
            loads = sources.loads - mean.loads
            nodes = np.flatnonzero(loads.any(0))
            fields[:, long] = self.selected(long).of_points(mean.mesh.points[nodes], loads[:, nodes].T)
        return fields + mean.memo[key]

    def weighted(self, source: Sources, nodal: Array) -> Array:
        return self.of_points(*source.quadrature(self.physics.plane_wavenumbers(self.domain).max(), nodal))

    def _of_boundaries(self, sources: Sources) -> Array:
        radiator, contours = self._made(Radiator), sources.contours
        fields = radiator.of_segments(contours.offsets, contours.ends, sources.jumps, (self.receiver, self.frequency))
        if not sources.values[0]:
            return fields
        return fields + sources.values[0] * radiator.of_domain.reshape(radiator.shape)[self.receiver, self.frequency]

    def _made(self, maker: Callable[[Physics, Domain, Precision], Any]) -> Any:
        return self.tables.get((maker, self.changes), lambda: maker(self.physics, self.domain, self.dtype))

    @cached_property
    def _table(self) -> "_Table":
        return self._made(_Table.of)

    def of_points(self, points: Array, weights: Array) -> Array:
        """(n, datum): the fields of point sources with weights (point, n)."""
        table, count = self._table, weights.shape[1]
        padded = np.zeros((len(weights), count + (-count % LANES if count > LANES / 2 else 0)), self.dtype)
        padded[:, :count], fields = weights, np.zeros((count, len(self.receiver)), table.values.dtype)
        _radiate(self._in_steps(points), padded, *self._layout, as_rows(table.values), fields)
        return fields

    def back_projected(self, points: Array, values: Array) -> Array:
        table, images = self._table, np.zeros((len(points), values.shape[1]), self.dtype)
        points, size = self._in_steps(points), np.abs(values).max(initial=0) or 1.0
        values = np.ascontiguousarray(values.T / size, table.values.dtype)
        _send_back(points, values, *self._layout, as_rows(table.values), images)
        return images * self.dtype(size)

    def _in_steps(self, points: Array) -> Array:
        """(2, point), about the domain's centre."""
        return np.ascontiguousarray((points - self.domain.center).T / self._table.step, self.dtype)

    @cached_property
    def _layout(self) -> tuple[Any, ...]:
        """The images in steps, their places in the table, each receiver's first datum, and the data's frequencies."""
        images, table = (self.physics.paths.images - (*self.domain.center, 0.0)) / self._table.step, self._table
        ends = np.searchsorted(self.receiver, np.arange(images.shape[1] + 1))
        return images, table.first, table.rows, table.samples, ends, np.ascontiguousarray(self.frequency)

    def of_clouds(self, clouds: Array) -> Array:
        """A Gaussian's field is that of its centre, damped by exp(-(k w)^2 / 2), with w its width along the ray."""
        table = self._table
        starts = np.flatnonzero(np.r_[True, (np.diff(self.receiver) != 0) | (np.diff(self.frequency) != 1)])
        runs = np.column_stack(
            [self.receiver[starts], 2 * self.frequency[starts], 2 * starts, 2 * np.r_[starts[1:], len(self.receiver)]]
        )
        step = WIDEST * self.domain.radius / WIDTHS
        where = self.physics.paths.images.astype(float), table.first, table.rows, table.samples, table.step
        return as_values(_cloud_fields(clouds, runs, as_rows(table.values), table.damping, step, *where))


@dataclass(frozen=True, eq=False)
class _Table:
    """The kernel at the distances that the domain spans from each image."""

    step: float  # m
    first: Array  # (path, receiver): its nearest distance, in steps
    rows: Array  # (path, receiver): where that is in `values`
    samples: int  # that each needs
    values: Array  # (path, distance, frequency), with each path's factor
    damping: Array  # (width, 2 frequency)

    @classmethod
    def of(cls, physics: Physics, domain: Domain, dtype: Precision) -> "_Table":
        step, first, samples = _sampling(physics, domain)
        used = covered(first, samples)

        def columns(some: Physics) -> Array:
            return some.radial(np.maximum(used, 0.25) * step) * some.paths.factors[:, None]

        values = tabulated(columns, physics, (len(first), len(used)), dtype)
        phases = np.arange(WIDTHS)[:, None] * (WIDEST * domain.radius / WIDTHS) * physics.wavenumbers
        damping = np.exp(-(phases**2) / 2).astype(dtype).repeat(2, 1)
        return cls(step, first, np.searchsorted(used, first), samples, values, damping)


def _sampling(physics: Physics, domain: Domain) -> tuple[float, Array, int]:
    """A table's `step`, `first` and `samples`."""
    near, far = distance_range(domain, physics.paths.images)
    step = min(PHASE_PER_SAMPLE / physics.wavenumbers.max(), domain.radius / SAMPLES_PER_RADIUS)
    first = np.maximum(near / step - 1, 0).astype(np.int64)
    return step, first, int((far / step - first).max()) + 4


def table_bytes(physics: Physics, domain: Domain, dtype: Precision = np.float64, moved: bool = False) -> int:
    """The most that a task's tables take, known without making them. The radiator's is under half of one path's."""
    _, first, samples = _sampling(physics, domain)
    rows = int(run_lengths(first, samples)[1].sum() * (len(first) + 0.5)) + WIDTHS
    return (KEPT // 2 if moved else 2) * rows * len(physics.wavenumbers) * 2 * np.dtype(dtype).itemsize + CHUNK_BYTES


@compiled(fastmath=True, error_model="numpy")
def _radiate(
    points: Array,
    weights: Array,
    images: Array,
    first: Array,
    rows: Array,
    samples: int,
    ends: Array,
    frequency: Array,
    table: Array,
    fields: Array,
) -> None:
    profile = np.empty((samples, weights.shape[1]), table.dtype)
    for path, r in np.ndindex(*first.shape):
        if ends[r] < ends[r + 1] and len(fields):
            _profile(points, weights, images[path, r], first[path, r], profile)
            heard = (profile.T @ table[path, rows[path, r] : rows[path, r] + samples]).view(fields.dtype)
            for n in range(len(fields)):
                for datum in range(ends[r], ends[r + 1]):
                    fields[n, datum] += heard[n, frequency[datum]]


@compiled(fastmath=True, error_model="numpy")
def _send_back(
    points: Array,
    values: Array,
    images: Array,
    first: Array,
    rows: Array,
    samples: int,
    ends: Array,
    frequency: Array,
    table: Array,
    pictures: Array,
) -> None:
    """The adjoint of `_radiate`."""
    heard = np.empty((len(values), table.shape[2] // 2), values.dtype)
    for path, r in np.ndindex(*first.shape):
        if ends[r] < ends[r + 1]:
            heard[:] = 0
            for n in range(len(values)):
                for datum in range(ends[r], ends[r + 1]):
                    heard[n, frequency[datum]] = values[n, datum]
            profile = table[path, rows[path, r] : rows[path, r] + samples] @ heard.view(table.dtype).T
            _spread(points, profile, images[path, r], first[path, r], pictures)


@compiled(fastmath=True, error_model="numpy")
def _taps(points: Array, image: Array, first: int, samples: int) -> tuple[Array, Array, Array, Array, Array]:
    """The first of four samples around each point's distance, and their cubic Lagrange weights."""
    xs, ys, real, where = points[0], points[1], points.dtype.type, seen_from(image, first, points)
    lows, a, b, c, d = (
        np.empty(len(xs), np.uint32),
        np.empty_like(xs),
        np.empty_like(xs),
        np.empty_like(xs),
        np.empty_like(xs),
    )
    zero, one, two, three, half, sixth, last = (
        real(0),
        real(1),
        real(2),
        real(3),
        real(0.5),
        real(1 / 6),
        real(samples - 4),
    )
    for p in range(len(xs)):
        place = place_of(xs[p], ys[p], where)
        low = min(max(np.floor(place) - one, zero), last)
        t, lows[p] = place - low, np.int32(low)
        early, late = t * (t - one), (t - two) * (t - three)
        a[p], b[p], c[p], d[p] = (
            late * (one - t) * sixth,
            late * t * half,
            early * (three - t) * half,
            early * (t - two) * sixth,
        )
    return lows, a, b, c, d


@compiled(fastmath=True, error_model="numpy")
def _profile(points: Array, weights: Array, image: Array, first: int, profile: Array) -> None:
    profile[:], (lows, a, b, c, d) = 0, _taps(points, image, first, len(profile))
    if weights.shape[1] == 1:
        for p, low in enumerate(lows):
            profile[low, 0] += a[p] * weights[p, 0]
            profile[low + np.uint32(1), 0] += b[p] * weights[p, 0]
            profile[low + np.uint32(2), 0] += c[p] * weights[p, 0]
            profile[low + np.uint32(3), 0] += d[p] * weights[p, 0]
        return
    for p, low in enumerate(lows):
        for tap, share in enumerate((a[p], b[p], c[p], d[p])):
            row = low + np.uint32(tap)
            for n in range(weights.shape[1]):
                profile[row, n] += share * weights[p, n]


@compiled(fastmath=True, error_model="numpy")
def _spread(points: Array, profile: Array, image: Array, first: int, images: Array) -> None:
    """The transpose of `_profile`."""
    lows, firsts, seconds, thirds, fourths = _taps(points, image, first, len(profile))
    for p, low in enumerate(lows):
        a, b, c, d = firsts[p], seconds[p], thirds[p], fourths[p]
        rows = low, low + np.uint32(1), low + np.uint32(2), low + np.uint32(3)
        for n in range(images.shape[1]):
            images[p, n] += (
                a * profile[rows[0], n] + b * profile[rows[1], n] + c * profile[rows[2], n] + d * profile[rows[3], n]
            )


@compiled(fastmath=True, error_model="numpy")
def _cloud_fields(
    clouds: Array,
    runs: Array,
    table: Array,
    damping: Array,
    width_step: float,
    images: Array,
    first: Array,
    rows: Array,
    samples: int,
    step: float,
) -> Array:
    """A run is a receiver, its first column of the table, and its first and last row, at consecutive frequencies."""
    out, real = np.zeros((len(clouds), runs[-1, 3]), table.dtype), table.dtype.type
    for n in range(len(clouds)):
        for r, column, start, stop in runs:
            for p in range(len(images)):
                dx, dy = clouds[n, 1] - images[p, r, 0], clouds[n, 2] - images[p, r, 1]
                distance2 = dx * dx + dy * dy + images[p, r, 2] ** 2
                width2 = (clouds[n, 3] * dx * dx + 2 * clouds[n, 4] * dx * dy + clouds[n, 5] * dy * dy) / distance2
                damp = damping[min(int(np.sqrt(max(width2, 0.0)) / width_step + 0.5), len(damping) - 1), column:]
                place = np.sqrt(distance2) / step - first[p, r]
                low = min(max(int(place), 0), samples - 2)
                before, after = real(clouds[n, 0] * (low + 1 - place)), real(clouds[n, 0] * (place - low))
                nearer, further = table[p, rows[p, r] + low, column:], table[p, rows[p, r] + low + 1, column:]
                own = out[n, start:stop]
                for i in range(len(own)):
                    own[i] += damp[i] * (before * nearer[i] + after * further[i])
    return out
