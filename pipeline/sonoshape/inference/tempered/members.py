"""The members' own part: their draws, their forward solves and their update.

Members come in antithetic pairs, and each keeps one prior draw and one perturbation of the data for the whole run. The
iteration is therefore deterministic, and has a fixed point at which it can stop.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Block
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.tempered.model import Space
from sonoshape.interfaces import Predictions

SAMPLE_VALUES, LEAST_SAMPLE = 2**21, 32  # the first members' predictions are kept whole, for their spread
DAMPING = 0.5  # of each step. For the boundary's slope, whose map is x -> c / x, a half is Newton's method


@dataclass(frozen=True, eq=False)
class Sums:
    """What a block of members contributes to an analysis."""

    predictions: Predictions
    boundary: Any

    def merge(self, other: "Sums") -> "Sums":
        return Sums(self.predictions.merge(other.predictions), self.boundary.merge(other.boundary))


@dataclass(frozen=True, eq=False)
class Forecast:
    block: Block
    predicted: Array  # (member, n)
    sums: Sums

    @property
    def by_member(self) -> tuple[Array, ...]:
        return (self.predicted,)


def predictions_of(predicted: Array, members: range, most: int) -> Predictions:
    wanted = min(most, max(LEAST_SAMPLE, SAMPLE_VALUES // predicted.shape[1] // 2 * 2))
    total = predicted.sum(0, dtype=np.result_type(predicted, float))
    return Predictions(len(members), total, predicted[: max(wanted - members.start, 0)].copy())


@dataclass(frozen=True, eq=False)
class Solution:
    """A prior draw x becomes x + gain (of_data e + of_sites e' + of_parameters e'' - gain' x), about the mean."""

    deviations: Array  # (mode,)
    gain: Array  # (coefficient, rank)
    of_data: Array  # (rank, row)
    of_sites: Array  # (rank, site)
    sites: Array  # which of the (pair, node) they are
    of_parameters: Array  # (rank, n)


@dataclass(frozen=True, eq=False)
class Update:
    solution: Solution
    old_mean: Array  # (field, node)
    new_mean: Array


@lru_cache(maxsize=16)  # the draws of a small ensemble are then made once, not at every iteration
def _normals(seed: int, purpose: Draw, stream: int, members: range, size: int) -> Array:
    """(size, pair of members). Single precision, so that both precisions draw the same numbers."""
    pairs = range(members.start // 2, (members.stop + 1) // 2)
    return np.stack([member_rng(seed, purpose, stream, pair).standard_normal(size, np.float32) for pair in pairs], 1)


def _perturbations(seed: int, stream: int, members: range, count: int) -> Array:
    """The first `count` of an endless stream."""
    return _normals(seed, Draw.PERTURBATION, stream, members, 1 << max(count - 1, 255).bit_length())[:count]


def _at_nodes(space: Space, deviations: Array, coefficients: Array) -> Array:
    """(coefficient, n) to (n, field, node)."""
    modes = coefficients.reshape(-1, len(deviations), coefficients.shape[1])
    return np.stack(
        [space.prior.at_nodes(deviations.astype(space.probes.dtype)[:, None] * field).T for field in modes], 1
    )


def _paired(mean: Array, gaps: Array, members: range) -> Array:
    phi = np.empty((2 * len(gaps), *gaps.shape[1:]), gaps.dtype)
    np.add(mean.astype(gaps.dtype), gaps, out=phi[::2])
    np.subtract(mean.astype(gaps.dtype), gaps, out=phi[1::2])
    return phi[members.start % 2 :][: len(members)]


def first_block(space: Space, seed: int, mean: Array, deviations: Array, members: range) -> Block:
    draws = _normals(seed, Draw.PRIOR, 0, members, len(mean) * len(deviations))
    return Block(members, _paired(mean, _at_nodes(space, deviations, draws), members))


def posterior_block(
    space: Space, seed: int, solution: Solution, mean: Array, members: range, share: float = 1.0
) -> Array:
    """(member, field, node): draws from the posterior, with their gaps from `mean` times `share`."""
    draws = _normals(seed, Draw.PRIOR, 0, members, len(solution.gain)).astype(solution.gain.dtype)
    errors = (
        solution.of_data @ _perturbations(seed, 0, members, solution.of_data.shape[1])
        + solution.of_sites @ _perturbations(seed, 1, members, len(space.levels.leads) * mean.shape[1])[solution.sites]
        + solution.of_parameters @ _perturbations(seed, 2, members, solution.of_parameters.shape[1])
    )
    draws += solution.gain @ (errors - solution.gain.T @ draws)
    return _paired(mean, _at_nodes(space, share * solution.deviations, draws), members)


def updated(space: Space, seed: int, update: Update, block: Block) -> Block:
    kept = 1 - DAMPING
    phi = posterior_block(
        space, seed, update.solution, update.new_mean - kept * update.old_mean, block.members, DAMPING
    )
    phi += kept * block.phi
    return Block(block.members, phi)
