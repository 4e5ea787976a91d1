"""How well an estimate fits the data."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.paper.operator import Errors
from sonoshape.paper.stopping import Fit
from sonoshape.problem import Measurement

SLACK = 1.0  # standard deviations of the noise's own chi-square


def fit_of(errors: Errors, measurement: Measurement, predicted: Array, gap: Array) -> Fit:
    """`gap` is the residual of the mean recording, compressed."""
    values, noise = measurement.values, errors.noise(measurement)
    residuals = values - predicted
    left_out = np.delete(residuals / noise, errors.pairs, axis=1)
    chi_square = errors.chi_square(residuals, noise) + np.sum(np.abs(left_out) ** 2) / len(values)
    discrepancy, excess = _discrepancy(errors, measurement, gap, residuals.mean(0), noise)
    return Fit(
        predicted,
        noise,
        misfit=float(np.sqrt(chi_square / (2 * values.shape[1]))),
        unexplained=float(np.linalg.norm(residuals) / (np.linalg.norm(values) or 1.0)),
        discrepancy=discrepancy,
        excess=excess,
    )


def _discrepancy(
    errors: Errors, measurement: Measurement, gap: Array, residual: Array, noise: Array
) -> tuple[float, float]:
    """Only the compressed data depend on the source. The rest is noise alone, so it shows how loud the noise is."""
    pairs, rank = errors.pairs, len(gap)
    if not len(pairs):
        return 0.0, 1.0
    inside, spare = float(gap @ gap), 2 * len(pairs) - rank
    averaged = 1 - (noise_of(measurement) / noise)[pairs] ** 2 * (1 - 1 / len(measurement.values))
    level = stated = float(np.median(averaged))  # repeats average the noise down, but not the model's error
    if spare > 0:
        outside = (errors.chi_square(residual[None], noise) - inside) / spare
        level = max(stated, outside / (1 + 2 * np.sqrt(2 / spare)))
    return float(np.sqrt(inside / (level * (rank + SLACK * np.sqrt(2 * rank))))), float(np.sqrt(level / stated))
