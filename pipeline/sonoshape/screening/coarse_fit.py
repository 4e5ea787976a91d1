"""How much of the data any source in a disk could explain: a linear Gaussian model on a few hundred values.

The source is white noise on a coarse grid, and each frequency is scaled to one level. So nothing here depends
on the source's values or strength, only on the phases that the geometry allows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from sonoshape.acoustics.transfer import Transfer, in_space
from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain
from sonoshape.likelihood.crude_noise import frequency_rms, level_of
from sonoshape.problem import Measurement, Problem

VALUES, SCATTERER_VALUES = 160, 240
RECEIVERS = 16
GRID_POINTS = 150
SPACING = 1.07  # the least ratio of neighbouring frequencies
NOISE_SHARES = (0.02, 0.15, 0.6)
ROUGH_SHARE = 0.3
DELAYS = 48
PHASES = 12


@dataclass(frozen=True, eq=False)
class Sample:
    """The lowest strong frequencies, at a few receivers."""

    transfer: Transfer
    frequency_index: Array  # (value,)
    receiver_index: Array  # (value,)
    values: Array  # (value,) complex, of mean square 1
    coherence: Array  # (frequency, frequency): how far A(k) at one frequency is known from another
    turns: Array  # (frequency, delay): the phase factors that an unknown delay may have put on the data
    spectrum_is_known: bool
    emitters: Array | None = None  # (value, 3): of a scatterer, whose Born approximation is then the model

    def with_free_spectrum(self) -> "Sample":
        count = len(self.turns)
        return replace(
            self, coherence=np.eye(count, dtype=np.float32), turns=np.ones((count, 1)), spectrum_is_known=False
        )

    @property
    def delay_is_open(self) -> bool:
        return self.turns.shape[1] > 1

    def conjugated(self) -> "Sample":
        return replace(self, values=self.values.conj())

    def delayed(self, distance: float) -> "Sample":
        """As if the sound had gone this much further."""
        turn = np.exp(1j * distance * self.transfer.wavenumbers)
        return replace(self, values=self.values * turn[self.frequency_index])

    def steering(self, points: Array, scale: float) -> Array:
        """(value, point): the kernel, with the receivers' positions multiplied by `scale`."""
        transfer = self.transfer.moved((scale - 1) * self.transfer.receivers)  # a strip keeps its width
        rows = transfer.green(in_space(points))[self.frequency_index, self.receiver_index]
        if self.emitters is not None:
            distances = np.linalg.norm(scale * self.emitters[:, None, :2] - points, axis=-1)
            hertz, k = (own[self.frequency_index, None] for own in (transfer.frequencies, transfer.wavenumbers))
            rows *= transfer.kernel(hertz, k, distances)
        power = np.bincount(self.frequency_index, np.mean(np.abs(rows) ** 2, 1)) / np.bincount(self.frequency_index)
        return (rows / np.sqrt(np.maximum(power, 1e-300))[self.frequency_index, None]).astype(np.complex64)

    def gains(self, points: Array, scale: float = 1.0, rough: bool = False) -> tuple[float, float]:
        """The log evidence per value over that of white noise: of the data as they are, and of their conjugate."""
        steering, index = self.steering(points, scale) / np.float32(np.sqrt(len(points))), self.frequency_index
        signal = steering @ steering.conj().T * self.coherence[np.ix_(index, index)]
        best = _gains(signal, self.values[:, None] * self.turns[index], (ROUGH_SHARE,) if rough else NOISE_SHARES)
        if self.spectrum_is_known and not rough:
            # A real source has half the freedom. One phase is left open, since conventions differ by factors like -i/4.
            rows = np.concatenate([steering.real, steering.imag])
            turned = self.values[:, None] * np.exp(1j * np.pi * np.arange(PHASES) / PHASES)
            best = np.maximum(best, _gains(2 * rows @ rows.T, turned, NOISE_SHARES))
        return float(best[0]), float(best[1])

    def loudest(self, points: Array) -> Array:
        """The point on which a beamformer finds the most power."""
        by_frequency = (self.frequency_index == np.arange(len(self.turns))[:, None]) * self.values
        beams = (by_frequency @ self.steering(points, 1.0).conj()) * self.turns.T[:, :, None]
        return points[np.sum(beams.conj() * (self.coherence @ beams), axis=1).real.max(0).argmax()]


