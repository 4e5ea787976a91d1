"""The chain rule for cross-spectra: a change dG of the transfer changes their covariance by dG Q G* + G Q dG*."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Nudge, Scene
from sonoshape.lazy import cached_property
from sonoshape.likelihood.matrices import adjoint
from sonoshape.observations import as_rows


@dataclass(frozen=True, eq=False)
class MatrixTangent:
    """Its n are the rows of left dC right*, and last the gradient of the log likelihood, which needs no sketch.

    Only the gradient has the lags. If some rows had them, a move and the errors that mimic it would seem to differ.
    """

    scene: Scene
    left: Array  # (frequency, n, receiver): random combinations of the whitened channels
    right: Array
    pull: Array  # (frequency, receiver, receiver): the gradient of the log likelihood by the covariance
    half: Callable[[Nudge | None], tuple[Array, Array]]  # G Q G*, or a nudge's dG Q G*: without the lags, and with
    places: Callable[[Array], Iterable[tuple[Array, Array, Array]]]  # of each: k and v as in `of_pairs`, and gradients

    @property
    def kept(self) -> Array:
        return np.arange(self.pull[..., 0].size)

    def along(self, weights: Array, nudge: Nudge | None = None) -> Array:
        """A weight scales its own receiver's row of dG Q G*."""
        if nudge not in self._halves:
            half, lagged = self.half(nudge)
            scores = 2 * (lagged * self.pull.conj()).sum(-1, keepdims=True)
            self._halves[nudge] = half @ adjoint(self.right), self.left @ adjoint(half), scores
        ahead, behind, scores = self._halves[nudge]
        weights = weights.reshape(len(weights), -1, len(self.pull)).transpose(2, 0, 1).astype(np.complex64, order="C")
        rows = weights @ _outer(self.left.swapaxes(1, 2), ahead)
        rows += weights.conj() @ _outer(behind.swapaxes(1, 2), adjoint(self.right))
        rows = as_rows(rows.swapaxes(0, 1).reshape(rows.shape[1], -1))
        return np.column_stack([rows, (weights @ scores).real.sum(0, dtype=float)])

    def of_half(self, half: Array, lagged: Array) -> Array:
        """(n,), for the same at all receivers."""
        rows = as_rows((self.left @ (half + adjoint(half)) @ adjoint(self.right)).ravel())
        return np.r_[rows, 2 * (lagged * self.pull.conj()).real.sum(dtype=float)]

    def by_places(self, rows: Array) -> Array:
        found = [np.column_stack([sum(map(self.of_pairs, k, v)), gradient]) for k, v, gradient in self.places(rows)]
        return np.vstack([np.empty((0, 2 * self.left[..., 0].size * self.right.shape[1] + 1)), *found])

    def of_pairs(self, k: Array, v: Array) -> Array:
        """(place, row), for dC = k v* + v k*, with k and v (frequency, receiver, place)."""
        (left_k, left_v), (right_k, right_v) = (
            [np.ascontiguousarray((side @ own).transpose(2, 0, 1)) for own in (k, v)]
            for side in (self.left, self.right)
        )
        rows = _outer(left_k, right_v.conj()) + _outer(left_v, right_k.conj())
        return as_rows(rows.reshape(len(rows), rows.shape[1] * rows.shape[2]))

    @cached_property
    def _halves(self) -> dict[Nudge | None, tuple[Array, Array, Array]]:
        return {}


def _outer(first: Array, second: Array) -> Array:
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:-1], first.shape[-1] * second.shape[-1])
