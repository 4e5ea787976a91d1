"""The toy filter's plans: a task for each block, a reduction, and one analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sonoshape.inference.health import Counted, check_losses, finite_block, finite_forecast
from sonoshape.inference.method import Block, Outcome, State, Step
from sonoshape.inference.work import Later, Work, part, place_of, reduced, relayed


@dataclass(frozen=True, eq=False)
class Analysis:
    step: Step
    gain: Any


class Plans:
    def built(self, work: Work) -> Sequence[Later]:
        count = self.operator_parts
        return [work(assemble, *(work(build, index, place=place_of(index, count)) for index in range(count)))]

    def started(self, work: Work, operator: Sequence[Later]) -> Later:
        return work(start, operator[0])

    def iterated(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> tuple[Later, Sequence[Later]]:
        count, forecasts = len(blocks), []

        def leaf(index: int) -> Later:
            place = place_of(index, count)
            forecasts.append(work(forecast, operator[0], state, iteration, blocks[index], place=place))
            return work(moments, forecasts[-1], place=place)

        analysis = work(analyse, operator[0], state, iteration, reduced(work, leaf, count))
        return work(part, analysis, "step"), [
            work(update, operator[0], copy, forecasts[index], place=place_of(index, count))
            for index, copy in enumerate(relayed(work, analysis, count))
        ]

    def concluded(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> Later:
        def leaf(index: int) -> Later:
            return work(tally, operator[0], state, iteration, blocks[index], place=place_of(index, len(blocks)))

        return work(conclude, operator[0], state, iteration, reduced(work, leaf, len(blocks)))


def build(method, index: int) -> Any:
    return method.build_part(index)


def assemble(method, *parts: Any) -> Any:
    return method.assemble(list(parts))


def start(method, operator: Any) -> State:
    return method.start(operator)


def forecast(method, operator: Any, state: State, iteration: int, block: Block) -> Counted:
    seed = method.problem.settings.method.seed
    return Counted(
        *finite_forecast(lambda own: method.forecast(operator, state, iteration, own), block, seed, iteration)
    )


def moments(method, predicted: Counted) -> Counted:
    return Counted(method.moments(predicted.value), predicted.replaced)


def analyse(method, operator: Any, state: State, iteration: int, total: Counted) -> Analysis:
    check_losses(total.replaced, method.blocks[-1].stop, iteration)
    analysis = method.analyse(operator, state, iteration, total.value)
    diagnostics = {**analysis.step.diagnostics, "replaced": total.replaced}
    return replace(analysis, step=replace(analysis.step, diagnostics=diagnostics))


def update(method, operator: Any, analysis: Analysis, predicted: Counted) -> Block:
    return method.update(operator, analysis, predicted.value).as_stored()


def tally(method, operator: Any, state: State, iteration: int, block: Block) -> Counted:
    block, replaced = finite_block(block, method.problem.settings.method.seed, iteration + 1)
    return Counted(method.tally(operator, state, block), replaced)


def conclude(method, operator: Any, state: State, iteration: int, total: Counted) -> Outcome:
    check_losses(total.replaced, method.blocks[-1].stop, iteration)
    return replace(method.conclude(operator, state, total.value), replaced=total.replaced)
