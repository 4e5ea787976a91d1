"""The frequencies at which a steady sound is analysed, and the share of the spectrum that each stands for."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.bands import band_of, bands_over, centres, overlaps
from sonoshape.geometry.beams import beam_phase
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.recordings.activity import running_mean
from sonoshape.inputs.recordings.fourier import HIGHEST, affordable_top, crossing_time, frequencies_for
from sonoshape.inputs.recordings.tones import LOBE
from sonoshape.inputs.rules import obstacle_to_strengths
from sonoshape.settings import MOST_CROSS_SPECTRA, Range, Settings

PROBES, POOLED = 256, 5  # bins at which the coherence is found, and how many of them decide together
SHARED, AS_ONE = 0.02, 0.2  # the mean squared coherence of a band's channels; and where it must be one source's
DYNAMIC_RANGE = 1e-5  # of the power where the array resolves the domain
LEAKAGE = 30  # times what a Hann window lets through from louder bins: a fainter one is not the source's own
AUDIBLE = 0.01  # the share of the power from which a tone counts beside noise, and noise beside tones
LEAST_COUNT = 24  # to which a very large array's frequencies are cut


def must_be_coherent(settings: Settings) -> bool:
    return settings.source.coherence == "coherent" or obstacle_to_strengths(settings.source) is not None


def resolving(positions: Array, settings: Settings) -> float:
    """Hz: from there up, the array's beam is narrower than the domain."""
    return beam_phase(positions, domain_of(settings.domain).center) / (2 * np.pi * crossing_time(settings))


def probed(bins: Array) -> Array:
    return bins[np.unique(np.round(np.geomspace(1, len(bins), PROBES)).astype(int) - 1)]


def shared_by(strengths: Array, channels: int, averages: float, least: float) -> Array:
    """(bin,) bool: where the channels share sound, from the eigenvalues (bin, n) of their coherence matrices."""
    pairs, chance = max(channels * (channels - 1), 1), min(1.1 / averages, 0.9)
    excess = (((strengths**2).sum(1) - channels) / pairs - chance) / (1 - chance)
    pooled = running_mean(excess, POOLED)
    enough = max(min(least, pooled.max() / 4), 5 * chance * np.sqrt(2 / pairs / POOLED))
    return (pooled > enough) & (excess > enough / 2)


@dataclass(frozen=True, eq=False)
class Spectrum:
    hz: Array  # (bin,)
    level: Array  # (bin,): the median channel's density
    shared: Array  # (bin,) bool
    rate: float  # of the samples, if it is known

    @classmethod
    def of(cls, hz: Array, level: Array, probes: Array, shared: Array, rate: float) -> "Spectrum":
        """`shared` is known at the bins `probes`."""
        apart = np.abs(np.arange(-40, 41)) - 0.5
        sidelobes = (apart > LOBE - 1) / (np.pi * apart * (apart**2 - 1)) ** 2
        own = level > LEAKAGE * np.convolve(level, sidelobes)[40:-40]
        within = (hz >= hz[probes[0]]) & (hz <= min(hz[probes[-1]], HIGHEST * rate))
        return cls(hz, level, own & within & (np.interp(hz, hz[probes], shared) > 0.5), rate)

    def nearest(self, hertz: Array) -> Array:
        return np.rint(np.interp(hertz, self.hz, np.arange(len(self.hz)))).astype(int)

    def lobes(self, tones: Array) -> Array:
        """(bin,): the index of the tone that fills it, or -1."""
        gaps = np.abs(np.arange(len(self.hz))[:, None] - self.nearest(tones))
        return np.where((gaps < LOBE).any(1), gaps.argmin(1), -1) if len(tones) else np.full(len(self.hz), -1)

    def broad(self, tones: Array, resolved: float) -> Array:
        """(bin,) bool: where the channels share sound beside the tones. Nowhere, if that is negligible."""
        upper = self.hz >= min(resolved, self.hz[self.shared].max(initial=0) / 2)
        loud = self.shared & (self.level >= DYNAMIC_RANGE * self.level[self.shared & upper].max(initial=0))
        broad = loud & (self.lobes(tones) < 0)
        return broad & (broad.sum() > 2 * LOBE and self.level[broad].sum() > AUDIBLE * self.level[loud].sum())


