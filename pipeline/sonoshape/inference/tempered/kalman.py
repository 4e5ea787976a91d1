"""The Gaussian posterior of the linearised problem, for the ensemble's mean Jacobian J and the exact prior.

For Gaussian members, Cov(phi, data) is their covariance times the mean Jacobian (Stein's lemma). In that form it has
no spurious long-range correlation, so a few hundred members do. The whitened data, with the sites below them, are
projected on the few directions Q that J reaches. Coefficients are whitened too: the modes of each field in turn.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.inference.tempered.model import Space
from sonoshape.interfaces import Linearised

CHUNK_BYTES = 2**27
Pieces = Callable[[], Iterator[tuple[int, Array, Array]]]  # a pair, some nodes, and the raw Jacobian (node, row) there


@dataclass(frozen=True, eq=False)
class Projection:
    basis: Array  # Q' (rank, row + site), orthonormal
    sites: Array  # which of the (pair, node) the sites are
    of_data: Array  # (pair, node, rank): J'Q, without the sites
    whole: Array  # (field, node, rank): with them, by field

    @classmethod
    def of(cls, space: Space, linearised: Linearised, pieces: Pieces, site_roots: Array, rank: int) -> "Projection":
        """A randomised range finder. `site_roots` (pair, node) are the square roots of the sites' precisions."""
        leads, dtype, rows = space.levels.leads, space.probes.dtype, len(linearised.residual)
        probes = np.tensordot(leads, space.probes[..., :rank], 1) if len(leads) > 1 else space.probes[..., :rank]
        reached = sum(probes[pair, nodes].T @ piece for pair, nodes, piece in pieces())
        sites = np.flatnonzero(site_roots)
        at = np.unravel_index(sites, site_roots.shape)
        basis = _orthonormal(np.hstack([linearised.whitened(np.asarray(reached)), probes[at].T * site_roots[at]]))
        top = linearised.whitened_transposed(basis[:, :rows]).astype(dtype)
        of_data = np.zeros((*site_roots.shape, len(basis)), dtype)
        for pair, nodes, piece in pieces():
            of_data[pair, nodes] = piece @ top.T
        whole = of_data.copy()
        whole[at] += (basis[:, rows:] * site_roots[at]).T
        return cls(basis, sites, of_data, np.tensordot(leads.T, whole, 1) if len(leads) > 1 else whole)


def _orthonormal(rows: Array) -> Array:
    """The right singular vectors, without those of rounding alone.

    In this basis the Kalman system is graded, and so survives products in single precision.
    """
    sizes, vectors = np.linalg.eigh(rows @ rows.T)
    kept = sizes > max(1e-13 * sizes[-1], 1e-8)
    return (vectors[:, kept] / np.sqrt(sizes[kept])).T @ rows


class Kalman:
    """The shape's part of the problem. With B = Q'J in coefficients and R (I + B B') R' = I, its gain is B'R'."""

    def __init__(self, space: Space, projection: Projection, deviations: Array):
        self.space, self.projection, self.dtype = space, projection, space.probes.dtype
        self.deviations = deviations.astype(self.dtype)[:, None]
        design, identity = self.to_coefficients(projection.whole), np.eye(len(projection.basis))
        factor = np.linalg.cholesky((design.T @ design) * (1 + 1e-6 * identity) + identity)
        self.root = (
            linalg.solve_triangular(factor, identity, lower=True, check_finite=False) if len(identity) else identity
        )
        self.gain = design @ self.root.T.astype(self.dtype)  # (coefficient, rank)
        self.log_determinant = 2 * float(np.log(factor.diagonal()).sum())

    def to_coefficients(self, nodal: Array) -> Array:
        """(field, node, n) to (coefficient, n): the transpose of `to_nodes`."""
        fields = [
            self.deviations * self.space.prior.transposed(field.astype(self.dtype, copy=False)) for field in nodal
        ]
        return fields[0] if len(fields) == 1 else np.concatenate(fields)

    def to_nodes(self, coefficients: Array) -> Array:
        by_field = coefficients.reshape(-1, len(self.deviations), coefficients.shape[1])
        return np.stack([self.space.prior.at_nodes(self.deviations * field) for field in by_field])

    def split(self, rows: Array) -> tuple[Array, Array]:
        """Rows (n, row + site) as two parts, whose squares add up to those that no change of shape can explain."""
        inside = rows @ self.projection.basis.T
        return rows - inside @ self.projection.basis, inside @ self.root.T

    def leverage(self, coupling: Array) -> Array:
        """(pair, node): how the degrees of freedom that the data decide are spread along the boundaries."""
        root = (self.root - coupling.T @ (coupling @ self.root)).astype(self.dtype)
        nodal, leverage = self.to_nodes(self.gain), np.zeros(self.projection.of_data.shape[:2])
        for pair, jacobian in enumerate(self.projection.of_data):
            nodes = np.flatnonzero(jacobian.any(1))
            by_lead = np.tensordot(self.space.levels.leads[pair], nodal[:, nodes], 1)
            leverage[pair, nodes] = np.einsum("nr,nr->n", jacobian[nodes] @ root.T, by_lead)
        return leverage

    def freedom(self, coupling: Array) -> Array:
        """(field, mode): the share of each mode's prior variance that the data remove."""
        shared = self.gain @ coupling.T.astype(self.dtype)
        removed = np.einsum("cr,cr->c", self.gain, self.gain) - np.einsum("cr,cr->c", shared, shared)
        return np.maximum(removed, 0).reshape(-1, len(self.deviations)).astype(float)

    @cached_property
    def influence(self) -> Array:
        """(rank, row + site): its square is the derivative of the whitened fit by the data, at fixed parameters."""
        sizes, vectors = np.linalg.eigh(self.root.T @ self.root)
        return (vectors * np.sqrt(np.maximum(1 - sizes, 0))).T.astype(self.dtype) @ self.projection.basis.astype(
            self.dtype
        )
