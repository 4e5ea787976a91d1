"""One coherent source: the data are its prediction plus Gaussian noise of a size that is inferred."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Columns, Forward, Parameter, Point, Predictions, Report, Scene, Tempering, Values
from sonoshape.labelled import labelled
from sonoshape.likelihood.noise import Noise, fit_figures, infer_noise
from sonoshape.likelihood.powers import coherent_powers
from sonoshape.likelihood.reports import blame_findings, clutter_findings, data_variables, fit_findings, left_out
from sonoshape.observations import Observations, as_rows, as_values, sums_by
from sonoshape.problem import Problem

LAST_BLUR = 4.0  # radians of a wave in the boundary's width, beyond which its frequency is not yet in play


@dataclass(frozen=True, eq=False)
class Pressures:
    problem: Problem
    data: Observations
    forward: Forward
    parameters: Sequence[Parameter]
    given: Scene
    groups: Array  # (datum,): neighbouring receivers, which share whatever the model gets wrong
    without: frozenset[str] = frozenset()
    whole: "Pressures | None" = None  # the same for all frequencies, if these are the usable ones alone

    def scene(self, values: Values) -> Scene:
        scene = self.given
        for parameter in self.parameters:
            scene = parameter.applied(values[parameter.name], scene) if parameter.name in values else scene
        return scene

    def predict(self, sources: Sources, scene: Scene) -> Array:
        """Without the scene's factor, which may be too large or too small for single precision."""
        return self.forward.moved(scene.shifts, scene.slowness).field(sources)

    def linearised(
        self, predictions: Predictions, mean: Sources, values: Values, scales: Mapping[str, float], tempering: Tempering
    ) -> "PressureFit":
        return PressureFit(self, self.data, predictions, mean, self.scene(values), values, scales, tempering)


