"""The plan that builds the operator. If its factors are large, no task is given more than one group of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sonoshape.arrays import Array
from sonoshape.geometry.raster import Raster, pixel_axes
from sonoshape.inference.method import PREVIEW_PIXELS, Method
from sonoshape.inference.work import Later, Work, part, place_of, reduced, relayed
from sonoshape.paper.channels import Part, build_channels, faint_for, strong_directions, strong_pairs
from sonoshape.paper.fit import fit_of
from sonoshape.paper.level_set import LevelSet
from sonoshape.paper.operator import Errors, Factors, Operator
from sonoshape.paper.sizes import Layout
from sonoshape.paper.stopping import Fit
from sonoshape.paper.sums import Sum
from sonoshape.problem import Measurement


@dataclass(frozen=True, eq=False)
class Shared:
    hankel: Operator
    errors: Errors
    levels: LevelSet
    raster: Raster

    def fit(self, measurement: Measurement, predicted: Array, gap: Array) -> Fit:
        return fit_of(self.errors, measurement, predicted, gap)

    def preview(self, source: Array) -> Array:
        return self.raster.sampled(source)


@dataclass(frozen=True, eq=False)
class Outline:
    """What the compression needs of some parts: their sketches, or the sum of those sketches' Gram matrices."""

    rows: Array
    model_error: Array  # (pair,)
    sketches: tuple[Array, ...]
    gram: Array  # (sample, sample), or empty

    def merge(self, other: "Outline") -> "Outline":
        rows, error = np.r_[self.rows, other.rows], self.model_error + other.model_error
        return Outline(rows, error, self.sketches + other.sketches, self.gram + other.gram)


@dataclass(frozen=True, eq=False)
class Compression:
    errors: Errors
    matrix: Array  # the mix; or (rank, sample), whose product with a transposed sketch is that part's mix
    starts: Array | None  # of each part's columns, if it is the mix


@dataclass(frozen=True, eq=False)
class Slab:
    """Some rows of H."""

    dense: tuple[Array, ...]  # each (row, node); none if H is too large
    sensitivity: Array

    def merge(self, other: "Slab") -> "Slab":
        return Slab(self.dense + other.dense, self.sensitivity + other.sensitivity)


def built(work: Work, layout: Layout) -> Sequence[Later]:
    """The level map, `Shared`, and the `Factors` of each group of receivers."""
    count, parts, levels = layout.parts, [], work(level_map)

    def outlined(index: int) -> Later:
        parts.append(work(build, index, count, place=place_of(index, count)))
        return work(outline, parts[-1], layout.spread, place=place_of(index, count))

    compression = work(compress, reduced(work, outlined, count))
    if layout.spread:
        copies = relayed(work, compression, count)
        pieces = [work(factor, copies[i], i, parts[i], place=place_of(i, count)) for i in range(count)]
    else:
        pieces = [work(factor, compression, 0, *parts, place=place_of(0, 1))]

    def formed(index: int) -> Later:
        place = place_of(index, layout.slabs)

        def term(own: int) -> Later:
            return work(rows, pieces[own], index, layout.slabs, place=place_of(own, count) if layout.spread else place)

        return work(slab, reduced(work, term, len(pieces)), rank, layout.dense_rank, place=place)

    errors, rank = work(part, compression, "errors"), work(rank_of, compression)
    total = reduced(work, formed, layout.slabs)
    return [levels, work(assemble, levels, errors, total, None if layout.spread else pieces[0]), *pieces]


def level_map(method: Method) -> LevelSet:
    settings = method.problem.settings
    source, dtype = settings.source, np.dtype(settings.method.precision).type
    assert source.thresholds is not None
    return LevelSet.of(method.mesh, source.values, source.thresholds, dtype)


def build(method: Method, index: int, count: int) -> Part:
    problem = method.problem
    receivers = range(index, len(problem.measurement.receivers), count)
    return build_channels(problem, method.mesh, receivers, np.dtype(problem.settings.method.precision).type)


def outline(method: Method, own: Part, spread: bool) -> Outline:
    measurement = method.problem.measurement
    used, error = np.empty(0, int), np.zeros(len(measurement.frequency_index))
    for channel in own.channels:
        used, error[channel.pairs] = np.r_[used, channel.pairs, len(error) + channel.pairs], channel.model_error
    if spread and measurement.covariance is None:
        sketch = own.sketch.astype(float)
        return Outline(used, error, (), sketch.T @ sketch)
    return Outline(used, error, (own.sketch,), np.empty(0))


def compress(method: Method, total: Outline) -> Compression:
    errors, faint = Errors.of(method.problem.measurement, total.rows, total.model_error), faint_for(method.problem)
    starts = np.cumsum([0, *map(len, total.sketches)]) if total.sketches else None
    if not total.sketches:
        power, vectors = strong_pairs(total.gram, faint * len(total.gram))
        matrix = (vectors / np.sqrt(power)).T
    elif errors.cholesky is None:
        matrix = strong_directions(np.concatenate(total.sketches, dtype=float), faint)
    else:
        basis = strong_directions(solve_triangular(errors.cholesky, np.concatenate(total.sketches), lower=True), faint)
        matrix = solve_triangular(errors.cholesky, basis.T, lower=True, trans="T").T
    if not len(matrix):
        matrix = np.zeros((1, matrix.shape[1]))  # the data say nothing: one empty row leaves the prior as it is
    return Compression(errors, np.ascontiguousarray(matrix), starts)


def factor(method: Method, compression: Compression, first: int, *parts: Part) -> Factors:
    if compression.starts is None:
        mix = compression.matrix @ parts[0].sketch.T
    else:
        mix = compression.matrix[:, compression.starts[first] : compression.starts[first + len(parts)]].copy()
    channels = tuple(channel for own in parts for channel in own.channels)
    return Factors(len(method.mesh.points), parts[0].sketch.dtype, channels, mix)


def rank_of(_: Method, compression: Compression) -> int:
    return len(compression.matrix)


def rows(_: Method, piece: Factors, index: int, count: int) -> Sum:
    return Sum(piece.unmixed_adjoint(np.array_split(piece.mix, count)[index].T))


def slab(_: Method, columns: Sum, rank: int, dense_rank: int) -> Slab:
    dense = (np.ascontiguousarray(columns.value.T),) if rank <= dense_rank else ()
    return Slab(dense, np.einsum("nr,nr->n", columns.value, columns.value))


def assemble(method: Method, levels: LevelSet, errors: Errors, total: Slab, factors: Factors | None) -> Shared:
    mesh, dense = method.mesh, np.concatenate(total.dense) if total.dense else None
    hankel = Operator(dense, None if total.dense else factors, total.sensitivity)
    return Shared(hankel, errors, levels, Raster(mesh, *pixel_axes(mesh.center, mesh.radius, PREVIEW_PIXELS)))
