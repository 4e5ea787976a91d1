"""What the default method is given: a model, and the sizes of its effort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.inference.method import Sized
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Forward, Likelihood, Linearised, Report, Scene, Shapes, Values, Variables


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

    shapes: Shapes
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
    handicap: float = 0.0  # in log evidence: the most that a challenger can gain on errors of the model alone
    charge: float = 0.0  # in log evidence: for the freedom that went into those of its values that stay as they are
    hidden: bool = False  # it fits, and the data cannot see what sets it apart, so no evidence can weigh it
    fit: Any = None  # what it leaves of the data, for other hypotheses to judge


def overlap_of(first: Array, second: Array) -> float:
    """Of two sources given by phi: their intersection over their union."""
    return float(((first > 0) & (second > 0)).sum() / max(((first > 0) | (second > 0)).sum(), 1))


class Hypothesis:
    """A likelihood, and the search for its initial guesses. The first of a model's that has any is the incumbent."""

    def likelihood(self, forward: Forward) -> Likelihood:
        """`forward` is the one that the worker holds."""
        raise NotImplementedError

    @property
    def searches(self) -> int:
        return 0

    def search(self, index: int) -> object:
        """One independent part of the search."""

    def guesses(self, found: Sequence[Any]) -> Sequence[Guess]:
        """The rivals that are worth refining, the likeliest first."""
        raise NotImplementedError

    def overrules(self, found: Sequence[Any], incumbent: Guess) -> bool:
        """Whether its search shows that the incumbent's hypothesis cannot hold."""
        return False

    def doubts(self, incumbent: Guess) -> bool:
        """Whether it is likely to challenge that guess, which is then refined meanwhile."""
        return False

    def challenger(self, found: Sequence[Any], incumbent: Guess) -> Guess | None:
        """A guess of its own, if that may explain the data better."""
        return None


class Mechanism:
    """A step of an iteration beyond the Kalman update. It overrides one of these."""

    def sites(self, boundary: Any, linearised: Linearised) -> Array | float:
        """(2, pair, node): pseudo-observations of the leads, as a precision and a precision times a value."""
        return 0.0

    def force(self, fit: Any) -> Array | float:
        """(pair, node): a term of the log posterior's gradient."""
        return 0.0

    def advanced(self, fit: Any, state: State) -> State:
        """The next state, after the solve."""
        return state

    def scored(self, model: "Model", state: State, sums: Any) -> State:
        """The same, once the residual is known."""
        return state


class Model(Sized, Protocol):
    @property
    def effort(self) -> Effort: ...

    @property
    def hyperprior(self) -> Hyperprior: ...

    @property
    def hypotheses(self) -> Sequence[Hypothesis]:
        """A checkpoint holds an index into these."""

    @property
    def mechanisms(self) -> Sequence[Mechanism]: ...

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

    def preview(self, source: Array, outside: float) -> Array:
        """A nodal field as `Step.preview`."""

    def pixels(self, width: float) -> int:
        """Along the maps' longer side, for a boundary of this standard deviation."""

    @property
    def views(self) -> int:
        """How many independent tasks the free maps take."""

    def view(self, index: int, scene: Scene) -> object:
        """Of the data, with no shape assumed."""

    def maps(self, pixels: int, views: Sequence[Any]) -> Variables: ...

    def pictured(self, pixels: int, fit: Report) -> Report:
        """With the conventional pictures of the data and of what the fit leaves, and with what those show."""

    def widened(self, result: Variables) -> Variables:
        """Those of its intervals that must allow for errors which no fit can see."""

    def contradictions(self, views: Sequence[Any], result: Variables) -> Sequence[Finding]:
        """What those show that the result does not."""
