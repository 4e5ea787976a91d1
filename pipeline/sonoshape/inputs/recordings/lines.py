"""The frequencies at which a steady sound is analysed."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.bands import band_of, centres
from sonoshape.geometry.beams import beam_phase
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.files import Context
from sonoshape.inputs.recordings.activity import running_mean
from sonoshape.inputs.recordings.fourier import HIGHEST, affordable_top, crossing_time, frequencies_for
from sonoshape.inputs.recordings.tones import EDGE, LOBE
from sonoshape.inputs.rules import obstacle_to_strengths
from sonoshape.settings import RecordingSettings, Settings

PROBES, POOLED = 256, 5  # bins at which the coherence is found, and how many of them decide together
COMPARED_CHANNELS = 32
SHARED, AS_ONE = 0.002, 0.2  # the mean squared coherence of a band's channels; and where it must be one source's
DYNAMIC_RANGE = 1e-5  # of the power where the array resolves the domain
LEAKAGE = 30  # times what a Hann window lets through from louder bins: a fainter one is not the source's own
AUDIBLE = 0.01  # the share of the power from which noise counts beside tones. A tone counts from a tenth of it
MOST_FAINT = 8  # peaks of the level, and as many of the rest, that may be tones and so the most of a faint part
HUM = 1000.0  # Hz: a tone above this is not of the mains
MAINS = np.array([[50.0], [60.0]])  # Hz
FAINT, FAINT_SCATTERS = 1.5, 3.0  # such a peak over the bins two away: so many times, and so many scatters
MUCH_CUT = 0.2  # of the power: a decibel
BY_POWER = 16  # lines that would each have an equal share of the power
USUAL_ENTRIES, LEAST_COUNT = 2**19, 24  # of all matrices, to which a large array's lines are cut; but to no fewer


def must_be_coherent(settings: Settings) -> bool:
    return settings.source.coherence == "coherent" or obstacle_to_strengths(settings.source) is not None


def resolving(positions: Array, settings: Settings) -> float:
    """Hz: from there up, the array's beam is narrower than the domain."""
    return beam_phase(positions, domain_of(settings.domain).center) / (2 * np.pi * crossing_time(settings))


def probed(bins: Array) -> Array:
    return bins[np.unique(np.round(np.geomspace(1, len(bins), PROBES)).astype(int) - 1)]


