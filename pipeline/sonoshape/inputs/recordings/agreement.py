"""Which takes of a pulse show the same field, and so may be averaged."""

from collections.abc import Callable

import numpy as np

from sonoshape.arrays import Array

Distance = Callable[[Array, Array], Array]  # (take,) from 0 to 2: of takes from one of them

CANDIDATES = 9  # for the take that the others are compared with
OTHER_PATTERN = 0.01  # the least distances that count. Two of 128 channels that changed places give 0.016
OTHER_PULSE = 0.3  # a source may vary from take to take, but not turn over or come half a period late
UNKNOWN_NOISE = 0.1  # its share of the power, where nothing tells


def same_pattern(values: Array, noise: Array | None, overlap: float) -> Array:
    """(take,) bool, whatever the source's spectrum and delay: shifted or swapped channels, or a moved array, fail."""
    return _agreeing(values, noise, overlap, _pattern_distance, OTHER_PATTERN)


def same_pulse(values: Array, noise: Array | None, overlap: float) -> Array:
    """(take,) bool, of aligned takes, whatever their strength: a late trigger or a reversed polarity fails."""
    return _agreeing(values, noise, overlap, _pulse_distance, OTHER_PULSE)


def _agreeing(values: Array, noise: Array | None, overlap: float, distance: Distance, least: float) -> Array:
    """`values` is (take, frequency, channel), and `noise` the power (frequency, channel) of a quiet stretch.

    A take fails if it is much further from the most central one than the closer takes are. Of two, the second fails
    if it is much further than the noise explains.
    """
    scale = np.maximum(np.linalg.norm(values, axis=1).max(0), 1e-150)  # so that no faulty channel can rule
    values = values / scale
    candidates = range(0, len(values), 1 + (len(values) - 1) // CANDIDATES)
    distances = min((distance(values, values[index]) for index in candidates), key=lambda d: round(d.sum(), 9))
    if len(values) > 2:
        usual = np.sort(distances)[1 + (len(values) - 2) // 4]
    elif noise is None:
        usual = UNKNOWN_NOISE
    else:
        usual = min(np.sum(noise / scale**2) / max(np.sum(np.abs(values[0]) ** 2), 1e-9), 1.0)
    chance = 6 * np.sqrt(max(usual, 0) * overlap / values[0].size)
    return distances - usual <= max(least, chance, min(4 * usual, 0.4 * (1 - usual)))


def _pattern_distance(values: Array, one: Array) -> Array:
    shared = np.abs(np.einsum("tfc,fc->tf", values, one.conj())).sum(1)
    return 1 - shared / np.maximum(np.linalg.norm(values, axis=2) @ np.linalg.norm(one, axis=1), 1e-300)


def _pulse_distance(values: Array, one: Array) -> Array:
    shared = np.einsum("tfc,fc->t", values, one.conj()).real
    return 1 - shared / np.maximum(np.linalg.norm(values, axis=(1, 2)) * np.linalg.norm(one), 1e-300)
