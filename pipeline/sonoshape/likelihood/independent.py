"""Parts that are independent of one another, and at each frequency: the likelihood of the cross-spectral matrices.

Each part's amplitude is a Gaussian field, with a variance for each of a few correlation lengths and for each frequency.
It is integrated out. That serves steady sounds, and a single measurement of a plate or of parts with their own spectra.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import (
    Belief,
    Columns,
    Nudge,
    Parameter,
    Predictions,
    Report,
    Rows,
    Scene,
    Tempering,
    Values,
    scene_of,
)
from sonoshape.lazy import cached_property
from sonoshape.likelihood.independent_report import Contribution, figures_of, report_of, strain_findings
from sonoshape.likelihood.matrices import AUDIBLE, USUAL_AVERAGES, Matrices, Mixture, adjoint
from sonoshape.likelihood.matrix_tangent import MatrixTangent
from sonoshape.likelihood.patches import BACKGROUND, Patch
from sonoshape.likelihood.patterns import WHITE, Aperture, Region, normalised
from sonoshape.likelihood.points import Places, field_and_slopes, places_for, with_dipoles
from sonoshape.observations import Observations, as_rows
from sonoshape.problem import Problem

MOST_REGIONS = 8  # smaller parts share the variances of the nearest
MOST_INFLATION = 25.0
MESH_ERROR = 0.1  # of a boundary's place, in the mesh's spacings
DISCOUNTS = 10.0, 100.0  # on an island beside a steep boundary: of parts that move as one, and of incoherent ones
SKETCH = 12, 6  # of the whitened matrices, which is enough for the curvature. The gradient is exact
SKETCHED = 24  # frequencies. With no more, a sketch on both sides would miss some of the channels' errors
COLD_STEPS, WARM_STEPS = 12, 4
VARIANCE_DOUBT = 2.0  # the prior deviation of a variance's logarithm, about its estimate
KNOT_COST = 1.5  # in log evidence, for each variance that was fitted and is not negligible


@dataclass(frozen=True, eq=False)
class Independent:
    problem: Problem
    observations: Observations
    data: Matrices  # at the lowest frequencies, which the mesh can carry
    aperture: Aperture
    lengths: tuple[float, ...]  # m
    of_transfer: Sequence[Parameter]
    pieces = 1

    @cached_property
    def places(self) -> Sequence[Places]:
        return places_for(self.aperture.transfer.wavenumbers.max())

    @property
    def parameters(self) -> Sequence[Parameter]:
        return *self.places, *self.of_transfer

    @cached_property
    def _still(self) -> dict[bytes, list[Array]]:
        return {}

    def still(self, table: Array) -> list[Array]:
        """The patterns of these patches. Their maps were fitted to the array as it was stated, errors and all."""
        if (key := table.tobytes()) not in self._still:
            self._still[key] = [patch.pattern(self.aperture) for patch in Patch.all_of(table)]
        return self._still[key]

    def scene(self, values: Values) -> Scene:
        given = Scene(np.array([0.0, 1.0]), np.ones(len(self.data.power) * self.data.receivers))
        return scene_of(given, self.parameters, values)

    def predict(self, sources: Sources, scene: Scene) -> Array:
        return (sources.loads / sources.mesh.node_areas.mean()).astype(np.float32)

    def linearised(
        self, predictions: Predictions, mean: Sources, values: Values, scales: Mapping[str, float], tempering: Tempering
    ) -> "IndependentFit":
        own = {p.name: values.get(p.name, p.initial) for p in self.parameters if p.name in scales}
        return IndependentFit(self, predictions.mean, mean, self.scene(values), own, values, tempering)

    def rows(self, weighing: "IndependentFit", mean: Sources, scene: Scene, piece: int) -> Rows:
        return NoRows(sum(len(own.entries) for own in weighing.columns)) if piece else weighing


@dataclass(frozen=True)
class NoRows:
    entries: int
    residual, groups = np.empty(0), None

    @property
    def responses(self) -> tuple[Array, Array]:
        return np.empty((self.entries, 0)), np.zeros(self.entries)

    def derivatives(self, clouds: Array, nodes: Array) -> tuple[Array, Array]:
        return np.empty((len(nodes), 0), np.float32), np.zeros(len(nodes))


@dataclass(frozen=True, eq=False)
class IndependentFit:
    likelihood: Independent
    loads: Array  # (node,): the members' mean area there, over a cell's
    source: Sources
    scene: Scene
    values: Values  # of the parameters that have columns
    last: Values  # what the last fit has learnt
    tempering: Tempering

    groups = None  # `Mixture.averages` allows for the model's error

    @property
    def weighing(self) -> "IndependentFit":
        return self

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
        slopes = mesh.node_mean @ (mesh.gradient @ self.loads).reshape(2, -1).T
        shifts = mesh.spacing / 16 * slopes / (self.loads[:, None] + 1e-9)
        return mesh.points + mesh.spacing * shifts / np.maximum(np.linalg.norm(shifts, axis=1, keepdims=True), 1)

    def _factors(self, aperture: Aperture) -> Iterator[tuple[Array, Array]]:
        """Z and the lags, with the pattern Z Z* times the lags: for each region's lengths, then two for each beside."""
        for region in self.regions:
            heard = region if aperture is self.aperture else replace(region, aperture=aperture)
            yield from ((factor, region.lags) for factor in heard.factors)
        for row in self.scene.beside:
            fields, lags = with_dipoles(aperture, row[None])[..., 0], self.aperture.lags(row[:2])
            yield from ((fields[:1].transpose(1, 2, 0), lags), (fields[1:].transpose(1, 2, 0), lags))

    @property
    def _table(self) -> Array:
        return self.last.get("patches", np.empty((0, 7)))

    @cached_property
    def _patterns(self) -> tuple[Array, Array]:
        """Those, then the patches' and the diffuse field's; and their sizes."""
        patterns = [factor @ adjoint(factor) * lags for factor, lags in self._factors(self.aperture)]
        return normalised([*patterns, *self.likelihood.still(self._table), self.aperture.diffuse])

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
    def learnt(self) -> Values:
        mixture, own = self.mixture, {"inflation": np.array(self.inflation), "centres": self._centres}
        own |= {"patches": self._table} if len(self._table) else {}
        return own | {"knots": mixture.knots, "noise": mixture.noise, "factors": mixture.factors}

    @cached_property
    def _weights(self) -> Array:
        """(frequency,): the averages, tempered."""
        blur = self.aperture.transfer.plane_wavenumbers * self.tempering.width * bool(self.regions)
        return self.mixture.averages / self.inflation / (1 + blur**4)

    @cached_property
    def _gradient(self) -> Array:
        """(frequency, receiver, receiver): of one snapshot's log likelihood by the covariance."""
        return self.mixture.data.spread(self.mixture.weighted - self.mixture.inverse).astype(np.complex64)

    @property
    def tangent(self) -> MatrixTangent:
        basis, pull = self.mixture.data.basis, self._gradient * self._weights[:, None, None].astype(np.float32)
        sides = (side if basis is None else side @ basis for side in self._sketches)
        return MatrixTangent(self.scene, next(sides), next(sides), pull, self._half, self._moves)

    def _half(self, nudge: Nudge | None) -> Array:
        """The diffuse field is taken at the array as stated, so no nudge changes it. Alone, it tests no channel.

        The difference is central. Points can follow some motions of the array exactly, and an error would hide that.
        """
        variances, own = self._variances.T[..., None, None], list(self._factors(self.aperture))
        half, changes = (
            variances[-1] * self.aperture.diffuse * bool(own and nudge is None),
            (factor for factor, _ in own),
        )
        if nudge is not None:
            ends = (self._factors(self.likelihood.aperture.in_scene(nudge.of(self.scene, way))) for way in (0.5, -0.5))
            changes = (ahead - behind for (ahead, _), (behind, _) in zip(*ends, strict=True))
        for change, (factor, lags), variance in zip(changes, own, variances, strict=False):
            half += change @ adjoint(factor) * (lags * variance)
        return half

    def _moves(self, rows: Array) -> tuple[Array, Array, Array]:
        """For each entry of these sources beside the level set: k and v as in `_pairs`, and the gradient.

        k and v come for the source and for each of its dipoles, along a first axis.
        """
        found = [(*np.zeros((2, 3, *self._gradient.shape[:2], 0), np.complex64), np.empty(0))]
        beside = zip(itertools.count(len(self.regions) * len(self.likelihood.lengths), 2), self.scene.beside)
        for index, row in ((index, row) for index, row in beside if len(row) == rows.shape[1]):
            field, slopes = (own.astype(np.complex64) for own in field_and_slopes(self.aperture, row))
            partner = field * self._variances.T[[index, index + 1, index + 1], :, None, None]
            scores = 2 * (adjoint(slopes) @ (self._gradient * self.aperture.lags(row[:2])) @ partner).real
            found.append((slopes, partner.repeat(len(row), -1), self._weights @ scores.sum((0, -1))))
        return tuple(np.concatenate(own, -1) for own in zip(*found, strict=True))  # type: ignore[return-value]

    @property
    def columns(self) -> list[Columns]:
        chosen = (p for p in self.likelihood.parameters if p.name in self.values)
        return [p.linearised(self.values[p.name], self.source) for p in chosen]

    @property
    def responses(self) -> tuple[Array, Array]:
        tangent = self.tangent
        found = np.concatenate([own.responses(tangent) for own in self.columns])
        return self._whitened(found[:, :-1].copy()), found[:, -1]

    def _pairs(self, places: Array, nodes: Array) -> tuple[Array, Array]:
        """k and v (frequency, receiver, place): a cell's area added there adds k v* + v k* to the covariance."""
        fields, count = self.aperture.fields(places), len(self.likelihood.lengths)
        partners = np.zeros_like(fields)
        for part, region in enumerate(self.regions):
            own, variances = np.flatnonzero(self._owner[nodes] == part), self._variances[:, count * part :][:, :count]
            partners[..., own] = region.partners(places[own], fields[..., own], variances)
        return fields, partners

    def _scores(self, fields: Array, partners: Array, nodes: Array) -> Array:
        """(frequency, place): the gradient of one snapshot's log likelihood by a cell's area added there."""
        partners = partners.copy()
        for part, region in enumerate(self.regions):
            own = np.flatnonzero(self._owner[nodes] == part)
            partners[..., own] = (self._gradient * region.lags) @ partners[..., own]
        return 2 * (fields.real * partners.real + fields.imag * partners.imag).sum(1, dtype=float)

    def derivatives(self, clouds: Array, nodes: Array) -> tuple[Array, Array]:
        """The rows' products are the Fisher information, averages * trace(C^-1 dC C^-1 dC)."""
        (fields, partners), cells = (
            self._pairs(clouds[:, 1:3], nodes),
            clouds[:, 0] / self.source.mesh.node_areas.mean(),
        )
        rows = self.tangent.of_pairs(fields, partners * cells.astype(np.float32))
        return self._whitened(rows), self._weights @ self._scores(fields, partners, nodes) * cells

    @cached_property
    def inflation(self) -> float:
        """No less than keeps the boundary as uncertain as the mesh's own error. Its variance goes as this."""
        ratio = MESH_ERROR * self.source.mesh.spacing / self.tempering.width if self.tempering.width else 0
        return max(self._sandwich, float(self.last.get("inflation", 1) * ratio * bool(self.regions)))

    @property
    def _sandwich(self) -> float:
        """A part that is louder in some places than in others is so at all frequencies, and holes would mimic that.

        This is the sandwich estimate: within the parts, the scatter of the scores' sum over that of independent terms.
        """
        inner = np.flatnonzero((self.source.parts.owner >= 0) & (self.loads > 0.8))
        if len(inner) < 10 or len(self.mixture.noise) < 4:
            return 1.0
        inner = inner[:: 1 + len(inner) // 200]
        scores = self._scores(*self._pairs(self.source.mesh.points[inner], inner), inner)
        ratio = (scores.sum(0) ** 2).sum() / ((np.diff(scores, axis=0) ** 2).sum() / 2 + 1e-300)
        return float(np.clip(np.sqrt(ratio * self.last.get("inflation", ratio)), 1, MOST_INFLATION))

    @cached_property
    def _sketches(self) -> tuple[Array, Array]:
        """Random combinations of the whitened channels, (frequency, n, channel) each, which keep norms on average."""
        white, rng = self.mixture.whitening, np.random.default_rng(0)
        frequencies, count, _ = white.shape
        sizes = SKETCH[0], math.ceil(SKETCH[1] * max(SKETCHED / 2 / frequencies, 1) ** 0.5)
        draws = (np.exp(2j * np.pi * rng.random((frequencies, size, count))) / np.sqrt(size) for size in sizes)
        left, right = (draw @ white for draw in draws)
        left = left if frequencies > SKETCHED else white
        return (left * np.sqrt(self._weights)[:, None, None]).astype(np.complex64), right.astype(np.complex64)

    @cached_property
    def _nuisance(self) -> tuple[Array, Array, Array]:
        """The singular value decomposition of the variances' own rows, (frequency, pattern, row)."""
        (left, right), mixture = self._sketches, self.mixture
        rows = as_rows(
            (left[:, None] @ mixture.patterns @ adjoint(right)[:, None]).reshape(*mixture.variances.shape, -1)
        )
        return np.linalg.svd(rows * (VARIANCE_DOUBT * mixture.variances[..., None]), full_matrices=False)

    def _whitened(self, raw: Array) -> Array:
        """With the variances integrated out."""
        _, sizes, directions = self._nuisance
        rows, directions = (
            raw.reshape(len(raw), len(sizes), directions.shape[-1]).swapaxes(0, 1),
            directions.astype(raw.dtype),
        )
        rows -= (
            rows @ directions.swapaxes(1, 2) * (1 - (1 + sizes[:, None] ** 2) ** -0.5).astype(raw.dtype)
        ) @ directions
        return raw

    @cached_property
    def residual(self) -> Array:
        """It takes out of the gradient what a further step of the variances would."""
        (mixing, sizes, directions), mixture = self._nuisance, self.mixture
        scores = (mixture.traces(mixture.weighted) - mixture.traces(mixture.inverse)) * mixture.variances
        scores = (VARIANCE_DOUBT * self._weights[:, None] * scores)[:, None] @ mixing
        return -((scores * (sizes / np.sqrt(1 + sizes**2))[:, None]) @ directions).ravel()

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

    @cached_property
    def energy(self) -> tuple[Array, Array, float]:
        """Of a patch that belongs to the weakest part. With no part, one that would be plain to hear."""
        mesh, wavenumbers = self.source.mesh, self.aperture.transfer.plane_wavenumbers
        nodes = np.linspace(0, len(mesh.points) - 1, 40).astype(int)
        if not self.regions:
            return wavenumbers, np.full(len(wavenumbers), 1 / mesh.node_areas.mean() ** 2), DISCOUNTS[0]
        rows = self.tangent.of_pairs(*self._pairs(mesh.points[nodes], nodes)).astype(float)
        rows /= mesh.node_areas.mean()
        energy = np.quantile((rows.reshape(len(nodes), len(wavenumbers), -1) ** 2).sum(-1), 0.3, axis=0)
        shares = self._shares.sum((0, 1))
        return (
            wavenumbers,
            energy,
            DISCOUNTS[int(shares[np.array(self.likelihood.lengths) == WHITE].sum() > shares.sum() / 2)],
        )

    @cached_property
    def cost(self) -> float:
        """On the scale of `PressureFit.cost`. Frequencies beyond the mesh count as noise."""
        data, mixture, observations = self.likelihood.data, self.mixture, self.likelihood.observations
        counts, used = observations.frequency_counts, len(data.power)
        outside = counts[used:] @ (1 + np.log(observations.power[used:]))
        fitted = np.count_nonzero(mixture.knots > AUDIBLE) + used
        each = mixture.cost + counts[:used] @ np.log(data.power / 2) + outside
        return float((data.averages or USUAL_AVERAGES) * each + KNOT_COST * fitted)

    @cached_property
    def figures(self) -> dict[str, float]:
        return figures_of(self.likelihood.problem, self.aperture, self.mixture)

    def report(self, unfitted: Array, influence: Array, beliefs: Mapping[str, Belief]) -> Report:
        likelihood, patches = self.likelihood, Patch.all_of(self._table[self._table[:, 0] != BACKGROUND])
        fitted = likelihood.problem, likelihood.observations, self.aperture, self.mixture, likelihood.lengths
        report = report_of(*fitted, self._contributions(beliefs, patches))
        optional = (p for p in likelihood.of_transfer if p.name in self.values and p.scales and p.scales.chance < 1)
        strains = strain_findings([p.linearised(self.values[p.name], self.source).entries for p in optional])
        return replace(report, findings=[*report.findings, *strains], strength=self._strength(patches))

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
