"""From given cross-spectral matrices to the spectra that a steady recording would give."""

import numpy as np

from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.readings import among
from sonoshape.inputs.recordings.lines import AVERAGES_PER_CHANNEL, lines_of
from sonoshape.inputs.recordings.noise import floor_of, power_in_averages
from sonoshape.inputs.recordings.signals import report_silent
from sonoshape.inputs.recordings.steady import (
    COMPARED_CHANNELS,
    Averages,
    check_matrices,
    check_reference,
    field_of,
    must_be_coherent,
    report_coherence,
)
from sonoshape.inputs.recordings.transient import Spectra
from sonoshape.settings import Settings


def given_spectra(
    matrices: Matrices, channels: list[int], reference: int | None, settings: Settings, context: Context
) -> tuple[Spectra, int]:
    """The spectra, and their reference as an index into `channels`."""
    lines, tonal = lines_of(matrices, channels, settings)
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
    averages = Averages(matrix[:, :, reference], power, among(matrix, few), count)
    if must_be_coherent(settings):
        report_coherence(matrices.source, averages, context)
    values = field_of(averages, reference)
    std = floor_of(power_in_averages(power, values, given, reference, live), 1.0, values) if given else None
    hz = matrices.frequencies[lines].astype(float)
    return Spectra(hz, values[None], std, settings.recording, tonal, matrix, given), reference
