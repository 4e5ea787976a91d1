"""The share of a steady sound's spectrum that each of its lines stands for."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.bands import band_of, bands_over, overlaps
from sonoshape.inputs.recordings.lines import Lines, Spectrum

PLAIN_TONE = 0.5  # the share of its line from which a tone's width can be measured. A fainter has the window's


def bandwidths(lines: Lines, level: Array, densities: Array) -> Array:
    """(line, band) Hz: the power that it stands for in each third-octave band, over its own density.

    Tones have what rises over the noise in their lobes, and as much of that noise as their own lines hold. Any
    other line has the rest of the noise in the bins nearest to it. `level` is by bin, and `densities` by line.
    """
    spectrum, hertz, bands = lines.spectrum, lines.frequencies[lines.is_tone], bands_over(lines.frequencies)
    hz, steps, lobes = spectrum.hz, np.gradient(spectrum.hz), spectrum.lobes(hertz)
    tones, others = np.flatnonzero(lines.is_tone), np.flatnonzero(~lines.is_tone)
    powers, densities = np.zeros((len(densities), len(bands))), np.maximum(densities, 1e-300)
    is_plain = _floor(level, lobes)[spectrum.nearest(hertz)] < (1 - PLAIN_TONE) * densities[tones]
    is_plain |= not len(others)
    floor = _floor(level, lobes[:, is_plain])
    rises = np.maximum(densities[tones] - floor[spectrum.nearest(hertz)], PLAIN_TONE / 2 * densities[tones])
    excess = (level - floor) @ lobes
    # A tone is heard at its neighbours' lines too, and their weights must count it once in all.
    unmixing, spill = np.linalg.pinv(_spill(spectrum, hertz, hertz), 1e-3), _spill(spectrum, hz, hertz) * lobes
    expected = spill @ np.maximum(unmixing @ rises, 1e-3 * rises)
    weights, near = unmixing.sum(1), (lobes.T @ lobes) * rises
    weights = weights.clip(0) * ((near @ weights) / (near @ weights.clip(0))).clip(
        0
    )  # none can stand for less than nothing
    widths = (steps @ spill) * weights * np.where(is_plain, excess / (expected @ lobes), 1)
    powers[tones, band_of(hertz) - bands[0]] = widths * densities[tones]
    if len(others):
        bins = np.flatnonzero(lines.counted)
        left = floor - lobes @ (widths * (densities[tones] - rises * is_plain) / (steps @ lobes))
        nearest = np.rint(np.interp(hz[bins], lines.frequencies[others], np.arange(len(others)))).astype(int)
        shares = overlaps(hz[bins] - steps[bins] / 2, hz[bins] + steps[bins] / 2, bands)
        np.add.at(powers, others[nearest], left[bins, None].clip(0) * shares)
    return powers / densities[:, None]


def of_bins(lines: Lines) -> tuple[list[Array], Array]:
    """For lines that are bins of the spectrum: the bins of which each is to be the mean, and their `bandwidths`.

    A tone that rules its lobe takes all of it, since that may hold another tone which is too near to have a peak.
    """
    spectrum, hertz, tones = lines.spectrum, lines.frequencies, lines.frequencies[lines.is_tone]
    level, centres, lobes = spectrum.level, spectrum.nearest(hertz), spectrum.lobes(hertz) & lines.is_tone
    gaps = np.where(lobes, np.abs(spectrum.hz[:, None] - hertz), np.inf)
    lobes &= (gaps.argmin(1)[:, None] == np.arange(len(hertz))) & (spectrum.hz[:, None] > 0)
    lobes &= (rules := _floor(level, spectrum.lobes(tones)) @ lobes < (1 - PLAIN_TONE) * level @ lobes)
    widths = bandwidths(replace(lines, counted=lines.counted & ~lobes.any(1)), level, level[centres])
    whole = (np.gradient(spectrum.hz) @ lobes)[:, None] * (band_of(hertz)[:, None] == bands_over(hertz))
    bins = [np.union1d(np.flatnonzero(own), centre) for own, centre in zip(lobes.T, centres, strict=True)]
    return bins, np.where(rules[:, None], whole, widths)


def _spill(spectrum: Spectrum, hertz: Array, tones: Array) -> Array:
    """(frequency, tone): the share of its peak that a Hann window lets through there."""
    gaps = np.subtract.outer(*(np.interp(own, spectrum.hz, np.arange(len(spectrum.hz))) for own in (hertz, tones)))
    return (np.sinc(gaps) + (np.sinc(gaps - 1) + np.sinc(gaps + 1)) / 2) ** 2


def _floor(level: Array, lobes: Array) -> Array:
    """(bin,): with the lobes bridged."""
    free = np.flatnonzero(~lobes.any(1))
    return np.minimum(np.interp(np.arange(len(level)), free, level[free]), level) if len(free) else 0 * level
