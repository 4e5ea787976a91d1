"""Which lines of given cross-spectral matrices are used. The rules are those for a steady recording."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.recordings.fourier import USUAL_COUNT, frequencies_for, most_frequencies, usable_band
from sonoshape.inputs.recordings.steady import PROBE_BINS, clear_of_noise
from sonoshape.inputs.recordings.tones import EDGE, LOBE, SEVERAL, peaks_in
from sonoshape.settings import Range, Settings

AVERAGES_PER_CHANNEL = 4  # assumed in choosing the band, where their number is not given


def lines_of(matrices: Matrices, channels: list[int], settings: Settings) -> tuple[Array, bool]:
    """Indices into the frequencies, and whether they are tones."""
    hz, chosen = matrices.frequencies, settings.recording
    powers = np.abs(np.einsum("fii->fi", matrices.values)[:, channels])
    heard = (hz > 0) & np.array([matrix[channels].any() for matrix in matrices.values])
    lines = np.flatnonzero(heard & _within(hz, chosen.band))
    if not len(lines):
        raise InputError(
            f"{matrices.source} has lines from {hz[0]:g} to {hz[-1]:g} Hz, but none with sound"
            f"{' in recording.band. Correct it' if chosen.band else '. Check the data'}.",
            code="no-band",
            key="recording.band",
        )
    level = np.nan_to_num(np.median(powers, axis=1))
    if len(lines) > USUAL_COUNT or (hz[0] == 0 and chosen.band is None):  # fewer were chosen by the user
        if len(tones := _tones(level, lines)):
            return np.sort(tones[: chosen.frequencies or most_frequencies(settings)]), True
        band = chosen.band or _shared_band(matrices, lines, level, channels, settings)
        count = len(frequencies_for(band, np.inf, matrices.source, settings))
        strict = lines[_within(hz[lines], band, 1e-9)]
        lines = strict if len(strict) else lines
    else:
        count = chosen.frequencies or len(lines)
    return lines[np.unique(np.round(np.linspace(0, len(lines) - 1, count)).astype(int))], False


def _within(hz: Array, band: Range | None, slack: float = EDGE) -> Array:
    low, high = band or (0, np.inf)
    return (hz >= low * (1 - slack)) & (hz <= high * (1 + slack))


def _tones(level: Array, lines: Array) -> Array:
    """The strongest first. None, unless there are several and they hold most of the power."""
    peaks = peaks_in(level, np.isin(np.arange(len(level)), lines), LOBE)
    in_line = np.isin(lines, peaks[:, None] + np.arange(-LOBE, LOBE + 1))
    return peaks if len(peaks) >= SEVERAL and level[lines[in_line]].sum() > level[lines].sum() / 2 else peaks[:0]


def _shared_band(
    matrices: Matrices, lines: Array, level: Array, channels: list[int], settings: Settings
) -> Range | None:
    hz, few = matrices.frequencies, channels[:: 1 + len(channels) // 256]
    probed = lines[np.unique(np.round(np.geomspace(1, len(lines), PROBE_BINS)).astype(int) - 1)]
    strengths = np.array([matrices.checked(line, few)[1] for line in probed])
    clear = clear_of_noise(strengths, len(few), settings.recording.averages or AVERAGES_PER_CHANNEL * len(few))
    rate = 2 * hz[-1] if hz[0] == 0 else np.inf  # a whole transform ends at half the sample rate
    return usable_band(hz[probed], level[probed], clear, rate, settings)
