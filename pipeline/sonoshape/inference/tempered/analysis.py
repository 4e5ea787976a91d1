"""One analysis: weigh the data, linearise about the ensemble, solve, and move what the members share."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.inference.method import State
from sonoshape.inference.tempered.fronts import Fronts
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.kalman import Kalman, Linearisation, Solution
from sonoshape.inference.tempered.noise import Noise, infer_noise
from sonoshape.inference.tempered.space import Space
from sonoshape.inference.tempered.sums import Sums
from sonoshape.inference.tempered.table import Table, as_rows
from sonoshape.inference.tempered.unknowns import Unknowns
from sonoshape.model.sensitivity import CloudFields, label_pairs

DAMPING = 0.5  # the share of the way that a step goes. For the slope, whose map is x -> c / x, this is Newton's method
FIRST_HEAT, COOLING = 4.0, 0.5
FIRST_HOLD = 1.0  # the first sites' precision over a square of the prior's length
GATE = 1.0  # a frequency comes in when the boundary's width falls below this many radians of its wave
CHANCE_CLUSTERING, MOST_INFLATION = 1.1, 6.0
LEAST_SITE = 1e-5  # of a lead's own precision


@dataclass(frozen=True, eq=False)
class Shared:
    """The state that is not in the members."""

    phi: Array  # (field, node): their mean
    scatter: float  # of the first members about it
    vector: Array  # the other unknowns
    length: float
    nu: float
    site_precision: Array  # (pair, node)
    site_shift: Array  # (pair, node): precision times value
    heat: float  # the ensemble's variance counts this many times as noise
    inflation: float  # of the noise, for errors that are alike at neighbouring frequencies
    freedom: float  # how many directions the data decided
    width: float
    calm: float  # iterations in a row with a small step

    @classmethod
    def of(cls, state: State) -> "Shared":
        return cls(**{name: value if np.ndim(value) else float(value) for name, value in state.items()})  # type: ignore[arg-type]

    @property
    def state(self) -> State:
        return {key.name: np.asarray(getattr(self, key.name)) for key in fields(self)}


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
        table, blur = self.table, self.space.physics.wavenumbers * self.fronts.width / GATE
        spread = table.mean_by_frequency(self.sums.pressure.variance / 2)
        misses = table.mean_by_frequency(np.abs(self.residual) ** 2 / 2 * self.noise.sound / self.noise.variance)
        extra = (self.shared.heat - 1) * spread + blur**4 * (spread + misses)
        variance = self.noise.variance * (self.shared.inflation + extra / self.noise.sound)
        return (table.present / np.sqrt(variance))[:, : max(np.searchsorted(blur, 4), 2)]

    @cached_property
    def sites(self) -> tuple[Array, Array]:
        count, mesh, shared = self.weights.shape[1], self.space.mesh, self.shared
        strength = self.space.physics.strength(mesh.center, mesh.radius) * np.abs(self.spectrum) ** 2
        energy = (strength[:, :count] * self.weights**2).sum(0)
        precision, shift = self.fronts.sites(self.space.physics.wavenumbers[:count], energy)
        return _damped(shared.site_precision, precision), _damped(shared.site_shift, shift)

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

    def moved(self, settled: float) -> tuple[Shared, float]:
        """The next state, and the boundary's step in its own standard deviations."""
        space, shared, unknowns, fronts = self.space, self.shared, self.unknowns, self.fronts
        split = space.fields * len(self.deviations)
        modes = self.solution.mean[:split].reshape(space.fields, -1) * self.deviations
        freedom = self.freedom
        phi = _damped(shared.phi, self.hyperprior.centre + space.prior.at_nodes(modes.T).T)
        step = unknowns.deviation * (self.solution.mean[split:] - unknowns.pull(shared.vector))
        vector = np.clip(shared.vector + DAMPING * step, *unknowns.bounds)
        length, nu = self.hyperprior.learnt(space.prior, shared.length, shared.nu, (modes**2).sum(0), freedom.sum(0))
        change = max(fronts.step(space.leads @ (phi - shared.phi)), abs(float(np.log(fronts.width / shared.width))))
        calm = shared.calm + 1 if change < settled and shared.heat == 1 else 0
        clustering = self.kalman.clustering(len(self.weights)) / CHANCE_CLUSTERING
        inflation = float(np.clip(shared.inflation * clustering**DAMPING, 1, MOST_INFLATION))
        heat, (precision, site_shift) = max(1.0, shared.heat * COOLING), self.sites
        moved = replace(
            shared,
            inflation=inflation,
            phi=phi,
            vector=vector,
            length=length,
            nu=nu,
            heat=heat,
            width=fronts.width,
            calm=calm,
        )
        return replace(moved, site_precision=precision, site_shift=site_shift, freedom=float(freedom.sum())), change


def _damped(old: Array, new: Array) -> Array:
    return old + DAMPING * (new - old)
