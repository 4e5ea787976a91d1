"""The lines in the spectrum of a steady sound that is made of tones, such as a machine's harmonics or a multisine."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.recordings.fourier import affordable_top, crossing_time, most_frequencies, window_of
from sonoshape.inputs.recordings.signals import Recording
from sonoshape.settings import Settings

FINER = 8  # than the segments that are averaged
PIECES, CHANNELS = 12, 16  # at most, in the search
PROMINENCE, DEVIATIONS = 20, 7  # a line's power over the median around it; or over that by so much of their scatter
TIMED = 4  # and at least this, where its frequency must be found between bins
AROUND, LOBE = 32, 3  # bins to each side: for that median, and of the line itself
FAINTEST = 1e-5  # of the strongest line's power
HIGHEST = 0.49  # of the sample rate
EDGE = 0.005  # a band that was rounded to three digits keeps the lines at its ends
SEVERAL = 4  # fewer lines may be a whistle over a broadband source


@dataclass(frozen=True, eq=False)
class Tones:
    frequencies: Array  # Hz, ascending
    share: float  # of the power at wavelengths shorter than the domain, which leaves out mains hum

    @property
    def rule(self) -> bool:
        return len(self.frequencies) >= SEVERAL and self.share > 0.5


def tones_in(recording: Recording, gate: range, segment: int, settings: Settings, resolved: float = 0) -> Tones:
    """Those within `recording.band`, for segments of this many samples."""
    size = min(FINER * segment, len(gate))  # a tone that this cannot tell from another lies well within its line
    power, step = _power(recording, gate, size), recording.rate / size
    hz = np.arange(len(power)) * step
    low, high = settings.recording.band or (2 * recording.rate / segment, HIGHEST * recording.rate)
    low = settings.recording.lowest or low
    inside = (hz >= low * (1 - EDGE) - step) & (hz <= high * (1 + EDGE) + step)
    peaks = peaks_in(power, inside, LOBE - 1, TIMED)
    telling = inside & (hz * crossing_time(settings) > 1)
    counted = np.where(telling if telling.any() else inside, power, 0)
    in_line = np.isin(np.arange(len(power)), peaks[:, None] + np.arange(-LOBE, LOBE + 1))
    share = float(counted[in_line].sum() / max(counted.sum(), 1e-300))
    if settings.recording.band is None and len(peaks):
        peaks = peaks[hz[peaks] <= affordable_top(hz[peaks.min()], settings, resolved)]
    peaks = np.sort(peaks[: settings.recording.frequencies or most_frequencies(settings)])
    floor = np.median(_near(power, peaks, AROUND), axis=1)
    below, middle, above = (np.sqrt((power[peaks + shift] - floor).clip(0)) for shift in (-1, 0, 1))
    offsets = 2 * (above - below) / (below + 2 * middle + above)  # exact for one tone under a Hann window
    return Tones((peaks + offsets) * step, share)


def _power(recording: Recording, gate: range, size: int) -> Array:
    few = recording.take(range(0, len(recording.names), 1 + (len(recording.names) - 1) // CHANNELS))
    power: Array = reduce(np.add, (np.abs(each) ** 2 for each in few.transforms(gate, window_of("hann", size), PIECES)))
    return pooled(power)


def pooled(power: Array) -> Array:
    """(bin,): the mean over channels, each scaled to the same energy, so that no faulty one can rule."""
    return np.mean(power / np.maximum(power.sum(0), 1e-300), axis=1)


def _near(power: Array, bins: Array, reach: int) -> Array:
    return np.lib.stride_tricks.sliding_window_view(np.pad(power, reach, "reflect"), 2 * reach + 1)[bins]


def peaks_in(power: Array, allowed: Array, apart: int = 1, least: float = 2) -> Array:
    """Bins, the strongest first. Each is the highest within `apart` bins, and `least` times the median around it."""
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]) & allowed[1:-1])
    peaks = peaks[power[peaks] >= _near(power, peaks, apart).max(1)]
    levels = np.log(np.maximum(_near(power, peaks, AROUND), 1e-300), dtype=float)
    levels -= np.median(levels, axis=1, keepdims=True)
    scatter = 1.48 * np.median(np.abs(levels), axis=1)
    peaks = peaks[levels[:, AROUND] > np.clip(DEVIATIONS * scatter, np.log(least), np.log(PROMINENCE))]
    peaks = peaks[power[peaks] >= FAINTEST * power[peaks].max(initial=0)]
    return peaks[np.argsort(-power[peaks], kind="stable")]
