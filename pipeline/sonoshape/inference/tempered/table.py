"""The measurement as a receiver-by-frequency table, with its repeats averaged."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.problem import Measurement


@dataclass(frozen=True, eq=False)
class Table:
    frequencies: Array  # (frequency,)
    values: Array  # (receiver, frequency) complex, 0 where nothing was recorded
    present: Array  # (receiver, frequency)
    floor: Array | None  # (receiver, frequency): the given noise variance of each part
    covariance: Array | None  # (receiver, 2, frequency) twice
    trusted: bool  # whether the given noise is meant as all of it

    @classmethod
    def of(cls, measurement: Measurement) -> "Table":
        shape = len(measurement.receivers), len(measurement.frequencies)
        at, repeats = (measurement.receiver_index, measurement.frequency_index), len(measurement.values)
        values, present = np.zeros(shape, complex), np.zeros(shape, bool)
        values[at], present[at] = measurement.values.mean(0), True
        floor = covariance = None
        if measurement.std is not None:
            floor = np.full(shape, np.median(measurement.std) ** 2 / repeats)
            floor[at] = measurement.std**2 / repeats
        if measurement.covariance is not None:
            rows = np.concatenate([(2 * at[0] + part) * shape[1] + at[1] for part in range(2)])
            square = np.zeros((2 * values.size, 2 * values.size))
            square[np.ix_(rows, rows)] = measurement.covariance / repeats
            covariance = square.reshape((shape[0], 2, shape[1]) * 2)
        return cls(
            measurement.frequencies,
            values,
            present,
            floor,
            covariance,
            floor is not None and not measurement.std_is_floor,
        )

    def lowest(self, count: int) -> "Table":
        """The first `count` frequencies."""
        return Table(
            self.frequencies[:count],
            self.values[:, :count],
            self.present[:, :count],
            None if self.floor is None else self.floor[:, :count],
            None if self.covariance is None else self.covariance[:, :, :count, :, :, :count],
            self.trusted,
        )

    def mean_by_frequency(self, cells: Array) -> Array:
        return (cells * self.present).sum(0) / np.maximum(self.present.sum(0), 1)

    def mean_by_receiver(self, cells: Array) -> Array:
        return (cells * self.present).sum(1) / np.maximum(self.present.sum(1), 1)

    def power(self) -> Array:
        """(frequency,): the variance of each part of a typical value. Loud and dead receivers barely move it."""
        cells = np.abs(self.values) ** 2 / 2
        typical = np.nanmedian(np.where(self.present, cells, np.nan), axis=0)
        mean = self.mean_by_frequency(cells)
        power = np.where(typical > 0, self.mean_by_frequency(np.minimum(cells, 6 * typical)), mean)
        return np.maximum(power, 1e-16 * power.max() or 1.0)


def as_rows(cells: Array) -> Array:
    """(..., receiver, frequency) complex to (..., row) real: a receiver's real parts, then its imaginary parts."""
    return np.stack([cells.real, cells.imag], -2).reshape(*cells.shape[:-2], 2 * cells.shape[-2] * cells.shape[-1])


def as_cells(rows: Array, receivers: int) -> Array:
    parts = rows.reshape(*rows.shape[:-1], receivers, 2, -1)
    return parts[..., 0, :] + 1j * parts[..., 1, :]
