"""Parts that are independent of one another, and at each frequency: the likelihood of the cross-spectral matrices.

Each part's amplitude is a Gaussian field, with a variance for each of a few correlation lengths and for each frequency.
It is integrated out. That serves steady sounds, and a single measurement of a plate or of parts with their own spectra.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Predictions, Report, Rows, Scene, Tempering, Values
from sonoshape.lazy import cached_property
from sonoshape.likelihood.independent_report import Contribution, report_of
from sonoshape.likelihood.matrices import Matrices, Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture, Region, normalised
from sonoshape.likelihood.points import placed
from sonoshape.observations import Observations, as_rows
from sonoshape.problem import Problem

MOST_REGIONS = 8  # smaller parts share the variances of the nearest
MOST_INFLATION = 25.0
SKETCH = 12, 6  # of the whitened matrices, which is enough for the curvature. The gradient is exact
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
    parameters = ()
    pieces = 1

    def scene(self, values: Values) -> Scene:
        return Scene(np.array([0.0, 1.0]), np.ones(0))

    def predict(self, sources: Sources, scene: Scene) -> Array:
        return (sources.loads / sources.mesh.node_areas.mean()).astype(np.float32)

    def linearised(
        self, predictions: Predictions, mean: Sources, values: Values, scales: Mapping[str, float], tempering: Tempering
    ) -> "IndependentFit":
        return IndependentFit(self, predictions.mean, mean, values, tempering)

    def rows(self, weighing: "IndependentFit", mean: Sources, scene: Scene, piece: int) -> Rows:
        return NoRows() if piece else weighing


class NoRows:
    residual, responses, groups = np.empty(0), np.empty((0, 0)), None

    def derivatives(self, clouds: Array, nodes: Array) -> tuple[Array, Array]:
        return np.empty((len(nodes), 0), np.float32), np.zeros(len(nodes))


@dataclass(frozen=True, eq=False)
class IndependentFit:
    likelihood: Independent
    loads: Array  # (node,): the members' mean area there, over a cell's
    source: Sources
    last: Values  # "points", and what the last fit has learnt
    tempering: Tempering

    groups = None  # `Mixture.averages` allows for the model's error

    @property
    def weighing(self) -> "IndependentFit":
        return self

    @property
    def values(self) -> Values:
        return {}

    @property
    def responses(self) -> Array:
        return np.empty((0, len(self.residual)))

    @cached_property
    def _owner(self) -> Array:
        parts = self.source.parts
        return parts.distances[:MOST_REGIONS].argmin(0) if len(parts.labels) else np.full(len(self.loads), -1)

    @cached_property
    def regions(self) -> list[Region]:
        mesh, likelihood, held = self.source.mesh, self.likelihood, self.source.parts.owner >= 0
        owns = (
            np.flatnonzero((self._owner == part) & ((self.loads > 0.003) | held))
            for part in range(self._owner.max() + 1)
        )
        return [Region(likelihood.aperture, mesh, own, self.loads[own] + 1e-9, likelihood.lengths) for own in owns]

    @property
    def points(self) -> Array:
        return self.last.get("points", np.empty((0, 2)))

    @cached_property
    def _patterns(self) -> tuple[Array, Array]:
        """Those of each region, then each point's, then the diffuse field's; and their sizes."""
        aperture = self.likelihood.aperture
        patterns = [pattern for region in self.regions for pattern in region.patterns()]
        return normalised([*patterns, *(aperture.spot(place)[0] for place in self.points), aperture.diffuse])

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
        if "centres" not in last or len(last["centres"]) != len(self._centres):
            return mixture.fitted(COLD_STEPS)
        nearest = np.array([np.linalg.norm(last["centres"] - centre, axis=1).argmin() for centre in self._centres], int)
        order = np.r_[(count * nearest[:, None] + np.arange(count)).ravel(), count * len(nearest) : len(last["knots"])]
        return replace(mixture, knots=last["knots"][order] + 1e-5, noise=last["noise"], factors=last["factors"]).fitted(
            WARM_STEPS
        )

    @cached_property
    def _placed(self) -> list[tuple[Array, Array]]:
        first = len(self.regions) * len(self.likelihood.lengths)
        return [
            placed(self.likelihood.aperture, self.mixture, index, place)
            for index, place in enumerate(self.points, first)
        ]

    @property
    def learnt(self) -> Values:
        mixture, points = self.mixture, np.reshape([place for place, _ in self._placed], (-1, 2))
        return {
            "points": points,
            "inflation": np.array(self.inflation),
            "centres": self._centres,
            "knots": mixture.knots,
            "noise": mixture.noise,
            "factors": mixture.factors,
        }

    @cached_property
    def _weights(self) -> Array:
        """(frequency,): the averages, tempered."""
        tempering, physics = self.tempering, self.likelihood.aperture.physics
        blur = physics.plane_wavenumbers(self.source.mesh.domain) * tempering.width
        return self.mixture.averages / self.inflation / (1 + blur**4)

    def _pairs(self, places: Array, nodes: Array) -> tuple[Array, Array]:
        """k and v (frequency, receiver, place): a cell's area added there adds k v* + v k* to the covariance."""
        aperture, count = self.likelihood.aperture, len(self.likelihood.lengths)
        fields = aperture.fields(places) / np.float32(np.sqrt(aperture.forward.strength.mean()))
        partners, weights = np.zeros_like(fields), self.mixture.variances / self._patterns[1]
        for part, region in enumerate(self.regions):
            own = np.flatnonzero(self._owner[nodes] == part)
            partners[..., own] = region.partners(places[own], fields[..., own], weights[:, count * part :][:, :count])
        return fields, partners

    def _cells(self, clouds: Array) -> Array:
        return clouds[:, 0] / self.source.mesh.node_areas.mean()

    def _scores(self, fields: Array, partners: Array, nodes: Array) -> Array:
        """(frequency, place): the gradient of one snapshot's log likelihood by a cell's area added there."""
        mixture, partners = self.mixture, partners.copy()
        by_covariance = mixture.data.spread(mixture.weighted - mixture.inverse).astype(np.complex64)
        for part, region in enumerate(self.regions):
            own = np.flatnonzero(self._owner[nodes] == part)
            partners[..., own] = (by_covariance * region.lags) @ partners[..., own]
        return 2 * (fields.real * partners.real + fields.imag * partners.imag).sum(1, dtype=float)

    def derivatives(self, clouds: Array, nodes: Array) -> tuple[Array, Array]:
        pairs, cells = self._pairs(clouds[:, 1:3], nodes), self._cells(clouds)
        return self._whitened(self._changes(*pairs, cells)), self._weights @ self._scores(*pairs, nodes) * cells

    @cached_property
    def inflation(self) -> float:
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
        draws = (np.exp(2j * np.pi * rng.random((len(white), size, white.shape[1]))) / np.sqrt(size) for size in SKETCH)
        left, right = (draw @ white for draw in draws)
        return (left * np.sqrt(self._weights)[:, None, None]).astype(np.complex64), right.astype(np.complex64)

    def _changes(self, fields: Array, partners: Array, cells: Array) -> Array:
        """Rows whose products are the Fisher information, averages * trace(C^-1 dC C^-1 dC)."""
        left, right = self._sketches
        k, v = (self.mixture.data.of_fields(own) for own in (fields, partners * cells.astype(np.float32)))
        (left_k, left_v), (right_k, right_v) = (
            [np.ascontiguousarray((side @ own).transpose(2, 0, 1)) for own in (k, v)] for side in (left, right)
        )
        rows = left_k[..., None] * right_v[:, :, None].conj() + left_v[..., None] * right_k[:, :, None].conj()
        return as_rows(rows.reshape(len(cells), len(left) * SKETCH[0] * SKETCH[1]))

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

    @cached_property
    def energy(self) -> tuple[Array, Array]:
        """Of a patch that belongs to the weakest part. With no part, one that would be plain to hear."""
        mesh, wavenumbers = (
            self.source.mesh,
            self.likelihood.aperture.physics.plane_wavenumbers(self.source.mesh.domain),
        )
        nodes = np.linspace(0, len(mesh.points) - 1, 40).astype(int)
        if not self.regions:
            return wavenumbers, np.full(len(wavenumbers), 1 / mesh.node_areas.mean() ** 2)
        rows = self._changes(*self._pairs(mesh.points[nodes], nodes), np.ones(len(nodes))).astype(float)
        rows /= mesh.node_areas.mean()
        return wavenumbers, np.quantile((rows.reshape(len(nodes), len(wavenumbers), -1) ** 2).sum(-1), 0.3, axis=0)

    @cached_property
    def cost(self) -> float:
        """On the scale of `PressureFit.cost`. Frequencies beyond the mesh count as noise."""
        data, mixture, observations = self.likelihood.data, self.mixture, self.likelihood.observations
        counts, used = observations.frequency_counts, len(data.power)
        outside = counts[used:] @ (1 + np.log(observations.power[used:]))
        fitted = np.count_nonzero(mixture.knots > 0.01) + used
        return float(mixture.cost + counts[:used] @ np.log(data.power / 2) + outside + KNOT_COST * fitted)

    @cached_property
    def figures(self) -> dict[str, float]:
        mixture, data = self.mixture, self.likelihood.data
        if data.averages == 1:
            left = np.mean(mixture.noise * np.median(mixture.factors) + mixture.variances[:, -1])
            return {"misfit": 1.0, "unexplained": float(np.sqrt(min(left, 1)))}
        unexplained = np.linalg.norm(data.sample - mixture.covariance) / np.linalg.norm(data.sample)
        misfit = np.sqrt((data.averages or mixture.apparent_averages) / mixture.apparent_averages)
        return {"misfit": float(misfit), "unexplained": float(unexplained)}

    def report(self, unfitted: Array, influence: Array) -> Report:
        likelihood, count = self.likelihood, len(self.likelihood.lengths)
        first = count * len(self.regions)
        held = self.source.parts.owner
        regions = [int(self._owner[held == part][0]) for part in range(len(self.source.parts.labels))]
        parts = [Contribution(np.arange(count) + count * region, share=1 / regions.count(region)) for region in regions]
        parts += [Contribution(np.array([index]), *own) for index, own in enumerate(self._placed, first)]
        report = report_of(
            likelihood.problem, likelihood.observations, likelihood.aperture, self.mixture, likelihood.lengths, parts
        )
        if not self.regions:
            return replace(report, figures=report.figures | self.figures)
        # An incoherent amplitude is averaged over half a wavelength, which is what radiates.
        cells = np.where(
            likelihood.lengths,
            1,
            (likelihood.aperture.physics.wavenumbers[:, None] * self.source.mesh.spacing / np.pi) ** 2,
        )
        squares = (self.mixture.variances / self._patterns[1] * likelihood.data.power[:, None])[:, :first].reshape(
            len(cells), -1, count
        )
        strengths = np.sqrt((squares * cells[:, None]).sum(-1).mean(0))
        return replace(
            report, figures=report.figures | self.figures, strength=(strengths / strengths.max())[self._owner]
        )
