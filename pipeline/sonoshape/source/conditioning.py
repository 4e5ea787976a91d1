"""Areas and centroids, given what the data say of their nonlinear part.

They are not linear in phi, and neither are the data. The filter counts the data's remainder as noise, so both
remainders widen the members' spread. But long waves measure these very moments, and then the two cancel.
"""

import numpy as np
from scipy.special import ndtri

from sonoshape.arrays import Array

LEAST_PAIRS = 8


def scores(count: int) -> Array:
    """Evenly spaced quantiles of a standard Gaussian, in a fixed random order."""
    return np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))


def conditioned(values: Array, held: Array, products: Array) -> Array:
    """(member, n): those `held`, after a Kalman update of the remainder, which is what a mirrored pair shares.

    `products` is the Gram matrix of the first members' whitened predictions, and of the residual as one more.
    """
    count = len(products) - 1
    if len(pairs := np.flatnonzero(held[: count // 2 * 2 : 2])) < LEAST_PAIRS:
        return values
    first, second = np.eye(count)[[2 * pairs, 2 * pairs + 1]] / (2 * np.sqrt(len(pairs)))
    shared, apart = first + second - (first + second).mean(0), first - second
    crossed = products[:, :-1] @ shared.T
    inverse = np.linalg.inv(shared @ crossed[:-1] + np.eye(len(pairs)))
    weights = inverse @ shared @ values[:count]
    fitted, mean = crossed @ weights, values[held].mean(0)
    # Each pair is judged by a regression that has not seen it.
    left = np.r_[weights / inverse.diagonal()[:, None], apart @ (values[:count] - fitted[:-1])]
    left, whole = (left**2).sum(0), ((np.r_[shared, apart] @ values[:count]) ** 2).sum(0) + 1e-300
    noise = (weights * (shared @ fitted[:-1])).sum(0).clip(0)
    draws = scores(held.sum())[:, None]
    new = mean + fitted[-1] + (values[held] - mean) * np.sqrt(left / whole) + draws * np.sqrt(noise)
    values = values.copy()
    values[held] = np.where(left + noise < whole, new, values[held])
    return values
