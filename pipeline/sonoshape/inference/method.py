"""What a filter must provide. The Dask graph and the plain NumPy loop both drive it through this alone.

Every function is pure: the same arguments give the same bits, and no argument is changed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from sonoshape.arrays import Array
from sonoshape.errors import Finding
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


class Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


@dataclass(frozen=True)
class Stop:
    reason: str  # "discrepancy", "converged", "stalled" or "iterations"
    message: str


@dataclass(frozen=True, eq=False)
class Step:
    """The small part of an analysis, which the driver sees."""

    state: State
    diagnostics: Mapping[str, float]  # the same keys at every iteration, "misfit" among them
    preview: Array  # (PREVIEW_PIXELS, PREVIEW_PIXELS) as (y, x): the ensemble's mean source over the bounding square
    stop: Stop | None  # the method's own rule; the driver ignores it under stop = "never", and applies the limit


@dataclass(frozen=True, eq=False)
class Analysis:
    step: Step
    gain: Any  # what blocks need to update themselves; stays on the workers


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run's answer. A variable named after its only dimension is a coordinate."""

    variables: Mapping[str, Labelled]
    figures: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Cost:
    """Estimates in bytes, known before any work."""

    shared: int  # held once by each worker
    ensemble: int  # all members: spread over the workers, and the size of a checkpoint
    task: int  # the most that one running task adds


class Method(Protocol):
    """Cheap to make and to pickle. What is large lives in the operator, which tasks build once and share."""

    @property
    def problem(self) -> Problem:
        """With the defaults that follow from the data filled in. The method made from it behaves the same."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def blocks(self) -> Sequence[range]:
        """Follows from the problem alone, never from the number of workers."""

    @property
    def cost(self) -> Cost:
        """Computed without building the mesh, so that an impossible size is refused at once."""

    @property
    def operator_key(self) -> str:
        """Equal for two methods only if their operators are, so that runs can share one."""

    @property
    def operator_parts(self) -> int: ...

    def build_part(self, index: int) -> Any: ...

    def assemble(self, parts: Sequence[Any]) -> Any:
        """Return the operator."""

    @property
    def start_stages(self) -> Sequence[int]:
        """How many independent tasks each stage of the search for a start has."""

    def prepare(self, operator: Any, stage: int, index: int, earlier: Sequence[Any]) -> Any:
        """One such task. `earlier` holds the results of the stage before."""

    def start(self, operator: Any, earlier: Sequence[Any]) -> State: ...

    def draw(self, operator: Any, state: State, members: range) -> Block: ...

    def forecast(self, operator: Any, state: State, iteration: int, block: Block) -> Any:
        """Predict and solve forward. Iterations count from 1.

        The result's `by_member` lists its arrays that have a row for each member, which are checked for being finite.
        """

    def moments(self, forecast: Any) -> Mergeable: ...

    def analyse(self, operator: Any, state: State, iteration: int, moments: Any) -> Analysis: ...

    def update(self, operator: Any, analysis: Analysis, forecast: Any) -> Block: ...

    def tally(self, operator: Any, state: State, block: Block) -> Mergeable:
        """A final block's share of the answer."""

    def conclude(self, operator: Any, state: State, tally: Any) -> Outcome: ...
