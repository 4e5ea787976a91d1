"""The statistics of an ensemble's interfaces, and the effects of the level map that its mean Jacobian misses.

A lead is the level-set function of one label less that of another. There is one for each pair of labels, and their
boundary lies where it is zero. docs/method.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from sonoshape.arrays import Array
from sonoshape.geometry.clouds import clouds_of, gaussians, label_pairs
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.sources import Sources
from sonoshape.lazy import cached_property

ISLAND_COST = 1.5  # on the estimate below, which is good to a factor of a few
DISCOUNT = 10.0  # on an island beside a steep boundary
ANCHOR_COST = 20.0  # the least evidence that a part has
FLAT = 0.7  # of the typical deviation on the boundary. Roughness keeps every deviation above half of this
LEAST_SLOPE = 0.1  # of the typical one, so that the push on a cusp stays bounded


@dataclass(frozen=True, eq=False)
class Spread:
    """The mean and the centred sum of squares of each entry of an array."""

    count: int
    mean: Array
    squares: Array

    @classmethod
    def of(cls, samples: Array) -> "Spread":
        if not len(samples):
            return cls(0, np.empty(0), np.empty(0))
        mean = samples.mean(0)
        gaps = samples - mean
        return cls(len(samples), mean.astype(float), np.einsum("m...,m...->...", gaps, gaps).astype(float))

    def merge(self, other: "Spread") -> "Spread":
        if not self.count or not other.count:
            return self if self.count else other
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        return Spread(count, self.mean + share * gap, self.squares + other.squares + self.count * share * gap**2)

    @cached_property
    def variance(self) -> Array:
        return self.squares / self.count


@dataclass(frozen=True, eq=False)
class BoundarySums:
    leads: Spread  # (pair, node)
    slopes: Spread  # (pair, 2 triangle): the leads' gradients
    clouds: Array  # (pair, node, 6), see geometry.clouds
    labels: Array  # (label, node): members that give the node each label

    @classmethod
    def of(cls, sources: Sources, combinations: Array, sloped: int) -> "BoundarySums":
        mesh, phi = sources.mesh, sources.phi
        leads = np.matmul(combinations, phi) if phi.shape[1] > 1 else phi
        counts = [(sources.labels == label).sum(0, dtype=np.int32) for label in range(len(sources.values))]
        clouds = clouds_of(mesh, phi, sources.contours)
        return cls(Spread.of(leads), _slopes(mesh, leads[:sloped]), clouds, np.array(counts))

    def merge(self, other: "BoundarySums") -> "BoundarySums":
        spreads = self.leads.merge(other.leads), self.slopes.merge(other.slopes)
        return BoundarySums(*spreads, self.clouds + other.clouds, self.labels + other.labels)


def _slopes(mesh: Mesh, leads: Array) -> Spread:
    if not len(leads):
        return Spread.of(leads)
    mean = leads.mean(0)
    gradient = mesh.gradient if leads.dtype == float else mesh.single_gradient
    gaps = (
        gradient @ np.ascontiguousarray((lead - middle).T)
        for lead, middle in zip(leads.swapaxes(0, 1), mean, strict=True)
    )
    squares = np.array([np.einsum("tm,tm->t", own, own) for own in gaps], float)
    return Spread(len(leads), (mesh.gradient @ mean.T).T, squares)


@dataclass(frozen=True, eq=False)
class Boundary:
    mesh: Mesh
    sums: BoundarySums
    values: Array  # (label,)
    amplitude: Array | float  # (node,)

    @property
    def mean(self) -> Array:
        """(pair, node): of the leads."""
        return self.sums.leads.mean

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt(self.sums.leads.variance) + 1e-12

    @cached_property
    def pairs(self) -> Array:
        """(pair, 2): the labels on the positive and on the negative side."""
        return np.array(label_pairs(len(self.values)))

    @cached_property
    def jumps(self) -> Array:
        """(pair, 1)"""
        return self.values[self.pairs[:, :1]] - self.values[self.pairs[:, 1:]]

    @cached_property
    def weight(self) -> Array:
        """(pair, node): the area that a unit rise of the lead there gains, which is length over slope."""
        return self.sums.clouds[..., 0] / self.sums.leads.count

    @property
    def source(self) -> Array:
        """(node,): the members' mean of the value."""
        return self.values @ self.sums.labels / self.sums.leads.count

    def clouds(self, pair: int, nodes: Array) -> Array:
        """The source that a unit rise of the lead at each of these nodes adds, as Gaussians."""
        clouds = gaussians(self.mesh, self.sums.clouds[pair, nodes], nodes)
        clouds[:, 0] *= self.jumps[pair] / self.sums.leads.count
        return clouds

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
        if not (on := self.lengths > 0).any():
            return float(quantity.min())
        order = np.argsort(quantity[on])
        lengths = np.cumsum(self.lengths[on][order])
        return float(quantity[on][order[np.searchsorted(lengths, lengths[-1] / 2)]])

    @cached_property
    def scatter(self) -> float:
        """The typical standard deviation of a lead on its boundary."""
        return self._median_on_boundary(self.deviation)

    @property
    def roughness(self) -> Array:
        """(node,): what members need beside the posterior. Or at a cusp phi flattens and narrows without end."""
        return np.maximum(FLAT * self.scatter - self.deviation.min(0), 0)

    @cached_property
    def width(self) -> float:
        """The typical standard deviation of a boundary's position, in metres."""
        if not self.weight.any():
            return self.mesh.radius / 10
        return self._median_on_boundary(self.deviation / self.slope)

    def step(self, change: Array) -> float:
        """How far a change (pair, node) in the leads moves the boundaries, in their own standard deviations."""
        along_x, along_y = np.moveaxis(self.mesh.slopes(change), -1, 0)
        weight, x, y = self.sums.clouds[..., :3].transpose(2, 0, 1)
        moves = np.abs(change + (x * along_x + y * along_y) / (weight + 1e-300)) / self.deviation
        return float((self.lengths * np.minimum(moves, 2)).sum() / (self.lengths.sum() + 1e-30))

    def island_sites(self, wavenumbers: Array, energy: Array, factor: Array | float) -> Array:
        """(2, pair, node): the precision, and precision times value, of pseudo-observations that keep islands out.

        An island of area a costs a^2 times the whitened `energy` of a point source, less at wavelengths below its size.
        A flip beside a steep crossing is a shifted boundary, which the Jacobian already covers: hence the discount.
        """
        lead, slopes, deviation = self.mean, self.sums.slopes, self.deviation
        z = np.abs(lead) / deviation
        steepness = self._by_node(DISCOUNT * slopes.mean**2 + slopes.variance / 2)
        area = 2 * np.pi * deviation**2 / steepness / (1 + z**2)
        sizes = np.geomspace(1e-10, 10, 60) * self.mesh.radius**2
        heard = factor * np.interp(area, sizes, (1 + sizes[:, None] * wavenumbers**2 / (2 * np.pi)) ** -1.5 @ energy)
        involved = (self.pairs[..., None] == labels_of(lead[self.pairs[:, 1] == 0])).any(1)
        cost = ISLAND_COST * (self.jumps * self.amplitude) ** 2 * area * heard * self.mesh.node_areas / 2 * involved
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        # Minus the derivative by z of the variance that a straight line leaves of a step function.
        push = cost * np.maximum(density * (2 * ndtr(z) - 1 - 2 * z * density), 0) / deviation
        precision = push * z / deviation
        return np.stack([precision, precision * lead + np.sign(lead) * push])

    def anchor_sites(self, parts: Sequence[Array]) -> Array:
        """The same for those that keep the surest node of each of these parts in it, at the cost L Phi(-z)."""
        sites, z = np.zeros((2, *self.mean.shape)), self.mean[0] / self.deviation[0]
        nodes = [own[z[own].argmax()] for own in parts]
        push = ANCHOR_COST * np.exp(-(z[nodes].clip(0) ** 2) / 2) / np.sqrt(2 * np.pi) / self.deviation[0, nodes]
        precision = push * z[nodes].clip(1) / self.deviation[0, nodes]
        sites[:, 0, nodes] = precision, precision * self.mean[0, nodes] + push
        return sites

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
