"""The usual plan of an ensemble filter: a task for each block, a reduction, and one analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from sonoshape.inference.health import check_losses, finite_block, finite_forecast
from sonoshape.inference.method import Analysis, Block, Mergeable, Method, Outcome, State, Step
from sonoshape.inference.work import Later, Work, part, place_of, reduced, relayed


@dataclass(frozen=True, eq=False)
class Counted:
    """Some blocks' forecast, moments or tally."""

    value: Any
    replaced: int  # members that had turned non-finite

    def merge(self, other: "Counted") -> "Counted":
        return Counted(self.value.merge(other.value), self.replaced + other.replaced)

    def noted_in(self, step: Step) -> Step:
        return replace(step, diagnostics={**step.diagnostics, "replaced": self.replaced})


class Steps(Method, Protocol):
    """What a filter gives, to inherit its plans from `Ensemble`."""

    @property
    def operator_parts(self) -> int: ...

    def build_part(self, index: int) -> Any: ...

    def assemble(self, parts: Sequence[Any]) -> Any: ...

    def start(self, operator: Any) -> State: ...

    def forecast(self, operator: Any, state: State, iteration: int, block: Block) -> Any:
        """Predict and solve forward. Its `by_member` lists the arrays with a row for each member, to be checked."""

    def moments(self, forecast: Any) -> Mergeable: ...

    def analyse(self, operator: Any, state: State, iteration: int, moments: Any) -> Analysis: ...

    def update(self, operator: Any, analysis: Analysis, forecast: Any) -> Block: ...

    def tally(self, operator: Any, state: State, block: Block) -> Mergeable:
        """A final block's share of the answer."""

    def conclude(self, operator: Any, state: State, tally: Any) -> Outcome: ...


class Ensemble:
    def built(self: Steps, work: Work) -> Sequence[Later]:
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


def build(method: Steps, index: int) -> Any:
    return method.build_part(index)


def assemble(method: Steps, *parts: Any) -> Any:
    return method.assemble(list(parts))


def start(method: Steps, operator: Any) -> State:
    return method.start(operator)


def forecast(method: Steps, operator: Any, state: State, iteration: int, block: Block) -> Counted:
    seed = method.problem.settings.method.seed
    return Counted(
        *finite_forecast(lambda own: method.forecast(operator, state, iteration, own), block, seed, iteration)
    )


def moments(method: Steps, predicted: Counted) -> Counted:
    return Counted(method.moments(predicted.value), predicted.replaced)


def analyse(method: Steps, operator: Any, state: State, iteration: int, total: Counted) -> Analysis:
    check_losses(total.replaced, method.blocks[-1].stop, iteration)
    analysis = method.analyse(operator, state, iteration, total.value)
    return replace(analysis, step=total.noted_in(analysis.step))


def update(method: Steps, operator: Any, analysis: Analysis, predicted: Counted) -> Block:
    return method.update(operator, analysis, predicted.value).as_stored()


def tally(method: Steps, operator: Any, state: State, iteration: int, block: Block) -> Counted:
    block, replaced = finite_block(block, method.problem.settings.method.seed, iteration + 1)
    return Counted(method.tally(operator, state, block), replaced)


def conclude(method: Steps, operator: Any, state: State, iteration: int, total: Counted) -> Outcome:
    check_losses(total.replaced, method.blocks[-1].stop, iteration)
    return replace(method.conclude(operator, state, total.value), replaced=total.replaced)
