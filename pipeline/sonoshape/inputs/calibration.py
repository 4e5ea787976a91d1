"""Each channel's calibration: a factor that multiplies it, or a sensitivity or response curve that divides it."""

import re
from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.curves import CURVE_ROLES, curve_at, in_our_convention
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.bare import bare_response
from sonoshape.inputs.formats.headers import Heading, pressure_scale
from sonoshape.inputs.formats.layout import read_table
from sonoshape.inputs.formats.quantities import NORMAL_ROLES, POSITION_ROLES, frequencies_in, values_in
from sonoshape.inputs.formats.tables import Column, Table
from sonoshape.inputs.readings import Readings
from sonoshape.inputs.receivers import channels_in
from sonoshape.inputs.rules import shown
from sonoshape.inputs.spectra import one_for_each, stacked
from sonoshape.settings import Settings

ROLES = (*CURVE_ROLES, "name", "factor", "sensitivity")
LAYOUT = "channel and factor, channel and sensitivity, or frequency_hz, channel, magnitude and optionally phase_deg"
FACTOR_UNITS = {"pa/v": 1.0, "pa/mv": 1e3, "1": 1.0}
SENSITIVITY = re.compile(r"(?i)(db,?(?:re[fl]?)?:?)?(?:1?([mun]?v)/1?([mukh]?pa))?")  # mV/Pa, or dB re 1 V/µPa
MICROPHONES, HYDROPHONES = (-100, -10), (-300, -120)  # their sensitivities in dB, re 1 V/Pa and re 1 V/µPa


def calibration_gains(readings: Readings, settings: Settings, context: Context) -> Array:
    """(pair,): what to multiply the values by."""
    calibration = settings.receivers.calibration
    if isinstance(calibration, tuple):
        return _in_order(np.array(calibration), readings, "receivers.calibration")
    if not isinstance(calibration, str):
        return np.full(len(readings.channels), calibration or 1.0)
    files = context.files(calibration, "receivers.calibration")
    tables = [read_table(path, ROLES, LAYOUT, context, others=[bare_response]) for path in files]
    if len(files) > 1:
        used = np.unique(readings.channels).tolist()
        tables = one_for_each(tables, files, readings.receivers, used, "receivers.calibration")
    table = stacked([_in_volts_per_pascal(table) for table in tables])
    table.warn_of_unused((*ROLES, *POSITION_ROLES, *NORMAL_ROLES))
    if not (table.find("frequency") or table.find("omega")):
        return _factors(table, readings, by_order=len(files) == 1 and files[0].suffix.lower() == ".xml")
    return 1 / in_our_convention(_responses(table, readings), table, settings)


def _in_volts_per_pascal(table: Table) -> Table:
    """With its column of sensitivities in that unit. Where decibels state no reference, their size tells it."""
    columns = [c for c in table.columns if c.heading.role == "magnitude" and "/" in c.heading.unit]
    if (column := table.find("sensitivity") or next(iter(columns), None)) is None:
        return table
    heading, values = column.heading, table.numbers(column)
    if (unit := SENSITIVITY.fullmatch(heading.unit)) is None:
        message = f"{table.source}: the unit of {shown(heading.text)} is not known. Use V/Pa, mV/Pa or dB re 1 V/uPa."
        raise InputError(message, key="receivers.calibration")
    is_level, volts, pascals = bool(unit[1]), unit[2] or "V", unit[3] or "Pa"
    if not unit[3] and (is_level or (values < MICROPHONES[1]).any()):
        is_level, is_hydrophone = True, bool((values <= HYDROPHONES[1]).any())
        (low, high), pascals = (HYDROPHONES, "uPa") if is_hydrophone else (MICROPHONES, "Pa")
        if not unit[1] or is_hydrophone:  # otherwise it may be a response, near 0 dB
            table.refuse(
                (values < low) | (values > high), column, f"{low} to {high} dB, or have its unit in the heading"
            )
            message = (
                f"{table.source}: {shown(heading.text)} is read in dB re 1 V/{pascals}, by the size of its numbers."
            )
            table.context.warn(message, code="from-file", key="receivers.calibration")
    table.refuse(is_level & (np.abs(values) > 1000), column, "between -1000 and 1000 dB")
    values = (
        (10 ** (values / 20) if is_level else values) * (pressure_scale(volts) or 1) / (pressure_scale(pascals) or 1)
    )
    return table.replaced(column, Column(Heading(heading.text, "sensitivity"), values))


