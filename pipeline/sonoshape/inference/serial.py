"""A run as a plain loop in one thread: the oracle that the Dask run is tested against."""

from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from sonoshape.inference.method import Method, Outcome, Step


def run_serial(method: Method) -> tuple[Outcome, list[Step]]:
    """The answer and each iteration's step, under the settings `method.iterations` and `method.stop`."""
    settings = method.problem.settings.method
    with threadpool_limits(1, user_api="blas"):
        operator = method.assemble([method.build_part(index) for index in range(method.operator_parts)])
        state = method.start(operator)
        blocks = [method.draw(operator, state, members) for members in method.blocks]
        steps: list[Step] = []
        for iteration in range(1, settings.iterations + 1):
            forecasts = [method.forecast(operator, state, iteration, block) for block in blocks]
            total = merged([method.moments(forecast) for forecast in forecasts])
            analysis = method.analyse(operator, state, iteration, total)
            blocks = [method.update(operator, analysis, forecast) for forecast in forecasts]
            state = analysis.step.state
            steps.append(analysis.step)
            if analysis.step.stop and settings.stop != "never":
                break
        tally = merged([method.tally(operator, state, block) for block in blocks])
        return method.conclude(operator, state, tally), steps


def merged(items: Sequence[Any]) -> Any:
    """Merge neighbours, level by level. An odd one out goes up a level as it is."""
    while len(items) > 1:
        items = [items[i].merge(items[i + 1]) if i + 1 < len(items) else items[i] for i in range(0, len(items), 2)]
    return items[0]
