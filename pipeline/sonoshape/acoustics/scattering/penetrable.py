"""Penetrable objects: Mueller's integral equation, summed over the regions so that any labels may touch.

Everywhere, u = u_emitter + the sum over elements of (G_left - G_right) du/dn - d(G_left - G_right)/dn u. The
differences have no poles, so the equations for u and du/dn on the boundary are of the second kind.
"""

import numpy as np
from scipy import linalg

from sonoshape.acoustics.scattering.elements import Chains, along_chain, off_element
from sonoshape.acoustics.scattering.hankel import corrected, dot, incident
from sonoshape.arrays import Array
from sonoshape.compiled import compiled

LONGEST = 1.5  # of an element, in mesh spacings


class Penetrable:
    """One member at one frequency, factorised. The unknowns are u, then du/dn over k, at each element."""

    def __init__(self, chains: Chains, contrasts: Array, k: float, dtype: type):
        self.k, self.dtype, self.wavenumbers = k, dtype, k * np.sqrt(1 + contrasts)
        self.elements = elements = chains.elements(self.wavenumbers, LONGEST)
        system = self._layers(elements.centres, elements.normals)
        system.flat[:: len(system) + 1] -= 1
        self.factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)

    @staticmethod
    def patch(k: Array | float, radius: float) -> Array | complex:
        """What a unit area of unit contrast scatters, over the field that it lies in, as a multiple of H0."""
        return 0.25j * k**2

    def _layers(self, points: Array, normals: Array) -> Array:
        """(unknown, point): its part of u, and at further columns of du/dn over k if there are `normals`."""
        elements = self.elements
        out: Array = np.empty((2 * len(elements), len(points) + len(normals)), self.dtype)
        _layers(*vars(elements).values(), self.wavenumbers, points, normals, out)
        return out

    def _incident(self, places: Array) -> Array:
        return incident(self.k, places, self.elements.centres, self.dtype, self.elements.normals)

    def _solved(self, right: Array) -> Array:
        return -linalg.lu_solve(self.factors, right.T, check_finite=False).T

    def scattered(self, places: Array, emitters: Array) -> Array:
        """(emitter, place), for the emitters among the places: Green's formula on the outer boundary.

        The incident field adds nothing to it but the rule's error, which would swamp a weak contrast.
        """
        waves, elements = self._incident(places), self.elements
        u, slope = np.hsplit(self._solved(waves[emitters]) - waves[emitters], 2)
        weights = (0.25j * self.k * elements.lengths * (elements.labels[:, 1] == 0)).astype(self.dtype)
        return np.hstack([-slope * weights, u * weights]) @ waves.T

    def total(self, places: Array, points: Array) -> Array:
        """(place, point): the whole field of an emitter at each place."""
        scattered = self._solved(self._incident(places)) @ self._layers(points, points[:0])
        return incident(self.k, places, points, self.dtype) + scattered

    def sensitivity(self, places: Array, points: Array) -> Array:
        """(place, point): by reciprocity, the product of two rows is their datum's derivative by the contrast."""
        return self.total(places, points) * self.dtype(np.sqrt(self.patch(self.k, 0.0)))


@compiled(fastmath=True, error_model="numpy")
def _layers(
    centres: Array,
    normals: Array,
    lengths: Array,
    labels: Array,
    neighbours: Array,
    ks: Array,
    points: Array,
    facing: Array,
    out: Array,
) -> None:
    count, k = len(centres), ks[0]
    for j in range(count):
        left, right, normal, weight = ks[labels[j, 0]], ks[labels[j, 1]], normals[j], 0.25j * lengths[j]
        left_root, right_root, left2, right2 = np.sqrt(left), np.sqrt(right), left * left, right * right
        for i, point in enumerate(points):
            way, lacking = off_element(point - centres[j], normal, lengths[j])
            lacking += along_chain(i, j, neighbours) if len(facing) else 0.0
            squared = dot(way, way)
            root = np.sqrt(np.sqrt(squared))
            left_h0, left_h1 = corrected(left_root * root, lacking)
            right_h0, right_h1 = corrected(right_root * root, lacking)
            radial = weight * (left2 * left_h1 - right2 * right_h1)  # grad (G_left - G_right) is minus this times way
            out[j, i], out[count + j, i] = -radial * dot(way, normal), weight * (left_h0 - right_h0) * k
            if len(facing):
                bending = weight * (left2 * left_h0 - right2 * right_h0) - 2 * radial
                twice = radial * dot(facing[i], normal) + bending * (dot(way, facing[i]) * dot(way, normal) / squared)
                out[j, len(points) + i] = twice * (-1 / k)
                out[count + j, len(points) + i] = -radial * dot(way, facing[i])
