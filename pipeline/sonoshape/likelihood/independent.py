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
from sonoshape.likelihood.carrying import carried_by
from sonoshape.likelihood.changes import Changes
from sonoshape.likelihood.independent_report import figures_of, report_of
from sonoshape.likelihood.matrices import AUDIBLE, USUAL_AVERAGES, adjoint
from sonoshape.likelihood.matrix_tangent import MatrixTangent
from sonoshape.likelihood.patches import BACKGROUND, Patch
from sonoshape.likelihood.points import field_and_slopes
from sonoshape.likelihood.reports import far_off_findings
from sonoshape.likelihood.terms import Heard
from sonoshape.observations import Observations, as_rows
from sonoshape.problem import Problem
from sonoshape.tangent import by_motion

PHASE_PER_CELL = 2.4  # the most that the mesh is asked to carry
MOST_INFLATION = 25.0  # beyond it, a wrong array would not be mended, and a small part would shrink
MESH_ERROR = 0.1  # of a boundary's place, in the mesh's spacings
FIELD_ERROR = 0.007  # of a part's field at a receiver: its relative error, which all frequencies share
MASKED = 2.0  # in the mesh's spacings: how far beside a part its sound masks an island's
SKETCH = 12, 6  # of the whitened matrices, at least, for the curvature. The gradient is exact
SKETCHED = 24  # frequencies. With no more, a sketch on both sides would miss some of the channels' errors
VARIANCE_DOUBT = 2.0  # the prior deviation of a variance's logarithm, about its estimate
STRAIN = 2.0  # prior deviations. Larger errors of the channels can turn one part's field into another's
KNOT_COST = 1.5  # in log evidence, for each variance that was fitted and is not negligible


