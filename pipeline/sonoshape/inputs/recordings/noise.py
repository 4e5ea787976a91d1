"""The noise floor of a recording's spectra.

There is one estimate for each kind of evidence, since none can stand in for another: a single pulse has a quiet
stretch, repeated pulses have their scatter, which includes the source's own, and a steady sound, which has neither,
has the part of each channel that is not coherent with the reference. `floor_of` ends all three.
"""

import math

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.recordings.activity import running_mean
from sonoshape.inputs.recordings.fourier import window_of
from sonoshape.inputs.recordings.signals import Recording

QUIET_PIECES = 64
POOLED_BINS = 9  # so that plain noise is hardly ever taken for an event
SMALLEST_NOISE = 1e-7  # of the largest value


def power_in_quiet(recording: Recording, quiet: range, window: Array, bins: Array) -> Array:
    """(bin, channel): the mean |value|^2 that this noise would give through the gate."""
    size = min(len(window), max(len(quiet) // 4, 8))
    taper = window_of("hann", size)
    powers = np.stack([np.abs(each) ** 2 for each in recording.transforms(quiet, taper, QUIET_PIECES)])
    calm = _calm(powers.mean(2))
    mean = np.einsum("pb,pbc->bc", calm / calm.sum(0), powers)
    density = _smoothed(mean, float(np.median(calm.sum(0)))) / (taper**2).sum()
    own = np.fft.rfftfreq(size, 1 / recording.rate)
    return np.stack([np.interp(bins, own, c) for c in density.T], -1) * (window**2).sum() / recording.rate**2


def power_in_repeats(values: Array, overlap: float) -> Array:
    """(frequency, channel), from values (repeat, frequency, channel)."""
    return _smoothed(values.var(0, ddof=1), (len(values) - 1) / overlap)


def power_in_averages(powers: Array, values: Array, count: float, reference: int, live: Array) -> Array:
    """(frequency, channel): what the incoherent part of each channel's power leaves in `count` averaged segments."""
    own, incoherent = np.maximum(powers[:, reference], 1e-300), np.maximum(powers - np.abs(values) ** 2, 0)
    power = incoherent / count
    # The reference is coherent with itself by definition. Its noise is like the others', and adds to its value.
    others = live & (np.arange(len(live)) != reference)
    noise = np.minimum(np.median(incoherent[:, others], axis=1) / 2, own) if others.any() else own
    power[:, reference] = 2 * noise / count + noise * (noise / own)
    return power


def floor_of(power: Array, overlap: float, values: Array) -> Array:
    """(frequency, channel): the standard deviation of the real and of the imaginary part.

    A dead channel, or digital silence, must not pass for a perfect measurement.
    """
    std = np.sqrt(power / 2 * overlap)
    level = std.mean(0)
    live = level > 0.05 * np.median(level[level > 0]) if level.any() else level == 0
    typical = np.median(std[:, live], axis=1, keepdims=True)
    return np.maximum(np.where(live, std, typical), SMALLEST_NOISE * np.abs(values).max())


def overlap_of(frequencies: Array, window: Array, rate: float) -> float:
    """How many neighbouring frequencies share one independent value of the noise, which must not count twice."""
    duration = (window**2).sum() ** 2 / (window**4).sum() / rate
    return float(np.clip(1 / (np.median(np.diff(frequencies)) * duration), 1, len(frequencies)))


def _calm(powers: Array) -> Array:
    """(piece, bin): free of a click, the trigger's crosstalk or its tail, which may fill a few bins alone."""
    excess = running_mean((powers / np.maximum(np.median(powers, axis=0), 1e-300)).T, POOLED_BINS).T
    return excess <= 3 * np.median(excess, axis=0)


def _smoothed(power: Array, averages: float) -> Array:
    """(frequency, channel) noise power from few averages, pooled over neighbouring frequencies until it is steady."""
    return running_mean(power, math.ceil(16 / averages))
