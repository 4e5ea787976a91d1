"""The two effects of the level map that its mean Jacobian misses, and how wide the ensemble's boundaries are.

Both come from the part of the expected misfit that the ensemble's own scatter causes. It falls when stray islands far
from the boundary become rarer, and when phi crosses zero more steeply.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sonoshape.acoustics.sensitivity import label_pairs
from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.mesh import Mesh
from sonoshape.inference.tempered.sums import Sums

BOUNDARY_DISCOUNT = 10.0  # a flip beside a steep crossing is a shifted boundary, which the Jacobian already covers
ISLAND_COST = 1.5  # on the estimate below, which is good to a factor of a few
LEAST_SLOPE = 0.1  # of the typical one, so that the push on a cusp stays bounded


@dataclass(frozen=True, eq=False)
class Fronts:
    mesh: Mesh
    sums: Sums
    values: Array

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt(self.sums.leads.variance) + 1e-12

    @cached_property
    def weight(self) -> Array:
        """(pair, node): the mean length of boundary at a node, over the slope there."""
        return self.sums.clouds[..., 0] / self.sums.count

    def _by_triangle(self, components: Array) -> Array:
        return components.reshape(len(components), 2, -1).sum(1)

    def _by_node(self, components: Array) -> Array:
        return (self.mesh.node_mean @ self._by_triangle(components).T).T + 1e-30

    @cached_property
    def slope(self) -> Array:
        return np.sqrt(self._by_node(self.sums.slopes.mean**2 + self.sums.slopes.variance))

    @cached_property
    def lengths(self) -> Array:
        """(pair, node): of boundary. Capped, since at a cusp the slope on the boundary is far below that around it."""
        return np.minimum(self.weight * self.slope, self.mesh.spacing)

    def _median_on_boundary(self, quantity: Array) -> float:
        order = np.argsort(quantity, axis=None)
        lengths = np.cumsum(self.lengths.ravel()[order])
        return float(quantity.ravel()[order[np.searchsorted(lengths, lengths[-1] / 2)]])

    @cached_property
    def width(self) -> float:
        """The typical standard deviation of a boundary's position, in metres."""
        if not self.weight.any():
            return self.mesh.radius / 10
        return self._median_on_boundary(self.deviation / self.slope)

    def step(self, change: Array) -> float:
        """How far a change (pair, node) in the leads moves the boundaries, in their own standard deviations."""
        slopes = (self.mesh.gradient @ change.T).reshape(2, -1, len(change))
        along_x, along_y = ((self.mesh.node_mean @ component).T for component in slopes)
        weight, x, y = self.sums.clouds[..., :3].transpose(2, 0, 1)
        moves = np.abs(change + (x * along_x + y * along_y) / (weight + 1e-300)) / self.deviation
        return float((self.lengths * np.minimum(moves, 2)).sum() / (self.lengths.sum() + 1e-30))

    def sites(self, wavenumbers: Array, energy: Array) -> tuple[Array, Array]:
        """The precision and precision times value (pair, node) of pseudo-observations that keep stray islands out.

        An island of area a costs a^2 times the whitened `energy` of a point source, less at wavelengths below its size.
        """
        lead, slopes, deviation = self.sums.leads.mean, self.sums.slopes, self.deviation
        pairs = np.array(label_pairs(len(self.values)))
        z = np.abs(lead) / deviation
        steepness = self._by_node(BOUNDARY_DISCOUNT * slopes.mean**2 + slopes.variance / 2)
        area = 2 * np.pi * deviation**2 / steepness / (1 + z**2)
        sizes = np.geomspace(1e-10, 10, 60) * self.mesh.radius**2
        heard = np.interp(area, sizes, (1 + sizes[:, None] * wavenumbers**2 / (2 * np.pi)) ** -1.5 @ energy)
        winner = labels_of(lead[pairs[:, 1] == 0])
        jumps = self.values[pairs[:, :1]] - self.values[pairs[:, 1:]]
        cost = ISLAND_COST * jumps**2 * area * heard * self.mesh.node_areas / 2 * (pairs[..., None] == winner).any(1)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        # Minus the derivative by z of the variance that a straight line leaves of a step function.
        push = cost * np.maximum(density * (2 * ndtr(z) - 1 - 2 * z * density), 0) / deviation
        precision = push * z / deviation
        return precision, precision * lead + np.sign(lead) * push

    def steepening(self, leverage: Array) -> Array:
        """(pair, node): the gradient of the sum of leverage * log slope.

        Each degree of freedom that the data pin on a boundary is the likelier, the steeper phi is there (the Kac-Rice
        factor). Without this the fit flattens phi until it has no shape.
        """
        slopes, mesh = self.sums.slopes, self.mesh
        share = np.maximum(leverage @ mesh.node_mean, 0)
        least = LEAST_SLOPE * self._median_on_boundary(self.slope)
        squares = self._by_triangle(slopes.mean**2 + slopes.variance) + least**2 + 1e-30
        return (np.tile(share / squares, 2) * slopes.mean) @ mesh.gradient
