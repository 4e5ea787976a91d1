"""The part of an analysis that grows with the data, for one piece of them. Only sums over its rows leave a piece."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.model import Space
from sonoshape.interfaces import Rows

CHUNK_BYTES = 2**26
MOST_KEPT_BYTES = 2**29  # a larger Jacobian is computed twice


@dataclass(frozen=True, eq=False)
class Brief:
    """What every piece is told."""

    weighing: Any  # the likelihood's own
    pieces: int
    pairs: Array  # (active,): with `nodes`, where some member has a boundary
    nodes: Array
    clouds: Array  # (active, 6)
    rank: int


@dataclass(frozen=True, eq=False)
class Added:
    """Merges by adding each of its fields."""

    def merge(self, other: Self) -> Self:
        return type(self)(*(getattr(self, key.name) + getattr(other, key.name) for key in fields(self)))


@dataclass(frozen=True, eq=False)
class Products(Added):
    gram: Array  # of a sketch's rows
    gradient: Array  # (active,): the g of `Rows`
    pull: Array  # (entry,): the same for the parameters


@dataclass(frozen=True, eq=False)
class Sketch:
    rows: Array  # (rank + entry + 1, row): the responses to the probes, those to the parameters, and the residual
    jacobian: list[Array] | None  # (active, row), in chunks
    products: Products


@dataclass(frozen=True, eq=False)
class Projected(Added):
    jacobian: Array  # (active, direction)


@dataclass(frozen=True, eq=False)
class Combination:
    """Of a sketch's rows."""

    unfitted: Array  # (sketch row,): gives the whitened residual that a full step would leave
    influence: Array  # (n, sketch row): gives a root of the derivative of the whitened fit by the whitened data
    swaying: Array  # (sway, n): of that root, for the estimate along each of `Fit.sways`


@dataclass(frozen=True, eq=False)
class Residual:
    unfitted: Array  # (row,)
    influence: Array  # (row, n)


@dataclass(frozen=True, eq=False)
class Clustering(Added):
    """The sandwich estimate of the fit's variance and the nominal one, with groups of rows as the clusters."""

    found: float = 0.0
    expected: float = 0.0
    groups: int = 0
    sways: Array | float = 0.0  # (sway, sway): that estimate along each of `Fit.sways`, in their own variances

    @classmethod
    def of(cls, residual: Residual, groups: Array, swaying: Array) -> "Clustering":
        scores, expected, names = [], 0.0, np.unique(groups)
        for group in names:
            own = residual.influence[groups == group]
            block = own @ own.T if len(own) < own.shape[1] else own.T @ own
            scores.append(residual.unfitted[groups == group] @ own)
            expected += np.trace(block) - (block**2).sum()
        along = swaying @ np.reshape(scores, (len(names), swaying.shape[1])).T
        return cls(float(np.sum(np.square(scores))), float(expected), len(names), along @ along.T)


def probes_at(space: Space, pairs: Array, nodes: Array, rank: int) -> Array:
    """(place, rank): the probes' leads."""
    if len(space.probes) == 1:
        return space.probes[0, nodes, :rank]
    return np.einsum("pf,fpr->pr", space.shapes.leads[pairs], space.probes[:, nodes, :rank])


def _derivatives(rows: Rows, brief: Brief) -> Iterator[tuple[Array, Array]]:
    step = max(CHUNK_BYTES // (4 * len(rows.residual) + 1), 1)
    for low in range(0, len(brief.nodes), step):
        yield rows.derivatives(brief.clouds[low : low + step], brief.nodes[low : low + step])


def sketch_of(space: Space, rows: Rows, brief: Brief) -> Sketch:
    """The first pass of a randomised range finder."""
    probes, (responses, pull) = probes_at(space, brief.pairs, brief.nodes, brief.rank), rows.responses
    sketched, gradient, low = np.zeros((brief.rank + len(responses) + 1, len(rows.residual))), np.empty(len(probes)), 0
    sketched[brief.rank : -1], sketched[-1] = responses, rows.residual
    kept = brief.pieces * len(probes) * len(rows.residual) * probes.itemsize <= MOST_KEPT_BYTES
    chunks: list[Array] = []
    for chunk, own in _derivatives(rows, brief):
        at, low = slice(low, low + len(own)), low + len(own)
        sketched[: brief.rank] += probes[at].T @ chunk
        gradient[at] = own
        chunks += [chunk] * kept
    return Sketch(sketched, chunks if kept else None, Products(sketched @ sketched.T, gradient, pull))


def projected(space: Space, rows: Rows, brief: Brief, sketch: Sketch, turn: Array) -> Projected:
    """The second pass. `turn` (direction, rank) makes the responses to the probes orthonormal."""
    basis = (turn @ sketch.rows[: brief.rank]).astype(space.probes.dtype)
    chunks = (chunk for chunk, _ in _derivatives(rows, brief)) if sketch.jacobian is None else sketch.jacobian
    return Projected(np.concatenate([np.empty((0, len(basis)), basis.dtype), *(chunk @ basis.T for chunk in chunks)]))


def residual_of(space: Space, sketch: Sketch, combination: Combination) -> Residual:
    used = np.flatnonzero(combination.influence.any(0))  # a parameter that is only being tested has no part in it
    influence = (combination.influence[:, used] @ sketch.rows[used]).astype(space.probes.dtype)
    return Residual(combination.unfitted @ sketch.rows, influence.T)