@dataclass(frozen=True, eq=False)
class PressureFit:
    likelihood: Pressures
    data: Observations
    predictions: Predictions
    source: Sources
    scene: Scene
    values: Values
    scales: Mapping[str, float]
    tempering: Tempering

    @property
    def learnt(self) -> Values:
        return {}

    @cached_property
    def predicted(self) -> Array:
        return self.predictions.mean * self.scene.factor + self.scene.clutter

    @cached_property
    def point(self) -> Point:
        sample, predicted = self.predictions.sample, self.predicted
        spread = self.data.squares(sample - sample.mean(0)).mean(0) * np.abs(self.scene.factor) ** 2
        precision = 1 / self._noise_with(spread).variance
        direct, residual = predicted - self.scene.clutter, self.data.values - predicted
        return Point(self.likelihood.forward, self.scene, self.source, direct, residual, precision)

    @cached_property
    def _columns(self) -> dict[str, Columns]:
        chosen = (parameter for parameter in self.likelihood.parameters if parameter.name in self.scales)
        return {p.name: p.linearised(self.values.get(p.name, p.initial), self.point) for p in chosen}

    @cached_property
    def _gaps(self) -> Array:
        """(member, datum): the first members' predictions less their mean, over the rough noise.

        Members share one value of each parameter. What a member's own value would absorb is taken out of its gap.
        """
        sample, weights = self.predictions.sample, np.sqrt(self.point.precision)
        gaps = as_rows((sample - sample.mean(0)) * (weights * self.scene.factor).astype(sample.dtype))
        present = [scale * self._columns[name].responses for name, scale in self.scales.items() if scale]
        if present and "absorption" not in self.likelihood.without:
            design = as_rows(np.concatenate(present) * weights)
            factor = np.linalg.cholesky(design @ design.T * (1 + 1e-12 * np.eye(len(design))) + np.eye(len(design)))
            basis = linalg.solve_triangular(factor, design, lower=True, check_finite=False).astype(gaps.dtype)
            gaps -= (gaps @ basis.T) @ basis
        return as_values(gaps)

    @cached_property
    def spread(self) -> Array:
        """(datum,): the members' variance of each part."""
        return self.data.squares(self._gaps).mean(0) / self.point.precision

    def _noise_with(self, spread: Array | float) -> Noise:
        return infer_noise(self.data, self.predicted, spread, "robustness" not in self.likelihood.without)

    @cached_property
    def noise(self) -> Noise:
        return self._noise_with(self.spread)

    @cached_property
    def _blur(self) -> Array:
        width = 0.0 if "continuation" in self.likelihood.without else self.tempering.width
        return self.likelihood.forward.wavenumbers * width

    @cached_property
    def kept(self) -> Array:
        """The data in play."""
        return np.flatnonzero((self._blur < LAST_BLUR) | (self.data.frequency < 2))

    @cached_property
    def weights(self) -> Array:
        """(datum in play,): one over the tempered noise, which is equation 6 of docs/method.md."""
        data, noise, tempering = self.data, self.noise, self.tempering
        distrust = noise.variance / noise.healthy
        spread = data.by_frequency(self.spread)[data.frequency]
        misses = data.by_frequency(data.squares(self.point.residual) / distrust)[data.frequency]
        variance = tempering.inflation * noise.healthy + self._blur**4 * (spread + misses)
        return (distrust * variance)[self.kept] ** -0.5

    @cached_property
    def _decorrelation(self) -> Array | None:
        """The given covariance keeps its correlations; what was added to the noise has none."""
        if (given := self.data.selected(self.kept).covariance) is None:
            return None
        weights = np.repeat(self.weights, 2)
        correlation = given * np.outer(weights, weights)
        np.fill_diagonal(correlation, np.maximum(correlation.diagonal(), 1) + 1e-9)
        return linalg.solve_triangular(np.linalg.cholesky(correlation), np.eye(len(weights)), lower=True)

    def _rows(self, weighted: Array) -> Array:
        return as_rows(weighted) if self._decorrelation is None else as_rows(weighted) @ self._decorrelation.T

    @cached_property
    def residual(self) -> Array:
        return self._rows(self.point.residual[self.kept] * self.weights)

    @cached_property
    def columns(self) -> dict[str, Columns]:
        whitened = {name: self._rows(own.responses[:, self.kept] * self.weights) for name, own in self._columns.items()}
        return {name: replace(own, responses=whitened[name]) for name, own in self._columns.items()}

    @cached_property
    def _in_play(self) -> Forward:
        forward = self.likelihood.forward.moved(self.scene.shifts, self.scene.slowness)
        return forward.selected(self.kept).linearised(self.source)

    @cached_property
    def _scale(self) -> Array:
        return self.weights * self.scene.factor[self.kept]

    def jacobian(self, clouds: Array, nodes: Array) -> Array:
        if self.scene.amplitude is not None:
            clouds = np.column_stack([clouds[:, 0] * self.scene.amplitude[nodes], clouds[:, 1:]])
        return as_rows(self._in_play.of_clouds(clouds))

    def gradient(self, clouds: Array, nodes: Array) -> Array:
        return np.zeros(len(nodes))

    def whitened(self, raw: Array) -> Array:
        return self._rows(as_values(raw) * self._scale)

    def whitened_transposed(self, rows: Array) -> Array:
        return as_rows(
            as_values(rows if self._decorrelation is None else rows @ self._decorrelation) * self._scale.conj()
        )

    @cached_property
    def groups(self) -> Array:
        return np.repeat(self.likelihood.groups[self.kept], 2)

    @cached_property
    def energy(self) -> tuple[Array, Array]:
        forward, frequency = self.likelihood.forward, self.data.frequency[self.kept]
        energy = sums_by(frequency, forward.strength[self.kept] * np.abs(self._scale) ** 2)
        return self.data.by_frequency(forward.wavenumbers)[: len(energy)], energy

    @cached_property
    def cost(self) -> float:
        squares, noise = self.data.squares(self.point.residual), self._noise_with(0.0)
        variance = np.sqrt(noise.variance * noise.healthy)  # only the weights square a fault's factor
        return float(self.data.parts / 2 * (squares / variance + np.log(variance)).sum())

    @cached_property
    def figures(self) -> dict[str, float]:
        return fit_figures(self.data, self.predicted, self.noise)

    def report(self, unfitted: Array, influence: Array) -> Report:
        problem, whole = self.likelihood.problem, self.likelihood.whole or self.likelihood
        data, scene, fitted = whole.data, whole.scene(self.values), whole.data.lowest(self.data.frequency.max() + 1)
        point = replace(self.point, forward=whole.forward, scene=scene)
        predicted, spread = point.field(scene), np.zeros(len(data))
        predicted[fitted], spread[fitted] = self.predicted, self.spread
        noise = infer_noise(data, predicted, spread)
        variables, figures = (
            data_variables(problem.measurement, data, predicted, noise),
            fit_figures(data, predicted, noise),
        )
        lit = variables["emitter_fault"].values[self.data.emitter] == "" if data.emitters else np.ones(len(self.data))
        misfits, skill = self._left_out(unfitted, influence, lit[self.kept])
        healthy = variables["receiver_fault"].values == "" if problem.operator is None else misfits > 0
        healthy = healthy & (misfits > 0) if data.emitters else healthy
        figures["left_out_misfit"] = float(np.sqrt(np.mean(misfits[healthy | ~healthy.any()] ** 2)))
        figures["noise_inferred"] = int(not data.trusted)
        if problem.operator is None:
            variables["left_out_misfit"] = labelled(
                ("receiver",), misfits, "1", "misfit when predicted from the others"
            )
        if problem.operator is None and not data.emitters:  # a scatterer's parts have no fields of their own
            variables |= coherent_powers(
                problem, data, point.weighted(self.source.parts.nearest), noise.variance * self.tempering.inflation
            )
        findings = fit_findings(problem, figures, skill)
        if problem.operator is None:
            findings += blame_findings(variables)
        if np.any(scene.clutter):
            share = data.squares(np.asarray(scene.clutter)).sum() / data.squares(data.values).sum()
            variables["clutter_share"] = labelled(
                ("quantile",), np.full(3, share), "1", "share of the power from outside"
            )
            findings = clutter_findings(share) + findings
        scale = (self.weights / np.sqrt(self.point.precision[self.kept])).astype(self._gaps.real.dtype)
        return Report(variables, figures, findings, scene.amplitude, self._rows(self._gaps[:, self.kept] * scale))

    def _left_out(self, unfitted: Array, influence: Array, lit: Array) -> tuple[Array, float]:
        """Each receiver's misfit, and how much nearer the predictions are than no source at all, in chi squared.

        The misfits count the data that are `lit`, by a healthy emitter. A lone receiver loses one emitter at a time.
        """
        data, kept = self.data, self.kept
        units = data.receiver if self.likelihood.problem.operator is None else self.likelihood.groups
        together = data.emitter if data.emitters and data.receivers == 1 else units
        errors = left_out(unfitted, influence, np.repeat(together[kept], 2))
        in_noise = (errors * unfitted).reshape(-1, 2).sum(1) / (self.weights**2 * self.noise.reference[kept])
        count = max(units.max() + 1, data.receivers)
        misfits = sums_by(units[kept], lit * in_noise, count) / np.maximum(
            data.parts * np.bincount(units[kept], lit, count), 1
        )
        empty = replace(self.point, source=replace(self.source, phi=np.full_like(self.source.phi, -1)))
        silence = self._rows((data.values - empty.field(self.scene))[kept] * self.weights)
        return np.sqrt(np.maximum(misfits, 0)), float(silence @ silence - errors @ errors)
