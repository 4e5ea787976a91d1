"""What a final fit says of the data: the noise, the receivers, and whether the model explains them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from scipy import special

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.beams import is_one_sided
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import QUANTILES, Belief, Variables
from sonoshape.labelled import labelled
from sonoshape.likelihood.advice import causes_of
from sonoshape.likelihood.noise import Noise, emitter_faults_of, faults_of
from sonoshape.observations import Observations
from sonoshape.problem import Measurement, Problem
from sonoshape.settings import ESTIMATED_SPECTRA
from sonoshape.verdict import MORE

MOST_BLAMED = 4  # receivers and emitters, or a tenth of them
POOR_MISFIT = 1.5  # beyond it, the model errs by more than the noise
POOR_LEFT_OUT = 1.5
MOSTLY_UNEXPLAINED = 0.7
MOSTLY_CLUTTER = 0.8
LEAST_SKILL = 25.0  # in chi squared: five standard deviations
STRUCTURED = 2.0  # the noise's inflation
MOST_STRUCTURE = 0.25  # of the data's picture, in that of the residual
THIN, THIN_FROM_ONE_SIDE, MOST_THIN = 0.5, 1.5, 5  # wavelengths; and how many such parts are believed from all around
BENT, HOLLOW = 2.5, 0.65  # wavelengths across a bent strip; and the share of its hull that it fills
FAR_EDGE = 0.05  # of the signal: what the far edge of a part gives at least
FAR_OFF, FAR_POSE = 4.0, 3.0  # prior deviations, of an error that nobody stated; and of the pose or the sound speed


def data_variables(measurement: Measurement, data: Observations, predicted: Array, noise: Noise) -> Variables:
    deviations, fitted = np.sqrt(noise.variance), predicted if data.parts == 2 else predicted.real
    unit = "Pa" if measurement.names else "1"
    variables = {
        "predicted": labelled(("pair",), data.in_pair_order(fitted), unit, "fitted value"),
        "noise": labelled(("pair",), data.in_pair_order(deviations), unit, "standard deviation that the fit used"),
    }
    if not measurement.names:
        return variables
    receiver, freedom = ("receiver",), 2 * data.frequency_counts[:, None]
    level = np.sqrt(data.by_frequency(noise.healthy)[:, None] * freedom / special.chdtri(freedom, QUANTILES))
    if (emitters := noise.reciprocal) is not None:
        emitter = ("emitter",)
        variables |= {
            "emitter": labelled(emitter, np.array(measurement.emitter_names), "1", "emitter"),
            "emitter_noise": labelled(
                emitter, np.sqrt(emitters.excess), "1", "residual over that of a healthy emitter"
            ),
            "emitter_gain": labelled(emitter, emitters.gains, "1", "its recordings over their prediction"),
            "emitter_fault": labelled(emitter, np.array(emitter_faults_of(data, noise)), "1", "what is wrong with it"),
        }
    return variables | {
        "frequency": labelled(("frequency",), measurement.frequencies, "Hz", "frequency"),
        "receiver": labelled(receiver, np.array(measurement.names), "1", "receiver"),
        "noise_level": labelled(("frequency", "quantile"), level, "Pa", "noise of a healthy receiver"),
        "receiver_noise": labelled(receiver, np.sqrt(noise.excess), "1", "residual over that of a healthy receiver"),
        "receiver_gain": labelled(receiver, noise.gains, "1", "recording over prediction"),
        "receiver_fault": labelled(receiver, np.array(faults_of(data, noise)), "1", "what is wrong with it"),
    }


def left_out(residual: Array, influence: Array, units: Array) -> Array:
    """(row,): the residual when each unit's rows are predicted from the others. Exact for the final linearisation."""
    errors, order = np.empty(len(residual)), np.argsort(units, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(units[order])) + 1):
        own, part = residual[rows], influence[rows].astype(float)
        if len(rows) <= part.shape[1]:
            errors[rows] = np.linalg.solve((1 + 1e-6) * np.eye(len(rows)) - part @ part.T, own)
        else:
            errors[rows] = own + part @ np.linalg.solve((1 + 1e-6) * np.eye(part.shape[1]) - part.T @ part, own @ part)
    return errors


