"""From stored samples to a `Recording`: at one rate, in volts or pascals, and on one axis of time."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.clocks import SAME_RATE
from sonoshape.inputs.formats.headers import pressure_scale
from sonoshape.inputs.formats.stored import Channel, Stored
from sonoshape.inputs.formats.variable import plain
from sonoshape.inputs.receivers import numbered
from sonoshape.inputs.recordings.signals import Recording
from sonoshape.inputs.rules import shown
from sonoshape.settings import RecordingSettings

SAME_TIME = 1e-3  # of a sample
FURTHEST = 4  # lengths of the recording: channels that begin further apart were not timed by one clock


def rate_of(stored: Stored, settings: RecordingSettings) -> float | None:
    """The case may overrule the file's: instruments that sample at megahertz often write a nominal one."""
    stated = stored.clock.rate
    return settings.sample_rate or (stated if stated and 1e-9 < stated < 1e12 else None)


def recording_of(stored: Stored, settings: RecordingSettings, context: Context) -> Recording:
    source, clock, key = stored.source, stored.clock, "recording.sample_rate"
    if (rate := rate_of(stored, settings)) is None:
        message = f"{source} {clock.doubt or 'does not state its sample rate'}. Set {key}, in Hz."
        raise InputError(message, code="no-sample-rate", key=key)
    if not math.isclose(stated := rate_of(stored, RecordingSettings()) or rate, rate, rel_tol=SAME_RATE):
        message = f"{source} states a sample rate of {stated:g} Hz, but {key} = {rate:g} is used."
        context.warn(message, code="rate-overruled", key=key)
    if clock.uneven:
        message = f"{source} {clock.doubt}. Its samples are taken to be evenly spaced, at {key} = {rate:g}."
        context.warn(message, code="uneven-times", key=key)
    scales, delays = np.array([_scale(source, each) for each in stored.channels]), _delays(stored, stated, context)
    shifts = delays.round().astype(int)
    fetch = _shifted(stored, shifts) if shifts.any() else stored.fetch

    def scaled(start: int, stop: int) -> Array:
        with np.errstate(all="ignore"):  # what is not finite is reported as it is read
            return fetch(start, stop) * scales if (scales != 1).any() else fetch(start, stop)

    with np.errstate(all="ignore"):
        limits = np.abs(scales) * [each.limit for each in stored.channels]
    length = stored.length + int(shifts.max())
    return Recording(source, rate, length, numbered(len(scales)), scaled, limits, delays, context.progress)


def check_units(source: str, channels: Sequence[Channel], context: Context) -> None:
    """Of the channels in use, where the case has no calibration."""
    units = {plain(channel.unit) for channel in channels}
    if any("pa" in unit for unit in units) and any(re.fullmatch("[mun]?v|.*volts?", unit) for unit in units):
        message = f"{source} has channels in volts beside channels in pascals. Calibrate them, or drop some."
        context.warn(message, code="units-differ", key="receivers.calibration")


def _scale(source: str, channel: Channel) -> float:
    """To volts or pascals, since an oscilloscope writes each channel in the unit of its own range."""
    if plain(channel.unit).startswith("db"):
        message = (
            f"{source}: the channel {shown(channel.label)} holds levels in dB, without phase. Export the waveform."
        )
        raise InputError(message, code="levels-only")
    return channel.scale * (pressure_scale(channel.unit) or 1.0)


def _delays(stored: Stored, rate: float, context: Context) -> Array:
    """(channel,): by how many samples each begins after the earliest."""
    begins = np.array([channel.begins for channel in stored.channels], float).clip(-1e100, 1e100)
    delays = (begins - begins.min()) * rate
    found = f"The channels of {stored.source} begin up to {delays.max() / rate:.3g} s apart"
    if delays.max() > FURTHEST * stored.length:
        message = f"{found}, so each is counted from its own first sample. That is right only if a trigger began each."
        context.warn(message, code="not-synchronous")
    elif delays.max() > SAME_TIME:
        context.warn(f"{found}. Each is put at its own time, counted from the earliest.", code="from-file")
        return delays
    return np.zeros(len(delays))


def _shifted(stored: Stored, shifts: Array) -> Callable[[int, int], Array]:
    """Before and after its own samples, a channel stays at its offset."""
    rest = np.median(stored.fetch(0, min(stored.length, 4096)), axis=0)

    def fetch(start: int, stop: int) -> Array:
        rows = np.arange(start, stop)[:, None] - shifts
        first, last = np.clip([rows.min(), rows.max()], 0, stored.length - 1).tolist()
        block = np.take_along_axis(stored.fetch(first, last + 1), rows.clip(first, last) - first, 0)
        return np.where((rows < 0) | (rows >= stored.length), rest, block)

    return fetch
