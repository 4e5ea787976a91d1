"""From the final members to the run's result and its verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.errors import Finding
from sonoshape.inference.method import Outcome
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.members import Sums
from sonoshape.interfaces import Variables, interval
from sonoshape.labelled import labelled

VAGUE = 0.5  # the area expected to be wrong, over the source's
FEW_MEMBERS = 16
UNSETTLED = 0.25  # a last step, in the boundary's deviations, below which the intervals hold although the run stalled


@dataclass(frozen=True, eq=False)
class Tally:
    sums: Sums
    summary: Any

    def merge(self, other: "Tally") -> "Tally":
        return Tally(self.sums.merge(other.sums), self.summary.merge(other.summary))


def outcome_of(fit: Fit, summary: Any) -> Outcome:
    model, report = fit.model, fit.linearised.report(fit.unfitted, fit.influence)
    given = np.array(model.problem.settings.source.values, float)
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
    figures = {**_amplitude(fit), **report.figures}
    return Outcome(variables, figures, (*report.findings, *_findings(fit, summary)))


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


def _findings(fit: Fit, summary: Any) -> list[Finding]:
    settings, schedule, members, findings = fit.model.problem.settings, fit.state.schedule, len(summary.counts), []
    more = "More receivers, a wider band or less noise would help."
    if not len(summary.labels):
        findings.append(Finding("no-source", f"The data say too little: no part of a source can be placed. {more}"))
    elif summary.doubt > VAGUE:
        findings.append(
            Finding(
                "vague", f"The data say too little: an area of {summary.doubt:.0%} of the source's is in doubt. {more}"
            )
        )
    if summary.on_rim.max() > members / 2:
        key = settings.domain.key
        findings.append(
            Finding(
                "touches-rim", f"The shape touches the rim of the domain, and may reach beyond it. Enlarge {key}.", key
            )
        )
    if schedule.streak < fit.model.effort.streak:
        code = "unsettled" if schedule.step > UNSETTLED or schedule.heat > 1 else "nearly-settled"
        effect = (
            "so the shape and its intervals may be off"
            if code == "unsettled"
            else "but its last step was small beside its spread"
        )
        findings.append(Finding(code, f"The ensemble had not settled when the run ended, {effect}."))
    if members < FEW_MEMBERS:
        message = f"{members} members are too few for probabilities, and the intervals are far too narrow. Use at least {FEW_MEMBERS}."
        findings.append(Finding("few-members", message, "method.members"))
    if settings.source.spectrum == "free":
        message = (
            'With source.spectrum = "free" the size of a round source is not determined, since the spectrum can mimic '
            'it. Use "smooth" or a measured spectrum where you can.'
        )
        findings.append(Finding("free-spectrum", message, "source.spectrum"))
    return findings
