"""What every reader is asked, and the samples that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, Context
from sonoshape.inputs.formats.clocks import Clock, common_clock
from sonoshape.inputs.formats.positions import Points
from sonoshape.inputs.formats.setup import Setup
from sonoshape.settings import MAX_RECEIVERS, RecordingSettings

MAX_LOADED_BYTES = 2000 * MB  # for formats that cannot be read in blocks
IN_BLOCKS = "Save it as WAV, .npy, HDF5 or MATLAB v7.3, which are read in blocks."
MIN_SAMPLES = 16


@dataclass(frozen=True)
class Request:
    settings: RecordingSettings = RecordingSettings()
    expected: int | None = None  # the number of receivers
    context: Context = field(default_factory=Context)
    sheet: str | None = None


class Channel(NamedTuple):
    """What a file says about one."""

    label: str = ""
    unit: str = ""  # of a sample times `scale`
    scale: float = 1.0
    begins: float | None = None  # s: the time of its first sample
    limit: float = np.inf  # the sample at which the format clips


@dataclass(frozen=True, eq=False)
class Stored:
    source: str
    length: int  # samples
    channels: Sequence[Channel]
    fetch: Callable[[int, int], Array]  # (sample, channel), from a first sample up to an end
    clock: Clock = field(default_factory=Clock)
    points: Points | None = None
    setup: Setup | None = None

    def __post_init__(self) -> None:
        if self.length < MIN_SAMPLES or not 0 < len(self.channels) <= MAX_RECEIVERS:
            raise InputError(
                f"{self.source} has {self.length} samples of {len(self.channels)} channels; it needs at least "
                f"{MIN_SAMPLES} samples, and at most {MAX_RECEIVERS:,} channels. Check the file, and recording.layout.",
                code="recording-size",
            )

    @classmethod
    def of(cls, source: str, samples: Array, channels: Sequence[Channel], clock: Clock) -> "Stored":
        """From an array (sample, channel) in memory."""
        return cls(source, len(samples), channels, lambda start, stop: samples[start:stop], clock)


def limit_of(dtype: np.dtype) -> float:
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else np.inf


def side_by_side(parts: Sequence[Stored], context: Context) -> Stored:
    """One recording from a file per channel, or per group of channels."""
    if len(parts) == 1:
        return parts[0]
    shortest = min(parts, key=lambda part: part.length)
    clock = common_clock([(part.source, part.clock) for part in parts])
    if any(part.length != shortest.length for part in parts):
        context.warn(
            f"The channels differ in length, and are cut to that of {shortest.source}. "
            "The result is right only if they all begin at the same instant, or say when they do.",
            code="channel-lengths",
        )
    source, placed = f"{parts[0].source} and {len(parts) - 1} more", [part.points for part in parts if part.points]
    alike = len(placed) == len(parts) and len({(points.unit, points.values.shape[1]) for points in placed}) == 1
    return Stored(
        source,
        shortest.length,
        [channel for part in parts for channel in part.channels],
        lambda start, stop: np.hstack([part.fetch(start, stop) for part in parts]),
        clock,
        Points(source, np.vstack([points.values for points in placed]), placed[0].unit) if alike else None,
        parts[0].setup,
    )
