"""The usable band: the frequencies that `check` reports and the default method fits."""

import numpy as np
from scipy.special import gammainccinv

from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.observations import Observations, sums_by
from sonoshape.problem import Problem
from sonoshape.settings import ESTIMATED_SPECTRA

NEGLIGIBLE = 10.0  # the squared signal-to-noise ratio of all the frequencies left out, for a long outline


def heard(data: Observations, variance: Array) -> Array:
    """(frequency,): where the data have twice the noise's power, or more where so few would reach that by chance."""
    counts = np.maximum(data.frequency_counts, 1)
    chance = gammainccinv(counts, 0.01 / len(counts)) / counts
    return data.by_frequency(data.squares(data.values) / variance) > np.maximum(2, chance)


def usable_count(problem: Problem) -> int:
    """How many frequencies, from the lowest, carry a signal or could. At high ones its power is 2 perimeter / k^3."""
    settings, data = problem.settings, Observations.of(problem.measurement)
    if data.floor is None or settings.source.spectrum in ESTIMATED_SPECTRA:
        return len(data.frequency_counts)
    transfer = Transfer.of(problem)
    contrast = np.ptp([*settings.source.values, *np.ravel(settings.source.value_ranges or ())])
    ratio = sums_by(data.frequency, transfer.strength(data.receiver, data.frequency) / data.floor)
    ratio *= (
        np.abs(contrast * problem.measurement.spectrum) ** 2 * 2 * transfer.domain.perimeter / transfer.wavenumbers**3
    )
    possible = np.cumsum(ratio[::-1])[::-1] > NEGLIGIBLE
    return int(np.flatnonzero(possible | heard(data, data.floor)).max(initial=0)) + 1
