"""What a fit of independent parts says of them and of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.beams import beam_phase
from sonoshape.geometry.further import MappedPart, PlainPart, PointSource
from sonoshape.interfaces import Report
from sonoshape.labelled import labelled
from sonoshape.likelihood.advice import causes_of
from sonoshape.likelihood.matrices import LOUD, SHARED, Mixture
from sonoshape.likelihood.noise import infer_noise
from sonoshape.likelihood.patches import Patch
from sonoshape.likelihood.patterns import WHITE, WHOLE, Aperture
from sonoshape.likelihood.points import POINT_RADIUS, size_profile
from sonoshape.likelihood.powers import power_variables
from sonoshape.likelihood.reports import data_variables
from sonoshape.observations import Observations
from sonoshape.problem import Problem
from sonoshape.verdict import MORE

AS_ONE = 0.8  # of a part's power, from which it is said to move as one
POOR_MISFIT, MOSTLY_UNEXPLAINED = 2.0, 0.5
FADING = 0.1  # of a single measurement's power, that is in no part
LEAST_SKILL = 50.0  # in log likelihood
SIZE_BOUND = 4.0  # the loss in log likelihood at the bound on a point's size
SIZED = 4.0  # deviations of its radius squared, from which a point is a disc
FLAT = 0.1  # the sine of the steepest receiver's elevation, below which a disc sounds like a point from all


@dataclass(frozen=True, eq=False)
class Contribution:
    patterns: Array  # which of the mixture's are this part's
    entries: Array | None = None  # of a point or a strip
    covariance: Array | None = None
    share: float = 1.0  # of those patterns
    patch: Patch | None = None


def report_of(
    problem: Problem,
    data: Observations,
    aperture: Aperture,
    mixture: Mixture,
    lengths: Sequence[float],
    parts: Sequence[Contribution],
) -> Report:
    predicted = _predicted(problem, data, mixture)
    variables = data_variables(problem.measurement, data, predicted, infer_noise(data, predicted))
    seen, expected = (mixture.data.own(matrices) for matrices in (mixture.weighted, mixture.inverse))
    misfits = np.sqrt((seen / expected).mean(0))
    variables["left_out_misfit"] = labelled(("receiver",), misfits, "1", "misfit when predicted from the others")
    owned = np.zeros((len(parts), mixture.variances.shape[1]))
    for row, part in zip(owned, parts, strict=True):
        row[part.patterns] = part.share
    variables |= power_variables(problem, *_powers(mixture, owned, len(data.frequency_counts)))
    whole = [_moves_as_one(mixture, part, lengths) for part in parts]
    variables["part_coherent"] = labelled(("part",), np.array(whole, int), "1", "1 if the part moves as one")
    figures = {
        "left_out_misfit": float(np.sqrt(np.mean(misfits**2))),
        "noise_inferred": int(mixture.data.averages in (1, None)),
        **_description(problem, whole),
        **figures_of(problem, aperture, mixture),
    }
    beside = [_beside(aperture, mixture, part) for part in parts if part.entries is not None]
    points = [part for part in beside if isinstance(part, PointSource)]
    mapped = [MappedPart(own.picture, own.centre, own.blurs.min()) for part in parts if (own := part.patch)]
    findings = _findings(mixture, causes_of(problem)) + _unsized(problem, points)
    findings += [] if all(whole) else _fading(mixture)
    findings += _shared(mixture, owned, parts, variables["part_power"].values[:, 1])
    sound = None if problem.measurement.cross_spectra is None else mixture.sound
    return Report(variables, figures, findings, further=[*beside, *mapped], sound=sound)


def figures_of(problem: Problem, aperture: Aperture, mixture: Mixture) -> dict[str, float]:
    data, hertz = mixture.data, aperture.transfer.frequencies
    if data.averages == 1:
        return {"misfit": 1.0, "unexplained": min(mixture.unheard, 1) ** 0.5}
    low, _ = problem.settings.recording.band or (0, 0)
    own = hertz >= min(0.99 * low, hertz[-1])
    unexplained = np.linalg.norm((data.sample - mixture.covariance)[own]) / np.linalg.norm(data.sample[own])
    misfit = np.sqrt((data.averages or mixture.apparent_averages) / mixture.apparent_averages)
    return {"misfit": float(misfit), "unexplained": float(unexplained)}


def _fading(mixture: Mixture) -> list[Finding]:
    """One measurement shows a part of free amplitude only where it is loud. What that leaves may be the rest of it."""
    power = mixture.data.power
    left = 1 - mixture.powers[:, :-1].sum(1) @ power / power.sum()
    found = f"The amplitude varies within a part, and {left:.0%} of the power is in none"
    finding = Finding("faint-edge", f"{found}. The part may be larger and louder than its intervals allow.")
    return [finding] * bool(mixture.data.averages == 1 and left > FADING)


def _shared(mixture: Mixture, owned: Array, parts: Sequence[Contribution], powers: Array) -> list[Finding]:
    """Of a part that moves as one, independent sources can stand for the edges that face the array and no more."""
    if mixture.data.averages == 1 or not parts:
        return []
    loud = powers > LOUD * powers.max()
    shared = (mixture.coherences(owned) > SHARED) & loud & loud[:, None]
    np.fill_diagonal(shared, shared.diagonal() & [bool(part.patch) for part in parts])
    if not (numbers := [str(number) for number in np.flatnonzero(shared.any(1)) + 1]):
        return []
    found = f"The sound is coherent {'between parts' if len(numbers) > 1 else 'over part'} {', '.join(numbers)}"
    return [Finding("shared-signal", f"{found}. That may be the edges of one larger part, or an echo.")]


def _predicted(problem: Problem, data: Observations, mixture: Mixture) -> Array:
    """The posterior mean of the sound from the parts; for steady sounds, of its cross-spectra with the reference."""
    count, matrices = len(mixture.noise), mixture.data
    table = data.values.reshape(matrices.receivers, -1).T
    diffuse = mixture.variances[:, -1, None, None] * mixture.patterns[:, -1]
    predicted = np.zeros_like(table)
    predicted[:count] = (matrices.spread((mixture.signal - diffuse) @ mixture.inverse) @ table[:count, :, None])[..., 0]
    return predicted.T.ravel()


def _moves_as_one(mixture: Mixture, part: Contribution, lengths: Sequence[float]) -> bool:
    if part.patch or (part.entries is not None and len(part.entries) <= 3):
        return not part.patch
    shares, lengths = mixture.variances[:, part.patterns], lengths if part.entries is None else (WHOLE, WHITE)
    return bool(shares[:, np.array(lengths) == WHOLE].sum() > AS_ONE * shares.sum())


def _powers(mixture: Mixture, owned: Array, frequencies: int) -> tuple[Array, Array, Array]:
    """As `power_variables` takes them. The variances' covariance is the inverse of their Fisher information."""
    data, fitted = mixture.data, owned @ mixture.variances.T
    heard = np.maximum(owned @ mixture.powers.T, 0.01 * fitted.clip(None, 1))
    spectra = data.capped(heard.T).T * data.power
    shares = owned[:, None] * mixture.variances / fitted[..., None]  # (part, frequency, pattern)
    information = mixture.information() * (mixture.data.averages or mixture.averages)
    doubts = np.einsum("pfi,fij,pfj->pf", shares, np.linalg.inv(information + np.eye(information.shape[1]) / 4), shares)
    overall = (doubts * spectra**2).sum(1) / spectra.sum(1) ** 2
    beyond = ((0, 0), (0, frequencies - spectra.shape[1]))
    return np.pad(spectra, beyond, constant_values=np.nan), np.pad(1 / doubts, beyond), overall


