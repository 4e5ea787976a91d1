"""When to stop, before the estimate fits the noise."""

from dataclasses import dataclass

from sonoshape.arrays import Array
from sonoshape.inference.method import Stop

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
