"""Cross-spectral matrices, and their fit by a sum of known patterns with unknown variances.

At each frequency the snapshots are Gaussian with covariance C = sum of variance * pattern, so minus the log likelihood
is averages * (log det C + trace(C^-1 S)). A single measurement is the case of one snapshot, S = u u*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.lazy import cached_property
from sonoshape.observations import as_rows, as_values

LOADING = 2e-3  # of the mean power, added to both diagonals: the model is not trusted below it
MOST_CHANNELS = 72  # a larger array is combined into the patterns that the domain radiates best
LEAST_HELD = 0.05  # of a field's power, that those patterns are taken to hold
POOLED = 6  # snapshots that decide a variance: with fewer averages, it is smooth over frequency
USUAL_AVERAGES = 100.0  # where their number is not given
MOST_AVERAGES = 1e4  # that a fit counts on: with more, rounding in single precision would pass for signal
LEAST_VARIANCE, AUDIBLE = 1e-7, 0.01  # of the power. A pattern with less than the second counts as absent
LOUD = 10**-1.5  # of the loudest part's power: from there on, a part matters
SHARED = 0.3  # the mean squared coherence from which two fields have one signal
MOST_SHARE = 2.0  # of the measured power. A wrong pattern would grow until its least eigenvalues cover the error


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def diagonals(matrices: Array) -> Array:
    return np.einsum("...ii->...i", matrices).real


@dataclass(frozen=True, eq=False)
class Matrices:
    sample: Array  # (frequency, channel, channel): over `power`, and loaded
    power: Array  # (frequency,)
    averages: float | None
    basis: Array | None  # (frequency, channel, receiver), with orthonormal rows; None: a channel is a receiver
    loading: float = LOADING

    @classmethod
    def of(cls, spectra: Array, averages: float | None, radiated: Array | None = None) -> "Matrices":
        """`radiated` (frequency, receiver, point) are fields from all over the domain, for a large array."""
        own = diagonals(spectra)
        power = np.maximum(np.minimum(own, 8 * np.median(own, 1, keepdims=True)).mean(1), 1e-300)
        basis = (
            None if radiated is None else adjoint(np.linalg.eigh(radiated @ adjoint(radiated))[1][..., -MOST_CHANNELS:])
        )
        matrices = cls(spectra / power[:, None, None], power, averages, basis)
        sample = matrices.combined(matrices.sample)
        return replace(matrices, sample=sample + LOADING * np.eye(sample.shape[1]))

    def loaded(self, loading: float) -> "Matrices":
        return replace(
            self, sample=self.sample + (loading - self.loading) * np.eye(self.sample.shape[1]), loading=loading
        )

    @property
    def receivers(self) -> int:
        return (self.sample if self.basis is None else self.basis).shape[-1]

    def combined(self, matrices: Array) -> Array:
        """From receivers to channels."""
        return matrices if self.basis is None else self.basis @ matrices @ adjoint(self.basis)

    def of_fields(self, fields: Array) -> Array:
        """The same for fields (frequency, receiver, n)."""
        return fields if self.basis is None else self.basis @ fields

    def at_receivers(self, shares: Array, held: Array) -> Array:
        """(frequency, source): from shares of the power in the channels, which hold so much of each one's field."""
        return shares if self.basis is None else self.capped(shares / held.clip(LEAST_HELD, 1))

    def capped(self, shares: Array) -> Array:
        """(frequency, source): together no more than was measured."""
        measured = np.maximum((diagonals(self.sample) - self.loading).sum(1) / self.receivers, 1)
        return shares * np.minimum(measured / (shares.sum(1) + 1e-300), 1)[:, None]

    def spread(self, matrices: Array) -> Array:
        """The transpose of `combined`."""
        return matrices if self.basis is None else adjoint(self.basis) @ matrices @ self.basis

    def own(self, matrices: Array) -> Array:
        """(frequency, receiver): the diagonals of `spread`."""
        if self.basis is None:
            return diagonals(matrices)
        return (self.basis.conj() * (matrices.astype(self.basis.dtype) @ self.basis)).real.sum(-2, dtype=float)

    @cached_property
    def hats(self) -> Array:
        """(knot, frequency): what a variance is a sum of."""
        count = len(self.power)
        knots = int(np.clip(np.ceil(count * (self.averages or POOLED) / POOLED), 1, count))
        return np.array([np.interp(np.arange(count), np.linspace(0, count - 1, knots), row) for row in np.eye(knots)])