def fit_findings(
    problem: Problem, figures: dict[str, Any], misfit: float, skill: float, lacking: float
) -> list[Finding]:
    """`misfit` is that of the waves which the mesh carries. `lacking` is the share of the signal that is left."""
    unexplained, left = figures["unexplained"], figures["left_out_misfit"]
    emitters = len(problem.measurement.emitter_names)
    causes, what = causes_of(problem), "object" if emitters else "source"
    if len(problem.measurement.names) == 1 and emitters <= 1:
        return [
            Finding(
                "too-little-data",
                "The data say too little: one receiver gives distances, and no directions. Add receivers.",
            )
        ]
    findings, found = [], None
    if not figures["noise_inferred"] and misfit > POOR_MISFIT:
        found = f"what is left is {misfit:.2g} times the given noise, so the noise was raised to match"
    elif figures["noise_inferred"] and lacking > MOSTLY_UNEXPLAINED**2:
        found = f"{unexplained:.0%} of them is left, and was taken for noise"
    elif left > POOR_LEFT_OUT * max(figures["misfit"], 1):
        found = f"the misfit rises to {left:.2g} for a receiver that is left out"
    if found:
        findings.append(Finding("poor-fit", f"The model does not explain the data: {found}. {causes}"))
    if skill < LEAST_SKILL:
        found = f"no {what} was found that predicts a left-out receiver better than silence does"
        findings.append(Finding("no-source", f"The data say too little: {found}. {causes if findings else MORE}"))
    return findings


def blame_findings(variables: Variables, causes: str) -> list[Finding]:
    """A wrong model can fit some receivers and call the rest faulty. A dead one is dead under any model."""
    sides = [side for side in ("receiver", "emitter") if f"{side}_fault" in variables]
    faults = np.concatenate([variables[f"{side}_fault"].values for side in sides])
    blamed = np.count_nonzero((faults != "") & (faults != "dead"))
    if blamed <= max(MOST_BLAMED, len(faults) / 10):
        return []
    found = f"it fits only by taking {blamed} of the {len(faults)} {'s and '.join(sides)}s for faulty"
    return [Finding("poor-fit", f"The model does not explain the data: {found}. {causes}")]


def far_off_findings(problem: Problem, pulls: Mapping[str, Array], of_each: float = FAR_OFF) -> list[Finding]:
    """`pulls` are errors that nobody stated, in prior deviations. `of_each` is the limit for single receivers'."""
    sizes = {name: np.sqrt((own**2).sum() / max(len(own) - 2, 1)) for name, own in pulls.items()}
    limits = {name: of_each for name, own in pulls.items() if len(own) > 3}
    limits |= {"pose": FAR_POSE, "sound_speed": FAR_POSE}
    far = [name for name, size in sizes.items() if size > limits.get(name, FAR_OFF)]
    if not far:
        return []
    found = f"The shape fits only with errors that are far beyond the usual ({', '.join(far).replace('_', ' ')})"
    cause = "A wrong shape, a directive source or a medium that is not stated can pass for these"
    return [Finding("array-errors", f"{found}. {cause}. {causes_of(problem)}", "receivers")]