@dataclass(frozen=True, eq=False)
class Lines:
    frequencies: Array  # (line,) Hz, ascending
    is_tone: Array  # (line,) bool
    band: Range  # the lines below it serve the levels
    spectrum: Spectrum
    counted: Array  # (bin,) bool: the noise that the lines stand for

    def bandwidths(self, level: Array, densities: Array) -> Array:
        """(line, band) Hz: the power that it stands for in each third-octave band, over its own density.

        A tone has its lobe, and any other line the bins nearest to it. `level` is by bin, and `densities` by line.
        """
        hz, bands = self.spectrum.hz, bands_over(self.frequencies)
        steps, lobes = np.gradient(hz), self.spectrum.lobes(self.frequencies[self.is_tone])
        powers, tones, others = (
            np.zeros((len(densities), len(bands))),
            *map(np.flatnonzero, (self.is_tone, ~self.is_tone)),
        )
        own = np.bincount(lobes + 1, level * steps, len(tones) + 1)[1:]
        powers[tones, band_of(self.frequencies[tones]) - bands[0]] = own
        if len(others):
            bins = np.flatnonzero(self.counted)
            nearest = np.rint(np.interp(hz[bins], self.frequencies[others], np.arange(len(others)))).astype(int)
            shares = overlaps(hz[bins] - steps[bins] / 2, hz[bins] + steps[bins] / 2, bands)
            np.add.at(powers, others[nearest], level[bins, None] * shares)
        return powers / np.maximum(densities, 1e-300)[:, None]


def lines_of(
    spectrum: Spectrum, tones: Array, resolved: float, channels: int, source: str, settings: Settings
) -> Lines:
    """Evenly spaced over the band, with the tones, and one in each third-octave band of shared sound that has none."""
    chosen, hz = settings.recording, spectrum.hz
    low, high = chosen.band or (0, np.inf)
    given = (hz >= low) & (hz <= high)
    broad = spectrum.broad(tones, resolved) & given
    if len(tones) and not broad.any():
        return Lines(tones, np.ones(len(tones), bool), (tones[0], tones[-1]), spectrum, broad)
    found = None
    if broad.any():
        first = max(hz[broad][0], min(resolved, hz[broad][-1] / 2))
        found = first, min(hz[broad][-1], affordable_top(first, settings))
    even = frequencies_for(found, spectrum.rate, source, settings)
    band = float(even[0]), float(even[-1])
    if chosen.frequencies:
        return Lines(even, np.zeros(len(even), bool), band, spectrum, given & (hz >= band[0]) & (hz <= band[1]))
    lobes = spectrum.lobes(tones)
    powers = np.bincount(lobes + 1, spectrum.level * given * spectrum.shared * (hz >= band[0]), len(tones) + 1)
    tones = tones[(powers[1:] > AUDIBLE * powers.sum()) & (tones <= band[1])]
    broad = spectrum.broad(tones, resolved) & given & (hz <= (band[1] if chosen.band is None else high))
    counted = given & (spectrum.lobes(tones) < 0) if chosen.band else broad & ((lobes < 0) | (hz >= band[0]))
    bands = np.unique(band_of(hz[counted & broad]))
    most = max(MOST_CROSS_SPECTRA // channels**2 - len(tones) - np.count_nonzero(centres(bands) < band[0]) - 4, 0)
    even = np.linspace(*band, most) if LEAST_COUNT <= most < len(even) else even
    even = even[counted[spectrum.nearest(even)] | (even == band[0]) | (even == band[1])]
    missing = centres(np.setdiff1d(bands, band_of(even)))
    more = np.unique(hz[counted][np.abs(hz[counted][:, None] - missing).argmin(0)]) if len(missing) else missing
    frequencies = np.unique(np.r_[even, more, tones])
    return Lines(frequencies, np.isin(frequencies, tones), band, spectrum, counted)
