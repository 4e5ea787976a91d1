"""The whitened, compressed forward operator H, from a nodal source less its background to `rank` real numbers.

Compression keeps orthonormal combinations of the whitened data, so their noise is still white and their model exact.
It holds nothing of the data but their noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sonoshape.arrays import Array
from sonoshape.likelihood.crude_noise import level_of, noise_of
from sonoshape.paper.channels import Channel, stacked
from sonoshape.problem import Measurement


@dataclass(frozen=True, eq=False)
class Factors:
    """A group of receivers' term of H: mix @ stack over them of (reduction @ table @ band)."""

    nodes: int
    dtype: np.dtype
    channels: tuple[Channel, ...]
    mix: Array  # (rank, kept of every channel)

    def forward(self, sources: Array) -> Array:
        """(rank, member) from (node, member)."""
        kept = [channel.reduction @ channel.table @ (channel.band @ sources) for channel in self.channels]
        return (self.mix @ np.concatenate([np.empty((0, sources.shape[1])), *kept])).astype(self.dtype)

    def adjoint(self, residuals: Array) -> Array:
        """(node, member) from (rank, member)."""
        return self.unmixed_adjoint(self.mix.T @ residuals)

    def unmixed_adjoint(self, kept: Array) -> Array:
        total = np.zeros((self.nodes, kept.shape[1]), self.dtype)
        for channel, rows in self._slices():
            total += channel.band.T @ ((channel.reduction @ channel.table).T @ kept[rows]).astype(self.dtype)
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

    def reading(self, source: Array, values: Array) -> tuple[Array, Array]:
        """A nodal source's complex pressures, which are 0 at all other pairs, and its compressed residual."""
        pressures = np.zeros(len(values), complex)
        for channel in self.channels:
            real, imaginary = np.split(channel.table @ (channel.band @ source.astype(self.dtype)), 2)
            pressures[channel.pairs] = real + 1j * imaginary + channel.background
        return pressures, self.observed(values) - self.observed(pressures)


@dataclass(frozen=True, eq=False)
class Operator:
    """What every worker holds of H: the matrix, or else its factors, or neither if both are too large."""

    dense: Array | None  # (rank, node)
    factors: Factors | None
    sensitivity: Array  # (node,) the squared norm of each column

    def forward(self, sources: Array) -> Array:
        return self.factors.forward(sources) if self.factors else self.dense @ sources

    def adjoint(self, residuals: Array, spare: Array | None = None) -> Array:
        """`spare` is an array of the result's shape which may be overwritten."""
        if self.factors:
            return self.factors.adjoint(residuals)
        assert self.dense is not None
        return np.matmul(self.dense.T, residuals.astype(self.dense.dtype, copy=False), out=spare)


@dataclass(frozen=True, eq=False)
class Errors:
    """The noise and the model's error, by which H is whitened."""

    rows: Array  # of the stacked data, that the filter uses, channel by channel
    model_error: Array  # (pair,)
    cholesky: Array | None  # of correlated noise, over those rows

    @classmethod
    def of(cls, measurement: Measurement, rows: Array, model_error: Array) -> "Errors":
        if measurement.covariance is None or not len(rows):
            return cls(rows, model_error, None)
        covariance = measurement.covariance[np.ix_(rows, rows)]
        covariance.flat[:: len(rows) + 1] += np.tile(model_error**2, 2)[rows]
        return cls(rows, model_error, np.linalg.cholesky(covariance))

    @property
    def pairs(self) -> Array:
        return self.rows[self.rows < len(self.model_error)]

    def noise(self, measurement: Measurement) -> Array:
        """(pair,) with the model's error, which at a frequency that the mesh does not resolve is all of the signal."""
        given, pairs = noise_of(measurement), self.pairs
        noise = np.maximum(given, level_of(measurement)[measurement.frequency_index])
        noise[pairs] = np.hypot(given, self.model_error)[pairs]
        return noise

    def chi_square(self, residuals: Array, noise: Array) -> float:
        """Of complex residuals (repeat, pair), over the pairs that the filter uses, as a mean over the repeats."""
        if self.cholesky is None:
            return float(np.sum(np.abs(residuals / noise)[:, self.pairs] ** 2)) / len(residuals)
        white = solve_triangular(self.cholesky, stacked(residuals.T)[self.rows], lower=True, check_finite=False)
        return float(np.sum(white**2)) / len(residuals)
