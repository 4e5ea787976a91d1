"""A recording that is read a stretch at a time, wherever it is kept."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context, Progress
from sonoshape.inputs.rules import LARGEST
from sonoshape.settings import Range

BLOCK_VALUES = 2_000_000  # samples times channels
QUIET_STEPS = 4  # a pass of no more blocks is over too soon to be worth reporting
MAX_STRETCH_VALUES = 50_000_000  # in a stretch that must be held whole
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Recording:
    source: str
    rate: float  # Hz
    length: int  # samples
    names: tuple[str, ...]  # of the channels
    fetch: Callable[[int, int], Array]  # (sample, channel), from a first sample up to an end
    full_scale: Array  # (channel,): where the format clips
    delays: Array  # (channel,): in samples, when each began. `fetch` gives them at the nearest whole number
    progress: Progress | None = None

    def read(self, start: int, stop: int) -> Array:
        """(sample, channel)"""
        block = self.fetch(start, stop)
        with np.errstate(invalid="ignore"):  # a signalling NaN is reported below
            block = np.asarray(block, float)
        if len(block) != stop - start:
            raise InputError(
                f"{self.source} ends early, at sample {start + len(block)}. Copy or export it again.", code="cut-short"
            )
        if (wrong := ~(np.abs(block) < LARGEST)).any():
            sample, channel = np.argwhere(wrong)[0]
            raise InputError(
                f"{self.source}: channel {self.names[channel]} is {block[sample, channel]} at sample {start + sample}. "
                "Repair it, or list the channel in receivers.drop.",
                code="bad-sample",
                key="receivers.drop",
            )
        return block

    def blocks(self, task: str, samples: range, multiple: int = 1) -> Iterator[Array]:
        size = max(BLOCK_VALUES // len(self.names) // multiple, 1) * multiple
        for first in self.steps(task, samples[::size]):
            yield self.read(first, min(first + size, samples.stop))

    def transforms(self, samples: range, window: Array, about: int, channels: Array | slice = ALL) -> Iterator[Array]:
        """(bin, channel) of each of `about` so many pieces, less its offset. They overlap by half at most."""
        size = len(window)
        for start in samples[: len(samples) - size + 1 : max(size // 2, len(samples) // about)]:
            piece = self.read(start, start + size)[:, channels]
            yield np.fft.rfft((piece - piece.mean(0)) * window[:, None], axis=0)

    def steps(self, task: str, starts: range) -> Iterator[int]:
        """Of a pass through the recording, which is reported if it is long."""
        report = self.progress if len(starts) > QUIET_STEPS else None
        for done, start in enumerate(starts):
            if report:
                report(task, done, len(starts))
            yield start
        if report:
            report(task, len(starts), len(starts))

    def take(self, channels: Sequence[int]) -> "Recording":
        wanted, step = list(channels), max(BLOCK_VALUES // len(self.names), 1)

        def fetch(start: int, stop: int) -> Array:
            return np.concatenate([self.fetch(n, min(n + step, stop))[:, wanted] for n in range(start, stop, step)])

        names = tuple(self.names[channel] for channel in wanted)
        return replace(self, names=names, fetch=fetch, full_scale=self.full_scale[wanted], delays=self.delays[wanted])

    def samples(self, times: Range, key: str) -> range:
        start, stop = (round(min(time * self.rate, 1e18)) for time in times)
        if stop > self.length + 1:
            raise InputError(
                f"{key} ends at {times[1]:g} s, but {self.source} lasts {self.length / self.rate:g} s. "
                "Give it in seconds from the first sample, and check recording.sample_rate.",
                code="outside-recording",
                key=key,
            )
        if min(stop, self.length) - start < 8:
            raise InputError(
                f"{key} holds fewer than 8 samples at {self.rate:g} Hz. Widen it.", code="stretch-too-short", key=key
            )
        return range(start, min(stop, self.length))

    def times(self, samples: range) -> Range:
        return samples.start / self.rate, samples.stop / self.rate

    def check_stretch(self, length: int, key: str) -> None:
        if length * len(self.names) > MAX_STRETCH_VALUES:
            raise InputError(
                f"{key} spans {length:,} samples of {len(self.names)} channels in {self.source}; the limit is "
                f"{MAX_STRETCH_VALUES:,} values. Shorten it, or check recording.kind.",
                code="limit",
                key=key,
            )


def _clipped_samples(block: Array, full_scale: Array) -> Array:
    """(channel,): how many samples lie at the format's limit, or on a flat top left by an earlier limit."""
    middle = block.mean(0)
    reach = np.abs(block - middle).max(0)
    counts = np.zeros(block.shape[1], int)
    for sign in (1, -1):
        side = sign * block
        top = side.max(0)
        at_top = (side == top).sum(0)
        just_below = (side == np.where(side < top, side, -np.inf).max(0)).sum(0)
        flat = (at_top >= 4) & (at_top > 3 * just_below) & (top - sign * middle > reach / 2) & (just_below > 0)
        at_limit = (at_top >= 2) & (top >= full_scale)  # normalising a file puts one sample there
        counts += at_top * (flat | at_limit)
    return counts


def live_channels(recording: Recording, blocks: Iterable[Array], context: Context) -> Array:
    """(channel,) bool: which are not silent in these blocks. Silent and clipped ones are reported."""
    clipped, live = np.zeros(len(recording.names), int), np.zeros(len(recording.names), bool)
    for block in blocks:
        clipped += _clipped_samples(block, recording.full_scale)
        live |= np.ptp(block, axis=0) > 0
    if not live.any():
        raise InputError(
            f"{recording.source}: every channel is silent. Check the file, and recording.gate.",
            code="silent-recording",
            key="recording.gate",
        )
    if clipped.any():
        listed = ", ".join(f"{recording.names[c]} ({clipped[c]} samples)" for c in np.flatnonzero(clipped)[:12])
        context.warn(
            f"{recording.source}: {np.count_nonzero(clipped)} channel(s) clipped: {listed}. "
            "Clipping distorts the spectrum: record at a lower gain, or list them in receivers.drop.",
            code="clipped-channels",
            key="receivers.drop",
        )
    report_silent(recording.source, recording.names, live, context)
    return live


def report_silent(source: str, names: Sequence[str], live: Array, context: Context) -> None:
    if silent := [name for name, heard in zip(names, live, strict=True) if not heard]:
        message = f"{source}: {len(silent)} channel(s) silent: {', '.join(silent[:12])}. List them in receivers.drop."
        context.warn(message, code="silent-channels", key="receivers.drop")
