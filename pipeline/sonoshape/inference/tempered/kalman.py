"""The Gaussian posterior of the linearised problem, for the ensemble's mean Jacobian J and the exact prior.

For Gaussian members, Cov(phi, data) is their covariance times the mean Jacobian (Stein's lemma). In that form it has
no spurious long-range correlation, so a few hundred members do. The whitened data, with the sites below them, are
projected on the few directions Q that J reaches. Coefficients are whitened too: the modes of each field in turn.
"""

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.inference.tempered.model import Space
from sonoshape.inference.tempered.pieces import Brief
from sonoshape.lazy import cached_property


def orthonormalising(gram: Array) -> Array:
    """(direction, row): gives the right singular vectors of rows with this Gram matrix, but those of rounding alone.

    In this basis the Kalman system is graded, and so survives products in single precision.
    """
    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > max(1e-13 * sizes[-1], 1e-8)
    return (vectors[:, kept] / np.sqrt(sizes[kept] + 4e-15 * sizes[-1])).T  # so that rounding leaves none longer than 1


class Kalman:
    """The shape's part of the problem. With B = Q'J in coefficients and R (I + B B') R' = I, its gain is B'R'."""

    def __init__(self, space: Space, design: Array, deviations: Array):
        """`design` is J'Q at the nodes, (field, node, direction)."""
        self.space, self.dtype = space, space.probes.dtype
        self.deviations = deviations.astype(self.dtype)[:, None]
        design, identity = self.to_coefficients(design), np.eye(design.shape[-1])
        precise = design.astype(float)
        factor = np.linalg.cholesky((precise.T @ precise) * (1 + 1e-12 * identity) + identity)
        self.root = (
            linalg.solve_triangular(factor, identity, lower=True, check_finite=False) if len(identity) else identity
        )
        self.gain = design @ self.root.T.astype(self.dtype)  # (coefficient, direction)
        self.log_determinant = 2 * float(np.log(factor.diagonal()).sum())

    def to_coefficients(self, nodal: Array) -> Array:
        """(field, node, n) to (coefficient, n)."""
        prior, count = self.space.shapes.prior, len(self.deviations)
        fields = [self.deviations * prior.transposed(field.astype(self.dtype, copy=False), count) for field in nodal]
        return fields[0] if len(fields) == 1 else np.concatenate(fields)

    def leverage(self, brief: Brief, jacobian: Array, coupling: Array) -> Array:
        """(active,): how the degrees of freedom that the data decide are spread along the boundaries."""
        root = (self.root - coupling.T @ (coupling @ self.root)).astype(self.dtype)
        seen, leads = jacobian @ root.T, self.space.shapes.leads[brief.pairs]
        fields = [
            self.space.shapes.prior.at_nodes(self.deviations * own, brief.nodes)
            for own in np.split(self.gain, leads.shape[1])
        ]
        return np.einsum("nf,fn->n", leads, [np.einsum("nr,nr->n", seen, own) for own in fields])

    def freedom(self, coupling: Array) -> Array:
        """(field, mode): the share of each mode's prior variance that the data remove."""
        shared = self.gain @ coupling.T.astype(self.dtype)
        removed = np.einsum("cr,cr->c", self.gain, self.gain) - np.einsum("cr,cr->c", shared, shared)
        return np.maximum(removed, 0).reshape(-1, len(self.deviations)).astype(float)

    @cached_property
    def _left(self) -> tuple[Array, Array]:
        """The eigenvalues and vectors of R R', which is I - gain' gain: the shares of the variance that are left."""
        sizes, vectors = np.linalg.eigh(self.root @ self.root.T)
        return sizes.clip(0, 1 - 1e-9), vectors

    def shrink(self, coupling: Array) -> Array:
        """S, with I - gain S gain' the symmetric root of the covariance I - gain (I - coupling' coupling) gain'."""
        left, vectors = self._left
        norms = np.sqrt(1 - left)  # of gain @ vectors, whose columns are orthogonal
        root, widened = np.diag(np.sqrt(left)), coupling @ vectors * norms
        if len(coupling):
            sizes, turn = np.linalg.eigh(np.diag(left) + widened.T @ widened)
            root = (turn * np.sqrt(sizes.clip(0))) @ turn.T
        return ((vectors / norms) @ (np.eye(len(left)) - root) @ (vectors / norms).T).astype(self.dtype)

    @property
    def influence(self) -> Array:
        """(n, direction): a root of I - R'R, the derivative of the whitened fit by the data at fixed parameters."""
        left, vectors = self._left
        rows = vectors.T @ self.root
        return rows * (np.sqrt(1 - left) / (np.linalg.norm(rows, axis=1) + 1e-300))[:, None]
