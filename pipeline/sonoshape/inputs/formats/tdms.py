"""National Instruments' TDMS: the channels of one group. It needs the extra `tdms`."""

import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import reading
from sonoshape.inputs.formats import clocks
from sonoshape.inputs.formats.clocks import Clock
from sonoshape.inputs.formats.setup import setup_in
from sonoshape.inputs.formats.stored import MIN_SAMPLES, Channel, Request, Stored, limit_of, side_by_side
from sonoshape.inputs.formats.variable import variables_of
from sonoshape.inputs.rules import refuse_keys

KIND = "a TDMS file"


def read(path: Path, request: Request) -> Stored:
    try:
        from nptdms import TdmsFile
    except ImportError:
        message = f'{path} is a TDMS file, which needs an optional package. Run: pip install "sonoshape[tdms]"'
        raise InputError(message, code="missing-extra") from None
    refuse_keys(request.settings, f"{path} is {KIND}", ["layout"])
    with reading(path, KIND), ExitStack() as files:
        stored = _stored(path, files.enter_context(TdmsFile.open(path, raw_timestamps=True)), request)
        weakref.finalize(stored.fetch, files.pop_all().close)  # it stays open, since its index takes long to read
    return stored


def _stored(path: Path, file: Any, request: Request) -> Stored:
    if file.file_status.incomplete_final_segment:
        request.context.warn(f"{path} ends within a segment. It may be cut short.", code="cut-short")
    group, channels = _chosen_group(path, file, request.settings.variable)
    times = [channel for channel in channels if clocks.time_unit(channel.name) is not None]
    said = dict(variables_of(file.properties | group.properties))
    shared = clocks.agreed({name: rate for name, item in said.items() if (rate := clocks.rate_named(name, item))})
    if times and not shared.rate:
        shared = clocks.clock_of_times(times[0].name, times[0][:].astype(float), clocks.time_unit(times[0].name) or "")
    channels = [channel for channel in channels if channel not in times] or channels
    parts = [_channel(path, each, shared, late) for each, late in zip(channels, _lateness(channels), strict=True)]
    return replace(side_by_side(parts, request.context), source=str(path), setup=setup_in(str(path), said))


def _lateness(channels: list[Any]) -> list[float]:
    """In seconds after the first channel, by the clock's time. LabVIEW writes 0 for "none"."""
    stamps = [channel.properties.get("wf_start_time") for channel in channels]
    if not all(hasattr(stamp, "seconds") for stamp in stamps) or len({stamp.seconds > 0 for stamp in stamps}) > 1:
        return [0.0] * len(channels)
    ticks = [(int(stamp.seconds) << 64) + int(stamp.second_fractions) for stamp in stamps]
    return [(tick - ticks[0]) / 2**64 for tick in ticks]


def _chosen_group(path: Path, file: Any, wanted: str | None) -> tuple[Any, list[Any]]:
    found = {
        group.name: (group, channels)
        for group in file.groups()
        if (channels := [c for c in group.channels() if len(c) >= MIN_SAMPLES and c.dtype.kind in "iuf"])
    }
    if not found:
        raise InputError(f"{path} holds no channel of real numbers that could be a recording.", code="no-recording")
    if wanted in found or (wanted is None and len(found) == 1):
        return found[wanted or min(found)]
    raise InputError(
        f"{path}: it is not clear which group is the recording. Set recording.variable to one of: {', '.join(found)}.",
        code="which-variable",
        key="recording.variable",
    )


def _channel(path: Path, channel: Any, shared: Clock, late: float) -> Stored:
    def fetch(start: int, stop: int) -> Array:
        with reading(path, KIND):
            return np.asarray(channel.read_data(start, stop - start))[:, None]

    said = channel.properties
    step, begins = said.get("wf_increment", 1), late + float(said.get("wf_start_offset", 0))
    clock = shared if step == 1 else Clock(clocks.rate_of_interval(float(step)))  # 1 is written for "none"
    own = Channel(channel.name, str(said.get("unit_string", "")), 1.0, begins, limit_of(channel.dtype))
    return Stored(f"{path}: {channel.name}", len(channel), [own], fetch, clock)
