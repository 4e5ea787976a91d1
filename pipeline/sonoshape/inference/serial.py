"""A run as a plain loop in one thread: the oracle that the Dask run is tested against."""

from threadpoolctl import threadpool_limits

from sonoshape.inference.method import Method, Outcome, Step, as_stored
from sonoshape.inference.work import at_once


def run_serial(method: Method) -> tuple[Outcome, list[Step]]:
    """The answer and each iteration's step, under the settings `method.iterations` and `method.stop`."""
    settings, work, steps = method.problem.settings.method, at_once(method), list[Step]()
    with threadpool_limits(1, user_api="blas"):
        operator = method.built(work)
        state = as_stored(method.started(work, operator))
        blocks = [method.draw(operator[0], state, members).as_stored() for members in method.blocks]
        for iteration in range(1, settings.iterations + 1):
            step, blocks[:] = method.iterated(work, operator, state, iteration, blocks)
            state = as_stored(step.state)
            steps.append(step)
            if step.stop and settings.stop != "never":
                break
        return method.concluded(work, operator, state, len(steps), blocks), steps