def _gains(signal: Array, candidates: Array, shares: tuple[float, ...]) -> Array:
    """The best over the candidate columns and the noise's shares, at the best scale; then for the conjugates."""
    both, best = np.hstack([candidates, candidates.conj()]), np.zeros(2)
    if np.isrealobj(signal):
        both = np.sqrt(2) * np.concatenate([both.real, both.imag])
    factorise, solve = lapack.get_lapack_funcs(("potrf", "trtrs"), (signal,))
    for share in shares:
        covariance = (1 - share) * signal
        covariance.flat[:: len(signal) + 1] += share
        factor = factorise(covariance, lower=True)[0]
        power = np.mean(np.abs(solve(factor, both, lower=True)[0]) ** 2, axis=0)
        gain = -np.log(power) - 2 * np.log(factor.diagonal().real).mean()
        best = np.maximum(best, gain.reshape(2, -1).max(1))
    return best


def grid(center: Array, radius: float, count: int = GRID_POINTS) -> Array:
    """(point, 2): a sunflower, which covers the disk evenly from its centre and has no period to alias with."""
    spiral = radius * np.sqrt(np.arange(count) / count) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    return center + np.stack([spiral.real, spiral.imag], -1)


def points_in(domain: Domain, count: int = GRID_POINTS) -> Array:
    """(point, 2): about `count`, evenly over the domain."""
    share = max(domain.area / (np.pi * domain.radius**2), 0.01)
    points = grid(np.array(domain.center), domain.radius, round(count / share))
    inside = points[domain.signed_distance(points) < 0]
    return inside if len(inside) > count / 4 else domain.rim(4 * domain.radius / count)


