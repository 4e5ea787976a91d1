"""The terms of the covariance of independent parts: a pattern for each way in which each may sound, and their fit."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import (
    Belief,
    Scene,
    Values,
)
from sonoshape.lazy import cached_property
from sonoshape.likelihood.independent_report import Contribution
from sonoshape.likelihood.matrices import AUDIBLE, Matrices, Mixture, adjoint
from sonoshape.likelihood.patches import Patch
from sonoshape.likelihood.patterns import Aperture, Region, normalised
from sonoshape.likelihood.points import Places, fields_of, places_for

MOST_REGIONS = 8  # smaller parts share the variances of the nearest
COLD_STEPS, WARM_STEPS = 12, 4


@dataclass(frozen=True, eq=False)
class Heard:
    data: Matrices  # at the lowest frequencies, or at all
    aperture: Aperture
    lengths: tuple[float, ...]  # m

    @cached_property
    def places(self) -> Sequence[Places]:
        return places_for(self.aperture.transfer.wavenumbers.max())

    @cached_property
    def _still(self) -> dict[bytes, list[Array]]:
        return {}

    def still(self, table: Array) -> list[Array]:
        """The patterns of these patches. Their maps were fitted to the array as it was stated."""
        if (key := table.tobytes()) not in self._still:
            self._still[key] = [patch.pattern(self.aperture) for patch in Patch.all_of(table)]
        return self._still[key]


@dataclass(frozen=True, eq=False)
class Terms:
    likelihood: Heard
    loads: Array  # (node,): the members' mean area there, over a cell's
    source: Sources
    scene: Scene
    values: Values  # of the parameters that have columns
    last: Values  # what the last fit has learnt

    @cached_property
    def aperture(self) -> Aperture:
        return self.likelihood.aperture.in_scene(self.scene)

    @cached_property
    def _owner(self) -> Array:
        parts = self.source.parts
        return parts.distances[:MOST_REGIONS].argmin(0) if len(parts.labels) else np.full(len(self.loads), -1)

    @cached_property
    def regions(self) -> list[Region]:
        likelihood, held = self.likelihood, self.source.parts.owner >= 0
        owns = (
            np.flatnonzero((self._owner == part) & ((self.loads > 0.003) | held))
            for part in range(self._owner.max() + 1)
        )
        return [
            Region(self.aperture, own, self._places[own], self.loads[own] + 1e-9, likelihood.lengths) for own in owns
        ]

    @cached_property
    def _places(self) -> Array:
        """(node, 2): where its load stands. At the nodes, the loads would be the shape blurred by spacing^2 / 8."""
        mesh = self.source.mesh
        shifts = mesh.spacing / 16 * mesh.slopes(self.loads) / (self.loads[:, None] + 1e-9)
        return mesh.points + mesh.spacing * shifts / np.maximum(np.linalg.norm(shifts, axis=1, keepdims=True), 1)

    def _factors(self, aperture: Aperture) -> Iterator[tuple[Array, Array]]:
        """Z and the lags, with the pattern Z Z* times the lags: for each region's lengths, then two for each beside."""
        for region in self.regions:
            heard = region if aperture is self.aperture else replace(region, aperture=aperture)
            yield from ((factor, region.lags) for factor in heard.factors)
        for row in self.scene.beside:
            fields, lags = fields_of(aperture, row[None])[..., 0], self.aperture.lags(row[:2])
            yield from ((fields[:1].transpose(1, 2, 0), lags), (fields[1:].transpose(1, 2, 0), lags))

    @property
    def _table(self) -> Array:
        return self.last.get("patches", np.empty((0, 7)))

    @cached_property
    def _patterns(self) -> tuple[Array, Array]:
        """Those, then the patches' and the diffuse field's; and their sizes."""
        patterns = [factor @ adjoint(factor) * lags for factor, lags in self._factors(self.aperture)]
        return normalised([*patterns, *self._unmoved])

    @cached_property
    def _unmoved(self) -> list[Array]:
        """The patterns that are taken at the array as stated, but have the channels' errors."""
        return [*map(self.aperture.through_channels, self.likelihood.still(self._table)), self.aperture.diffuse]

    @cached_property
    def _variances(self) -> Array:
        """(frequency, pattern): on the patterns as they were before they were normalised."""
        return (self.mixture.variances / self._patterns[1]).astype(np.float32)

    @cached_property
    def _centres(self) -> Array:
        return np.reshape([region.centre for region in self.regions], (-1, 2))

    @cached_property
    def mixture(self) -> Mixture:
        """From the last fit's variances if the parts are still the same, by their nearest centres."""
        data, last, count = self.likelihood.data, self.last, len(self.likelihood.lengths)
        mixture = Mixture.begun(
            data, np.ascontiguousarray(data.combined(self._patterns[0].swapaxes(0, 1)).swapaxes(0, 1))
        )
        if (len(last.get("centres", ())), len(last.get("knots", ()))) != (len(self._centres), len(mixture.knots)):
            return mixture.fitted(COLD_STEPS)
        nearest = np.array([np.linalg.norm(last["centres"] - centre, axis=1).argmin() for centre in self._centres], int)
        order = np.r_[(count * nearest[:, None] + np.arange(count)).ravel(), count * len(nearest) : len(last["knots"])]
        return replace(mixture, knots=last["knots"][order] + 1e-5, noise=last["noise"], factors=last["factors"]).fitted(
            WARM_STEPS
        )

    @property
    def _shares(self) -> Array:
        """(frequency, region, length): of the power."""
        shape = len(self.mixture.noise), len(self.regions), len(self.likelihood.lengths)
        return self.mixture.variances[:, : shape[1] * shape[2]].reshape(shape)

    @property
    def cores(self) -> Sequence[Array]:
        return [
            own.nodes for own, share in zip(self.regions, self._shares.max(0).sum(1), strict=True) if share > AUDIBLE
        ]

    def _contributions(self, beliefs: Mapping[str, Belief], patches: Sequence[Patch]) -> list[Contribution]:
        count, held = len(self.likelihood.lengths), self.source.parts.owner
        regions = [int(self._owner[held == part][0]) for part in range(len(self.source.parts.labels))]
        parts = [Contribution(np.arange(count) + count * region, share=1 / regions.count(region)) for region in regions]
        patterns = itertools.count(count * len(self.regions))
        for places in self.likelihood.places:
            for index, row in enumerate(self.values[places.name]):
                own = slice(len(row) * index, len(row) * (index + 1))
                covariance = beliefs[places.name].covariance[own, own] * places.unit**2
                parts.append(Contribution(np.array([next(patterns), next(patterns)]), row, covariance))
        return parts + [Contribution(np.array([next(patterns)]), patch=own) for own in patches]

    def _strength(self, patches: Sequence[Patch]) -> Array | None:
        """(node,). An incoherent amplitude is averaged over half a wavelength, which is what radiates."""
        mesh, lengths = self.source.mesh, self.likelihood.lengths
        if not self.regions:
            density = np.sum([own.density(mesh.points) for own in patches], 0)
            return np.sqrt(density / density.max()) if patches else None
        cells = np.where(lengths, 1, (self.aperture.transfer.wavenumbers[:, None] * mesh.spacing / np.pi) ** 2)
        squares = (self._variances * self.likelihood.data.power[:, None])[:, : len(lengths) * len(self.regions)]
        strengths = np.sqrt((squares.reshape(len(cells), -1, len(lengths)) * cells[:, None]).sum(-1).mean(0))
        return (strengths / strengths.max())[self._owner]
