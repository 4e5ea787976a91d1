"""The Kalman update of the blocks: by a gain, or from one another if the data have more directions than members."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.health import Counted, check_losses
from sonoshape.inference.method import Block, Method
from sonoshape.inference.work import Later, Work, part, place_of
from sonoshape.paper.forecast import Forecast
from sonoshape.paper.moments import Gain, Moments, Predictions
from sonoshape.paper.sizes import MOST_LENT
from sonoshape.paper.sums import Sum


@dataclass(frozen=True, eq=False)
class Solution:
    """It has a gain and a mean, or a transform."""

    observed: Array  # (rank,)
    gain: Gain | None = None  # of phi
    mean: Array | None = None  # (state,) after the update
    transform: Array | None = None  # (member, member)


def moments(_: Method, predicted: Counted, gain_rank: int) -> Counted:
    states, data = predicted.value.states, predicted.value.data
    return Counted(Predictions((data,)) if len(data) > gain_rank else Moments.of(states, data), predicted.replaced)


def solve(method: Method, iteration: int, observed: Sum, total: Counted) -> Solution:
    check_losses(total.replaced, method.blocks[-1].stop, iteration)
    if isinstance(total.value, Predictions):
        transform = total.value.transform(observed.value)
        return Solution(observed.value, transform=transform.astype(method.problem.settings.method.precision))
    gain = total.value.gain()
    mean = total.value.mean_state + gain.times(observed.value - total.value.mean_data)
    return Solution(observed.value, gain.of_first(len(method.mesh.points)), mean)


def updated(work: Work, solutions: Sequence[Later], forecasts: Sequence[Later]) -> list[Later]:
    return [work(update, solutions[i], forecasts[i], place=place_of(i, len(forecasts))) for i in range(len(forecasts))]


def mixed(
    work: Work, solutions: Sequence[Later], forecasts: Sequence[Later], blocks: Sequence[range]
) -> tuple[Later, Sequence[Later]]:
    """The new mean state and the new blocks, where the rank may be too high for a gain.

    The plan cannot know the rank. If a gain turns out to serve, no block is lent and the mixing does nothing.
    """
    count, few = len(blocks), min(MOST_LENT, len(blocks) // 2)
    places = [place_of(index, count) for index in range(count)]
    mean, new = work(part, solutions[0], "mean"), updated(work, solutions, forecasts)
    for low in range(0, count, few):  # all take the same few at once, which are then freed
        lent = [work(lend, solutions[i], forecasts[i], place=places[i]) for i in range(count)[low : low + few]]
        mean = work(mix_mean, solutions[0], mean, *lent)
        new = [work(mix, solutions[i], blocks[i], new[i], *lent, place=places[i]) for i in range(count)]
    return mean, new


def update(_: Method, solution: Solution, predicted: Counted) -> Block | None:
    if solution.gain is None:
        return None
    forecast: Forecast = predicted.value
    phi = solution.gain.times(solution.observed[:, None] - forecast.data)
    phi += forecast.states[: len(phi)]
    return _block(forecast.members, phi)


def lend(_: Method, solution: Solution, predicted: Counted) -> Forecast | None:
    return None if solution.transform is None else predicted.value


def mix(method: Method, solution: Solution, members: range, so_far: Block | None, *lent: Forecast) -> Block | None:
    if solution.transform is None:
        return so_far
    phi = _combined(lent, len(method.mesh.points), solution.transform[:, members.start : members.stop])
    if so_far is not None:
        phi += so_far.phi[:, 0].T
    return _block(members, phi)


def mix_mean(_: Method, solution: Solution, so_far: Array | None, *lent: Forecast) -> Array | None:
    if solution.transform is None:
        return so_far
    share = _combined(lent, len(lent[0].states), solution.transform.mean(1)).astype(float)
    return share if so_far is None else so_far + share


def _combined(lent: Sequence[Forecast], rows: int, weights: Array) -> Array:
    total = np.zeros((rows, *weights.shape[1:]), weights.dtype)
    for forecast in lent:
        total += forecast.states[:rows] @ weights[forecast.members.start : forecast.members.stop]
    return total


def _block(members: range, phi: Array) -> Block:
    return Block(members, phi.T[:, None]).as_stored()  # a view, so the next forecast has nothing to transpose
