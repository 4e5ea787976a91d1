"""From the final members to the run's result."""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radiator import Radiator
from sonoshape.arrays import Array
from sonoshape.geometry.contours import contours_of
from sonoshape.inference.method import Outcome
from sonoshape.inference.tempered import estimates
from sonoshape.inference.tempered.census import Census
from sonoshape.inference.tempered.checks import left_out, warnings_of
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.noise import fit_figures, infer_noise
from sonoshape.inference.tempered.sums import Sums
from sonoshape.inference.tempered.table import Table, as_rows
from sonoshape.labelled import labelled
from sonoshape.problem import Problem


@dataclass(frozen=True, eq=False)
class Tally:
    sums: Sums
    census: Census
    pressure: Array  # (member, receiver, frequency), of the first members

    def merge(self, other: "Tally") -> "Tally":
        return Tally(
            self.sums.merge(other.sums),
            self.census.merge(other.census),
            np.concatenate([self.pressure, other.pressure]),
        )


def outcome_of(problem: Problem, fit: Fit, tally: Tally) -> Outcome:
    whitened = as_rows(tally.pressure[..., : fit.weights.shape[1]] * fit.weights)
    decorrelate = fit.linearisation.decorrelate
    census = tally.census.narrowed(whitened if decorrelate is None else whitened @ decorrelate.T, fit.shared.freedom)
    table, band = Table.of(problem.measurement), len(fit.table.frequencies)
    predicted, background = _fields_of_mean(problem, fit)
    predicted[:, :band] = fit.sums.pressure.mean
    spread = np.zeros(predicted.shape)
    spread[:, :band] = fit.sums.pressure.variance / 2
    noise, checked = infer_noise(table, predicted, spread), left_out(fit, background[:, :band])
    variables = {
        **census.variables(fit.space.mesh, fit.unknowns.given_values),
        **estimates.of_data(problem.measurement, table, predicted, noise),
        **estimates.of_unknowns(fit),
        **estimates.of_prior(fit),
        "left_out_misfit": labelled(("receiver",), checked.misfits, "1", "misfit when predicted from the others"),
    }
    sound = variables["receiver_fault"].values == ""
    figures = fit_figures(table, predicted, noise)
    figures["left_out_misfit"] = float(np.sqrt(np.mean(checked.misfits[sound if sound.any() else ~sound] ** 2)))
    return Outcome(variables, figures, warnings_of(problem, fit, figures, checked.skill, census))


def _fields_of_mean(problem: Problem, fit: Fit) -> tuple[Array, Array]:
    """Of the mean shape and of the bare background, at all frequencies, those left out of the fit too."""
    mesh, vector = fit.space.mesh, fit.shared.vector
    radiator = Radiator(Physics.of(problem, fit.unknowns.speed(vector)), mesh.center, mesh.radius)
    phi = np.stack([fit.shared.phi, np.full_like(fit.shared.phi, -1)]).astype(fit.space.dtype)
    shape, background = radiator.of_contours(contours_of(mesh, phi, fit.fronts.values)) * fit.unknowns.spectrum(vector)
    return shape, background
