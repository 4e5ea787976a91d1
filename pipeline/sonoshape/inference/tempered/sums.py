"""What a block of members contributes to an analysis."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array


@dataclass(frozen=True, eq=False)
class Spread:
    """The mean and the centred sum of squares of each entry of an array."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, samples: Array) -> "Spread":
        mean = samples.mean(0)
        gaps = samples - mean
        squares = np.einsum("m...,m...->...", gaps, gaps.conj()).real
        return cls(len(samples), mean.astype(np.result_type(mean, float)), squares.astype(float))

    def merge(self, other: "Spread") -> "Spread":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        squares = self.squares + other.squares + self.count * share * np.abs(gap) ** 2
        return Spread(count, self.mean + share * gap, squares)

    @property
    def variance(self) -> Array:
        return self.squares / self.count


@dataclass(frozen=True, eq=False)
class Sums:
    """A lead is the level-set function of one label less that of another; there is one for each pair of labels."""

    pressure: Spread  # (receiver, frequency)
    leads: Spread  # (pair, node)
    slopes: Spread  # (pair, 2 triangle): the leads' gradients
    clouds: Array  # (pair, node, 6), see model.sensitivity
    source: Array  # (node,)
    responses: Array  # (entry, receiver, frequency): the pressure's derivatives by the sound speed and the values

    def merge(self, other: "Sums") -> "Sums":
        return Sums(
            self.pressure.merge(other.pressure),
            self.leads.merge(other.leads),
            self.slopes.merge(other.slopes),
            self.clouds + other.clouds,
            self.source + other.source,
            self.responses + other.responses,
        )

    @property
    def count(self) -> int:
        return self.leads.count
