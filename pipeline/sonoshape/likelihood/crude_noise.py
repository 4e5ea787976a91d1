"""What can be said of the noise without fitting anything."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.problem import Measurement

RELATIVE = 0.1  # of the level at each frequency
FLOOR_LIMIT = 0.3  # of the level over all frequencies


def frequency_rms(measurement: Measurement, values: Array) -> Array:
    """(frequency,): the root mean square of (..., pair) values over all else."""
    power = np.mean(np.abs(np.atleast_2d(values)) ** 2, axis=0)
    index, count = measurement.frequency_index, len(measurement.frequencies)
    return np.sqrt(np.bincount(index, power, count) / np.maximum(np.bincount(index, minlength=count), 1))


def level_of(measurement: Measurement) -> Array:
    """(frequency,): the size of the data's real and imaginary parts, comparable with a standard deviation."""
    return frequency_rms(measurement, measurement.values) / np.sqrt(2)


def scatter_of(measurement: Measurement) -> Array | None:
    """(frequency,): the standard deviation between repeats, if there are any that differ."""
    values = measurement.values
    if len(values) < 2:
        return None
    scatter = frequency_rms(measurement, values - values.mean(0)) * np.sqrt(len(values) / (len(values) - 1) / 2)
    return scatter if np.all(scatter > 1e-9 * level_of(measurement)) else None


def noise_of(measurement: Measurement) -> Array:
    """(pair,): the given noise, or else the repeats' scatter, or else a guess.

    The guess is a tenth of each frequency's level, plus a floor: the level of the weakest tenth of the frequencies.
    """
    if measurement.std is not None:
        return measurement.std
    noise = scatter_of(measurement)
    if noise is None:
        level = level_of(measurement)
        floor = min(np.quantile(level, 0.1), FLOOR_LIMIT * np.sqrt(np.mean(level**2)))
        noise = np.hypot(RELATIVE * level, max(floor, 1e-6 * level.max()) or 1.0)
    return noise[measurement.frequency_index]
