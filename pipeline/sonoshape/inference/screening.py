"""A quick look at a problem before any run: slips of convention or units, and what the data can show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.coarse_fit import Sample, grid, kernel_at, restricted, sample_of, spread
from sonoshape.inference.crude_noise import frequency_rms, level_of, noise_of, scatter_of
from sonoshape.model.physics import Physics
from sonoshape.model.resolution import plane_wavenumbers
from sonoshape.problem import Problem

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
# "Much better": the log evidence per value must exceed RATIO times the case's own, by MARGIN, and by TOTAL in all.
RATIO, MARGIN, TOTAL = 1.5, 0.25, 25.0
SOUND = 2.5  # a log evidence per value that leaves nothing to explain: 92% of the power is predicted
FINALISTS = 4


@dataclass(frozen=True)
class Lengths:
    """Another reading of the case's lengths."""

    receivers: float  # factors on the lengths as they were read
    domain: float
    advice: str


AS_GIVEN = Lengths(1.0, 1.0, "")


def screen(problem: Problem) -> tuple[str, ...]:
    """Warnings, if the data fit much better with the other time convention or with other units of length."""
    sample = sample_of(problem)
    if sample is None:
        return ()
    center, radius = np.array(problem.settings.domain.center), problem.settings.domain.radius
    points = grid(center, radius)
    gains = {AS_GIVEN: sample.gains(points)}
    own = gains[AS_GIVEN][0]
    if own > SOUND and own == max(gains[AS_GIVEN]):
        return ()
    ranked = sorted(_others(problem), key=lambda o: -max(sample.gains(o.domain * points, o.receivers, rough=True)))
    gains |= {other: sample.gains(other.domain * points, other.receivers) for other in ranked[:FINALISTS]}
    lengths, conjugate = _simplest_best(sample, gains)
    if conjugate and problem.settings.recording.kind is not None:
        return ()  # a recording's spectra never pass through data.time_convention
    best = gains[lengths][conjugate]
    if best <= _bar(sample, own) or best <= _bar(sample, _compact_gain(sample, center, radius)):
        return ()
    # A spectrum or a delay that the case leaves out can favour a wrong reading, but not once the spectrum is free.
    free = sample.with_free_spectrum()
    if free.gains(points)[0] > free.gains(lengths.domain * points, lengths.receivers)[conjugate] + MARGIN:
        return ()
    warnings = [f"The data fit much better with other units of length. {lengths.advice}"] if lengths.advice else []
    return (*warnings, _convention_warning(problem)) if conjugate else tuple(warnings)


def _simplest_best(sample: Sample, gains: dict[Lengths, tuple[float, float]]) -> tuple[Lengths, bool]:
    """The best lengths, and whether to conjugate. A second change has to be much better than the first alone."""
    lengths, (own, conjugate) = max(gains, key=lambda other: max(gains[other])), gains[AS_GIVEN]
    if conjugate > own and max(gains[lengths]) <= _bar(sample, conjugate):
        return AS_GIVEN, True
    return lengths, gains[lengths][1] > _bar(sample, gains[lengths][0])


def _bar(sample: Sample, gain: float) -> float:
    return RATIO * gain + max(MARGIN, TOTAL / len(sample.values))


def _compact_gain(sample: Sample, center: Array, radius: float) -> float:
    """The case's best on a small part of its disk, so that a reading cannot win just by making the disk smaller."""
    peak, gains = center, [sample.gains(grid(center, radius / 20))[0]]
    for size in (radius, radius / 3):
        peak = sample.loudest(grid(peak, size, 600))
        gains.append(sample.gains(grid(peak, size / 3))[0])
    return max(gains)


def _convention_warning(problem: Problem) -> str:
    other = "exp(+iwt)" if problem.settings.data.time_convention == "exp(-iwt)" else "exp(-iwt)"
    return f'The data fit much better with data.time_convention = "{other}". A plain FFT gives exp(+iwt).'


def _others(problem: Problem) -> Iterator[Lengths]:
    """Those in which no receiver lies in the disk. A user's kernel has lengths of its own, so it is left alone."""
    if problem.paths is not None:
        return
    domain, receivers = problem.settings.domain, problem.measurement.receivers
    for other in _readings(problem.settings.receivers.unit or "m", domain.radius):
        if other.receivers == 1 and np.hypot(*domain.center) + domain.radius < np.abs(receivers).max():
            continue  # a disk that is smaller than the array is plausible as it is, however small its source
        aside = np.hypot(*(other.receivers * receivers[:, :2] - other.domain * np.array(domain.center)).T)
        if np.all((aside > other.domain * domain.radius) | (receivers[:, 2] != 0)):
            yield other


def _readings(unit: str, radius: float) -> Iterator[Lengths]:
    for name, metres in METRES.items():
        factor, word = metres / METRES[unit], {"in": "inches", "ft": "feet"}.get(name, name)
        receivers = f'The receivers\' positions seem to be in {word}: set receivers.unit = "{name}".'
        domain = (
            f"domain.center and domain.radius seem to be in {word}, but they are always in metres: "
            f"the radius would be {radius * metres:g}."
        )
        if name != unit:
            yield Lengths(factor, 1.0, receivers)
        if name != "m":
            yield Lengths(1.0, metres, domain)
        if name not in (unit, "m"):
            yield Lengths(factor, metres, f"{receivers} Also, {domain}")
    for factor in (0.1, 10, 100, 1000):
        advice = f"All lengths seem to need a factor of {factor:g}: check receivers.unit, domain.center and "
        yield Lengths(factor, factor, advice + "domain.radius, and the units of the frequencies and sound speed.")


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
