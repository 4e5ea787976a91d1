"""What the default method is given: a model, and the sizes of its effort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from sonoshape.arrays import Array
from sonoshape.inference.method import Cost
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.interfaces import Forward, LevelMap, Likelihood, Mesh, Prior, Values, Variables
from sonoshape.problem import Problem

COHERENT, INDEPENDENT = range(2)  # the hypotheses, each with its likelihood. Checkpoints hold these numbers

# The parts of the method that scripts/ablate.py switches off. docs/method.md gives what each is worth.
MECHANISMS = (
    "absorption",
    "continuation",
    "evidence",
    "fine-picture",
    "independence",
    "inflation",
    "islands",
    "narrowing",
    "nucleation",
    "rivals",
    "robustness",
    "shaded-start",
    "steepening",
)


@dataclass(frozen=True)
class Effort:
    members: int
    nodes: tuple[int, int]  # the least and the most
    picture_nodes: int  # of the initial guess
    rank: int  # the most directions in the data
    tolerance: float  # the boundary's step, in its own standard deviations, at which the run ends
    streak: int  # for this many iterations
    patience: int  # iterations


@dataclass(frozen=True, eq=False)
class Space:
    """What all members share, and all runs on the same array. Each worker holds it once."""

    prior: Prior
    levels: LevelMap
    forward: Forward
    probes: (
        Array  # (field, node, rank): rough random fields. The Jacobian's response to them spans the data that matter
    )


@dataclass(frozen=True, eq=False)
class Guess:
    """A place to start from."""

    phi: Array  # (field, node)
    scatter: float  # of the first members about it, in prior deviations
    length: float  # of the prior, in the domain's radii
    values: Values = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)  # of the optional parameters that it needs
    hypothesis: int = COHERENT
    doubted: bool = False  # whether it is likely to meet a challenger, and so is refined meanwhile
    handicap: float = 0.0  # in log evidence: the most that a challenger can gain on errors of the model alone


class Model(Protocol):
    """Cheap to make and to pickle."""

    @property
    def problem(self) -> Problem:
        """With the defaults that follow from the data filled in."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def effort(self) -> Effort: ...

    @property
    def hyperprior(self) -> Hyperprior: ...

    @property
    def without(self) -> frozenset[str]:
        """Some of MECHANISMS."""

    @property
    def blocks(self) -> Sequence[range]: ...

    @property
    def cost(self) -> Cost: ...

    @property
    def space_key(self) -> str:
        """Equal for two models only if their spaces are."""

    def space(self) -> Space: ...

    @property
    def forward(self) -> Forward:
        """As in its space."""

    @property
    def pieces(self) -> int:
        """The most that a likelihood has."""

    @property
    def scout(self) -> "Model":
        """For the start: itself, or the same on fewer data."""

    def likelihood(self, space: Space, hypothesis: int) -> Likelihood: ...

    @property
    def searches(self) -> int: ...

    def search(self, index: int) -> object:
        """One independent part of the search for initial guesses."""

    def guesses(self, found: Sequence[object]) -> Sequence[Guess]:
        """The rivals that are worth refining, the likeliest first."""

    def challenger(self, found: Sequence[object]) -> Guess | None:
        """A guess under another hypothesis, if that may explain the data better than what the search has found."""

    def preview(self, source: Array, outside: float) -> Array:
        """A nodal field as `Step.preview`."""

    def pixels(self, width: float) -> int:
        """Along the maps' longer side, for a boundary of this standard deviation."""

    def pictures(self, pixels: int) -> Variables:
        """Those that need no fit."""
