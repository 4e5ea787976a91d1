"""From given cross-spectral matrices to the spectra that a steady recording would give."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.matrices import Matrices, check_left
from sonoshape.inputs.readings import among
from sonoshape.inputs.recordings.fourier import USUAL_COUNT, most_frequencies
from sonoshape.inputs.recordings.lines import (
    AS_ONE,
    SHARED,
    Lines,
    Spectrum,
    compared,
    lines_of,
    must_be_coherent,
    probed,
    shared_by,
)
from sonoshape.inputs.recordings.noise import floor_of, power_in_averages
from sonoshape.inputs.recordings.signals import report_silent
from sonoshape.inputs.recordings.steady import (
    best_channel,
    check_matrices,
    check_reference,
    field_of,
    report_coherence,
)
from sonoshape.inputs.recordings.tones import EDGE, peaks_in, pooled
from sonoshape.inputs.recordings.transient import Spectra
from sonoshape.inputs.recordings.widths import of_bins
from sonoshape.settings import Range, Settings

AVERAGES_PER_CHANNEL = 4  # assumed in choosing the band, where their number is not given


def given_spectra(
    matrices: Matrices,
    channels: list[int],
    reference: int | None,
    resolved: float,
    settings: Settings,
    context: Context,
) -> tuple[Spectra, int]:
    """The spectra, and their reference as an index into `channels`."""
    diagonals = np.einsum("fii->fi", matrices.values).real[:, channels]
    check_left(matrices.source, diagonals)
    lines, chosen = _lines(matrices, channels, resolved, settings)
    check_matrices(matrices.source, len(lines), len(channels))
    matrix, strengths, shapes = map(np.array, zip(*(matrices.checked(n, channels) for n in lines), strict=True))
    power, given = np.einsum("fii->fi", matrix).real, settings.recording.averages
    if settings.recording.background is None and not np.allclose(power, diagonals[lines], 1e-6, 0):
        message = f"{matrices.source} has negative eigenvalues, and is taken for a measurement less its background."
        context.warn(message, code="from-data", key="recording.background")
    widths = None
    if chosen is not None:
        bins, widths = of_bins(chosen)
        for line, own in enumerate(bins):
            others = sum(matrices.checked(other, channels)[0] for other in own if other != lines[line])
            matrix[line] = (matrix[line] + others) / len(own)
        power = np.einsum("fii->fi", matrix).real
    live, names = power.any(0), [str(channel + 1) for channel in channels]
    report_silent(matrices.source, names, live, context)
    reference = best_channel(strengths, shapes) if reference is None else reference
    check_reference(names[reference], live[reference])
    few = compared(np.flatnonzero(live))
    count = given or AVERAGES_PER_CHANNEL * len(channels)
    if must_be_coherent(settings):
        report_coherence(matrices.source, among(matrix, few), count, context)
    values = field_of(matrix[:, :, reference], power, reference)
    std = floor_of(power_in_averages(power, values, given, reference, live), 1.0, values) if given else None
    hz = matrices.frequencies[lines].astype(float)
    if chosen is None:
        return Spectra(hz, values[None], std, settings.recording, False, matrix, given), reference
    chosen.report_cut(settings.recording, matrices.source, context)
    rest = chosen.has_tones, matrix, given, widths, bool(chosen.is_tone.all())
    return Spectra(hz, values[None], std, chosen.settings, *rest), reference


def _lines(matrices: Matrices, channels: list[int], resolved: float, settings: Settings) -> tuple[Array, Lines | None]:
    """Indices into the frequencies. The rules are those for a steady recording, unless the user has chosen a few."""
    hz, chosen = matrices.frequencies, settings.recording
    heard = (hz > 0) & np.array([matrix[channels].any() for matrix in matrices.values])
    covered = chosen.band and (chosen.lowest or chosen.band[0], chosen.band[1])
    lines = np.flatnonzero(heard & _within(hz, covered) & (hz >= (chosen.lowest or 0) * (1 - EDGE)))
    if not len(lines):
        raise InputError(
            f"{matrices.source} has lines from {hz[0]:g} to {hz[-1]:g} Hz, but none with sound"
            f"{' in recording.band. Correct it' if chosen.band else '. Check the data'}.",
            code="no-band",
            key="recording.band",
        )
    if len(lines) <= USUAL_COUNT and (hz[0] > 0 or chosen.band):
        count = chosen.frequencies or len(lines)
        return lines[np.unique(np.round(np.linspace(0, len(lines) - 1, count)).astype(int))], None
    powers = np.nan_to_num(np.abs(np.einsum("fii->fi", matrices.values)[:, channels]), posinf=0).astype(float)
    spectrum = _spectrum(matrices, np.median(powers, axis=1), lines, channels, settings)
    tones = peaks_in(pooled(powers), np.isin(np.arange(len(hz)), lines))
    tones = np.sort(tones[: chosen.frequencies or most_frequencies(settings)])
    found = lines_of(spectrum, spectrum.hz[tones], resolved, len(channels), matrices.source, settings)
    strict = lines[_within(hz[lines], covered, 1e-9)]
    lines = strict if len(strict) and not found.is_tone.all() else lines
    lines = lines[np.unique(np.rint(np.interp(found.frequencies, hz[lines], np.arange(len(lines)))).astype(int))]
    used = spectrum.hz[lines]
    return lines, replace(found, frequencies=used, is_tone=np.isin(used, found.frequencies[found.is_tone]))


def _within(hz: Array, band: Range | None, slack: float = EDGE) -> Array:
    low, high = band or (0, np.inf)
    return (hz >= low * (1 - slack)) & (hz <= high * (1 + slack))


def _spectrum(matrices: Matrices, level: Array, lines: Array, channels: list[int], settings: Settings) -> Spectrum:
    hz, few, probes = matrices.frequencies.astype(float), channels[:: 1 + len(channels) // 256], probed(lines)
    strengths = np.array([matrices.checked(line, few)[1] for line in probes])
    averages = settings.recording.averages or AVERAGES_PER_CHANNEL * len(few)
    shared = shared_by(strengths, len(few), averages, AS_ONE if must_be_coherent(settings) else SHARED)
    rate = 2 * hz[-1] if hz[0] == 0 else np.inf  # a whole transform ends at half the sample rate
    fewer = compared(np.array(channels))
    among_few = np.linalg.eigvalsh(np.nan_to_num(matrices.values[:, fewer][..., fewer], posinf=0, neginf=0)).clip(0)
    return Spectrum.of(hz, level, among_few.astype(float), probes, shared, rate)
