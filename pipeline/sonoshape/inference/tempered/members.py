"""The members' own part: their draws, their forward solves and their update.

Members come in antithetic pairs, and each keeps one prior draw for the whole run. The iteration is therefore
deterministic, and has a fixed point at which it can stop.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Block
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.tempered.model import Space
from sonoshape.inference.tempered.view import View
from sonoshape.interfaces import Predictions

SAMPLE, LEAST_SAMPLE, SAMPLE_VALUES = 64, 32, 2**21  # the first members' predictions are kept whole, for their spread
SLOPE_MEMBERS = 32  # the slopes' variance is needed only roughly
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


def forecast_of(space: Space, view: View, block: Block, sample: int = SAMPLE) -> Forecast:
    sources, first = replace(space.shapes.sources(block.phi, view.scene), centre=view.source), block.members.start
    predicted = view.likelihood.predict(sources, view.scene)
    wanted = min(sample, max(LEAST_SAMPLE, SAMPLE_VALUES // predicted.shape[1] // 2 * 2))
    total = predicted.sum(0, dtype=np.result_type(predicted, float))
    predictions = Predictions(len(predicted), total, predicted[: max(wanted - first, 0)].copy())
    return Forecast(block, predicted, Sums(predictions, space.shapes.sums(sources, max(SLOPE_MEMBERS - first, 0))))


@dataclass(frozen=True, eq=False)
class Solution:
    """A prior draw x becomes x - gain shrink gain' x, about the mean: the symmetric root of the covariance."""

    deviations: Array  # (mode,)
    gain: Array  # (coefficient, rank)
    shrink: Array  # (rank, rank)
    roughness: Array  # (node,): the deviation of a further field, which no data narrow


@dataclass(frozen=True, eq=False)
class Update:
    solution: Solution
    shift: Array  # (field, node): the new mean, less the share of the old one that the members keep


@lru_cache(maxsize=16)  # the draws of a small ensemble are then made once, not at every iteration
def _normals(seed: int, members: range, size: int) -> Array:
    """(pair of members, size). Single precision, so that both precisions draw the same numbers."""
    pairs = range(members.start // 2, (members.stop + 1) // 2)
    return np.stack([member_rng(seed, Draw.PRIOR, 0, pair).standard_normal(size, np.float32) for pair in pairs])


def _draws(space: Space, seed: int, members: range, modes: int) -> Array:
    """(coefficient, pair of members). A mode's draw does not depend on how many modes there are."""
    fields = len(space.probes)
    normals = _normals(seed, members, fields << max(modes - 1, 4095).bit_length())[:, : modes * fields]
    return normals.reshape(-1, modes, fields).T.astype(space.probes.dtype, order="C").reshape(modes * fields, -1)


def _paired(space: Space, mean: Array, deviations: Array, draws: Array, members: range) -> Array:
    """(member, field, node)"""
    phi = np.empty((draws.shape[1], 2, *mean.shape), draws.dtype)
    for field, own in enumerate(draws.reshape(len(mean), len(deviations), -1)):
        gaps = np.ascontiguousarray(space.shapes.prior.at_nodes(deviations.astype(draws.dtype)[:, None] * own).T)
        middle = mean[field].astype(draws.dtype)
        np.add(middle, gaps, out=phi[:, 0, field])
        np.subtract(middle, gaps, out=phi[:, 1, field])
    return phi.reshape(-1, *mean.shape)[members.start % 2 :][: len(members)]


def first_block(space: Space, seed: int, mean: Array, deviations: Array, members: range) -> Block:
    return Block(members, _paired(space, mean, deviations, _draws(space, seed, members, len(deviations)), members))


def updated(space: Space, seed: int, update: Update, block: Block) -> Block:
    solution = update.solution
    draws = _draws(space, seed, block.members, len(solution.deviations))
    draws -= solution.gain @ (solution.shrink @ (solution.gain.T @ draws))
    phi = _paired(space, update.shift, DAMPING * solution.deviations, draws, block.members)
    if len(nodes := np.flatnonzero(solution.roughness)):
        members = np.array(block.members)
        fields = space.probes[:, nodes].take(members // 2, 2, mode="wrap").transpose(2, 0, 1)
        phi[..., nodes] += DAMPING * solution.roughness[nodes] * fields * (-1) ** members[:, None, None]
    phi += (1 - DAMPING) * block.phi
    return Block(block.members, phi)
