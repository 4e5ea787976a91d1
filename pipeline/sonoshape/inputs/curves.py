"""Tables over frequency: the source's spectrum, and receivers' responses."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.bare import bare_spectrum
from sonoshape.inputs.formats.layout import read_table
from sonoshape.inputs.formats.quantities import FREQUENCY_ROLES, VALUE_ROLES, frequencies_in, values_in
from sonoshape.inputs.formats.tables import Table
from sonoshape.settings import Settings

CURVE_ROLES = (*FREQUENCY_ROLES, *VALUE_ROLES)
LAYOUT = "frequency_hz, real, imag"
SAME_FREQUENCY = 1e-5  # relative: two files may round one frequency differently


def read_spectrum(name: str, frequencies: Array, settings: Settings, context: Context) -> Array:
    try:
        path = context.file(name, "source.spectrum")
    except InputError as error:
        raise InputError(
            f'{error} Besides a file, the key takes "smooth", "free" or "flat".', code=error.code, key="source.spectrum"
        ) from None
    table = read_table(path, CURVE_ROLES, LAYOUT, context, others=[bare_spectrum])
    known, values = frequencies_in(table, LAYOUT), values_in(table, LAYOUT)
    table.warn_of_unused(CURVE_ROLES)
    spectrum = curve_at(frequencies, table, np.flatnonzero(table.complete(known, values)), known, values)
    if not spectrum.any():
        raise InputError(
            f"{path}: the spectrum is 0 at every frequency of the data. Check that it is the right file.",
            key="source.spectrum",
        )
    return in_our_convention(spectrum, table, settings)


def in_our_convention(values: Array, table: Table, settings: Settings) -> Array:
    """A curve follows the data's convention. A recording has none, so there it must be stated."""
    if (
        settings.recording.kind
        and "data.time_convention" not in table.context.stated
        and np.abs(np.sin(np.angle(values))).max() > 1e-9
    ):
        raise InputError(
            f'{table.source} holds phases, whose sign is a convention. Set data.time_convention to "exp(+iwt)" if '
            'they come from an FFT or an analyser, or to "exp(-iwt)".',
            code="time-convention",
            key="data.time_convention",
        )
    return values.conj() if settings.data.time_convention == "exp(+iwt)" else values


def curve_at(frequencies: Array, table: Table, rows: Array, known: Array, values: Array) -> Array:
    """The curve in these rows of a table. Between them, magnitude and phase are linear; beyond them, nothing is."""
    rows = rows[np.argsort(known[rows], kind="stable")]
    known, values = known[rows], values[rows]
    if (twice := (np.diff(known) == 0) & (np.diff(values) != 0)).any():
        row = int(twice.argmax())
        raise InputError(f"{table.place(rows[row + 1])}: {known[row]:g} Hz has two different values. Remove one.")
    outside = (frequencies < known[0] * (1 - SAME_FREQUENCY)) | (frequencies > known[-1] * (1 + SAME_FREQUENCY))
    if outside.any():
        raise InputError(
            f"{table.source} covers {known[0]:g} to {known[-1]:g} Hz, but the data have {frequencies[outside][0]:g} "
            "Hz. Extend it, check its unit, or leave that frequency out.",
            code="curve-too-short",
        )
    closest = np.rint(np.interp(frequencies, known, np.arange(len(known)))).astype(int)
    listed = np.abs(known[closest] - frequencies) <= SAME_FREQUENCY * frequencies
    phase = np.unwrap(np.angle(values))
    below = np.searchsorted(known, frequencies[~listed]) - 1
    if (jumps := np.abs(np.diff(phase))[below] > np.pi / 2).any():
        raise InputError(
            f"{table.place(rows[below[jumps][0]])}: the phase turns by over 90 degrees before the next frequency, so "
            f"its value at {frequencies[~listed][jumps][0]:g} Hz is unknown. List the data's own frequencies."
        )
    between = np.interp(frequencies, known, np.abs(values)) * np.exp(1j * np.interp(frequencies, known, phase))
    return np.where(listed, values[closest], between)