def compared(channels: Array) -> Array:
    """A few of them, evenly spread."""
    return channels[:: 1 + (len(channels) - 1) // COMPARED_CHANNELS]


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
    rest: Array  # (bin,): that, without the strongest source
    shared: Array  # (bin,) bool
    rate: float  # of the samples, if it is known

    @classmethod
    def of(cls, hz: Array, level: Array, strengths: Array, probes: Array, shared: Array, rate: float) -> "Spectrum":
        """`strengths` (bin, n) are the eigenvalues among a few channels. `shared` is known at the bins `probes`."""
        apart = np.abs(np.arange(-40, 41)) - 0.5
        sidelobes = (apart > LOBE - 1) / (np.pi * apart * (apart**2 - 1)) ** 2
        own = level > LEAKAGE * np.convolve(level, sidelobes)[40:-40]
        within = (hz >= hz[probes[0]]) & (hz <= min(hz[probes[-1]], HIGHEST * rate))
        rest = level * (1 - strengths.max(1) / np.maximum(strengths.sum(1), 1e-300))
        return cls(hz, level, rest, own & within & (np.interp(hz, hz[probes], shared) > 0.5), rate)

    def nearest(self, hertz: Array) -> Array:
        return np.rint(np.interp(hertz, self.hz, np.arange(len(self.hz)))).astype(int)

    def lobes(self, tones: Array) -> Array:
        """(bin, tone) bool: where it fills the spectrum."""
        return np.abs(np.arange(len(self.hz))[:, None] - self.nearest(tones)) < LOBE

    def broad(self, tones: Array, resolved: float) -> Array:
        """(bin,) bool: where the channels share sound beside the tones. Nowhere, if that is negligible."""
        upper = self.hz >= min(resolved, self.hz[self.shared].max(initial=0) / 2)
        loud = self.shared & (self.level >= DYNAMIC_RANGE * self.level[self.shared & upper].max(initial=0))
        broad = loud & (free := ~self.lobes(tones).any(1))
        around, most = (running_mean(own.astype(float), 4 * LOBE + 1) for own in (broad, free))
        broad &= around > most / 2  # a shorter stretch is a faint tone
        return broad & (broad.sum() > 2 * LOBE and self.level[broad].sum() > AUDIBLE * self.level[loud].sum())


@dataclass(frozen=True, eq=False)
class Lines:
    frequencies: Array  # (line,) Hz, ascending
    is_tone: Array  # (line,) bool
    settings: RecordingSettings  # with the band filled in
    spectrum: Spectrum
    counted: Array  # (bin,) bool: the noise that the lines stand for
    has_tones: bool = True  # beyond doubt

    @property
    def in_band(self) -> Array:
        """The frequencies, but for those below the band, which serve the levels."""
        return self.frequencies[self.frequencies >= (1 - EDGE) * min(self.settings.band or (0,))]

    def report_cut(self, given: RecordingSettings, source: str, context: Context) -> None:
        """Whether a default band, which ends early for the run's cost, leaves out much of the sound."""
        hz, level = self.spectrum.hz, self.spectrum.level * self.spectrum.shared
        share = level @ (hz > self.frequencies[-1] + LOBE * (hz[1] - hz[0])) / (level.sum() or 1)
        if given.band is None and share > MUCH_CUT:
            found = f"{share:.0%} of the sound lies above {self.frequencies[-1]:.0f} Hz, and is in no level"
            advice = "A tighter domain allows a wider band; or set recording.band"
            context.warn(f"{source}: {found}. {advice}.", code="above-the-band", key="recording.band")


def lines_of(
    spectrum: Spectrum, tones: Array, resolved: float, channels: int, source: str, settings: Settings
) -> Lines:
    """Evenly spaced over the band, with the tones and those that `_further` adds."""
    chosen, hz = settings.recording, spectrum.hz
    low, high = chosen.band or (0, np.inf)
    broad = spectrum.broad(tones, resolved) & (hz >= (chosen.lowest or low)) & (hz <= high)
    tones = tones[tones >= (1 - EDGE) * (chosen.lowest or low) - hz[1] + hz[0]]
    if len(tones) and not (broad & (hz >= low)).any():
        filled = replace(chosen, band=chosen.band or (tones[0] * (1 - EDGE), tones[-1] * (1 + EDGE)))
        return Lines(tones, np.ones(len(tones), bool), filled, spectrum, np.zeros(len(hz), bool))
    low = low or min(max(hz[broad].min(initial=np.inf), resolved), hz[broad].max(initial=0) / 2)
    lobes = spectrum.lobes(tones)
    whole = spectrum.level @ ((broad | lobes.any(1)) & (hz >= low))
    tones = tones[spectrum.level @ lobes > AUDIBLE / 10 * whole]
    if chosen.band is None and broad.any():
        tones = tones[(tones >= min(hz[broad][0], low, 1 / crossing_time(settings), HUM)) | ~_of_mains(tones, hz)]
        inside = tones[tones >= low]
        low = min([max(low, hz[broad][0]), *inside])
        high = max([min(hz[broad][-1], affordable_top(low, settings, resolved)), *inside])
        band = float(f"{low:.3g}"), min(float(f"{high:.3g}"), spectrum.rate / 2)
        chosen = replace(chosen, band=band, lowest=chosen.lowest or float(min(hz[broad][0], band[0], *tones)))
    even = frequencies_for(None, spectrum.rate, source, replace(settings, recording=chosen))
    if not chosen.frequencies:
        distinct = int(np.ptp(even) / np.diff(hz).min()) + 2  # closer lines would repeat each other
        even = np.linspace(even[0], even[-1], min(max(USUAL_ENTRIES // channels**2, LEAST_COUNT), len(even), distinct))
    low, high = chosen.band or even[[0, -1]]
    tones = tones[: 0 if chosen.frequencies else None]
    within = (hz >= low) & (hz <= high)
    below = broad & (hz < low) & (hz >= (chosen.lowest or low))
    further = _further(spectrum, below | (broad & within & (not chosen.frequencies)), even)
    has_tones = bool(len(tones))
    for level in () if chosen.frequencies else (spectrum.level, spectrum.rest):
        allowed = broad & within & ~spectrum.lobes(tones).any(1)
        tones = np.r_[tones, hz[_faint_peaks(level, allowed, AUDIBLE / 10 * whole)]]
    free = np.logical_not(spectrum.lobes(tones).any(1))
    others = np.r_[even, further]
    frequencies = np.unique(np.r_[others[free[spectrum.nearest(others)]], tones])
    under_tones = ~free & (np.interp(hz, hz[free], below[free]) > 0) if free.any() else ~free
    return Lines(frequencies, np.isin(frequencies, tones), chosen, spectrum, within | below | under_tones, has_tones)


def _of_mains(tones: Array, bins: Array) -> Array:
    """Whether each may be a multiple of its frequency. One that lies on a bin is known only to that."""
    gaps = np.abs(tones - MAINS * np.round(tones / MAINS)).min(0)
    return gaps <= EDGE * tones + np.isin(tones, bins) * (bins[1] - bins[0]) / 2


def _faint_peaks(level: Array, allowed: Array, least: float) -> Array:
    """Bins, the strongest first, that are as narrow as a tone and rise by at least so much."""
    logs = np.log(level + 1e-300)
    before, after = (logs - np.roll(logs, way * (LOBE - 1)) for way in (1, -1))
    scatter = np.median(np.abs(before[allowed])) if allowed.any() else 0  # about that of one bin
    rises, is_top = np.minimum(before, after), (level > np.roll(level, 1)) & (level >= np.roll(level, -1))
    peaks = np.flatnonzero(allowed & is_top & (rises > max(np.log(FAINT), FAINT_SCATTERS * scatter)))
    heights = -level[peaks] * np.expm1(-rises[peaks])
    return peaks[np.argsort(-heights, kind="stable")][: min(np.count_nonzero(heights > least), MOST_FAINT)]


def _further(spectrum: Spectrum, broad: Array, even: Array) -> Array:
    """More where a narrow stretch has much of the power, and one in each third-octave band that has none."""
    hz, level = spectrum.hz[broad], spectrum.level[broad]
    above = hz >= even[0]
    shares = level[above] / level[above].sum()
    evenly = np.searchsorted(np.cumsum(shares), (np.arange(BY_POWER * above.any()) + 0.5) / BY_POWER)
    dense = hz[above][evenly[shares[evenly] * (even[1] - even[0]) > 2 / BY_POWER * np.diff(spectrum.hz).min()]]
    missing = centres(np.setdiff1d(band_of(hz), band_of(np.r_[even, dense])))
    return np.unique(np.r_[dense, [hz[np.abs(hz - centre).argmin()] for centre in missing]])
