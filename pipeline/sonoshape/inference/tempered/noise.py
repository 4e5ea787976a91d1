"""The noise that a residual implies: a level for each frequency, a factor for each receiver, and single outliers."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.table import Table

POOLED_VALUES = 60  # a level is smoothed over frequencies until about this many complex values decide it
OUTLIER = 7.0  # times the variance; one Gaussian value in a thousand passes it
GAIN_TOLERANCE = 0.4
FAULTY = 4.0  # a receiver's squared residual over a sound one's, from which it is named
TRIFLE = 0.03  # a residual under this share of the signal is the model's error rather than a fault


@dataclass(frozen=True, eq=False)
class Noise:
    variance: Array  # (receiver, frequency), of each part
    sound: Array  # the same if every receiver were sound
    reference: Array  # what misfits are measured by: the given noise if it is trusted, else `sound`
    excess: Array  # (receiver,): its squared residual over a sound one's
    gains: Array  # (receiver,): recording over prediction
    off_gain: Array  # (receiver,): whether that differs from the others' beyond doubt
    squares: Array  # (receiver, frequency): the squared residual over a sound receiver's variance


def infer_noise(table: Table, predicted: Array, spread: Array | float = 0.0) -> Noise:
    """The variational estimate, in which the ensemble's own variance `spread` counts as residual.

    A given noise is a floor. While the ensemble is wide or wrong, the noise is large, and that tempers the update.
    """
    base = table.floor if table.floor is not None else np.broadcast_to(_smoothed(table, table.power()), predicted.shape)
    squares = (np.abs(table.values - predicted) ** 2 / 2 + spread) / base
    least = 1.0 if table.floor is not None else 1e-8
    usual = 1 + np.maximum(1, 4 / np.sqrt(np.maximum(table.present.sum(1), 1)))  # the excess that chance can give
    factors, kept = np.ones(len(squares)), squares
    for _ in range(3):
        trust = table.present / factors[:, None]
        own = np.maximum((kept * trust).sum(0) / trust.sum(0), least)
        level = np.maximum(_smoothed(table, own), own / (1 + 3 / np.sqrt(table.present.sum(0))))
        kept = np.minimum(squares, OUTLIER * level * factors[:, None])
        excess = table.mean_by_receiver(kept / level)
        excess /= max(np.median(excess), 0.5)
        gains, off_gain = _gains(table, predicted, table.present / (base * level))
        factors = np.maximum(1.3 * np.maximum(excess, 3 * usual * off_gain) / usual, 1) ** 2
    standing_out = np.maximum(squares / (OUTLIER * level * factors[:, None]), 1)
    variance = base * level * factors[:, None] * standing_out**2
    excess = table.mean_by_receiver(squares / level)
    excess /= max(np.median(excess), 0.25)
    reference = base if table.trusted else base * level
    return Noise(variance, base * level, reference, excess, gains, off_gain, squares / level * table.present)


def _smoothed(table: Table, levels: Array) -> Array:
    """A running mean of the logarithm, whose window narrows at the band's ends so that a slope passes unchanged."""
    at = np.arange(len(levels))
    reach = np.minimum(int(POOLED_VALUES / table.present.sum(0).mean() / 2 + 0.5), np.minimum(at, at[::-1]))
    sums = np.concatenate([[0], np.cumsum(np.log(levels))])
    return np.exp((sums[at + reach + 1] - sums[at - reach]) / (2 * reach + 1))


def _gains(table: Table, predicted: Array, precision: Array) -> tuple[Array, Array]:
    information = (precision * np.abs(predicted) ** 2).sum(1) + 1e-30
    gains = (precision * (predicted.conj() * table.values).real).sum(1) / information
    common = np.median(gains)
    gap = np.abs(gains - common)
    off = (gap > GAIN_TOLERANCE * abs(common)) & (gap * np.sqrt(information) > 4)
    return gains, off & (2 * off.sum() < len(off))


def fit_figures(table: Table, predicted: Array, noise: Noise) -> dict[str, float]:
    """Over the sound values: the residual over the noise, and over the data."""
    sound = table.present & ((noise.excess <= FAULTY) & ~noise.off_gain)[:, None] & (noise.squares < 2 * OUTLIER)
    sound = sound if sound.any() else table.present
    squares = np.abs(table.values - predicted)[sound] ** 2
    variance = noise.reference[sound]
    unexplained = np.sqrt(squares.sum() / ((np.abs(table.values[sound]) ** 2).sum() or 1))
    return {"misfit": float(np.sqrt(np.mean(squares / 2 / variance))), "unexplained": float(unexplained)}


def faults_of(table: Table, noise: Noise) -> list[str]:
    """What is wrong with each receiver, or ""."""
    loudness = table.mean_by_receiver(np.abs(table.values) ** 2 / noise.sound)
    faults = []
    for r, gain in enumerate(noise.gains):
        # A noisy receiver's gain is off by chance, so the gain must also account for much of its residual.
        by_gain = noise.off_gain[r] and (gain - 1) ** 2 * np.median(loudness) > noise.excess[r] / 2
        if loudness[r] < 1e-4 * np.median(loudness) or (by_gain and abs(gain) < 0.15):
            faults.append("dead")
        elif by_gain:
            faults.append("reversed" if gain < 0 else "wrong gain")
        elif noise.excess[r] > max(FAULTY, TRIFLE**2 * np.median(loudness) / 2):
            faults.append("bursts" if np.median(noise.squares[r, table.present[r]]) < 2 else "noisy")
        else:
            faults.append("")
    return faults
