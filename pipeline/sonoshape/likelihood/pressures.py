"""One coherent source: the data are its prediction plus Gaussian noise of a size that is inferred."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sonoshape.arrays import Array
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import (
    Belief,
    Columns,
    Forward,
    Parameter,
    Predictions,
    Report,
    Scene,
    Tempering,
    Values,
    scene_of,
)
from sonoshape.labelled import labelled
from sonoshape.lazy import cached_property
from sonoshape.likelihood.advice import causes_of
from sonoshape.likelihood.carrying import carried_by, ridged
from sonoshape.likelihood.noise import Noise, fit_figures, infer_noise, noise_share
from sonoshape.likelihood.powers import coherent_powers, coherent_sound
from sonoshape.likelihood.pressure_rows import PressureRows, Weighing, with_motion
from sonoshape.likelihood.reports import (
    amplitude_figures,
    blame_findings,
    clutter_findings,
    data_variables,
    edge_findings,
    far_off_findings,
    fit_findings,
    left_out,
    spectrum_findings,
)
from sonoshape.likelihood.shadows import shadow_findings
from sonoshape.observations import Observations, as_rows, as_values, sums_by
from sonoshape.problem import Problem
from sonoshape.tangent import PressureTangent

CARRIED = 1.0  # radians in a cell. At shorter waves the mesh's own error at a corner can exceed a given noise


@dataclass(frozen=True, eq=False)
class Pressures:
    problem: Problem
    data: Observations
    forward: Forward
    parameters: Sequence[Parameter]
    given: Scene
    groups: Array  # (datum,): neighbouring receivers, which share whatever the model gets wrong
    of_receivers: frozenset[str] = frozenset()  # the names of parameters that have entries for each receiver
    whole: "Pressures | None" = None  # the same for all frequencies, if these are the usable ones alone
    pieces: int = 1  # a given covariance needs all its rows in one

    def scene(self, values: Values) -> Scene:
        return scene_of(self.given, self.parameters, values)

    def predict(self, sources: Sources, scene: Scene) -> Array:
        """Without the scene's factor, which may be too large or too small for single precision."""
        return self.forward.moved(scene.shifts, scene.slowness).field(sources)

    def linearised(
        self, predictions: Predictions, mean: Sources, values: Values, scales: Mapping[str, float], tempering: Tempering
    ) -> "PressureFit":
        return PressureFit(self, self.data, predictions, mean, self.scene(values), values, scales, tempering)

    @property
    def piece(self) -> Array:
        """(datum,)"""
        return self.groups * self.pieces // (self.groups.max() + 1)

    def rows(self, weighing: Weighing, mean: Sources, scene: Scene, piece: int) -> PressureRows:
        kept = np.flatnonzero(self.piece == piece)
        tangent = PressureTangent(self.forward, scene, mean, *weighing.about, kept)
        return PressureRows(self.parameters, weighing, tangent, weighing.weights[kept], self.groups[kept])


