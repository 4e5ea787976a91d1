"""The default method, as the driver sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from sonoshape.inference.health import Counted, finite_forecast
from sonoshape.inference.method import Block, Cost, Step
from sonoshape.inference.method import State as Stored
from sonoshape.inference.tempered import answer, rivals, schedule
from sonoshape.inference.tempered.analysis import Analysed, analysed, check
from sonoshape.inference.tempered.members import Update, forecast_of, updated
from sonoshape.inference.tempered.model import Model, Space
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.work import Later, Work, at_once, part, place_of, reduced, relayed
from sonoshape.interfaces import Mesh
from sonoshape.problem import Problem

FAN = 4  # blocks' sums that one task adds


@dataclass(frozen=True, eq=False)
class Predicted(Counted):
    mended: Block | None  # the block, if some of its members had to be replaced


@dataclass(frozen=True, eq=False)
class Tempered:
    model: Model

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def mesh(self) -> Mesh:
        return self.model.mesh

    @property
    def band(self) -> int:
        return self.model.band

    @property
    def blocks(self) -> Sequence[range]:
        return self.model.blocks

    @property
    def cost(self) -> Cost:
        return self.model.cost

    @property
    def operator_key(self) -> str:
        return self.model.operator_key

    def built(self, work: Work) -> Sequence[Later]:
        return [work(build)]

    def started(self, work: Work, operator: Sequence[Later]) -> Later:
        return rivals.started(work, operator[0], [own.searches for own in self.model.scout.hypotheses])

    def draw(self, operator: Space, state: Stored, members: range) -> Block:
        return schedule.first_members(self.model, operator, State.of(state), members)

    def iterated(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> tuple[Later, Sequence[Later]]:
        space, count, forecasts = operator[0], len(blocks), []
        state = work(unpack, space, state)
        states = relayed(work, state, count)

        def leaf(index: int) -> Later:
            place = place_of(index, count)
            forecasts.append(work(forecast, space, states[index], iteration, blocks[index], place=place))
            return forecasts[-1]

        total = reduced(work, leaf, count, FAN)
        if self.model.pieces == 1:
            found = work(analyse, space, state, iteration, total)
        else:
            found = analysed(work, space, state, iteration, work(check, iteration, total), self.model.pieces)
        updates = relayed(work, work(part, found, "update"), count)
        return work(step, space, iteration, found, total), [
            work(update, space, updates[index], block, forecasts[index], place=place_of(index, count))
            for index, block in enumerate(blocks)
        ]

    def concluded(
        self, work: Work, operator: Sequence[Later], state: Later, iteration: int, blocks: Sequence[Later]
    ) -> Later:
        return answer.concluded(
            work, operator[0], work(unpack, operator[0], state), iteration, blocks, self.model.pieces, self.model.views
        )


def build(method: Tempered) -> Space:
    return method.model.space()


def unpack(method: Tempered, space: Space, stored: Stored) -> State:
    if "vector" in stored:
        return State.of_format_1(stored, method.model.hypotheses[0].likelihood(space.forward).parameters)
    return State.of(stored)


def forecast(method: Tempered, space: Space, state: State, iteration: int, block: Block) -> Predicted:
    solve = partial(forecast_of, space, view_of(method.model, space, state))
    found, replaced = finite_forecast(solve, block, method.problem.settings.method.seed, iteration)
    return Predicted(found.sums, replaced, found.block if replaced else None)


def analyse(method: Tempered, space: Space, state: State, iteration: int, total: Counted) -> Analysed:
    return analysed(at_once(method), space, state, iteration, check(method, iteration, total), 1)


def step(method: Tempered, space: Space, iteration: int, found: Analysed, total: Counted) -> Step:
    model, new, boundary = method.model, found.state, found.weighed.boundary
    diagnostics = found.weighed.figures | {
        "objective": found.objective,
        "boundary_width": new.schedule.width,
        "step": new.schedule.step,
        "freedom": new.schedule.freedom,
        "prior_length": new.smoothness[0] * space.shapes.mesh.radius,
        "prior_nu": new.smoothness[1],
        "noise_inflation": new.schedule.inflation,
        "replaced": total.replaced,
    }
    preview, stop = (
        model.preview(boundary.source, boundary.values[0]),
        schedule.stop_of(new.schedule, iteration, model.effort),
    )
    return Step(new.stored(), diagnostics, preview, stop)


def update(method: Tempered, space: Space, change: Update, block: Block, predicted: Predicted) -> Block:
    return updated(space, method.problem.settings.method.seed, change, predicted.mended or block).as_stored()
