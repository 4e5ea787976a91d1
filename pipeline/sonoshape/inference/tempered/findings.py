"""The reasons to doubt a final fit that lie in the ensemble. The likelihood gives those that lie in the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.errors import Finding
from sonoshape.inference.tempered.model import COHERENT, Model
from sonoshape.inference.tempered.schedule import MOST_NUCLEATIONS
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import View

VAGUE = 0.5  # the area expected to be wrong, over the source's
FEW_MEMBERS = 16
STRUCTURED = 2.0  # the noise's inflation
CLOSE_RIVAL = 20.0  # in log evidence
FAINT_EDGE = 0.3  # the amplitude on most of the boundary, over the greatest in the same part
MORE = "More receivers, a wider band or less noise would help."


@dataclass(frozen=True, eq=False)
class Ending:
    model: Model
    state: State
    view: View
    boundary: Any


def findings_of(fit: Ending, summary: Any, has_points: bool) -> Iterator[Finding]:
    yield from _of_shape(fit, summary, has_points)
    yield from _of_search(fit)
    if len(summary.counts) < FEW_MEMBERS:
        found = f"{len(summary.counts)} members are too few for probabilities, and the intervals are far too narrow"
        yield Finding("few-members", f"{found}. Set method.members to at least {FEW_MEMBERS}.", "method.members")
    if fit.model.problem.settings.source.spectrum == "free" and fit.state.hypothesis == COHERENT:
        found = 'With source.spectrum = "free" the size of a round source is not determined'
        advice = 'Use "smooth" or a measured spectrum where you can.'
        yield Finding("free-spectrum", f"{found}, since the spectrum can mimic it. {advice}", "source.spectrum")


def _of_shape(fit: Ending, summary: Any, has_points: bool) -> Iterator[Finding]:
    if not len(summary.labels):
        if not has_points:
            yield Finding("no-source", f"The data say too little: no part of a shape can be placed. {MORE}")
        return
    if summary.doubt > VAGUE:
        yield Finding(
            "vague", f"The data say too little: an area of {summary.doubt:.0%} of the shape's is in doubt. {MORE}"
        )
    if summary.on_rim.max() > len(summary.counts) / 2:
        domain = fit.model.problem.settings.domain
        key = next((f"domain.{name}" for name in ("box", "polygon") if getattr(domain, name)), "domain.radius")
        yield Finding(
            "touches-rim", f"The shape touches the rim of the domain, and may reach beyond it. Enlarge {key}.", key
        )
    if _edge_amplitude(fit) < FAINT_EDGE:
        found = "The amplitude fades towards the outline, which therefore lies where it sinks into the noise"
        yield Finding("faint-edge", f"{found}. The source may be larger than its intervals allow: see its strength.")


def _edge_amplitude(fit: Ending) -> float:
    amplitude, parts, lengths = fit.view.scene.amplitude, fit.view.source.parts, fit.boundary.lengths[0]
    if amplitude is None or not lengths.any():
        return 1.0
    peaks = parts.nearest @ [amplitude[parts.owner == part].max() for part in range(len(parts.labels))]
    return float(np.exp(np.average(np.log(amplitude / peaks), weights=lengths)))


def _of_search(fit: Ending) -> Iterator[Finding]:
    schedule = fit.state.schedule
    if schedule.inflation > STRUCTURED:
        found = "What the model leaves of the data is not noise: it is alike at neighbouring frequencies or receivers"
        wide = (
            "directional emitters"
            if fit.model.problem.settings.scatterer.kind
            else "wide receivers (receivers.aperture)"
        )
        advice = f"Look for echoes, a wrong sound speed, or {wide}, and compare with the image."
        yield Finding(
            "model-error",
            f"{found}. The intervals are {np.sqrt(schedule.inflation):.1f} times wider for that. {advice}",
        )
    if schedule.margin < CLOSE_RIVAL:
        found = "Quite another shape explains the data nearly as well, and is not in the probabilities"
        yield Finding("rival-shape", f"{found}. Lower frequencies, or a measured source.spectrum, would decide.")
    if schedule.nucleations >= MOST_NUCLEATIONS:
        found = "The fit kept asking for further patches, as it does when the source is not of the model's kind"
        yield Finding("patchy", f"{found}. Small parts and holes may be false: compare with the image.")
    if schedule.streak < fit.model.effort.streak:
        yield Finding(
            "unsettled", "The ensemble had not settled when the run ended, so the shape and its intervals may be off."
        )
