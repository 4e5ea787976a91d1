"""Soft obstacles: u = u_emitter - the single layer of du/dn, which is zero on the boundary."""

import numpy as np
from scipy import linalg, special

from sonoshape.acoustics.scattering.elements import Chains, along_chain, off_element
from sonoshape.acoustics.scattering.hankel import corrected, dot, incident
from sonoshape.arrays import Array
from sonoshape.compiled import compiled

LONGEST = 1.0  # of an element, in mesh spacings: du/dn is singular at corners
LOSS = 1e-3  # of the surface, in element lengths: it damps the resonances of the inside, which the rule could excite
ISLAND = 0.07  # the radius of a typical stray island, over the domain's


class Soft:
    """One member at one frequency, factorised. The unknown is du/dn times each element's length."""

    def __init__(self, chains: Chains, contrasts: Array, k: float, dtype: type):
        self.k, self.dtype, self.radius = k, dtype, chains.radius
        self.elements = chains.elements(np.full(len(contrasts), k), LONGEST)
        system = self._layer(self.elements.centres, True)
        system.flat[:: len(system) + 1] += 1j * LOSS
        self.factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)

    @staticmethod
    def patch(k: Array | float, radius: float) -> Array | complex:
        """What a unit area of a small island scatters, over the field that it lies in, as a multiple of H0."""
        return -1 / (np.pi * (ISLAND * radius) ** 2 * special.hankel1(0, k * ISLAND * radius))

    def _layer(self, points: Array, own: bool = False) -> Array:
        """(element, point). The points are its `own` centres, or any others."""
        elements = self.elements
        out: Array = np.empty((len(elements), len(points)), self.dtype)
        _layer(elements.centres, elements.normals, elements.lengths, elements.neighbours, self.k, points, own, out)
        return out

    def _solved(self, right: Array) -> Array:
        return linalg.lu_solve(self.factors, right.T, check_finite=False).T

    def scattered(self, places: Array, emitters: Array) -> Array:
        """(emitter, place), for the emitters among the places."""
        waves = incident(self.k, places, self.elements.centres, self.dtype)
        return self.dtype(-0.25j) * self._solved(waves[emitters]) @ waves.T

    def sensitivity(self, places: Array, points: Array) -> Array:
        """(place, point): the product of two rows is their datum's derivative by the obstacle's area there.

        Near the boundary that is Hadamard's -(i / 4) du/dn dv/dn, moved to the point by the incident waves' phases.
        Further away it is that of a new island.
        """
        centres, lengths = self.elements.centres, self.elements.lengths
        waves, there = (incident(self.k, places, at, self.dtype) for at in (centres, points))
        layers, gaps = self._solved(waves), np.abs(points[:, None] - centres)
        far = gaps.min(1) > 2 * ISLAND * self.radius
        out = there * (layers / waves * (np.sqrt(-0.25j) / lengths).astype(self.dtype))[:, gaps.argmin(1)]
        out[:, far] = (there[:, far] - layers @ self._layer(points[far])) * np.sqrt(self.patch(self.k, self.radius))
        return out


@compiled(fastmath=True, error_model="numpy")
def _layer(
    centres: Array, normals: Array, lengths: Array, neighbours: Array, k: float, points: Array, own: bool, out: Array
) -> None:
    for j, centre in enumerate(centres):
        for i, point in enumerate(points):
            way, lacking = off_element(point - centre, normals[j], lengths[j])
            lacking += along_chain(i, j, neighbours) if own else 0.0
            out[j, i] = 0.25j * corrected(np.sqrt(k * np.sqrt(dot(way, way))), lacking)[0]