def _beside(aperture: Aperture, mixture: Mixture, part: Contribution) -> PointSource | PlainPart:
    assert part.entries is not None and part.covariance is not None
    top = aperture.transfer.wavenumbers.max()
    units = np.r_[np.ones(len(part.entries) - 1), 1 / top if len(part.entries) > 2 else 1]
    entries, covariance = part.entries * units, part.covariance * np.outer(units, units)
    square, doubt = entries[2:].sum(), covariance.diagonal()[2:].sum() ** 0.5
    if len(entries) > 3 or square > max(SIZED * doubt, (POINT_RADIUS / top) ** 2):
        return PlainPart(entries, covariance, beam_phase(aperture.transfer.receivers, entries[:2]) / top)
    radii, costs = size_profile(aperture, mixture, list(part.patterns), entries[:2])
    best = costs.argmin()
    bound = np.interp(costs[best] + SIZE_BOUND, np.maximum.accumulate(costs[best:]), radii[best:] ** 4) ** 0.25
    return PointSource(entries[:2], covariance[:2, :2], 2 * float(bound))


def _description(problem: Problem, whole: Sequence[bool]) -> dict[str, str]:
    amplitude = "by-part" if all(whole) else "varying"
    if problem.measurement.cross_spectra is None:
        text = (
            "uniform within each part, with a spectrum of its own"
            if all(whole)
            else "changes within the parts, and with frequency"
        )
        return {"amplitude": amplitude, "amplitude_text": text}
    loose = [str(number) for number, one in enumerate(whole, 1) if not one]
    text = f"; incoherent within part {', '.join(loose)}" if loose else ", each moving as one"
    return {
        "amplitude": amplitude,
        "amplitude_text": f"independent parts with their own spectra{text}",
        "coherence": "independent",
    }


def _unsized(problem: Problem, points: Sequence[PointSource]) -> list[Finding]:
    """Along its own plane, a disc sounds like a point with another spectrum."""
    for point in points:
        rays = problem.measurement.receivers - (*point.place, 0)
        if (np.abs(rays[:, 2]) < FLAT * np.linalg.norm(rays, axis=1)).all():
            found = "Heard from its own plane, a part that is reported as a point may be a disc of any size"
            return [Finding("free-spectrum", f"{found}. Receivers above the plane would tell.", "receivers")]
    return []


def _findings(mixture: Mixture, causes: str) -> list[Finding]:
    skill = (mixture.without_sources().cost - mixture.cost) * mixture.averages
    averages, findings = mixture.data.averages, []
    if averages not in (1, None) and (misfit := np.sqrt(averages / mixture.apparent_averages)) > POOR_MISFIT:
        found = f"what is left is {misfit:.2g} times the scatter of {averages:.0f} averages"
        findings.append(Finding("poor-fit", f"The model does not explain the cross-spectra: {found}. {causes}"))
    elif averages == 1 and mixture.unheard**0.5 > MOSTLY_UNEXPLAINED:
        found = f"{min(mixture.unheard, 1) ** 0.5:.0%} is left, even with an amplitude that is free at each frequency"
        findings.append(Finding("poor-fit", f"The model does not explain the data: {found}. {causes}"))
    if skill < LEAST_SKILL + 2 * (averages == 1) * mixture.knots.size:
        found = "The data say too little: no source explains them better than noise does"
        findings.append(Finding("no-source", f"{found}. {causes if findings else MORE}"))
    return findings
