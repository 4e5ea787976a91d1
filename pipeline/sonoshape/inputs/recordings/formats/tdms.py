"""National Instruments' TDMS: the channels of one group. It needs the extra `tdms`."""

import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import reading
from sonoshape.inputs.recordings.formats import clocks
from sonoshape.inputs.recordings.formats.stored import MIN_SAMPLES, Clock, Request, Stored, side_by_side

KIND = "a TDMS file"


def read(path: Path, request: Request) -> Stored:
    try:
        from nptdms import TdmsFile
    except ImportError:
        message = f'{path} is a TDMS file, which needs an optional package. Run: pip install "sonoshape[tdms]"'
        raise InputError(message, code="missing-extra") from None
    request.refuse_keys(path, KIND, ["layout"])
    with reading(path, KIND):
        file = TdmsFile.open(path)
        try:
            stored = _stored(path, file, request)
        except BaseException:
            file.close()
            raise
    weakref.finalize(stored.fetch, file.close)  # it stays open, since its index takes long to read
    return stored


def _stored(path: Path, file: Any, request: Request) -> Stored:
    if file.file_status.incomplete_final_segment:
        request.context.warn(f"{path} ends within a segment. It may be cut short.", code="cut-short")
    group, channels = _chosen_group(path, file, request.settings.variable)
    times = [channel for channel in channels if clocks.time_unit(channel.name) is not None]
    stated = {
        name: rate
        for name, value in (file.properties | group.properties).items()
        if isinstance(value, int | float) and (rate := clocks.rate_named(name, value))
    }
    shared = clocks.agreed(stated)
    if times and not shared.rate:
        shared = clocks.clock_of_times(times[0].name, times[0][:].astype(float), clocks.time_unit(times[0].name) or "")
    parts = [_channel(path, channel, shared) for channel in channels if channel not in times]
    return replace(side_by_side(parts, request.context), source=str(path))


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


def _channel(path: Path, channel: Any, shared: Clock) -> Stored:
    def fetch(start: int, stop: int) -> Array:
        with reading(path, KIND):
            return np.asarray(channel.read_data(start, stop - start))[:, None]

    step, begins = channel.properties.get("wf_increment", 1), channel.properties.get("wf_start_offset")
    clock = shared if step == 1 else Clock(clocks.rate_of_interval(float(step)), begins)  # 1 is written for "none"
    limit = float(np.iinfo(channel.dtype).max) if channel.dtype.kind in "iu" else None
    return Stored(f"{path}: {channel.name}", len(channel), 1, fetch, clock, limit, labels=(channel.name,))
