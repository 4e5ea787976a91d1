"""The Kalman update for the ensemble's mean Jacobian and the exact prior.

For Gaussian members, Cov(phi, data) is their covariance times the mean Jacobian (Stein's lemma). In that form it has
no spurious long-range correlation, so a few hundred members do. The whitened data, with the pseudo-observations of
`fronts` below them, are projected on the few directions that the Jacobian reaches. Coefficients are whitened too: the
modes of each field in turn, then the other unknowns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sonoshape.acoustics.sensitivity import CloudFields
from sonoshape.arrays import Array
from sonoshape.inference.tempered.space import Space

CHUNK_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Linearisation:
    """All whitened. A row is a real or an imaginary part, at the frequencies in play."""

    fields: CloudFields
    clouds: Array  # (pair, node, 6), per member
    scale: Array  # (receiver, frequency) complex: A(k) over the noise
    jumps: Array  # (pair,)
    residual: Array  # (row,)
    responses: Array  # (row, unknown): per prior deviation
    decorrelate: Array | None  # (row, row)
    site_roots: Array  # (pair, node): the square root of the precision
    site_residual: Array  # (pair, node)

    def jacobian(self) -> Iterator[tuple[int, Array, Array]]:
        """In pieces: the pair, its nodes, and the data's derivatives (node, row) by the lead at those nodes."""
        step = max(1, CHUNK_BYTES // (len(self.residual) * self.fields.table.itemsize))
        for pair, (clouds, jump) in enumerate(zip(self.clouds, self.jumps, strict=True)):
            active = np.flatnonzero(clouds[:, 0] > 0)
            for low in range(0, len(active), step):
                nodes = active[low : low + step]
                yield pair, nodes, self.fields.of(clouds[nodes], nodes, jump * self.scale).reshape(len(nodes), -1)


@dataclass(frozen=True, eq=False)
class Solution:
    """A prior draw x and a perturbation e become mean + x + gain (noise_map e - gain' x)."""

    mean: Array  # (coefficient,)
    gain: Array  # (coefficient, rank)
    noise_map: Array  # (rank, row + site)
    sites: Array  # which of the (pair, node) the sites are


@dataclass(frozen=True, eq=False)
class Projection:
    basis: Array  # (row + site, rank), orthonormal
    sites: Array
    data_part: Array  # (pair, node, rank): the projected Jacobian
    whole: Array  # (field, node, rank): the same with the sites, by field

    @classmethod
    def of(cls, space: Space, linear: Linearisation, rank: int) -> "Projection":
        rows, roots = len(linear.residual), linear.site_roots.astype(space.dtype)
        probes = (
            np.tensordot(space.leads, space.probes[..., :rank], 1) if space.fields > 1 else space.probes[..., :rank]
        )
        fits = np.count_nonzero(linear.clouds[..., 0]) * rows * roots.itemsize <= 2 * CHUNK_BYTES
        pieces = list(linear.jacobian()) if fits else None
        reached = np.zeros((rows, probes.shape[-1]), space.dtype)
        for pair, nodes, piece in pieces or linear.jacobian():
            reached += piece.T @ probes[pair, nodes]
        reached = np.hstack([reached, linear.responses])
        if linear.decorrelate is not None:
            reached = linear.decorrelate @ reached
        sites = np.flatnonzero(roots > 0)
        at = np.unravel_index(sites, roots.shape)
        below = np.pad(roots[at][:, None] * probes[at], ((0, 0), (0, linear.responses.shape[1])))
        basis = _orthonormal(np.vstack([reached, below])).astype(space.dtype)
        top = basis[:rows] if linear.decorrelate is None else (linear.decorrelate.T @ basis[:rows]).astype(space.dtype)
        data_part = np.zeros((*roots.shape, basis.shape[1]), space.dtype)
        for pair, nodes, piece in pieces or linear.jacobian():
            data_part[pair, nodes] = piece @ top
        whole = data_part.copy()
        whole[at] += roots[at][:, None] * basis[rows:]
        return cls(basis, sites, data_part, np.tensordot(space.leads.T, whole, 1) if space.fields > 1 else whole)


def _orthonormal(columns: Array) -> Array:
    """The left singular vectors, without those of rounding alone.

    In this basis the Kalman system is graded, and so survives products in single precision.
    """
    columns = columns.astype(float)
    sizes, vectors = np.linalg.eigh(columns.T @ columns)
    kept = sizes > max(1e-13 * sizes[-1], 1e-8)
    return columns @ (vectors[:, kept] / np.sqrt(sizes[kept]))


class Kalman:
    """`deviations` (mode,) are the prior's; `offset` (field, node) and `pull` are the mean less its centre."""

    def __init__(self, space: Space, linear: Linearisation, rank: int, deviations: Array, offset: Array, pull: Array):
        self.space, self.deviations = space, deviations.astype(space.dtype)[:, None]
        self.projection = projection = Projection.of(space, linear, rank)
        self.rows, basis = len(linear.residual), projection.basis
        data = np.column_stack([linear.residual + linear.responses @ pull, linear.responses])
        data = basis[: self.rows].T @ (data if linear.decorrelate is None else linear.decorrelate @ data)
        self.residual = linear.residual if linear.decorrelate is None else linear.decorrelate @ linear.residual
        target = data[:, 0] + basis[self.rows :].T @ linear.site_residual.ravel()[projection.sites]
        target += np.tensordot(offset, projection.whole, 2)
        design = np.vstack([*(self._to_modes(field) for field in projection.whole), data[:, 1:].T], dtype=space.dtype)
        identity = np.eye(design.shape[1])
        factor = np.linalg.cholesky((design.T @ design) * (1 + 1e-6 * identity) + identity)
        self.root = linalg.solve_triangular(factor, identity, lower=True) if len(identity) else identity
        self.gain, self.target = design @ self.root.T.astype(space.dtype), self.root @ target

    def _to_modes(self, nodal: Array) -> Array:
        return self.deviations * self.space.prior.transposed(nodal)

    def leverage(self) -> Array:
        """(pair, node): how the degrees of freedom that the data decide are spread along the boundaries."""
        space, modes = self.space, len(self.deviations)
        gains = (self.gain[field * modes : (field + 1) * modes] for field in range(space.fields))
        nodal = np.stack([space.prior.at_nodes(self.deviations * gain) for gain in gains])
        leverage = np.zeros(self.projection.data_part.shape[:2])
        for pair, jacobian in enumerate(self.projection.data_part):
            nodes = np.flatnonzero(jacobian.any(1))
            by_lead = np.tensordot(space.leads[pair], nodal[:, nodes], 1)
            leverage[pair, nodes] = np.einsum("nr,nr->n", jacobian[nodes] @ self.root.T.astype(space.dtype), by_lead)
        return leverage

    def solution(self, force: Array) -> Solution:
        """With a force (pair, node) on the leads added to the log posterior's gradient."""
        by_field = (self.space.leads.T @ force).astype(self.space.dtype)
        push = np.zeros(len(self.gain), self.space.dtype)
        modal = np.concatenate([self._to_modes(field[:, None])[:, 0] for field in by_field])
        push[: len(modal)] = modal
        mean = push + self.gain @ (self.target - self.gain.T @ push).astype(self.space.dtype)
        basis = self.projection.basis
        return Solution(mean, self.gain, self.root.astype(basis.dtype) @ basis.T, self.projection.sites)

    def clustering(self, groups: list[Array]) -> float:
        """How much more each group of receivers' residual looks like a change of shape than independent noise would.

        This is the sandwich estimate of the fit's variance over the nominal one, with these groups as the clusters.
        """
        rows, found, expected = np.arange(self.rows).reshape(sum(map(len, groups)), -1), 1.0, 1.0
        for group in groups:
            influence = self.influence[rows[group].ravel()]
            block = influence @ influence.T if len(influence) < influence.shape[1] else influence.T @ influence
            found += ((self.unfitted[rows[group].ravel()] @ influence) ** 2).sum()
            expected += np.trace(block) - (block**2).sum()
        return float(found / expected)

    @cached_property
    def unfitted(self) -> Array:
        """(row,): the whitened residual, less what further steps could still remove."""
        return self.residual - self.influence @ (self.residual @ self.influence)

    @cached_property
    def influence(self) -> Array:
        """(row, rank): times its transpose, the derivative of the whitened fit by the whitened data."""
        sizes, vectors = np.linalg.eigh(self.root.T @ self.root)
        return self.projection.basis[: self.rows] @ (vectors * np.sqrt(np.maximum(1 - sizes, 0))).astype(
            self.space.dtype
        )
