"""How the ensemble and the operator are divided, and the memory that they take. It follows from the problem alone."""

import math
from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.inference.method import Cost
from sonoshape.paper.channels import sketch_size
from sonoshape.problem import Problem

BLOCK_MEMBERS = 256, 1024  # the limit of a block rises from one to the other once there are MANY_BLOCKS
MANY_BLOCKS = 32
MOST_LENT = 3  # blocks that one task mixes into another
BLOCK_BYTES = 2**27
DENSE_BYTES = 2**29  # a larger operator stays factored
GAIN_BYTES = 2**29  # with few members, a larger gain gives way to the transform
SPREAD_BYTES = 2**30  # larger factors are kept in pieces
PIECE_BYTES = 2**26
SLAB_ROWS = 256
BAND_WIDTH = 40  # numbers that a node has in a band at most, with their indices, for the estimate of memory


@dataclass(frozen=True)
class Layout:
    """Of the operator."""

    parts: int  # groups of receivers, each built by a task
    spread: bool  # the parts stay apart, as pieces
    slabs: int  # groups of rows of H, each formed by a task
    dense_rank: int  # the most at which H is held as a matrix

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        receivers, nodes, rank = len(problem.measurement.receivers), _nodes(problem), sketch_size(problem)
        factors, dense_rank = _factor_bytes(problem), DENSE_BYTES // _column_bytes(problem)
        slabs = math.ceil(rank / max(1, min(SLAB_ROWS, BLOCK_BYTES // (4 * nodes))))
        if factors <= SPREAD_BYTES or receivers == 1:
            return cls(min(receivers, 2 * min(math.ceil(receivers * nodes / 200_000), 16)), False, slabs, dense_rank)
        return cls(min(receivers, math.ceil(factors / PIECE_BYTES)), True, slabs, dense_rank * (rank <= dense_rank))

    @property
    def staged(self) -> bool:
        return self.spread and not self.dense_rank


def block_size(members: int, nodes: int) -> int:
    """For an even number of blocks, which two workers share equally. Products are fast from a few hundred members."""
    wanted = int(np.clip(math.ceil(members / MANY_BLOCKS), *BLOCK_MEMBERS))
    largest = max(1, min(wanted, BLOCK_BYTES // (4 * nodes)))
    return math.ceil(members / (2 * math.ceil(members / (2 * largest))))


def gain_rank(problem: Problem, members: int) -> int:
    """The most rank at which the update is by a gain."""
    rank = sketch_size(problem)
    return rank if members >= rank else min(members, GAIN_BYTES // _column_bytes(problem))


def cost_of(problem: Problem, members: int, carries_source: bool) -> Cost:
    layout, nodes, column, factors = Layout.of(problem), _nodes(problem), _column_bytes(problem), _factor_bytes(problem)
    rank, rows, block = sketch_size(problem), 2 * problem.measurement.values.shape[1], block_size(members, nodes)
    correlated = 0 if problem.measurement.covariance is None else 8 * rows**2
    dense, spread = min(rank, layout.dense_rank) * column, factors * layout.spread
    iterating = (1 + carries_source) * column * (3 * block + max(MOST_LENT * block, 3 * gain_rank(problem, members)))
    building = 4 * spread // layout.parts  # a piece, and the profiles of the random sources
    compressing = 16 * rank * (rank + (rank if layout.spread and not correlated else rows)) + 2 * correlated
    picturing = 64 * (problem.settings.result.pixels or 0) ** 2
    task = max(iterating + spread // layout.parts, building, compressing, dense, picturing, 3000 * nodes)
    return Cost(dense + factors - spread + correlated + 500 * nodes, members * column, task, spread)


def _factor_bytes(problem: Problem) -> int:
    images, rows = Transfer.of(problem).images.size // 3, 2 * problem.measurement.values.shape[1]
    tables = 8 * rows * (sketch_size(problem) + 4 * math.isqrt(_nodes(problem)))
    return images * BAND_WIDTH * _column_bytes(problem) + tables


def _column_bytes(problem: Problem) -> int:
    return np.dtype(problem.settings.method.precision).itemsize * _nodes(problem)


def _nodes(problem: Problem) -> int:
    assert problem.settings.domain.nodes is not None
    return problem.settings.domain.nodes
