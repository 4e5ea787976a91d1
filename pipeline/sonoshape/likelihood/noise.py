"""The noise that a residual implies: a level by frequency, a factor by receiver and by emitter, and single outliers."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.observations import Observations
from sonoshape.problem import Problem

POOLED_VALUES = 60  # a level is smoothed over frequencies until about this many complex values decide it
OUTLIER = 7.0  # times the variance; one Gaussian value in a thousand passes it
GAIN_TOLERANCE = 0.4
FAULTY = 4.0  # a receiver's squared residual over a healthy one's, from which it can be named
APART = 6.0  # robust deviations of all receivers. An error of the model raises that scatter, and a fault does not
TRIFLE = 0.2  # a residual under this share of the receiver's signal is the model's error rather than a fault


@dataclass(frozen=True, eq=False)
class Noise:
    variance: Array  # (datum,), of each part
    healthy: Array  # the same if every receiver and emitter were healthy
    reference: Array  # what misfits are measured by: the given noise if it is trusted, else `healthy`
    squares: Array  # (datum,): the squared residual over a healthy receiver's variance
    factors: Array  # (receiver,): on its variance
    excess: Array  # (receiver,): its squared residual over a healthy one's
    gains: Array  # (receiver,): recording over prediction
    off_gain: Array  # (receiver,): whether that differs from the others' beyond doubt
    trust: Array | None = None  # (datum,): its weight in judging its receiver, which is low for a faulty emitter
    reciprocal: "Noise | None" = None  # of `Observations.reciprocal`, and so by emitter


def infer_noise(data: Observations, predicted: Array, spread: Array | float = 0.0) -> Noise:
    """The variational estimate, in which the ensemble's own variance `spread` counts as residual.

    A given noise is a floor. While the ensemble is wide or wrong, the noise is large, and that tempers the update.
    Emitters and receivers are judged in turn, each by data that are weighted by the other's factors.
    """
    frequency = data.frequency
    base = data.floor if data.floor is not None else smoothed(data, data.power)[frequency]
    squares = (data.squares(data.values - predicted) + spread) / base
    least = 1.0 if data.floor is not None else 1e-8
    sides = [data.reciprocal, data] if data.emitters else [data]
    own_factors, factors, kept = [np.ones(len(data)) for _ in sides], np.ones(len(data)), squares
    for _ in range(3):
        own = np.maximum(data.by_frequency(kept / factors) / data.by_frequency(1 / factors), least)
        level = np.maximum(smoothed(data, own), own / (1 + 3 / np.sqrt(data.frequency_counts)))[frequency]
        kept, gains = np.minimum(squares, OUTLIER * level * factors), []
        for index, side in enumerate(sides):
            trust = _trust(side, own_factors[1 - index]) if data.emitters else None
            gains.append(_gains(side, predicted, (1 if trust is None else trust) / (base * level)))
            excess = _over_median(side.by_receiver(kept / level, trust), 0.5)
            own_factors[index] = _factors(side, excess, gains[index][1])
        factors = np.maximum(own_factors[0], own_factors[-1])  # not their product: a pulse-echo has one fault
    outlying = np.maximum(squares / (OUTLIER * level * factors), 1) ** 2
    healthy, squares = base * level, squares / level
    shared = healthy * factors * outlying, healthy, base if data.trusted else healthy, squares

    def judged(index: int, trust: Array | None) -> Noise:
        excess = _over_median(sides[index].by_receiver(squares, trust), 0.25)
        return Noise(*shared, sides[index].by_receiver(own_factors[index]), excess, *gains[index], trust)

    if not data.emitters:
        return judged(0, None)
    found = [judged(0, 1 / own_factors[1])]
    for index in (1, 0):  # now with the outliers, which a factor leaves out
        found.append(judged(index, 1 / _factors(sides[1 - index], found[-1].excess, found[-1].off_gain)))
    return replace(found[1], reciprocal=found[2])


def noise_share(problem: Problem, data: Observations, weights: Array | float = 1.0) -> float:
    """Of the data's power, by the given noise. A pulse's was raised for frequencies that its gate blurs."""
    if data.floor is None:
        return 0.0
    recording, hertz = problem.settings.recording, problem.measurement.frequencies
    is_gated = recording.kind == "transient" and problem.measurement.std_is_floor
    apart = min(np.ptp(hertz) / max(len(hertz) - 1, 1) * np.ptp(recording.gate or 0), 1) if is_gated else 1
    return float(apart * (weights * data.floor).sum() / ((weights * data.squares(data.values)).sum() + 1e-300))


def _trust(data: Observations, factors: Array) -> Array:
    """(datum,): one over the factors, scaled so that each receiver's best data count in full."""
    least = np.full(data.receivers, np.inf)
    np.minimum.at(least, data.receiver, factors)
    return least[data.receiver] / factors


