"""One analysis: weigh the data, linearise about the ensemble, and solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sonoshape.acoustics.sensitivity import CloudFields, label_pairs
from sonoshape.arrays import Array
from sonoshape.inference.tempered.fronts import Fronts
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.kalman import Kalman, Linearisation, Solution
from sonoshape.inference.tempered.noise import Noise, fit_figures, infer_noise
from sonoshape.inference.tempered.shared import Shared
from sonoshape.inference.tempered.space import Space
from sonoshape.inference.tempered.sums import Sums
from sonoshape.inference.tempered.table import Table, as_rows
from sonoshape.inference.tempered.unknowns import Unknowns

LAST_BLUR = 4.0  # radians of a wave in the boundary's width, beyond which its frequency is not yet in play
LEAST_SITE = 1e-5  # of a lead's own precision


@dataclass(frozen=True, eq=False)
class Fit:
    """The ensemble against the data. Each part is computed when it is first needed."""

    space: Space
    fields: CloudFields
    table: Table
    unknowns: Unknowns
    hyperprior: Hyperprior
    shared: Shared
    sums: Sums

    @cached_property
    def spectrum(self) -> Array:
        return self.unknowns.spectrum(self.shared.vector, len(self.table.frequencies))

    @cached_property
    def fronts(self) -> Fronts:
        return Fronts(self.space.mesh, self.sums, self.unknowns.values(self.shared.vector))

    @cached_property
    def noise(self) -> Noise:
        return infer_noise(self.table, self.sums.pressure.mean, self.sums.pressure.variance / 2)

    @cached_property
    def residual(self) -> Array:
        return (self.table.values - self.sums.pressure.mean) * self.table.present

    @cached_property
    def weights(self) -> Array:
        """(receiver, frequency in play): one over the tempered noise."""
        table, noise, shared = self.table, self.noise, self.shared
        spread = table.mean_by_frequency(self.sums.pressure.variance / 2)
        level = noise.sound * shared.inflation
        level = level * np.minimum((noise.reference + spread) / level, 1) ** shared.boldness
        # Frequencies come in from low to high: each waits until the boundary is known to within a radian of its wave.
        blur = self.space.physics.wavenumbers * self.fronts.width
        misses = table.mean_by_frequency(np.abs(self.residual) ** 2 / 2 * noise.sound / noise.variance)
        level = level + (shared.heat - 1) * spread + blur**4 * (spread + misses)
        weights = table.present / np.sqrt(level * noise.variance / noise.sound)
        return weights[:, : max(np.searchsorted(blur, LAST_BLUR), 2)]

    @cached_property
    def figures(self) -> dict[str, float]:
        return fit_figures(self.table, self.sums.pressure.mean, self.noise)

    @cached_property
    def sites(self) -> tuple[Array, Array]:
        count, mesh, shared = self.weights.shape[1], self.space.mesh, self.shared
        strength = self.space.physics.strength(mesh.center, mesh.radius) * np.abs(self.spectrum) ** 2
        energy = (strength[:, :count] * self.weights**2).sum(0)
        precision, shift = self.fronts.sites(self.space.physics.wavenumbers[:count], energy)
        return (shared.site_precision + precision) / 2, (shared.site_shift + shift) / 2

    @cached_property
    def linearisation(self) -> Linearisation:
        weights, sums, unknowns = self.weights, self.sums, self.unknowns
        count, values = weights.shape[1], self.fronts.values
        spectral = unknowns.basis[:count].T[:, None] * sums.pressure.mean[:, :count]
        responses = as_rows(np.concatenate([spectral, sums.responses[..., :count] / sums.count]) * weights).T
        precision, shift = self.sites
        used = precision * self.fronts.deviation**2 > LEAST_SITE
        roots = np.sqrt(precision) * used
        return Linearisation(
            self.fields,
            sums.clouds / sums.count,
            weights * self.spectrum[:count],
            np.array([values[left] - values[right] for left, right in label_pairs(len(values))]),
            as_rows(self.residual[:, :count] * weights),
            responses * unknowns.deviation,
            self._decorrelation(),
            roots,
            (shift - precision * sums.leads.mean) / np.where(used, roots, np.inf),
        )

    def _decorrelation(self) -> Array | None:
        """The given covariance keeps its correlations; what was added to the noise has none."""
        if self.table.covariance is None:
            return None
        weights = as_rows(self.weights * (1 + 1j))
        given = self.table.lowest(self.weights.shape[1]).covariance
        assert given is not None
        correlation = given.reshape(len(weights), -1) * np.outer(weights, weights)
        np.fill_diagonal(correlation, np.maximum(correlation.diagonal(), 1) + 1e-9)
        return linalg.solve_triangular(np.linalg.cholesky(correlation), np.eye(len(weights)), lower=True)

    @cached_property
    def deviations(self) -> Array:
        return np.sqrt(self.hyperprior.variances(self.space.prior, self.shared.length, self.shared.nu))

    @cached_property
    def kalman(self) -> Kalman:
        rank = 16 * int((1.3 * self.shared.freedom + 50) / 16)
        offset, pull = self.shared.phi - self.hyperprior.centre, self.unknowns.pull(self.shared.vector)
        return Kalman(self.space, self.linearisation, rank, self.deviations, offset, pull)

    @cached_property
    def solution(self) -> Solution:
        return self.kalman.solution(self.fronts.steepening(self.kalman.leverage()))

    @cached_property
    def freedom(self) -> Array:
        """(field, mode): the share of each mode's prior variance that the data remove."""
        gain = self.kalman.gain[: self.space.fields * len(self.deviations)]
        return np.einsum("cr,cr->c", gain, gain).reshape(self.space.fields, -1).astype(float)