@dataclass(frozen=True, eq=False)
class PressureFit:
    likelihood: Pressures
    data: Observations
    predictions: Predictions
    source: Sources
    scene: Scene
    last: Values
    scales: Mapping[str, float]
    tempering: Tempering

    @property
    def learnt(self) -> Values:
        return {}

    @cached_property
    def predicted(self) -> Array:
        return self.predictions.mean * self.scene.factor + self.scene.clutter

    @cached_property
    def _raw_spread(self) -> Array:
        sample = self.predictions.sample
        gaps = as_rows(sample - sample.mean(0)).astype(float)
        squares = np.einsum("mr,mr->r", gaps, gaps).reshape(-1, 2).sum(1) / (len(gaps) * self.data.parts)
        return squares * np.abs(self.scene.factor) ** 2

    @cached_property
    def tangent(self) -> PressureTangent:
        """For as many data as a piece has, from receivers all over the array."""
        likelihood, kept, predicted = self.likelihood, np.arange(len(self.data)), self.predicted
        if likelihood.pieces > 1:
            receivers = np.unique(likelihood.groups * self.data.receivers + self.data.receiver)
            kept = kept[np.isin(self.data.receiver, receivers[:: likelihood.pieces] % self.data.receivers)]
        about = (
            predicted - self.scene.clutter,
            self.data.values - predicted,
            1 / infer_noise(self.data, self.predicted, self._raw_spread).variance,
        )
        return PressureTangent(likelihood.forward, self.scene, self.source, *about, kept)

    @cached_property
    def values(self) -> Values:
        chosen = (p for p in self.likelihood.parameters if p.name in self.scales)
        return {p.name: p.placed(self.last.get(p.name, p.initial), self.tangent) for p in chosen}

    @cached_property
    def _columns(self) -> dict[str, Columns]:
        chosen = (p for p in self.likelihood.parameters if p.name in self.scales)
        return {p.name: p.linearised(self.values[p.name], self.source) for p in chosen}

    @cached_property
    def _responses(self) -> dict[str, Array]:
        """At the tangent's data, of the parameters that are in the model or may carry the source."""
        chosen = (name for name, own in self._columns.items() if self.scales[name] or own.carries)
        return {name: self._columns[name].responses(self.tangent) for name in chosen}

    def _whitened(self, responses: Sequence[Array]) -> Array:
        """(entry, row): over the rough noise, and as large as they would be for all the data."""
        kept = self.tangent.kept
        return as_rows(np.concatenate(responses) * np.sqrt(self.tangent.precision[kept] * len(self.data) / len(kept)))

    @cached_property
    def carried(self) -> Values:
        names = [name for name, own in self._columns.items() if own.carries]
        if not names or self.data.emitters or not len(self.source.contours.ends):
            return {}
        rows = {name: self._whitened([own]) for name, own in self._responses.items()}
        others = [self.scales[name] * own for name, own in rows.items() if name not in names]
        return carried_by(self._whitened([self.tangent.motions]), others, {name: rows[name] for name in names})

    @cached_property
    def _gaps(self) -> Array:
        """(member, datum of the tangent): the first members' predictions less their mean, over the rough noise.

        Members share one value of each parameter. What a member's own value would absorb is taken out of its gap.
        """
        kept = self.tangent.kept
        sample, weights = self.predictions.sample[:, kept], np.sqrt(self.tangent.precision[kept])
        gaps = as_rows((sample - sample.mean(0)) * (weights * self.scene.factor[kept]).astype(sample.dtype))
        if absorbing := self._absorbing:
            design = self._whitened(absorbing)
            basis = linalg.solve_triangular(ridged(design), design, lower=True, check_finite=False).astype(gaps.dtype)
            gaps -= (gaps @ basis.T) @ basis
        return as_values(gaps)

    @property
    def _absorbing(self) -> list[Array]:
        present = ((name, own) for name, own in self._responses.items() if self.scales[name])
        return [self.scales[name] * with_motion(own, self.carried.get(name), self.tangent) for name, own in present]

    @cached_property
    def spread(self) -> Array:
        """(datum,): the members' variance of each part, less the share that is absorbed at its frequency."""
        kept, frequency = self.tangent.kept, self.data.frequency
        left, whole = (
            sums_by(frequency[kept], own, len(self.data.frequency_counts)) + 1e-30
            for own in (self.data.squares(self._gaps).mean(0), (self._raw_spread * self.tangent.precision)[kept])
        )
        return self._raw_spread * (left / whole)[frequency]

    @cached_property
    def noise(self) -> Noise:
        return infer_noise(self.data, self.predicted, self.spread)

    @cached_property
    def weights(self) -> Array:
        """(datum,): one over the tempered noise.

        A fault's factor is squared, since all of its receiver's data share it. Once each receiver's own errors are in
        the model it is not, or those that are furthest off would be left out and never mended.
        """
        noise, mending = self.noise, any(self.scales.get(name) for name in self.likelihood.of_receivers)
        variance = np.sqrt(noise.variance * noise.healthy) if mending else noise.variance
        return (self.tempering.inflation * variance) ** -0.5

    @cached_property
    def _decorrelation(self) -> Array | None:
        """The given covariance keeps its correlations; what was added to the noise has none."""
        if (given := self.data.covariance) is None:
            return None
        weights = np.repeat(self.weights, 2)
        correlation = given * np.outer(weights, weights)
        np.fill_diagonal(correlation, np.maximum(correlation.diagonal(), 1) + 1e-9)
        return linalg.solve_triangular(np.linalg.cholesky(correlation), np.eye(len(weights)), lower=True)

    @cached_property
    def weighing(self) -> Weighing:
        tangent, known = self.tangent, self._responses if self.likelihood.pieces == 1 else {}
        about = tangent.predicted, tangent.residual, tangent.precision
        return Weighing(about, self.weights, self._decorrelation, self.values, self.carried, known)

    @property
    def cores(self) -> Sequence[Array]:
        return ()

    @cached_property
    def energy(self) -> tuple[Array, Array, float]:
        forward = self.likelihood.forward
        energy = sums_by(self.data.frequency, forward.strength * np.abs(self.weights * self.scene.factor) ** 2)
        return self.data.by_frequency(forward.wavenumbers), energy, 1.0

    @cached_property
    def cost(self) -> float:
        squares, noise = self.data.squares(self.tangent.residual), infer_noise(self.data, self.predicted)
        variance = np.sqrt(noise.variance * noise.healthy)  # only the weights square a fault's factor
        return float(self.data.parts / 2 * (squares / variance + np.log(variance)).sum())

    @cached_property
    def figures(self) -> dict[str, float]:
        return fit_figures(self.data, self.predicted, self.noise)

    def report(self, unfitted: Array, influence: Array, beliefs: Mapping[str, Belief]) -> Report:
        problem, whole = self.likelihood.problem, self.likelihood.whole or self.likelihood
        data, scene, fitted = whole.data, whole.scene(self.last), whole.data.lowest(self.data.frequency.max() + 1)
        tangent = replace(self.tangent, forward=whole.forward, scene=scene, kept=np.arange(len(data)))
        predicted, spread = tangent.field(scene), np.zeros(len(data))
        predicted[fitted], spread[fitted] = self.predicted, self.spread
        noise = infer_noise(data, predicted, spread)
        variables = data_variables(problem.measurement, data, predicted, noise)
        lit = variables["emitter_fault"].values[self.data.emitter] == "" if data.emitters else np.ones(len(self.data))
        misfits, skill = self._left_out(unfitted, influence, lit)
        healthy, blame, sound = misfits > 0, [], None
        if problem.measurement.names:  # bare weights have no receivers, and no pressure
            variables["left_out_misfit"] = labelled(("receiver",), misfits, "1", "misfit when predicted from others")
            healthy, blame = (
                healthy & (variables["receiver_fault"].values == ""),
                blame_findings(variables, causes_of(problem)),
            )
            if not data.emitters:  # a scatterer's parts have no fields of their own
                fields = tangent.weighted(self.source.parts.nearest)
                variables |= coherent_powers(problem, data, fields, noise.variance * self.tempering.inflation)
                if (matrices := problem.measurement.cross_spectra) is not None:
                    sound = coherent_sound(matrices, fields)
        figures = fit_figures(data, predicted, noise) | {"noise_inferred": int(not data.trusted)}
        figures["left_out_misfit"] = float(np.sqrt(np.mean(misfits[healthy | ~healthy.any()] ** 2)))
        known = noise_share(problem, data)
        lacking = (figures["unexplained"] ** 2 - known) / max(1 - known, 0.1)
        phases = whole.forward.wavenumbers * self.source.mesh.spacing
        misfit = fit_figures(data, predicted, noise, phases <= max(CARRIED, np.quantile(phases, 0.1)))["misfit"]
        findings = fit_findings(problem, figures, misfit, skill, lacking) + blame
        findings += far_off_findings(problem, self._array_errors)
        findings += edge_findings(problem, self.source, self.likelihood.forward.wavenumbers, lacking)
        if problem.settings.scatterer.kind == "soft":
            forward = whole.forward.moved(None, scene.slowness)
            weights = scene.factor / np.sqrt(noise.variance)
            findings += shadow_findings(forward, self.source, weights, problem.measurement.places)
        if np.any(scene.clutter):
            share = data.squares(np.asarray(scene.clutter)).sum() / data.squares(data.values).sum()
            variables["clutter_share"] = labelled(("quantile",), np.full(3, share), "1", "share of power from outside")
            findings = clutter_findings(share) + findings
        findings += spectrum_findings(problem)
        said = amplitude_figures(beliefs) | figures
        return Report(variables, said, findings, scene.amplitude, (), sound, self.tempering.inflation, self._products)

    @property
    def _products(self) -> Array:
        """The Gram matrix of the first members' gaps and of the residual, over a noise that lacks their spread."""
        kept, variance = self.tangent.kept, infer_noise(self.data, self.predicted).variance * self.tempering.inflation
        gaps = np.vstack([self._gaps / np.sqrt(self.tangent.precision[kept]), self.tangent.residual[kept]])
        rows = as_rows(gaps / np.sqrt(variance[kept]))
        return rows @ rows.T

    @property
    def _array_errors(self) -> dict[str, Array]:
        names = ("sound_speed", "pose", "pose_step", *self.likelihood.of_receivers)
        inferred = (p.name for p in self.likelihood.parameters if p.scales and p.name in names and p.name in self.last)
        return {name: self._columns[name].entries for name in inferred}

    def _left_out(self, unfitted: Array, influence: Array, lit: Array) -> tuple[Array, float]:
        """Each receiver's misfit, and how much nearer the predictions are than no source at all, in chi squared.

        The misfits count the data that are `lit`, by a healthy emitter. A lone receiver loses one emitter at a time.
        """
        data, kept = self.data, np.argsort(self.likelihood.piece, kind="stable")
        weights, lit = self.weights[kept], lit[kept]
        units = data.receiver if self.likelihood.problem.measurement.names else self.likelihood.groups
        together = data.emitter if data.emitters and data.receivers == 1 else units
        errors = left_out(unfitted, influence, np.repeat(together[kept], 2))
        in_noise = (errors * unfitted).reshape(-1, 2).sum(1) / (weights**2 * self.noise.reference[kept])
        count = max(units.max() + 1, data.receivers)
        misfits = sums_by(units[kept], lit * in_noise, count) / np.maximum(
            data.parts * np.bincount(units[kept], lit, count), 1
        )
        empty = replace(
            self.tangent, source=replace(self.source, phi=np.full_like(self.source.phi, -1)), kept=np.arange(len(data))
        )
        silence = self.weighing.decorrelated((data.values - empty.field(self.scene)) * self.weights)
        return np.sqrt(np.maximum(misfits, 0)), float(silence @ silence - errors @ errors)
