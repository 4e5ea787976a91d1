"""What every reader is asked, what it returns, and how that becomes a `Recording`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, Context
from sonoshape.inputs.headers import LENGTHS
from sonoshape.inputs.receivers import Receivers, numbered
from sonoshape.inputs.recordings.signals import Recording
from sonoshape.inputs.rules import LARGEST, MAX_RECEIVERS, shown
from sonoshape.inputs.tables import scaled
from sonoshape.settings import RecordingSettings

MAX_LOADED_BYTES = 2000 * MB  # for formats that cannot be read in blocks
IN_BLOCKS = "Save it as WAV, .npy, HDF5 or MATLAB v7.3, which are read in blocks."
MIN_SAMPLES = 16
SAME_RATE = 1e-5  # relative: files print an interval to six digits


class MissingRate(InputError):
    """Neither the file nor the case states the sample rate."""

    code = "no-sample-rate"


@dataclass(frozen=True)
class Request:
    settings: RecordingSettings
    expected: int | None  # the number of receivers
    context: Context
    sheet: str | None = None

    def refuse_keys(self, path: Path, kind: str, keys: Sequence[str] = ("variable", "layout")) -> None:
        for key in keys:
            if getattr(self.settings, key) is not None:
                raise InputError(
                    f"recording.{key} is set, but {path} is {kind}, which needs none. Remove the key.",
                    code="needless-key",
                    key=f"recording.{key}",
                )


@dataclass(frozen=True)
class Clock:
    """What a file says about its time axis."""

    rate: float | None = None  # Hz
    begins: float | None = None  # s: the time of the first sample
    doubt: str = ""  # why there is no rate, although the file says something about it
    uneven: bool = False  # its times are not evenly spaced


@dataclass(frozen=True, eq=False)
class Points:
    source: str
    values: Array  # (channel, 2 or 3)
    unit: str | None = None  # a key of LENGTHS, where the file or its format states one


@dataclass(frozen=True, eq=False)
class Stored:
    source: str
    length: int  # samples
    channels: int
    fetch: Callable[[int, int], Array]  # (sample, channel), from a first sample up to an end
    clock: Clock = field(default_factory=Clock)
    full_scale: float | None = None  # where the format clips
    points: Points | None = None
    labels: tuple[str, ...] = ()  # the file's own names for its channels

    def __post_init__(self) -> None:
        if self.length < MIN_SAMPLES or not 0 < self.channels <= MAX_RECEIVERS:
            raise InputError(
                f"{self.source} has {self.length} samples of {self.channels} channels; it needs at least {MIN_SAMPLES} "
                f"samples, and at most {MAX_RECEIVERS:,} channels. Check the file, and recording.layout.",
                code="recording-size",
            )

    @classmethod
    def of(
        cls, source: str, samples: Array, clock: Clock, points: Points | None = None, labels: Sequence[str] = ()
    ) -> "Stored":
        """From an array (sample, channel) in memory."""
        length, channels = samples.shape
        return cls(source, length, channels, lambda start, stop: samples[start:stop], clock, None, points, (*labels,))


Reader = Callable[[Path, Request], Stored]


def recording_of(stored: Stored, request: Request) -> Recording:
    """The case may overrule the file's rate: instruments that sample at megahertz often write a nominal one."""
    source, clock, key = stored.source, stored.clock, "recording.sample_rate"
    stated = clock.rate if clock.rate and 1e-9 < clock.rate < 1e12 else None
    rate = request.settings.sample_rate or stated
    if rate is None:
        raise MissingRate(f"{source} {clock.doubt or 'does not state its sample rate'}. Set {key}, in Hz.", key=key)
    if stated is not None and not math.isclose(stated, rate, rel_tol=SAME_RATE):
        message = f"{source} states a sample rate of {stated:g} Hz, but {key} = {rate:g} is used."
        request.context.warn(message, code="rate-overruled", key=key)
    if clock.uneven:
        message = f"{source} {clock.doubt}. Its samples are taken to be evenly spaced, at {key} = {rate:g}."
        request.context.warn(message, code="uneven-times", key=key)
    names = numbered(stored.channels)
    return Recording(source, rate, stored.length, names, stored.fetch, stored.full_scale, request.context.progress)


def receivers_of(points: Points, unit: str | None) -> Receivers:
    """`unit` is the case's. It overrules a format's, which programs do not always keep to."""
    if (wrong := ~(np.abs(points.values) < LARGEST).all(1)).any():
        raise InputError(
            f"{points.source}: position {wrong.argmax() + 1} is {shown(points.values[wrong.argmax()].tolist())}. "
            "Give the positions in a table [receivers] instead.",
            code="bad-position",
            key="receivers.file",
        )
    count, width = points.values.shape
    positions = scaled(np.pad(points.values, ((0, 0), (0, 3 - width))), LENGTHS[unit or points.unit or "m"])
    return Receivers(positions, numbered(count), (points.source,) * count)


def side_by_side(parts: Sequence[Stored], context: Context) -> Stored:
    """One recording from a file per channel, or per group of channels."""
    if len(parts) == 1:
        return parts[0]
    shortest = min(parts, key=lambda part: part.length)
    clock = common_clock([(part.source, part.clock) for part in parts])
    if any(part.length != shortest.length for part in parts):
        context.warn(
            f"The channels differ in length, and are cut to that of {shortest.source}. "
            "The result is right only if they all begin at the same instant.",
            code="channel-lengths",
        )
    source, scales = f"{parts[0].source} and {len(parts) - 1} more", [p.full_scale for p in parts if p.full_scale]
    placed = [part.points for part in parts if part.points]
    alike = len(placed) == len(parts) and len({(points.unit, points.values.shape[1]) for points in placed}) == 1
    return Stored(
        source,
        shortest.length,
        sum(part.channels for part in parts),
        lambda start, stop: np.hstack([part.fetch(start, stop) for part in parts]),
        clock,
        min(scales) if len(scales) == len(parts) else None,
        Points(source, np.vstack([points.values for points in placed]), placed[0].unit) if alike else None,
        tuple(label for part in parts for label in part.labels),
    )


def common_clock(clocks: Sequence[tuple[str, Clock]]) -> Clock:
    """Of channels, each with its name, that must have been sampled together."""
    timed = [(name, clock.rate, clock.begins) for name, clock in clocks if clock.rate]
    for (first, usual, opens), (name, rate, begins) in zip(timed, timed[1:], strict=False):
        if not math.isclose(rate, usual, rel_tol=SAME_RATE):
            cause = f"{name} is sampled at {rate:g} Hz, but {first} at {usual:g} Hz"
        elif opens is not None and begins is not None and abs(begins - opens) * rate > 0.5:
            cause = f"{name} begins at {begins:g} s, but {first} at {opens:g} s"
        else:
            continue
        raise InputError(f"{cause}. The channels must come from one synchronous recording.", code="not-synchronous")
    return next((clock for _, clock in clocks if not clock.rate), clocks[0][1])