def _factors(data: Observations, excess: Array, off_gain: Array) -> Array:
    """(datum,)"""
    usual = 1 + np.maximum(1, 4 / np.sqrt(np.maximum(data.receiver_counts, 1)))  # the excess that chance can give
    return np.maximum(1.3 * np.maximum(excess, 3 * usual * off_gain) / usual, 1)[data.receiver] ** 2


def _over_median(values: Array, least: float) -> Array:
    return values / max(np.median(values), least)


def smoothed(data: Observations, levels: Array) -> Array:
    """A running mean of the logarithm, whose window narrows at the band's ends so that a slope passes unchanged."""
    at = np.arange(len(levels))
    reach = np.minimum(int(POOLED_VALUES / data.frequency_counts.mean() / 2 + 0.5), np.minimum(at, at[::-1]))
    sums = np.concatenate([[0], np.cumsum(np.log(levels))])
    return np.exp((sums[at + reach + 1] - sums[at - reach]) / (2 * reach + 1))


def _gains(data: Observations, predicted: Array, precision: Array) -> tuple[Array, Array]:
    information = data.by_receiver(precision * np.abs(predicted) ** 2) + 1e-30
    gains = data.by_receiver(precision * (predicted.conj() * data.values).real) / information
    common = np.median(gains)
    gap = np.abs(gains - common)
    off = (gap > GAIN_TOLERANCE * abs(common)) & (gap * np.sqrt(information * data.receiver_counts) > 4)
    return gains, off & (2 * off.sum() < len(off))


def fit_figures(data: Observations, predicted: Array, noise: Noise, among: Array | bool = True) -> dict[str, float]:
    """Over the healthy values among these: the residual over the noise, and over the data."""
    kept = ((noise.excess <= FAULTY) & ~noise.off_gain)[data.receiver] & (noise.squares < 2 * OUTLIER)
    if (emitters := noise.reciprocal) is not None:
        kept &= ((emitters.excess <= FAULTY) & ~emitters.off_gain)[data.emitter]
    kept &= among
    kept |= not kept.any()
    squares = data.squares(data.values - predicted)[kept]
    unexplained = np.sqrt(squares.sum() / (data.squares(data.values)[kept].sum() or 1))
    return {"misfit": float(np.sqrt(np.mean(squares / noise.reference[kept]))), "unexplained": float(unexplained)}


def faults_of(data: Observations, noise: Noise) -> list[str]:
    """What is wrong with each receiver, or "". One that hears faulty emitters alone is not blamed for them."""
    faults = _symptoms(data, noise)
    if noise.reciprocal is None:
        return faults
    faulty = np.array(_symptoms(data.reciprocal, noise.reciprocal)) != ""
    excused = faulty[data.emitter] & (data.emitter_counts[data.emitter] > data.receiver_counts[data.receiver])
    return [fault if rest else "" for fault, rest in zip(faults, data.by_receiver(1.0 * ~excused), strict=True)]


def emitter_faults_of(data: Observations, noise: Noise) -> list[str]:
    assert noise.reciprocal is not None
    return faults_of(data.reciprocal, replace(noise.reciprocal, reciprocal=noise))


def _symptoms(data: Observations, noise: Noise) -> list[str]:
    loudness = data.by_receiver(data.squares(data.values) / noise.healthy, noise.trust)
    usual, faults = np.median(loudness), []
    gain_apart, excess_apart = _apart(noise.gains), _apart(np.log(noise.excess + 1e-30))
    for r, gain in enumerate(noise.gains):
        # A noisy receiver's gain is off by chance, so the gain must also account for much of its residual.
        by_gain = noise.off_gain[r] and gain_apart[r] and (gain - 1) ** 2 * usual > noise.excess[r] / 4
        if data.receiver_counts[r] and (loudness[r] < 1e-4 * usual or (by_gain and abs(gain) < 0.15)):
            faults.append("dead")
        elif by_gain:
            faults.append("reversed" if gain < 0 else "wrong gain")
        elif excess_apart[r] and noise.excess[r] > max(FAULTY, TRIFLE**2 * loudness[r]):
            faults.append("bursts" if np.median(noise.squares[data.receiver == r]) < 2 else "noisy")
        else:
            faults.append("")
    return faults


def _apart(values: Array) -> Array:
    gaps = np.abs(values - np.median(values))
    return gaps > APART * 1.48 * np.quantile(gaps, 0.4)
