"""Windows, the transform with its sign, and the choice of frequencies."""

import math

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.recordings.activity import running_mean
from sonoshape.settings import ESTIMATED_SPECTRA, Range, Settings

TAPERS = {"tukey": 0.2, "hann": 1.0, "rectangular": 0.0}  # the share of the window that is not flat
USUAL_COUNT, MOST_COUNT = 48, 512
SPACING_MARGIN = 1.5  # 1 / spacing is at least this many times as long as sound takes to cross the domain
WIDEST_BAND = 20  # of a default band, in wavelengths across the domain: beyond it, errors of position spoil phases
DYNAMIC_RANGE = 1e-3  # of a default band, in power: further down, a smooth spectrum no longer fits
HIGHEST = 0.45  # of the sample rate: above it, anti-aliasing filters differ between channels
SMALLEST_NOISE = 1e-7  # of the largest value


def window_of(name: str, length: int) -> Array:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) / (length - 1)
    rise = np.minimum(2 * edge / TAPERS[name], 1) if TAPERS[name] else np.ones(length)
    return np.sin(np.pi / 2 * rise) ** 2


def phasors(frequencies: Array, times: Array) -> Array:
    """(frequency, time): exp(+iwt), which picks out the amplitude of exp(-iwt). An FFT has the other sign."""
    return np.exp(2j * np.pi * np.outer(frequencies, times))


def transform(samples: Array, first_time: float, rate: float, frequencies: Array) -> Array:
    """(frequency, channel): the integral of p(t) exp(+iwt) dt, where the first sample is at `first_time`."""
    total = np.zeros((len(frequencies), samples.shape[1]), complex)
    for start in range(0, len(samples), 4096):
        piece = samples[start : start + 4096]
        total += phasors(frequencies, first_time + (start + np.arange(len(piece))) / rate) @ piece
    return total / rate


def usable_band(frequencies: Array, power: Array, clear: Array, rate: float, settings: Settings) -> Range | None:
    """The widest stretch around the strongest signal that is `clear` of the noise. Narrow dips do not end it."""
    allowed = (frequencies > 0) & (frequencies <= HIGHEST * rate)
    if not (clear := clear & allowed).any():
        return None
    good = np.flatnonzero(clear & (power >= DYNAMIC_RANGE * power[clear].max()))
    gaps = (np.diff(good) > 2) & (frequencies[good[1:]] > 1.25 * frequencies[good[:-1]])
    run = max(np.split(good, np.flatnonzero(gaps) + 1), key=lambda run: (len(run) > 2, power[run].sum()))
    low, high = float(frequencies[run[0]]), float(frequencies[run[-1]])
    return (low, min(high, low + WIDEST_BAND / crossing_time(settings))) if high > low else None


def frequencies_for(found: Range | None, rate: float, source: str, settings: Settings) -> Array:
    """Evenly spaced over `recording.band`, or else over the band that was found."""
    band, count = settings.recording.band or found, settings.recording.frequencies
    if band is None:
        raise InputError(
            f"{source}: no band of frequencies stands clear of the noise. Check recording.kind and recording.gate, "
            "or set recording.band yourself."
        )
    needed = math.ceil((band[1] - band[0]) * SPACING_MARGIN * crossing_time(settings)) + 1
    count = count or min(max(needed, USUAL_COUNT), MOST_COUNT)
    if settings.recording.band is not None and settings.source.spectrum in ESTIMATED_SPECTRA:
        return np.linspace(*band, count)
    # Whole multiples of the spacing: a delay of 1 / spacing then changes no value, so a start time needs to be
    # found only within that period, even where the spectrum's phase is given.
    first = max(math.ceil(band[0] * (count - 1) / (band[1] - band[0]) - 1e-6), 1)
    top = band[1] if settings.recording.band else float(f"{band[1]:.3g}")
    return np.linspace(top * first / (first + count - 1), min(top, rate / 2), count)


def crossing_time(settings: Settings) -> float:
    return 2 * settings.domain.radius / settings.medium.sound_speed


def overlap_of(frequencies: Array, window: Array, rate: float) -> float:
    """How many neighbouring frequencies share one independent value of the noise, which must not count twice."""
    duration = (window**2).sum() ** 2 / (window**4).sum() / rate
    return float(np.clip(1 / ((frequencies[1] - frequencies[0]) * duration), 1, len(frequencies)))


def smoothed(power: Array, averages: float) -> Array:
    """(frequency, channel) noise power from few averages, pooled over neighbouring frequencies until it is steady."""
    return running_mean(power, math.ceil(16 / averages))


def floored(std: Array, values: Array) -> Array:
    """(frequency, channel). A dead channel, or digital silence, must not pass for a perfect measurement."""
    level = std.mean(0)
    live = level > 0.05 * np.median(level[level > 0]) if level.any() else level == 0
    typical = np.median(std[:, live], axis=1, keepdims=True)
    return np.maximum(np.where(live, std, typical), SMALLEST_NOISE * np.abs(values).max())