def spread(count: int, most: int) -> Array:
    """At most `most` indices, evenly over range(count)."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def sample_of(problem: Problem) -> Sample | None:
    """None if too little is left to tell anything from."""
    measurement = problem.measurement
    if measurement.emitters is not None:
        return _scatterer_sample(problem)
    receivers = spread(len(measurement.receivers), RECEIVERS)
    spectrum = measurement.spectrum[measurement.frequency_index]
    values = measurement.values.mean(0) / np.where(spectrum == 0, np.inf, spectrum)
    usable = np.isin(measurement.receiver_index, receivers) & (values != 0)
    frequencies = _low_and_strong(measurement, usable, min(VALUES // len(receivers), 24))
    pairs = np.flatnonzero(usable & np.isin(measurement.frequency_index, frequencies))
    if len(pairs) < 16:
        return None
    frequency_index = np.searchsorted(frequencies, measurement.frequency_index[pairs])
    receivers, receiver_index = np.unique(measurement.receiver_index[pairs], return_inverse=True)
    transfer = _transfer_of(problem, frequencies, receivers)
    k, kind = transfer.wavenumbers, problem.settings.source.spectrum
    free = kind == "free" or measurement.reference is not None or len(k) == 1
    coherence, turns = np.eye(len(k)) if free else np.ones((len(k), len(k))), np.ones((len(k), 1))
    delayed = kind == "smooth" or measurement.unknown_start
    if delayed and not free:
        # A coherence of finite width covers both a smooth spectrum and the delays between those tried.
        period = 2 * np.pi / np.diff(k).min()
        coherence = np.exp(-0.5 * ((k[:, None] - k) * max(1 / np.ptp(k), period / DELAYS / 2)) ** 2)
        turns = np.exp(1j * k[:, None] * period * (np.arange(DELAYS) / DELAYS - 0.5))
    known = not (delayed or kind == "free" or measurement.reference is not None)
    levelled = _levelled(values[pairs], frequency_index, receiver_index, k, free)
    return Sample(transfer, frequency_index, receiver_index, levelled, coherence.astype(np.float32), turns, known)


def _scatterer_sample(problem: Problem) -> Sample | None:
    """Multiple scattering turns the phase from one frequency to the next, so each frequency stands alone."""
    measurement = problem.measurement
    assert measurement.emitters is not None and measurement.emitter_index is not None
    values, index, rng = measurement.values.mean(0), measurement.frequency_index, np.random.default_rng(0)
    each = min(int(np.bincount(index).max()), SCATTERER_VALUES // 2)
    frequencies = _low_and_strong(measurement, values != 0, min(SCATTERER_VALUES // each, 24))
    # At random, since an even choice may fall in step with the emitters and keep one of them alone.
    pairs = np.concatenate([rng.permutation(np.flatnonzero((index == f) & (values != 0)))[:each] for f in frequencies])
    if len(pairs) < 16:
        return None
    frequency_index, count = np.searchsorted(frequencies, index[pairs]), len(frequencies)
    receivers, receiver_index = np.unique(measurement.receiver_index[pairs], return_inverse=True)
    transfer = _transfer_of(problem, frequencies, receivers)
    levelled = _levelled(values[pairs], frequency_index, receiver_index, transfer.wavenumbers, True)
    free = np.eye(count, dtype=np.float32), np.ones((count, 1)), False
    return Sample(
        transfer,
        frequency_index,
        receiver_index,
        levelled,
        *free,
        measurement.emitters[measurement.emitter_index[pairs]],
    )


def _transfer_of(problem: Problem, frequencies: Array, receivers: Array) -> Transfer:
    """Strips are widened last, since these low frequencies need few points on them."""
    transfer, normals = Transfer.to_points(problem).restricted(frequencies, receivers), problem.measurement.normals
    return transfer.widened(problem.settings.receivers.aperture, None if normals is None else normals[receivers])


def _low_and_strong(measurement: Measurement, usable: Array, most: int) -> Array:
    strength = level_of(measurement) * (frequency_rms(measurement, usable.astype(float)) > 0)
    enough = 0.2 * strength.max()
    if measurement.std is not None:
        strength = strength / np.maximum(frequency_rms(measurement, measurement.std), 1e-300)
        enough = min(2.0, 0.7 * strength.max())
    strong = np.flatnonzero((strength >= enough) & (strength > 0))
    if len(strong) <= most:
        return strong
    hertz = measurement.frequencies[strong]
    ratio = min(SPACING, (hertz[-1] / hertz[0]) ** (1 / (2 * most)))
    chosen = [0]
    while len(chosen) < most and (following := int(np.searchsorted(hertz, ratio * hertz[chosen[-1]]))) < len(hertz):
        chosen.append(following)
    return strong[np.unique(chosen)]


def _levelled(values: Array, frequency_index: Array, receiver_index: Array, wavenumbers: Array, free: bool) -> Array:
    """Divide out the level at each frequency, or only its trend if frequencies are linked, and tame loud receivers."""

    def rms(values: Array, index: Array) -> Array:
        return np.sqrt(np.bincount(index, np.abs(values) ** 2) / np.bincount(index))

    level = rms(values, frequency_index)
    if not free and len(level) > 3:
        place = (wavenumbers - wavenumbers.mean()) / np.ptp(wavenumbers)
        level = np.exp(np.polyval(np.polyfit(place, np.log(level), 2), place))
    values = values / level[frequency_index]
    loudness = rms(values, receiver_index)
    values = values / np.maximum(loudness / (1.5 * np.median(loudness)), 1)[receiver_index]
    return values / np.sqrt(np.mean(np.abs(values) ** 2))
