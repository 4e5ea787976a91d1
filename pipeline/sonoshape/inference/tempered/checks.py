"""Whether to believe a fit: each receiver predicted from the others, and the warnings."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.census import Census
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.table import as_rows
from sonoshape.problem import Problem

POOR_MISFIT = 2.0
POOR_LEFT_OUT = 1.5
MOSTLY_UNEXPLAINED = 0.7
LEAST_SKILL = 25.0  # in chi squared: five standard deviations
VAGUE = 0.5  # the area expected to be wrong, over the source's


@dataclass(frozen=True, eq=False)
class LeftOut:
    misfits: Array  # (receiver,): the prediction's error over what the noise and the shape's uncertainty allow
    skill: float  # how much nearer the predictions are to the data than no source at all, in chi squared


def left_out(fit: Fit, background: Array) -> LeftOut:
    """Leave each receiver out in turn. Exact for the final linearisation, so no run is repeated."""
    weights = fit.weights
    receivers, count = weights.shape
    residuals = fit.kalman.residual.reshape(receivers, -1)
    influence = fit.kalman.influence.astype(float).reshape(receivers, 2 * count, -1)
    factors = 1 / (np.where(weights > 0, weights, np.inf) ** 2 * fit.noise.reference[:, :count])
    misfits, errors = np.zeros(receivers), 0.0
    for r, (residual, rows) in enumerate(zip(residuals, influence, strict=True)):
        if len(rows) <= rows.shape[1]:
            error = np.linalg.solve((1 + 1e-6) * np.eye(len(rows)) - rows @ rows.T, residual)
        else:
            error = residual + rows @ np.linalg.solve(
                (1 + 1e-6) * np.eye(rows.shape[1]) - rows.T @ rows, residual @ rows
            )
        used = fit.table.present[r, :count]
        misfits[r] = np.sqrt(max((error * residual) @ np.tile(factors[r], 2), 0) / max(2 * used.sum(), 1))
        errors += error @ error
    return LeftOut(misfits, float((as_rows((fit.table.values - background)[:, :count] * weights) ** 2).sum() - errors))


def warnings_of(problem: Problem, fit: Fit, figures: dict[str, float], skill: float, census: Census) -> tuple[str, ...]:
    members, trusted_noise = len(census.counts), fit.table.trusted
    causes = (
        "Check the receivers' positions, the medium, the spectrum, the values, and that the domain holds the source."
    )
    warnings = []
    if trusted_noise and figures["misfit"] > POOR_MISFIT:
        found = f"what is left is {figures['misfit']:.2g} times the given noise"
        warnings.append(f"The model does not explain the data: {found}, so the noise was raised to match. {causes}")
    elif not trusted_noise and figures["unexplained"] > MOSTLY_UNEXPLAINED:
        found = f"{figures['unexplained']:.0%} of them is left, and was taken for noise"
        warnings.append(f"The model does not explain the data: {found}. {causes}")
    elif figures["left_out_misfit"] > POOR_LEFT_OUT * max(figures["misfit"], 1):
        found = f"the misfit rises to {figures['left_out_misfit']:.2g} for a receiver that is left out"
        warnings.append(f"The model does not explain the data: {found}. {causes}")
    if not fit.shared.calm:
        warnings.append("The ensemble had not settled when the run ended, so the shape and its intervals may be off.")
    if census.on_rim.max() > members / 2:
        warnings.append("The shape touches the rim of the domain, and may reach beyond it. Enlarge domain.radius.")
    inside = census.pixels.sum(0, dtype=np.int32)
    wrong = (members - np.maximum(members - inside, census.pixels.max(0))).sum() / max(inside.sum(), 1)
    more = "More receivers, a wider band or less noise would help."
    if skill < LEAST_SKILL or not len(census.labels):
        found = "no source was found that predicts a left-out receiver better than silence does"
        warnings.append(f"The data say too little: {found}. {more}")
    elif wrong > VAGUE:
        warnings.append(f"The data say too little: an area of {wrong:.0%} of the source's is in doubt. {more}")
    if problem.settings.source.spectrum == "free":
        warnings.append(
            'With source.spectrum = "free" the size of a round source is not determined, since the spectrum can mimic '
            'it. Use "smooth" or a measured spectrum where you can.'
        )
    return tuple(warnings)
