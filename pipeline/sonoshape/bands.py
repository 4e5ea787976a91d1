"""Third-octave bands, by their numbers: 0 is the one about 1 kHz."""

import numpy as np

from sonoshape.arrays import Array


def band_of(hertz: Array) -> Array:
    return np.round(10 * np.log10(hertz / 1000)).astype(int)


def bands_over(hertz: Array) -> Array:
    """All from that of the first frequency to that of the last."""
    first, last = band_of(hertz[[0, -1]])
    return np.arange(first, last + 1)


def centres(bands: Array) -> Array:
    return 1000 * 10 ** (bands / 10)


def overlaps(low: Array, high: Array, bands: Array) -> Array:
    """(stretch, band) Hz: how much of each stretch of frequencies lies in each band."""
    ends = centres(bands - 0.5), centres(bands + 0.5)
    return np.maximum(np.minimum(high[:, None], ends[1]) - np.maximum(low[:, None], ends[0]), 0)
