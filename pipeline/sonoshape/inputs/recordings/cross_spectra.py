"""From given cross-spectral matrices to the spectra that a steady recording would give."""

from dataclasses import fields

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.readings import among
from sonoshape.inputs.recordings.lines import AVERAGES_PER_CHANNEL, lines_of
from sonoshape.inputs.recordings.noise import floor_of, power_in_averages
from sonoshape.inputs.recordings.steady import (
    COMPARED_CHANNELS,
    MAX_MATRIX_VALUES,
    Averages,
    check_reference,
    field_of,
    must_be_coherent,
    report_coherence,
)
from sonoshape.inputs.recordings.transient import Spectra
from sonoshape.settings import RecordingSettings, Settings

KEYS = ("kind", "variable", "band", "frequencies", "reference", "averages", "time_convention")  # not only for samples


def check_keys(source: str, settings: RecordingSettings) -> None:
    for key in fields(settings):
        if (value := getattr(settings, key.name)) is not None and (key.name not in KEYS or value == "transient"):
            raise InputError(
                f"recording.{key.name} is set, but {source} holds the cross-spectra of a steady sound. Remove the key.",
                code="needless-key",
                key=f"recording.{key.name}",
            )


def given_spectra(
    matrices: Matrices, channels: list[int], reference: int | None, settings: Settings, context: Context
) -> tuple[Spectra, int]:
    """The spectra, and their reference as an index into `channels`."""
    lines, tonal = lines_of(matrices, channels, settings)
    if len(lines) * len(channels) ** 2 > MAX_MATRIX_VALUES:
        raise InputError(
            f"{matrices.source}: the cross-spectra of {len(channels)} channels at {len(lines)} frequencies exceed the "
            f"limit of {MAX_MATRIX_VALUES:,} values. Lower recording.frequencies, or use fewer channels.",
            code="limit",
            key="recording.frequencies",
        )
    matrix, strengths, shapes = map(np.array, zip(*(matrices.checked(n, channels) for n in lines), strict=True))
    power, given = np.einsum("fii->fi", matrix).real, settings.recording.averages
    live, names = power.any(0), [matrices.names[channel] for channel in channels]
    if silent := [name for name, heard in zip(names, live, strict=True) if not heard]:
        message = f"{len(silent)} channel(s) silent: {', '.join(silent[:12])}. List them in receivers.drop."
        context.warn(f"{matrices.source}: {message}", code="silent-channels", key="receivers.drop")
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
