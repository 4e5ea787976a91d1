"""The data on one flat axis, in the one order that the default method uses: by receiver, emitter, frequency."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonoshape.arrays import Array
from sonoshape.problem import Measurement


@dataclass(frozen=True, eq=False)
class Observations:
    """With the repeats averaged. A user's own operator has data of one nominal frequency and receiver."""

    pair: Array  # (datum,): its place in the measurement
    frequency: Array  # (datum,): an index
    receiver: Array  # (datum,): an index
    values: Array  # (datum,) complex
    floor: Array | None  # (datum,): the given variance of the real and of the imaginary part
    covariance: Array | None  # (row, row), in the order of `as_rows`
    trusted: bool  # whether the given noise is meant as all of it
    parts: int  # of a value: 1 if they are real, and otherwise 2
    receivers: int
    emitter: Array  # (datum,): an index; 0 for a source
    emitters: int  # 0 for a source

    @classmethod
    def of(cls, measurement: Measurement) -> "Observations":
        emitter, repeats = measurement.emitter_index, len(measurement.values)
        emitter = np.zeros_like(measurement.receiver_index) if emitter is None else emitter
        pair = np.lexsort((measurement.frequency_index, emitter, measurement.receiver_index))
        rows = (pair[:, None] + (0, len(pair))).ravel()
        return cls(
            pair,
            measurement.frequency_index[pair],
            measurement.receiver_index[pair],
            measurement.values.mean(0)[pair].astype(complex),
            None if measurement.std is None else measurement.std[pair] ** 2 / repeats,
            None if measurement.covariance is None else measurement.covariance[np.ix_(rows, rows)] / repeats,
            measurement.std is not None and not measurement.std_is_floor,
            1 + np.iscomplexobj(measurement.values),
            max(len(measurement.receivers), 1),
            emitter[pair],
            0 if measurement.emitters is None else len(measurement.emitters),
        )

    def __len__(self) -> int:
        return len(self.pair)

    def selected(self, kept: Array) -> "Observations":
        rows = (2 * kept[:, None] + (0, 1)).ravel()
        return Observations(
            self.pair[kept],
            self.frequency[kept],
            self.receiver[kept],
            self.values[kept],
            None if self.floor is None else self.floor[kept],
            None if self.covariance is None else self.covariance[np.ix_(rows, rows)],
            self.trusted,
            self.parts,
            self.receivers,
            self.emitter[kept],
            self.emitters,
        )

    @cached_property
    def reciprocal(self) -> "Observations":
        """In the same order, with the emitters in the receivers' place and the receivers in theirs."""
        return replace(
            self, receiver=self.emitter, receivers=self.emitters, emitter=self.receiver, emitters=self.receivers
        )

    def lowest(self, count: int) -> Array:
        """The data at the first `count` frequencies."""
        return np.flatnonzero(self.frequency < count)

    def in_pair_order(self, values: Array) -> Array:
        return values[np.argsort(self.pair)]

    @cached_property
    def frequency_counts(self) -> Array:
        return np.bincount(self.frequency)

    @cached_property
    def receiver_counts(self) -> Array:
        return np.bincount(self.receiver, minlength=self.receivers)

    @cached_property
    def emitter_counts(self) -> Array:
        return np.bincount(self.emitter, minlength=self.emitters)

    def by_frequency(self, cells: Array) -> Array:
        """The mean of (datum,) values at each frequency."""
        return sums_by(self.frequency, cells) / np.maximum(self.frequency_counts, 1)

    def by_receiver(self, cells: Array, weights: Array | None = None) -> Array:
        if weights is not None:
            return self.by_receiver(weights * cells) / np.maximum(self.by_receiver(weights), 1e-300)
        return sums_by(self.receiver, cells, self.receivers) / np.maximum(self.receiver_counts, 1)

    def by_emitter(self, cells: Array) -> Array:
        return sums_by(self.emitter, cells, self.emitters) / np.maximum(self.emitter_counts, 1)

    def squares(self, values: Array) -> Array:
        """The mean square of the real and the imaginary part, which is comparable with a variance."""
        return (values.real**2 + values.imag**2) / self.parts

    @cached_property
    def power(self) -> Array:
        """(frequency,): the variance of each part of a typical value. Loud and dead receivers barely move it."""
        squares, ends = self.squares(self.values), np.cumsum(self.frequency_counts)
        median = squares[np.lexsort((squares, self.frequency))][ends - (self.frequency_counts + 1) // 2]
        power = self.by_frequency(np.minimum(squares, np.where(median > 0, 6 * median, np.inf)[self.frequency]))
        return np.maximum(power, 1e-16 * power.max() or 1.0)


def sums_by(index: Array, cells: Array, length: int = 0) -> Array:
    if np.iscomplexobj(cells):
        return np.bincount(index, cells.real, length) + 1j * np.bincount(index, cells.imag, length)
    return np.bincount(index, cells, length)


def as_rows(values: Array) -> Array:
    """(..., datum) complex to (..., row) real: each datum's real part, then its imaginary part."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def as_values(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(np.result_type(rows.dtype, np.complex64))
