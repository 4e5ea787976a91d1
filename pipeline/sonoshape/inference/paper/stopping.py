"""How well an estimate fits, and when to stop before it fits the noise."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Stop
from sonoshape.inference.paper.operator import Operator
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.problem import Measurement

SLACK = 1.0  # standard deviations of the noise's own chi-square
POOR = 1.5  # a misfit above this is no fit to the noise
PATIENCE = 5  # iterations
PROGRESS = 0.03  # the least share by which the discrepancy must fall in that time
# Measured noise is seldom right to this factor. Within it, slow progress is the start of fitting the model's error.
NEAR, NEAR_PATIENCE, NEAR_PROGRESS = 2.0, 2, 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    predicted: Array  # (pair,) complex
    noise: Array  # (pair,)
    misfit: float  # the residual's root mean square over the noise's, over all the data
    unexplained: float  # the residual's norm over the data's
    discrepancy: float  # the misfit in the compressed data, over what the noise explains: the rule stops at 1
    excess: float  # how much louder than stated the noise is in the data that no source can explain; at least 1


def fit_of(operator: Operator, measurement: Measurement, source: Array) -> Fit:
    values, noise = measurement.values, operator.noise(measurement)
    predicted = operator.pressures(source, values.shape[1])
    residuals = values - predicted
    left_out = np.delete(residuals / noise, operator.pairs, axis=1)
    chi_square = operator.chi_square(residuals, noise) + np.sum(np.abs(left_out) ** 2) / len(values)
    discrepancy, excess = _discrepancy(operator, measurement, source, residuals.mean(0), noise)
    return Fit(
        predicted,
        noise,
        misfit=float(np.sqrt(chi_square / (2 * values.shape[1]))),
        unexplained=float(np.linalg.norm(residuals) / (np.linalg.norm(values) or 1.0)),
        discrepancy=discrepancy,
        excess=excess,
    )


def _discrepancy(
    operator: Operator, measurement: Measurement, source: Array, residual: Array, noise: Array
) -> tuple[float, float]:
    """Only the compressed data depend on the source. The rest is noise alone, so it shows how loud the noise is."""
    pairs, rank = operator.pairs, operator.rank
    if not len(pairs):
        return 0.0, 1.0
    gap = operator.observed(measurement.values.mean(0)) - operator.forward(source[:, None])[:, 0]
    inside, spare = float(gap @ gap), 2 * len(pairs) - rank
    averaged = 1 - (noise_of(measurement) / noise)[pairs] ** 2 * (1 - 1 / len(measurement.values))
    level = stated = float(np.median(averaged))  # repeats average the noise down, but not the model's error
    if spare > 0:
        outside = (operator.chi_square(residual[None], noise) - inside) / spare
        level = max(stated, outside / (1 + 2 * np.sqrt(2 / spare)))
    return float(np.sqrt(inside / (level * (rank + SLACK * np.sqrt(2 * rank))))), float(np.sqrt(level / stated))


def stop_for(fit: Fit, recent: Array) -> Stop | None:
    """`recent` holds the least discrepancy so far as it stood at each of the last PATIENCE + 1 iterations."""
    if fit.discrepancy <= 1 and fit.excess > POOR:
        return Stop("stalled", f"the misfit is down to what no source can explain, {fit.excess:.1f} times the noise")
    if fit.discrepancy <= 1:
        return Stop("discrepancy", "the estimate fits the data to within the noise")
    patience, progress = (NEAR_PATIENCE, NEAR_PROGRESS) if recent[-1] < NEAR else (PATIENCE, PROGRESS)
    if recent[-1] > (1 - progress) * recent[-1 - patience]:
        return Stop("stalled", f"the fit improved by less than {progress:.0%} in {patience} iterations")
    return None