@dataclass(frozen=True, eq=False)
class Independent(Heard):
    problem: Problem
    observations: Observations
    of_transfer: Sequence[Parameter]
    pieces = 1

    @property
    def parameters(self) -> Sequence[Parameter]:
        return *self.places, *self.of_transfer

    def scene(self, values: Values) -> Scene:
        given = Scene(np.array([0.0, 1.0]), np.ones(len(self.data.power) * self.data.receivers))
        return scene_of(given, self.parameters, values)

    def predict(self, sources: Sources, scene: Scene) -> Array:
        return (sources.loads / sources.mesh.node_areas.mean()).astype(np.float32)

    def linearised(
        self, predictions: Predictions, mean: Sources, values: Values, scales: Mapping[str, float], tempering: Tempering
    ) -> "IndependentFit":
        own = {p.name: values.get(p.name, p.initial) for p in self.parameters if p.name in scales}
        return IndependentFit(self, predictions.mean, mean, self.scene(values), own, values, scales, tempering)

    def rows(self, weighing: "IndependentFit", mean: Sources, scene: Scene, piece: int) -> Rows:
        return NoRows(sum(len(own.entries) for own in weighing.columns.values())) if piece else weighing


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
class IndependentFit(Changes):
    likelihood: Independent
    scales: Mapping[str, float]
    tempering: Tempering

    groups = None  # `Mixture.averages` allows for the model's error

    @property
    def weighing(self) -> "IndependentFit":
        return self

    @cached_property
    def carried(self) -> Values:
        names = [name for name, own in self.columns.items() if own.carries]
        if not names or not self.regions:
            return {}
        rows = {name: own[:, :-1] for name, own in self._responses.items() if self.scales[name] or name in names}
        others = [self.scales[name] * own for name, own in rows.items() if name not in names]
        return carried_by(self._motions[:, :-1], others, {name: rows[name] for name in names})

    @property
    def learnt(self) -> Values:
        mixture, own = self.mixture, {"inflation": np.array(self.inflation), "centres": self._centres}
        own |= {"patches": self._table} if len(self._table) else {}
        return own | {"knots": mixture.knots, "noise": mixture.noise, "factors": mixture.factors}

    @cached_property
    def _weights(self) -> Array:
        """(frequency,): the averages, tempered. A shape learns nothing from waves that the mesh cannot carry."""
        wavenumbers = self.aperture.transfer.plane_wavenumbers * bool(self.regions)
        carried = wavenumbers <= max(PHASE_PER_CELL / self.source.mesh.spacing, wavenumbers[0])
        return carried * self.mixture.averages / self.inflation / (1 + (wavenumbers * self.tempering.width) ** 4)

    @cached_property
    def _gradient(self) -> Array:
        """(frequency, receiver, receiver): of one snapshot's log likelihood by the covariance."""
        return self.mixture.data.spread(self.mixture.weighted - self.mixture.inverse).astype(np.complex64)

    @property
    def tangent(self) -> MatrixTangent:
        basis, pull = self.mixture.data.basis, self._gradient * self._weights[:, None, None].astype(np.float32)
        sides = (side if basis is None else side @ basis for side in self._sketches)
        return MatrixTangent(self.scene, next(sides), next(sides), pull, self._half, self._moves)

    @cached_property
    def _motions(self) -> Array:
        """(3, row + 1): the responses to a motion of all the regions."""
        tangent, top = self.tangent, self.aperture.transfer.wavenumbers.max()
        slopes = by_motion(lambda motion: tangent.of_half(*self._half_of_motion(motion)), self.source.mesh, top)
        return self._whitened(slopes)

    def _moves(self, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each of these sources beside the level set: k and v as in `_pairs`, and the gradient, for each entry.

        k and v come for each of its fields, along a first axis.
        """
        beside = zip(itertools.count(len(self.regions) * len(self.likelihood.lengths), 2), self.scene.beside)
        for index, row in ((index, row) for index, row in beside if len(row) == rows.shape[1]):
            field, slopes = (own.astype(np.complex64) for own in field_and_slopes(self.aperture, row))
            partner = field * self._variances.T[index + (np.arange(len(field)) > 0), :, None, None]
            pulled = (self._gradient * self.aperture.lags(row[:2])) @ partner[..., 0].transpose(1, 2, 0)
            scores = 2 * np.einsum("nfre,frn->fe", slopes.conj(), pulled).real
            yield slopes, partner.repeat(len(row), -1), self._weights @ scores

    @property
    def columns(self) -> dict[str, Columns]:
        chosen = (p for p in self.likelihood.parameters if p.name in self.values)
        return {p.name: p.linearised(self.values[p.name], self.source) for p in chosen}

    @cached_property
    def _responses(self) -> dict[str, Array]:
        """(entry, row + 1), with the gradient last."""
        tangent = self.tangent
        return {name: self._whitened(own.responses(tangent)) for name, own in self.columns.items()}

    @property
    def responses(self) -> tuple[Array, Array]:
        carried = {name: self._responses[name] + own @ self._motions for name, own in self.carried.items()}
        rows = np.concatenate([*(self._responses | carried).values()])
        return rows[:, :-1], rows[:, -1]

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
        """Many averages do not lessen the error of the mesh, nor that of the fields of parts whose form is rigid."""
        ratio = MESH_ERROR * self.source.mesh.spacing / self.tempering.width if self.tempering.width else 0
        of_mesh = float(self.last.get("inflation", 1) * ratio * bool(self.regions))  # a boundary's variance goes as it
        is_rigid = self.scene.beside or not self.regions
        of_fields = FIELD_ERROR**2 * self.mixture.averages * self.mixture.phase_information if is_rigid else 0
        return max(self._sandwich, of_mesh, 1 + of_fields)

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
        sizes = max(SKETCH[0], count // 2), math.ceil(SKETCH[1] * max(SKETCHED / 2 / frequencies, 1) ** 0.5)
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
        """In place, with the variances integrated out. A gradient after the rows stays as it is."""
        _, sizes, directions = self._nuisance
        rows = raw[:, : directions[:, 0].size].reshape(len(raw), *directions[:, 0].shape).swapaxes(0, 1)
        directions = directions.astype(raw.dtype)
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
    def energy(self) -> tuple[Array, Array, Array | float]:
        """Of a patch that belongs to the weakest part. With no part, one that would be plain to hear.

        In and beside an incoherent part it is thousands of times less, since the part's own sound masks it.
        """
        mesh, wavenumbers = self.source.mesh, self.aperture.transfer.plane_wavenumbers
        if not self.regions:
            return wavenumbers, np.full(len(wavenumbers), 1 / mesh.node_areas.mean() ** 2), 1.0
        anywhere = self._energy_at(np.linspace(0, len(mesh.points) - 1, 40).astype(int))
        at_edge = self._energy_at(np.argsort(np.abs(self.loads - 0.5), kind="stable")[:20])
        away = self.source.parts.distances.min(0) / (MASKED * mesh.spacing)
        return wavenumbers, anywhere, np.minimum(at_edge.sum() / (anywhere.sum() + 1e-300), 1) ** (2 - away).clip(0, 1)

    def _energy_at(self, nodes: Array) -> Array:
        mesh = self.source.mesh
        rows = self.tangent.of_pairs(*self._pairs(mesh.points[nodes], nodes)).astype(float) / mesh.node_areas.mean()
        return np.quantile((rows.reshape(len(nodes), len(self._weights), -1) ** 2).sum(-1), 0.3, axis=0)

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
        pulls = {p.name: p.linearised(self.values[p.name], self.source).entries for p in optional}
        strains = far_off_findings(likelihood.problem, pulls, STRAIN)
        return replace(report, findings=[*report.findings, *strains], strength=self._strength(patches))