@dataclass(frozen=True, eq=False)
class Mixture:
    data: Matrices
    patterns: Array  # (frequency, pattern, channel, channel), each with a mean diagonal of about 1
    knots: Array  # (pattern, knot)
    noise: Array  # (frequency,)
    factors: Array  # (receiver,): on the noise

    @classmethod
    def begun(cls, data: Matrices, patterns: Array) -> "Mixture":
        knots = np.full((patterns.shape[1], len(data.hats)), 1 / max(patterns.shape[1], 1))
        return cls(data, patterns, knots, np.full(len(data.power), 0.05), np.ones(data.receivers))

    @cached_property
    def variances(self) -> Array:
        """(frequency, pattern)"""
        return (self.knots @ self.data.hats).T

    @cached_property
    def _flat(self) -> Array:
        return as_rows(self.patterns.reshape(*self.patterns.shape[:2], self.data.sample[0].size))

    @cached_property
    def signal(self) -> Array:
        return as_values(self.variances[:, None].astype(self._flat.dtype) @ self._flat).reshape(self.data.sample.shape)

    @property
    def sound(self) -> Array:
        """(frequency, receiver, n): Z, with Z Z* the patterns at the receivers, each with the power that it gives."""
        sizes, fields = np.linalg.eigh(np.einsum("fp,fpij->fij", self.powers.astype(np.float32), self.patterns))
        fields = fields * np.sqrt(sizes.clip(0) * self.data.power[:, None])[:, None]
        return fields if self.data.basis is None else adjoint(self.data.basis) @ fields

    @cached_property
    def covariance(self) -> Array:
        basis, factors = self.data.basis, self.factors.astype(np.float32)
        own = self.noise[:, None, None] * (np.diag(factors) if basis is None else (basis * factors) @ adjoint(basis))
        return self.signal + own + self.data.loading * np.eye(own.shape[-1])

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.covariance)

    @cached_property
    def weighted(self) -> Array:
        """C^-1 S C^-1. Less C^-1, it is the gradient of one snapshot's log likelihood by C."""
        return self.inverse @ self.data.sample @ self.inverse

    @cached_property
    def wiener(self) -> Array:
        """C^-1 S over the receivers' number. Its trace with a term of C is the power that the term gives.

        These add up to the measured power, however wrong the model is.
        """
        return self.inverse @ self.data.sample / self.data.receivers

    @property
    def powers(self) -> Array:
        """(frequency, pattern)"""
        shares = self.variances * np.einsum("fpij,fji->fp", self.patterns, self.wiener).real
        return self.data.at_receivers(shares, diagonals(self.patterns).sum(2) / self.data.receivers)

    @property
    def unheard(self) -> float:
        """The share of the power that is left to the noise and the diffuse field."""
        return float(np.mean(self.noise * np.median(self.factors) + self.variances[:, -1]))

    def traces(self, matrices: Array) -> Array:
        """(frequency, pattern): of each pattern times Hermitian matrices."""
        flat = as_rows(matrices.reshape(len(matrices), -1)).astype(self._flat.dtype)
        return np.maximum((self._flat @ flat[..., None])[..., 0], 1e-30).astype(float)

    def fitted(self, steps: int) -> "Mixture":
        """Each step multiplies a variance by trace(C^-1 S C^-1 pattern) / trace(C^-1 pattern): 1 at the best."""
        mixture, hats = self, self.data.hats
        whole = diagonals(self.data.sample).sum(1, keepdims=True) / (diagonals(self.patterns).sum(2) + 1e-30)
        most = MOST_SHARE * (hats @ whole).T / hats.sum(1)
        for _ in range(steps):
            both = mixture.weighted, mixture.inverse
            seen, expected = (hats @ mixture.traces(matrices) for matrices in both)
            own_seen, own_expected = (self.data.own(matrices) for matrices in both)
            noise = mixture.noise * ((own_seen @ mixture.factors) / (own_expected @ mixture.factors)).clip(0.2, 5)
            factors = mixture.factors * np.sqrt((noise @ own_seen) / (noise @ own_expected)).clip(0.2, 5)
            knots = (mixture.knots * (seen / expected).clip(0.1, 5).T).clip(LEAST_VARIANCE, most)
            mixture = replace(
                mixture,
                knots=knots,
                noise=np.maximum(noise, LOADING / 100),
                factors=(factors / np.median(factors)).clip(0.3, 1e4),
            )
        return mixture

    def with_pattern(self, index: int, pattern: Array) -> "Mixture":
        """In another's place. It may have any size."""
        patterns = self.patterns.copy()
        patterns[:, index] = pattern / (diagonals(pattern).mean(1)[:, None, None] + 1e-30)
        return replace(self, patterns=patterns)

    def with_one_more(self, pattern: Array) -> "Mixture":
        """Before the last, and just audible."""
        patterns, knots = np.insert(self.patterns, -1, 0, 1), np.insert(self.knots, -1, AUDIBLE, 0)
        return replace(self, patterns=patterns, knots=knots).with_pattern(-2, pattern)

    def without(self, patterns: Sequence[int]) -> "Mixture":
        return replace(self, knots=self.knots * ~np.isin(np.arange(len(self.knots)), patterns)[:, None])

    def without_sources(self) -> "Mixture":
        """Fitted with the noise and the last pattern alone, which is the diffuse field's."""
        alone = Mixture.begun(self.data, self.patterns[:, -1:])
        return replace(alone, noise=alone.noise * 20).fitted(6)

    @cached_property
    def cost(self) -> float:
        """Minus the log likelihood of one snapshot."""
        return float(np.linalg.slogdet(self.covariance)[1].sum() + (self.inverse.conj() * self.data.sample).real.sum())

    @cached_property
    def whitening(self) -> Array:
        """W, with W C W* = I."""
        return adjoint(np.linalg.cholesky((self.inverse + adjoint(self.inverse)) / 2))

    @cached_property
    def apparent_averages(self) -> float:
        """So many would leave the misfit that is seen, in the directions that hold the signal."""
        white, count = self.whitening, self.covariance.shape[1]
        gaps, shares = white @ self.data.sample @ adjoint(white) - np.eye(count), white @ self.signal @ adjoint(white)
        return float(count * (diagonals(shares).sum() + 1e-9) / (diagonals(shares @ gaps @ gaps).sum() + 1e-9))

    @property
    def averages(self) -> float:
        """That the fit counts on. An error of the model lowers it."""
        given = self.data.averages
        return 1.0 if given == 1 else float(np.clip(self.apparent_averages, 1, min(given or np.inf, MOST_AVERAGES)))

    def coherences(self, owned: Array) -> Array:
        """(part, part): the mean squared coherence between their fields, beyond chance, which the model takes for 0.

        `owned` (part, pattern) is 1 for a part's own. On the diagonal it is between the fields of one part.
        """
        weights = (owned * self.variances[:, None]).astype(self._flat.dtype)
        terms = as_values(weights @ self._flat).reshape(*weights.shape[:2], *self.inverse.shape[1:])
        gaps = terms @ (self.weighted - self.inverse)[:, None].astype(terms.dtype)
        modes = (self.variances * self.traces(self.inverse)) @ owned.T
        found = np.einsum("fpij,fqji->pq", gaps, gaps, optimize=True).real
        return found / (modes.T @ modes + 1) - 1 / (self.data.averages or USUAL_AVERAGES)

    @property
    def phase_information(self) -> float:
        """One snapshot's, on the phase of a receiver: the mean over them."""
        heard = self.inverse @ self.signal
        own, twice, once = map(self.data.own, (self.inverse, self.signal @ heard, heard))
        return float(2 * (own * twice - once**2).mean(1).sum())

    def information(self) -> Array:
        """(frequency, pattern, pattern): one snapshot's, on the logarithms of the variances."""
        white = self.whitening[:, None].astype(self.patterns.dtype)
        flat = as_rows((white @ self.patterns @ adjoint(white)).reshape(*self.patterns.shape[:2], -1)).astype(float)
        flat *= self.variances[..., None]
        return flat @ flat.swapaxes(1, 2)