def edge_findings(problem: Problem, source: Sources, wavenumbers: Array, lacking: float) -> list[Finding]:
    """A band sees only edges, and with an unknown spectrum thin parts can stand in for those of a large one.

    `lacking` is the share of the signal that the fit leaves.
    """
    measurement, parts, mesh = problem.measurement, source.parts, source.mesh
    is_blind = problem.settings.source.spectrum in ESTIMATED_SPECTRA and measurement.emitters is None
    if not is_blind or measurement.receivers[:, 2].any() or not len(parts.labels):
        return []
    length = np.linalg.norm(np.diff(source.contours.ends, axis=1), axis=2).sum()
    waves = (mesh.node_areas @ (parts.owner >= 0)) / length * np.median(wavenumbers) / np.pi  # across a strip
    if is_one_sided(measurement.receivers, mesh.center):
        is_open = waves < THIN_FROM_ONE_SIDE or lacking > FAR_EDGE
    else:
        widest = BENT * 2 * np.pi / np.median(wavenumbers)
        is_bent = len(parts.labels) > 1 and any(
            _is_bent(mesh, parts.owner == own, widest) for own in range(len(parts.labels))
        )
        is_open = is_bent or (waves < THIN and len(parts.labels) > MOST_THIN)
    found = "The data show only edges, and these parts may be some of the edges of larger ones"
    advice = "Receivers on further sides, or a known spectrum, would tell."
    return [Finding("only-edges", f"{found}. {advice}")] if is_open else []


def _is_bent(mesh: Mesh, nodes: Array, widest: float) -> bool:
    """Whether they are a strip or a ring that leaves much of its hull empty."""
    area, hull = mesh.node_areas @ nodes, shapely.MultiPoint(mesh.points[nodes]).convex_hull
    return bool(area < HOLLOW * hull.buffer(mesh.spacing / 2).area and 2 * area < widest * hull.length)


def structure_findings(problem: Problem, inflation: float, left: float, spot: float) -> list[Finding]:
    """The residual's picture has `left` of the data's power, and a peak with `spot` of theirs that no noise gives."""
    size = np.sqrt(max(left * (1 - 1 / inflation) * (inflation > STRUCTURED), spot))
    if size > MOST_STRUCTURE:
        found = f"What the model leaves of the data is not noise: its picture is {size:.0%} as strong as the data's"
        wide = "directional emitters" if problem.settings.scatterer.kind else "wide receivers (receivers.aperture)"
        return [Finding("model-error", f"{found}. Look there for a missing part; or for echoes, a medium or {wide}.")]
    found = "What the model leaves of the data is alike at neighbouring frequencies or receivers"
    wider = f"The intervals are {np.sqrt(inflation):.1f} times wider for that"
    return [Finding("wider-intervals", f"{found}. {wider}.")] * (inflation > STRUCTURED)


def spectrum_findings(problem: Problem) -> list[Finding]:
    findings = []
    if problem.settings.source.spectrum == "free":
        found = 'With source.spectrum = "free" the size of a round source is not determined'
        advice = 'Use "smooth" or a measured spectrum where you can.'
        findings.append(
            Finding("free-spectrum", f"{found}, since the spectrum can mimic it. {advice}", "source.spectrum")
        )
    return findings


def amplitude_figures(beliefs: Mapping[str, Belief]) -> dict[str, str]:
    """The simplest model that is more probable than not."""
    chances = {name: beliefs[name].chance for name in ("inclusions", "shading", "part_levels") if name in beliefs}
    if chances.get("inclusions", 0) > 0.5:
        return {"amplitude": "varying", "amplitude_text": "steps up within a part: give a third value to outline that"}
    if chances.get("shading", 0) > 0.5:
        return {"amplitude": "varying", "amplitude_text": "varies smoothly within the parts"}
    if chances.get("part_levels", 0) > 0.5:
        return {"amplitude": "by-part", "amplitude_text": "uniform within each part, with a strength of its own"}
    text = "probably uniform; the intervals allow for it not being so" if chances else "uniform"
    return {"amplitude": "uniform", "amplitude_text": text}


def clutter_findings(share: float) -> list[Finding]:
    if share < MOSTLY_CLUTTER:
        return []
    found = f"The domain's source does not explain the data: {min(share, 1):.0%} of their power comes from outside it"
    return [Finding("sound-from-outside", f"{found}. Check that the domain holds the source.")]
