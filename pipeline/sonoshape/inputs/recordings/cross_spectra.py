"""From given cross-spectral matrices to the spectra that a steady recording would give."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.readings import among
from sonoshape.inputs.recordings.fourier import USUAL_COUNT, frequencies_for, most_frequencies, usable_band
from sonoshape.inputs.recordings.noise import floor_of, power_in_averages
from sonoshape.inputs.recordings.signals import report_silent
from sonoshape.inputs.recordings.steady import (
    COMPARED_CHANNELS,
    PROBE_BINS,
    check_matrices,
    check_reference,
    clear_of_noise,
    field_of,
    must_be_coherent,
    report_coherence,
)
from sonoshape.inputs.recordings.tones import EDGE, LOBE, SEVERAL, peaks_in
from sonoshape.inputs.recordings.transient import Spectra
from sonoshape.settings import Range, Settings

AVERAGES_PER_CHANNEL = 4  # assumed in choosing the band, where their number is not given


def given_spectra(
    matrices: Matrices, channels: list[int], reference: int | None, settings: Settings, context: Context
) -> tuple[Spectra, int]:
    """The spectra, and their reference as an index into `channels`."""
    lines, tonal = _lines(matrices, channels, settings)
    check_matrices(matrices.source, len(lines), len(channels))
    matrix, strengths, shapes = map(np.array, zip(*(matrices.checked(n, channels) for n in lines), strict=True))
    power, given = np.einsum("fii->fi", matrix).real, settings.recording.averages
    live, names = power.any(0), [str(channel + 1) for channel in channels]
    report_silent(matrices.source, names, live, context)
    if reference is None:  # a low quantile, so that it has no null in the band
        reference = int(np.quantile(strengths[:, :1] * np.abs(shapes) ** 2, 0.1, axis=0).argmax())
    check_reference(names[reference], live[reference])
    few = np.flatnonzero(live)[:: 1 + (live.sum() - 1) // COMPARED_CHANNELS]
    count = given or AVERAGES_PER_CHANNEL * len(channels)
    if must_be_coherent(settings):
        report_coherence(matrices.source, among(matrix, few), count, context)
    values = field_of(matrix[:, :, reference], power, reference)
    std = floor_of(power_in_averages(power, values, given, reference, live), 1.0, values) if given else None
    hz = matrices.frequencies[lines].astype(float)
    return Spectra(hz, values[None], std, settings.recording, tonal, matrix, given), reference


def _lines(matrices: Matrices, channels: list[int], settings: Settings) -> tuple[Array, bool]:
    """Indices into the frequencies, and whether they are tones. The rules are those for a steady recording."""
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
