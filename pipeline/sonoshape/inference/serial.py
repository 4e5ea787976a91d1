"""A run as a plain loop in one thread: the oracle that the Dask run is tested against."""

from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from sonoshape.inference.health import check_losses, finite_forecast
from sonoshape.inference.method import Method, Outcome, State, Step


def run_serial(method: Method) -> tuple[Outcome, list[Step]]:
    """The answer and each iteration's step, under the settings `method.iterations` and `method.stop`."""
    settings = method.problem.settings.method
    with threadpool_limits(1, user_api="blas"):
        operator = method.assemble([method.build_part(index) for index in range(method.operator_parts)])
        state = first_state(method, operator)
        blocks = [method.draw(operator, state, members) for members in method.blocks]
        steps: list[Step] = []
        for iteration in range(1, settings.iterations + 1):
            forecasts, lost = zip(
                *(finite_forecast(method, operator, state, iteration, b) for b in blocks), strict=True
            )
            check_losses(sum(lost), method.blocks[-1].stop, iteration)
            total = merged([method.moments(forecast) for forecast in forecasts])
            analysis = method.analyse(operator, state, iteration, total)
            blocks = [method.update(operator, analysis, forecast) for forecast in forecasts]
            state = analysis.step.state
            steps.append(analysis.step)
            if analysis.step.stop and settings.stop != "never":
                break
        tally = merged([method.tally(operator, state, block) for block in blocks])
        return method.conclude(operator, state, tally), steps


def first_state(method: Method, operator: Any) -> State:
    earlier: list[Any] = []
    for stage, count in enumerate(method.start_stages):
        earlier = [method.prepare(operator, stage, index, earlier) for index in range(count)]
    return method.start(operator, earlier)


def merged(items: Sequence[Any]) -> Any:
    """Merge by halves, in the same tree as the task graph."""
    half = len(items) // 2
    return merged(items[:half]).merge(merged(items[half:])) if half else items[0]
