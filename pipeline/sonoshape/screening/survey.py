"""A quick look at a problem before any run: slips of convention or units, and what the data can show."""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.resolution import plane_wavenumbers
from sonoshape.arrays import Array
from sonoshape.likelihood.crude_noise import frequency_rms, level_of, noise_of, scatter_of
from sonoshape.problem import Problem
from sonoshape.screening.coarse_fit import grid, kernel_at, restricted, spread


@dataclass(frozen=True, eq=False)
class Survey:
    frequencies: Array  # (frequency,) Hz
    signal: Array  # (frequency,) the root mean square of a real or imaginary part, with the noise's power taken out
    noise: Array  # (frequency,) the standard deviation of such a part, after averaging the repeats
    noise_is_estimated: bool
    band: tuple[float, float] | None  # Hz: where the signal is stronger than the noise. None: nowhere
    resolution: float | None  # m: half the shortest wavelength in that band, as the receivers see it across the disk

    @property
    def signal_to_noise(self) -> Array:
        """(frequency,) as a ratio of amplitudes."""
        return self.signal / self.noise

    @property
    def usable(self) -> Array:
        """(frequency,) bool."""
        low, high = self.band or (np.inf, 0)
        return (self.frequencies >= low) & (self.frequencies <= high)


def survey(problem: Problem) -> Survey:
    measurement, domain = problem.measurement, problem.settings.domain
    noise = frequency_rms(measurement, noise_of(measurement))
    if measurement.std is None and scatter_of(measurement) is None:
        noise = _unradiated_noise(problem, guess=noise)
    noise = np.maximum(noise / np.sqrt(len(measurement.values)), 1e-150)
    power = frequency_rms(measurement, measurement.values.mean(0)) ** 2 / 2
    signal = np.sqrt(np.maximum(power - noise**2, 0))
    heard = _heard(power / noise**2, np.bincount(measurement.frequency_index, minlength=len(noise)))
    band, resolution = None, None
    if len(heard):
        band = (float(measurement.frequencies[heard[0]]), float(measurement.frequencies[heard[-1]]))
        resolution = float(np.pi / plane_wavenumbers(Physics.of(problem), domain.center, domain.radius)[heard[-1]])
    return Survey(measurement.frequencies, signal, noise, measurement.std is None, band, resolution)


def _heard(power: Array, counts: Array) -> Array:
    """The frequencies with twice the noise's power, or more where so few values would reach that by chance."""
    from scipy.special import gammainccinv

    counts = np.maximum(counts, 1)
    return np.flatnonzero(power > np.maximum(2, gammainccinv(counts, 0.01 / len(counts)) / counts))


def _unradiated_noise(problem: Problem, guess: Array) -> Array:
    """(frequency,): where receivers outnumber the patterns that the disk can radiate, the rest of the data is noise."""
    measurement, domain, physics = problem.measurement, problem.settings.domain, Physics.of(problem)
    points, values, found = grid(np.array(domain.center), domain.radius, 300), measurement.values[0], {}
    for frequency in spread(len(guess), 64):
        pairs = np.flatnonzero(measurement.frequency_index == frequency)
        pairs = pairs[spread(len(pairs), 64)]
        if len(pairs) < 4:
            continue
        kernel = kernel_at(restricted(physics, np.array([frequency]), measurement.receiver_index[pairs]), points)[0]
        power, patterns = np.linalg.eigh(kernel @ kernel.conj().T)
        silent = patterns[:, power < 1e-5 * power.max()]
        if silent.shape[1] >= 4:
            found[frequency] = np.sqrt(np.mean(np.abs(silent.conj().T @ values[pairs]) ** 2) / 2)
    if not found:
        return guess
    index = np.arange(len(guess))
    measured = np.minimum(np.interp(index, list(found), list(found.values())), level_of(measurement))
    return np.where((index >= min(found)) & (index <= max(found)), measured, guess)
