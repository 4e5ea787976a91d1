"""The whitened, compressed forward operator H, from a nodal source less its background to `rank` real numbers.

Compression keeps orthonormal combinations of the whitened data, so their noise is still white and their model exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sonoshape.arrays import Array
from sonoshape.likelihood.crude_noise import level_of, noise_of
from sonoshape.model.paper.channels import Channel, Part, faint_for, stacked, strong_directions
from sonoshape.problem import Measurement, Problem

DENSE_BYTES = 2**29  # a larger operator stays factored
ROW_BATCH = 256


@dataclass(frozen=True, eq=False)
class Operator:
    """H = mix @ stack over receivers of (reduction @ table @ band). It holds nothing of the data but their noise."""

    nodes: int
    channels: tuple[Channel, ...]
    mix: Array  # (rank, kept of every channel)
    cholesky: Array | None  # of correlated noise, over the channels' rows
    dense: Array | None  # (rank, node)
    sensitivity: Array  # (node,) the squared norm of each column

    @classmethod
    def of(cls, problem: Problem, parts: Sequence[Part], nodes: int, dtype: type) -> "Operator":
        channels = tuple(channel for part in parts for channel in part.channels)
        sketch = np.concatenate([part.sketch for part in parts], dtype=float)
        cholesky = _noise_factor(problem.measurement, channels)
        if cholesky is None:
            mix = strong_directions(sketch, faint_for(problem))
        else:
            basis = strong_directions(solve_triangular(cholesky, sketch, lower=True), faint_for(problem))
            mix = solve_triangular(cholesky, basis.T, lower=True, trans="T").T
        if not len(mix):
            mix = np.zeros((1, len(sketch)))  # the data say nothing: one empty row leaves the prior as it is
        factored = cls(nodes, channels, np.ascontiguousarray(mix), cholesky, None, np.zeros(nodes, dtype))
        return factored._filled(len(mix) * factored.sensitivity.nbytes <= DENSE_BYTES)

    def _filled(self, keep_dense: bool) -> "Operator":
        dense = np.empty((self.rank, self.nodes), self.dtype) if keep_dense else None
        sensitivity = np.zeros(self.nodes, self.dtype)
        for low in range(0, self.rank, ROW_BATCH):
            columns = self._unmixed_adjoint(self.mix[low : low + ROW_BATCH].T)
            sensitivity += np.einsum("nr,nr->n", columns, columns)
            if dense is not None:
                dense[low : low + ROW_BATCH] = columns.T
        return replace(self, dense=dense, sensitivity=sensitivity)

    @property
    def rank(self) -> int:
        return len(self.mix)

    @property
    def dtype(self) -> np.dtype:
        return self.sensitivity.dtype

    def forward(self, sources: Array) -> Array:
        """(rank, member) from (node, member)."""
        if self.dense is not None:
            return self.dense @ sources
        kept = [channel.reduction @ channel.table @ channel.band.profiles(sources) for channel in self.channels]
        return (self.mix @ np.concatenate(kept)).astype(self.dtype)

    def adjoint(self, residuals: Array, spare: Array | None = None) -> Array:
        """(node, member) from (rank, member). `spare` is an array of that shape which may be overwritten."""
        if self.dense is not None:
            return np.matmul(self.dense.T, residuals.astype(self.dtype, copy=False), out=spare)
        return self._unmixed_adjoint(self.mix.T @ residuals)

    def _unmixed_adjoint(self, kept: Array) -> Array:
        total = np.zeros((self.nodes, kept.shape[1]), self.dtype)
        for channel, rows in self._slices():
            channel.band.add_transposed((channel.reduction @ channel.table).T @ kept[rows], total)
        return total

    def _slices(self) -> Iterator[tuple[Channel, slice]]:
        low = 0
        for channel in self.channels:
            yield channel, slice(low, low + len(channel.reduction))
            low += len(channel.reduction)

    def observed(self, values: Array) -> Array:
        """(rank,): what H should give for the complex pressures `values`, (pair,)."""
        kept = [channel.reduction @ stacked(values[channel.pairs] - channel.background) for channel in self.channels]
        return self.mix @ np.concatenate([np.empty(0), *kept])

    def pressures(self, source: Array, pairs: int) -> Array:
        """(pair,) complex, uncompressed, from (node,). It is 0 at frequencies that the mesh does not resolve."""
        pressures = np.zeros(pairs, complex)
        for channel in self.channels:
            real, imaginary = np.split(channel.table @ channel.band.profiles(source[:, None])[:, 0], 2)
            pressures[channel.pairs] = real + 1j * imaginary + channel.background
        return pressures

    @property
    def pairs(self) -> Array:
        """Those that the filter uses."""
        return np.concatenate([np.empty(0, int), *(channel.pairs for channel in self.channels)])

    def noise(self, measurement: Measurement) -> Array:
        """(pair,) with the model's error, which at a frequency that the mesh does not resolve is all of the signal."""
        given = noise_of(measurement)
        noise = np.maximum(given, level_of(measurement)[measurement.frequency_index])
        for channel in self.channels:
            noise[channel.pairs] = np.hypot(given[channel.pairs], channel.model_error)
        return noise

    def chi_square(self, residuals: Array, noise: Array) -> float:
        """Of complex residuals (repeat, pair), over the pairs that the filter uses, as a mean over the repeats."""
        if self.cholesky is None:
            return float(np.sum(np.abs(residuals / noise)[:, self.pairs] ** 2)) / len(residuals)
        rows = np.concatenate([stacked(residuals.T[channel.pairs]) for channel in self.channels])
        return float(np.sum(solve_triangular(self.cholesky, rows, lower=True, check_finite=False) ** 2)) / len(
            residuals
        )


def _noise_factor(measurement: Measurement, channels: Sequence[Channel]) -> Array | None:
    if measurement.covariance is None or not channels:
        return None
    pairs = len(measurement.frequency_index)
    rows = np.concatenate([np.r_[channel.pairs, pairs + channel.pairs] for channel in channels])
    covariance = measurement.covariance[np.ix_(rows, rows)]
    covariance.flat[:: len(rows) + 1] += np.concatenate([np.tile(channel.model_error**2, 2) for channel in channels])
    return np.linalg.cholesky(covariance)
