"""What a filter must provide. The Dask graph and the plain NumPy loop both drive it through this alone.

Every function is pure: the same arguments give the same bits, and no argument is changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.inference.work import Later, Work
from sonoshape.interfaces import Mesh
from sonoshape.labelled import Labelled
from sonoshape.problem import Problem

State = Mapping[str, Array]  # what the members share between iterations; small, and saved with each checkpoint
PREVIEW_PIXELS = 96


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive members of the ensemble."""

    members: range
    phi: Array  # (member, field, node)

    def as_stored(self) -> "Block":
        """As it comes back from a checkpoint: an array's layout decides the last bits of its sums and products."""
        return Block(self.members, np.asarray(self.phi, order="F" if np.isfortran(self.phi) else "C"))


def as_stored(state: State) -> State:
    return {name: np.array(value, order="A") for name, value in state.items()}


@dataclass(frozen=True)
class Stop:
    reason: str  # "discrepancy", "converged", "stalled" or "iterations"
    message: str


@dataclass(frozen=True, eq=False)
class Step:
    """The small part of an analysis, which the driver sees."""

    state: State
    diagnostics: Mapping[str, float]  # the same keys at every iteration, "misfit" and "replaced" among them
    preview: Array  # (PREVIEW_PIXELS, PREVIEW_PIXELS) as (y, x): the ensemble's mean source over the bounding square
    stop: Stop | None  # the method's own rule; the driver ignores it under stop = "never", and applies the limit


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run's answer. A variable named after its only dimension is a coordinate."""

    variables: Mapping[str, Labelled]
    figures: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    replaced: int = 0  # final members that had turned non-finite


@dataclass(frozen=True)
class Cost:
    """Estimates in bytes, known before any work."""

    shared: int  # held once by each worker
    ensemble: int  # all members: spread over the workers, and the size of a checkpoint
    task: int  # the most that one running task adds
    spread: int = 0  # pieces of the operator that are held once, by one worker each


class Sized(Protocol):
    """Cheap to make and to pickle. What is large lives in the operator, which tasks build once and share."""

    @property
    def problem(self) -> Problem:
        """With the defaults that follow from the data filled in. The method made from it behaves the same."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def band(self) -> int:
        """How many frequencies, from the lowest, it fits."""

    @property
    def blocks(self) -> Sequence[range]:
        """Follows from the problem alone, never from the number of workers."""

    @property
    def cost(self) -> Cost:
        """Computed without building the mesh, so that an impossible size is refused at once."""

    @property
    def operator_key(self) -> str:
        """Equal for two methods only if their operators are, so that runs can share one."""


class Method(Sized, Protocol):
    """The functions that take `work` are plans. Their tasks follow from the problem alone."""

    def built(self, work: Work) -> Sequence[Later]:
        """The operator. A worker holds those of its pieces that its tasks use, so it may be spread over the workers."""

    def started(self, work: Work, operator: Sequence[Later]) -> Later:
        """The first `State`."""

    def draw(self, operator: Any, state: State, members: range) -> Block:
        """`operator` is the first piece."""

    def iterated(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> tuple[Later, Sequence[Later]]:
        """The `Step`, and the new blocks `as_stored`. Iterations count from 1, and every task depends on `state`."""

    def concluded(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> Later:
        """The `Outcome`."""