def calibrated(readings: Readings, gains: Array) -> Readings:
    if readings.reference is not None:  # phases stay relative to the reference's, which is calibrated too
        own = readings.channels == readings.reference
        turn = (np.abs(gains) / gains)[own][np.searchsorted(readings.frequencies[own], readings.frequencies)]
        gains = gains * turn
    std = None if readings.std is None else readings.std * np.abs(gains)
    matrices = readings.cross_spectra
    if matrices is not None:
        grid = gains[np.lexsort([readings.channels, readings.frequencies])].reshape(matrices.shape[:2])
        matrices = matrices * grid[:, :, None] * grid[:, None].conj()
    incident = None if readings.incident is None else readings.incident * gains
    return replace(readings, values=readings.values * gains, incident=incident, std=std, cross_spectra=matrices)


def _in_order(factors: Array, readings: Readings, source: str) -> Array:
    used, among_used = np.unique(readings.channels, return_inverse=True)
    if len(factors) not in (len(readings.receivers), len(used)):
        raise InputError(
            f"{source} has {len(factors)} factors, but there are {len(readings.receivers)} channels. "
            "Give one for each.",
            key="receivers.calibration",
        )
    return factors[readings.channels if len(factors) == len(readings.receivers) else among_used]


def _factors(table: Table, readings: Readings, by_order: bool) -> Array:
    sensitivity = None if table.find("factor") else table.find("sensitivity")
    column = sensitivity or table.need("factor", LAYOUT)
    given = table.quantity(column, FACTOR_UNITS, 1.0)
    table.refuse(~(np.abs(given) > 1e-100), column, "a number other than 0")
    factors = 1 / given if sensitivity else given
    if by_order or (channels := _channels(table, readings)) is None:
        return _in_order(factors, readings, table.source)
    for row in np.flatnonzero(np.bincount(channels)[channels] > 1)[-1:]:
        raise InputError(f"{table.place(row)}: this channel is listed twice. Remove one of the rows.")
    by_channel = np.zeros(len(readings.receivers))
    by_channel[channels] = factors
    return by_channel[readings.channels]


def _responses(table: Table, readings: Readings) -> Array:
    known = frequencies_in(table, LAYOUT)
    if sensitivity := table.find("sensitivity"):
        table = table.replaced(sensitivity, Column(Heading(sensitivity.heading.text, "magnitude"), sensitivity.cells))
    values = values_in(table, LAYOUT, phase_needed=False)
    complete, channels = table.complete(known, values), _channels(table, readings)
    responses = np.zeros(len(readings.channels), complex)
    for channel in np.unique(readings.channels):
        rows, pairs = np.flatnonzero(complete & (channels is None or channels == channel)), readings.channels == channel
        if len(rows):
            responses[pairs] = curve_at(readings.frequencies[pairs], table, rows, known, values)
    if (deaf := np.abs(responses) < 1e-100).any():
        name, frequency = readings.receivers.names[readings.channels[deaf][0]], readings.frequencies[deaf][0]
        raise InputError(
            f"{table.source}: channel {shown(name)} has no response at {frequency:g} Hz. Correct it.",
            key="receivers.calibration",
        )
    return responses


def _channels(table: Table, readings: Readings) -> Array | None:
    """Each row's channel. Every channel in use must have a row."""
    if (column := table.find("name")) is None:
        return None
    names = readings.receivers.names
    channels = channels_in(table, table.labels(column), names)
    for channel in np.setdiff1d(readings.channels, channels)[:1]:
        raise InputError(
            f"{table.source} has no row for channel {shown(names[channel])}. Add one, or drop the channel.",
            key="receivers.calibration",
        )
    return channels
