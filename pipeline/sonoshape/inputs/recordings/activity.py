"""When a recording is loud: which tells a pulse from a steady source, and where its gate belongs."""

import math
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.recordings.signals import Recording

MAX_CELLS = 4_000_000  # hops times channels
CLEAR_CONTRAST = 30
FAINTEST = 1e-4  # of the peak's power: what is weaker is not counted as part of the sound
RIVAL = 0.1  # of the loudest event's energy


@dataclass(frozen=True)
class Activity:
    span: range  # the samples of the loudest event
    contrast: float  # its power over the recording's usual power
    unique: bool  # nothing else in the recording comes near it
    rivals: tuple[int, ...]  # the first samples of other events that are nearly as strong

    @property
    def is_pulse(self) -> bool:
        return self.contrast > CLEAR_CONTRAST or (self.unique and self.contrast > 1.5)


def activity_of(recording: Recording, within: range, transit: float, latest: float = np.inf) -> Activity:
    """`transit` is the time, in samples, over which the sound of one instant can reach the receivers.

    Events that begin after the sample `latest` count only if there is no other.
    """
    plain = _activity(recording, within, transit, len(within), latest)
    if plain.is_pulse:
        return plain
    # Rumble can hide a pulse. Following it comes second, since a pulse on a slope bends the line and seems longer.
    return _activity(recording, within, transit, max(round(min(3 * transit, len(within))), 64), latest)


def _activity(recording: Recording, within: range, transit: float, slow: int, latest: float) -> Activity:
    hop = max(4, math.ceil(len(within) * len(recording.names) / MAX_CELLS))
    power = powers_of(recording, within, hop, slow).mean(1)
    width = int(np.clip(transit / hop, 1, max(len(power) // 2, 1)))
    mean_of = max(width // 8, 3)  # a mean of fewer, at an end, would let a steady sound's own peak stand out
    smooth = running_mean(np.pad(power, mean_of, "median"), mean_of)[mean_of:-mean_of]
    floor = np.quantile(smooth, 0.3)
    (first, last), *rest = _loud_runs(smooth, floor, width, (latest - within.start) / hop)
    peak, usual = smooth[first:last].max(), np.median(smooth)
    others = np.concatenate([smooth[:first], smooth[last:]])
    unique = len(others) > last - first and peak - usual > 2 * (others.max() - usual)
    rivals = sorted(
        within[start * hop] for start, stop in rest if smooth[start:stop].max() > CLEAR_CONTRAST / 3 * usual
    )
    return Activity(within[first * hop : last * hop], float(peak / max(usual, 1e-30)), bool(unique), tuple(rivals))


def running_mean(values: Array, width: int) -> Array:
    """Centred, along the first axis, over as many as there are near the ends."""
    index = np.arange(len(values))
    low, high = np.maximum(index - width // 2, 0), np.minimum(index + width // 2 + 1, len(values))
    padded = np.concatenate([values, np.zeros_like(values[:1])])
    if width <= 64:  # a running sum's rounding would swamp the small values of a spectrum
        sums = np.add.reduceat(padded, np.stack([low, high], -1).ravel())[::2]
    else:
        total = np.concatenate([padded[-1:], np.cumsum(values, 0)])
        sums = np.maximum(total[high] - total[low], 0)
    return (sums.T / (high - low)).T


def powers_of(recording: Recording, within: range, hop: int, slow: int) -> Array:
    """(hop, channel): each scaled to the same energy, so that no faulty one can rule."""
    pieces = []
    for block in recording.blocks("Finding the sound", within, hop):
        whole = (block - _drift(block, slow))[: len(block) // hop * hop]
        pieces.append(np.mean(whole.reshape(-1, hop, block.shape[1]) ** 2, axis=1))
    power = np.concatenate(pieces)
    return power / np.maximum(power.mean(0), 1e-300)


def _drift(block: Array, slow: int) -> Array:
    """Offset and rumble: straight lines between the medians of stretches of `slow` samples, which ignore a pulse."""
    slow = min(slow, len(block))
    stretches = block[: len(block) // slow * slow].reshape(-1, slow, block.shape[1])
    medians = np.median(stretches[:, :: max(slow // 4096, 1)], axis=1)
    if len(medians) == 1:
        return medians
    middles = (np.arange(len(medians)) + 0.5) * slow
    return np.stack([np.interp(np.arange(len(block)), middles, channel) for channel in medians.T], -1)


def _loud_runs(smooth: Array, floor: float, width: int, latest: float) -> list[tuple[int, int]]:
    """The loudest first, then its rivals. Hops belong together across gaps of up to `width`, as in one pulse."""
    spread = floor - np.quantile(smooth, 0.05)
    level = floor + max(0.5 * floor, 6 * spread, FAINTEST * smooth.max())
    loud = np.flatnonzero(smooth > min(level, (floor + smooth.max()) / 2))
    if not len(loud):
        return [(0, len(smooth))]
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > width) + 1)
    runs = [run for run in runs if run[0] <= latest] or runs
    energies = np.array([(smooth[run] - floor).sum() for run in runs])
    order = np.argsort(-energies, kind="stable")[: max(np.count_nonzero(energies >= RIVAL * energies.max()), 1)]
    return [(int(runs[n][0]), int(runs[n][-1]) + 1) for n in order]
