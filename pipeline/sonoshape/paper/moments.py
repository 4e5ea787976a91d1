"""An ensemble's covariances, merged block by block, and the Kalman gain that follows from them.

Members are columns. The data are whitened, so the noise covariance is the identity. As in the paper, covariances are
divided by the number of members. Products with the state keep its precision; all else is float64.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sonoshape.arrays import Array

ROWS = 128  # of the cross-covariance merged at once, which keeps the temporary in the cache


@dataclass(frozen=True, eq=False)
class Gain:
    """Cov(state, data) (Cov(data, data) + I)^-1, as the product left @ inverse."""

    left: Array
    inverse: Array

    def times(self, innovations: Array) -> Array:
        return self.left @ (self.inverse @ innovations).astype(self.left.dtype)

    def of_first(self, rows: int) -> "Gain":
        """The gain of the state's first rows alone."""
        return self if rows == len(self.left) else Gain(self.left[:rows].copy(), self.inverse)


@dataclass(frozen=True, eq=False)
class Moments:
    """Centred sums over a block of members. Their size does not grow with the ensemble."""

    count: int
    mean_state: Array  # (state,)
    mean_data: Array  # (data,)
    cross: Array  # (state, data)
    spread: Array  # (data, data)

    @classmethod
    def of(cls, states: Array, data: Array) -> "Moments":
        mean_data = data.mean(1, dtype=float)
        gaps = data - mean_data[:, None]
        cross = states @ gaps.astype(states.dtype).T  # the gaps sum to 0, so the states need no centred copy
        return cls(states.shape[1], states.mean(1).astype(float), mean_data, cross, gaps @ gaps.T)

    def merge(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        share = other.count / count
        state_gap, data_gap = other.mean_state - self.mean_state, other.mean_data - self.mean_data
        weighted = self.count * share * data_gap
        return Moments(
            count,
            self.mean_state + share * state_gap,
            self.mean_data + share * data_gap,
            _sum_with_outer(self.cross, other.cross, state_gap, weighted),
            _sum_with_outer(self.spread, other.spread, data_gap, weighted),
        )

    def gain(self) -> Gain:
        return Gain(self.cross, _shifted_inverse(self.spread, self.count)[0])


@dataclass(frozen=True, eq=False)
class Predictions:
    """The members' data alone. With more data than members, the update is smaller as a transform than as a gain."""

    data: tuple[Array, ...]  # each (data, member)

    def merge(self, other: "Predictions") -> "Predictions":
        return Predictions(self.data + other.data)

    def transform(self, observed: Array) -> Array:
        """(member, member): the updated states are states @ transform.

        For M members whose data have the gaps D, it is (D'D + M I)^-1 (M I + D' (observed - mean) 1').
        """
        gaps = np.hstack(self.data, dtype=float)
        mean, count = gaps.mean(1), gaps.shape[1]
        gaps -= mean[:, None]
        inverse, shift = _shifted_inverse(gaps.T @ gaps, count)
        transform = shift * inverse + (inverse @ (gaps.T @ (observed - mean)))[:, None]
        return transform + (1 - transform.sum(0)) / count  # undoes rounding, which would scale the mean state


def _sum_with_outer(a: Array, b: Array, left: Array, right: Array) -> Array:
    total, left, right = np.empty_like(a), left.astype(a.dtype), right.astype(a.dtype)
    for low in range(0, len(a), ROWS):
        rows = slice(low, low + ROWS)
        np.multiply(left[rows, None], right, out=total[rows])
        total[rows] += a[rows]
        total[rows] += b[rows]
    return total


def _shifted_inverse(gram: Array, shift: float) -> tuple[Array, float]:
    """(gram + shift I)^-1, formed once so that the blocks need nothing but products, and the shift as used."""
    shifted, shift = gram.copy(), shift + 1e-13 * np.trace(gram)  # rounding must not cost it its definiteness
    shifted.flat[:: len(gram) + 1] += shift
    factor, failed = lapack.dpotrf(shifted.T, overwrite_a=True)
    if failed:
        raise FloatingPointError("the ensemble's predictions are not finite")
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse = upper + upper.T
    inverse.flat[:: len(gram) + 1] /= 2
    return inverse, shift
