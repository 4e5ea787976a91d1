"""What the paper's filter is given."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Cost, Outcome
from sonoshape.inference.paper.stopping import Fit
from sonoshape.inference.work import Later, Work
from sonoshape.interfaces import Mesh
from sonoshape.problem import Measurement, Problem


class Shared(Protocol):
    """What every forecast reads, and each worker holds once."""

    @property
    def hankel(self) -> Any:
        """The whitened forward operator H, with `sensitivity`. Unless it is `staged`, also `forward` and `adjoint`."""

    @property
    def levels(self) -> Any:
        """The level map, with `source`, `source_and_curvature` and `advance`."""

    def fit(self, measurement: Measurement, predicted: Array, gap: Array) -> Fit:
        """From a source's `reading`."""

    def preview(self, source: Array) -> Array: ...


class Piece(Protocol):
    """A group of receivers. What the whole operator gives is the sum of what these give."""

    def forward(self, sources: Array) -> Array: ...

    def adjoint(self, residuals: Array) -> Array: ...

    def observed(self, values: Array) -> Array: ...

    def reading(self, source: Array, values: Array) -> tuple[Array, Array]: ...


class Model(Protocol):
    """Its first five properties are those of `Method`."""

    @property
    def problem(self) -> Problem: ...

    @property
    def mesh(self) -> Mesh: ...

    @property
    def blocks(self) -> Sequence[range]: ...

    @property
    def cost(self) -> Cost: ...

    @property
    def operator_key(self) -> str: ...

    @property
    def most_rank(self) -> int:
        """A bound on the rank of H, which is known only once it is built."""

    @property
    def gain_rank(self) -> int:
        """Above this rank, the blocks are updated from one another."""

    @property
    def staged(self) -> bool:
        """Whether H is too large for one worker, so that only its pieces can apply it."""

    def built(self, work: Work) -> Sequence[Later]:
        """Something small, for which alone the prior's draws wait; then `Shared`; then each `Piece`."""

    def prior_draws(self, generators: Sequence[np.random.Generator]) -> Array:
        """(member, node)"""

    def outcome(self, phi: Array, mean_source: Array | None, fit: Fit) -> Outcome: ...
