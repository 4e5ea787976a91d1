"""From the final members to the run's result and its verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.inference.method import Outcome
from sonoshape.inference.tempered.findings import findings_of
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.members import Sums
from sonoshape.interfaces import Variables, interval
from sonoshape.labelled import labelled


@dataclass(frozen=True, eq=False)
class Tally:
    sums: Sums
    summary: Any

    def merge(self, other: "Tally") -> "Tally":
        return Tally(self.sums.merge(other.sums), self.summary.merge(other.summary))


def outcome_of(fit: Fit, summary: Any) -> Outcome:
    model, report = fit.model, fit.linearised.report(fit.unfitted, fit.influence)
    given = np.array(model.problem.settings.source.values, float)
    shaped, summary = summary, summary.with_points(model.mesh, report.points) if report.points else summary
    narrowed = summary if "narrowing" in model.without else summary.narrowed(report.gaps, fit.state.schedule.freedom)
    variables = {
        **summary.maps(model.mesh, given, fit.scene.values, report.strength),
        **summary.chances(given),
        **narrowed.intervals(),
        **model.pictures(model.pixels(fit.state.schedule.width)),
        **_of_parameters(fit),
        **_of_prior(fit),
        **report.variables,
    }
    if report.points:
        sizes = np.r_[np.full(len(shaped.labels), np.nan), [point.size for point in report.points]]
        variables["part_is_point"] = labelled(
            ("part",), np.isfinite(sizes).astype(int), "1", "1 if too small to have a shape"
        )
        variables["part_size"] = labelled(("part",), sizes, "m", "bound on a point's diameter")
    figures = {**_amplitude(fit), **report.figures}
    return Outcome(variables, figures, (*report.findings, *findings_of(fit, shaped, bool(report.points))))


def _of_parameters(fit: Fit) -> Variables:
    variables: Variables = {}
    for parameter in fit.likelihood.parameters:
        if parameter.name in fit.state.scales and fit.selection[1].get(parameter.name, 1) > 0.5:
            own = fit.evidence.places[parameter.name]
            variables |= parameter.summary(fit.state.values[parameter.name], fit.posterior.covariance[np.ix_(own, own)])
    return variables


def _amplitude(fit: Fit) -> dict[str, str]:
    """The simplest model that is more probable than not."""
    chances = {name: fit.selection[1].get(name, float(name in fit.state.scales)) for name in ("shading", "part_levels")}
    if chances["shading"] > 0.5:
        return {"amplitude": "varying", "amplitude_text": "varies smoothly within the parts"}
    if chances["part_levels"] > 0.5:
        return {"amplitude": "by-part", "amplitude_text": "uniform within each part, with a strength of its own"}
    undecided = any(name in fit.state.scales for name in chances)
    return {
        "amplitude": "uniform",
        "amplitude_text": "probably uniform; the intervals allow for it not being so" if undecided else "uniform",
    }


def _of_prior(fit: Fit) -> Variables:
    hyperprior, (length, nu), found = fit.model.hyperprior, fit.state.smoothness, {}
    if hyperprior.length is None:
        variance = hyperprior.length_variance(fit.space.prior, length, nu, fit.freedom.sum(0))
        lengths = length * fit.model.mesh.radius * np.exp(interval(0.0, variance))
        found["prior_length"] = labelled(("quantile",), lengths, "m", "length of the level-set function's prior")
    if hyperprior.mean is None:
        variance = fit.deviations[0] ** 2 * (1 - fit.freedom[:, 0].mean()) / len(fit.modes)
        means = interval(hyperprior.centre + fit.modes[:, 0].mean(), variance)
        found["prior_mean"] = labelled(("quantile",), means, "1", "mean of the level-set function, in prior deviations")
    return found
