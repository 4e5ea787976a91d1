"""The reasons to doubt a final fit that lie in the ensemble. The likelihood gives those that lie in the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.inference.tempered.model import Model
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import View
from sonoshape.verdict import MORE

VAGUE = 0.5  # the area expected to be wrong, over the source's
FEW_MEMBERS = 16
CLOSE_RIVAL = 20.0  # in log evidence
FAINT_EDGE = 0.3  # the amplitude on most of the boundary, over the greatest in the same part
HOLE_SEEN, HOLE_MIMICKED = 20.0, 0.04  # deviations; and the share of a hole's effect that the fit could not follow
HOLE_HEARD = 4.0  # deviations: below this, noise hides a hole even where the fit cannot follow it
MISFIT = "The poor fit is the likely cause."


@dataclass(frozen=True, eq=False)
class Ending:
    model: Model
    state: State
    view: View
    boundary: Any
    fits: bool  # whether the model explains the data


def findings_of(fit: Ending, summary: Any, has_further: bool) -> Iterator[Finding]:
    yield from _of_shape(fit, summary, has_further)
    yield from _of_search(fit)
    if len(summary.counts) < FEW_MEMBERS:
        found = f"{len(summary.counts)} members are too few for probabilities, and the intervals are far too narrow"
        yield Finding("few-members", f"{found}. Set method.members to at least {FEW_MEMBERS}.", "method.members")


def hole_findings(rows: Array, influence: Array, sizes: Array) -> list[Finding]:
    """`rows` (part, row) are what a hole in each part would change in the whitened data, and `sizes` weigh them.

    The fit can follow some of that change, and only the rest tells of the hole.
    """
    whole = (rows.astype(float) ** 2).sum(1) + 1e-30
    left = np.maximum(whole - ((rows @ influence).astype(float) ** 2).sum(1), 1e-9 * whole)
    seen, share = (np.exp(np.average(np.log(own), weights=sizes)) for own in (left, left / whole))
    if seen > (HOLE_SEEN if share < HOLE_MIMICKED else HOLE_HEARD) ** 2:
        return []
    found = "The waves that stand above the noise are too long to tell these parts from ones with holes or notches"
    advice = "Add higher frequencies, or lessen the noise"
    return [Finding("unresolved", f"{found}. Their outlines are the prior's. {advice}.")]


def _of_shape(fit: Ending, summary: Any, has_further: bool) -> Iterator[Finding]:
    advice = MORE if fit.fits else MISFIT
    if not len(summary.labels):
        if not has_further:
            yield Finding("no-source", f"The data say too little: no part of a shape can be placed. {advice}")
        return
    if summary.doubt > VAGUE:
        yield Finding(
            "vague", f"The data say too little: an area of {summary.doubt:.0%} of the shape's is in doubt. {advice}"
        )
    if summary.on_rim.max() > len(summary.counts) / 2:
        key = fit.model.problem.settings.domain.key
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
    if schedule.margin < CLOSE_RIVAL:
        found = "Quite another shape explains the data nearly as well, and is not in the probabilities"
        yield Finding("rival-shape", f"{found}. Lower frequencies, or a measured source.spectrum, would decide.")
    if schedule.streak < fit.model.effort.streak:
        yield Finding(
            "unsettled", "The ensemble had not settled when the run ended, so the shape and its intervals may be off."
        )
