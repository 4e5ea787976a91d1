"""Windows, the transform with its sign, and the choice of frequencies."""

import math

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.settings import ESTIMATED_SPECTRA, Range, Settings

TAPERS = {"tukey": 0.2, "hann": 1.0, "rectangular": 0.0}  # the share of the window that is not flat
USUAL_COUNT, AFFORDABLE_COUNT, MOST_COUNT = 48, 128, 512  # of frequencies; the last for a band that the user gives
SPACING_MARGIN = 1.5  # 1 / spacing is at least this many times as long as sound takes to cross the domain
AFFORDABLE_TOP = 100  # of a default band, in wavelengths across the domain: the inversion's cost grows with its square
NARROWEST_CUT = 50  # in the same unit: what is left of a band that begins near that top, or above it
AFFORDABLE_BEAMS = 25  # across the domain, for a steady sound: its maps then have two cells to a beam
DYNAMIC_RANGE = 1e-3  # of a default band, in power: further down, a smooth spectrum no longer fits
HIGHEST = 0.45  # of the sample rate: above it, anti-aliasing filters differ between channels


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
    return (low, min(high, affordable_top(low, settings))) if high > low else None


def affordable_top(low: float, settings: Settings, resolved: float = 0) -> float:
    """Hz: where a default band that begins at `low` ends at the latest. At `resolved`, the domain is one beam wide."""
    crossing = crossing_time(settings)
    return max(AFFORDABLE_TOP / crossing, low + NARROWEST_CUT / crossing, AFFORDABLE_BEAMS * resolved)


def most_frequencies(settings: Settings) -> int:
    """AFFORDABLE_COUNT exceeds AFFORDABLE_TOP, so the domain does not alias in a default band."""
    return MOST_COUNT if settings.recording.band else AFFORDABLE_COUNT


def frequencies_for(found: Range | None, rate: float, source: str, settings: Settings) -> Array:
    """Evenly spaced over `recording.band`, or else over the band that was found."""
    band, count = settings.recording.band or found, settings.recording.frequencies
    if band is None or band[1] <= band[0]:
        raise InputError(
            f"{source}: no band of frequencies stands clear of the noise. Check recording.kind and recording.gate, "
            "or set recording.band yourself.",
            code="no-band",
            key="recording.band",
        )
    needed = math.ceil((band[1] - band[0]) * SPACING_MARGIN * crossing_time(settings)) + 1
    count = count or min(max(needed, USUAL_COUNT), most_frequencies(settings))
    if settings.recording.band is not None and settings.source.spectrum in ESTIMATED_SPECTRA:
        return np.linspace(*band, count)
    # Whole multiples of the spacing: a delay of 1 / spacing then changes no value, so a start time needs to be
    # found only within that period, even where the spectrum's phase is given.
    first = max(math.ceil(band[0] * (count - 1) / (band[1] - band[0]) - 1e-6), 1)
    top = band[1] if settings.recording.band else float(f"{band[1]:.3g}")
    return np.linspace(top * first / (first + count - 1), min(top, rate / 2), count)


def crossing_time(settings: Settings) -> float:
    return 2 * domain_of(settings.domain).radius / settings.medium.sound_speed
