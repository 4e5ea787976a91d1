"""The default method, as the driver sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Analysis, Block, Cost, Outcome, Step
from sonoshape.inference.method import State as Stored
from sonoshape.inference.tempered import schedule
from sonoshape.inference.tempered.answer import Tally, outcome_of
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.members import Forecast, Sums, Update, first_block, predictions_of, updated
from sonoshape.inference.tempered.model import COHERENT, Guess, Model, Space
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Mesh
from sonoshape.problem import Problem

SAMPLE, LAST_SAMPLE = 256, 1024  # members whose predictions give the spread; and the intervals, at the end
MOST_RIVALS, RIVAL_MEMBERS, RIVAL_ITERATIONS = 6, 32, 16
ALIKE = 0.7  # the overlap from which two rivals have one shape
RIVAL_TOLERANCE = 0.2  # the step at which a rival is judged


@dataclass(frozen=True, eq=False)
class Rival:
    state: State
    objective: float


@dataclass(frozen=True, eq=False)
class Tempered:
    model: Model
    operator_parts = 1

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def mesh(self) -> Mesh:
        return self.model.mesh

    @property
    def blocks(self) -> Sequence[range]:
        return self.model.blocks

    @property
    def cost(self) -> Cost:
        return self.model.cost

    @property
    def operator_key(self) -> str:
        return self.model.space_key

    def build_part(self, index: int) -> Space:
        return self.model.space()

    def assemble(self, parts: Sequence[Space]) -> Space:
        return parts[0]

    @property
    def start_stages(self) -> tuple[int, ...]:
        return self.model.searches, 1, MOST_RIVALS

    def prepare(self, operator: Space, stage: int, index: int, earlier: Sequence[Any]) -> Any:
        """Search, choose the rivals, and refine each."""
        if stage == 0:
            return self.model.search(operator, index)
        if stage == 1:
            return self.model.guesses(operator, earlier)[: 1 if "rivals" in self.model.without else MOST_RIVALS]
        guesses: Sequence[Guess] = earlier[0]
        if index >= len(guesses):
            return None
        state = schedule.first_state(self.model, operator, guesses[index])
        return self._refined(operator, state) if len(guesses) > 1 else Rival(state, 0.0)

    def _refined(self, space: Space, state: State) -> Rival:
        """By the filter itself, with a few members."""
        block, lowest = self._first_block(space, state, range(RIVAL_MEMBERS)), np.inf
        for iteration in range(1, RIVAL_ITERATIONS + 1):
            fit = schedule.fit_at(self.model, space, state, iteration, self._forecast(space, state, block, SAMPLE).sums)
            state, lowest = schedule.advanced(fit), min(lowest, fit.objective)
            update = Update(fit.solution, fit.state.phi, state.phi)
            block = updated(space, self.problem.settings.method.seed, update, block)
            if not len(fit.source.parts.labels) and iteration > 2:
                break
            if fit.testing and state.schedule.step < RIVAL_TOLERANCE and state.scales.keys() <= fit.state.scales.keys():
                break
        scatter = (
            float(np.median((fit.boundary.deviation)[fit.boundary.weight > 0])) if fit.boundary.weight.any() else 1.0
        )
        return Rival(
            replace(state, schedule=replace(state.schedule, scatter=min(scatter, 1.0), streak=0)),
            lowest,
        )

    def start(self, operator: Space, earlier: Sequence[Rival | None]) -> Stored:
        best, *others = sorted(filter(None, earlier), key=lambda rival: rival.objective)
        gaps = [
            other.objective - best.objective for other in others if _overlap(best.state.phi, other.state.phi) < ALIKE
        ]
        return replace(best.state, schedule=replace(best.state.schedule, margin=min(gaps, default=np.inf))).stored()

    def _state(self, space: Space, stored: Stored) -> State:
        return (
            State.of_format_1(stored, self.model.likelihood(space, COHERENT).parameters)
            if "vector" in stored
            else State.of(stored)
        )

    def _first_block(self, space: Space, state: State, members: range) -> Block:
        deviations = state.schedule.scatter * np.sqrt(space.prior.variances(*state.smoothness))
        return first_block(space, self.problem.settings.method.seed, state.phi, deviations, members)

    def draw(self, operator: Space, state: Stored, members: range) -> Block:
        return self._first_block(operator, State.of(state), members)

    def _forecast(self, space: Space, state: State, block: Block, sample: int) -> Forecast:
        likelihood = self.model.likelihood(space, state.hypothesis)
        sources = space.levels.sources(block.phi, scene := likelihood.scene(state.values))
        predicted = likelihood.predict(sources, scene)
        return Forecast(
            block, predicted, Sums(predictions_of(predicted, block.members, sample), space.levels.sums(sources))
        )

    def forecast(self, operator: Space, state: Stored, iteration: int, block: Block) -> Forecast:
        return self._forecast(operator, self._state(operator, state), block, SAMPLE)

    def moments(self, forecast: Forecast) -> Sums:
        return forecast.sums

    def analyse(self, operator: Space, state: Stored, iteration: int, moments: Sums) -> Analysis:
        fit = schedule.fit_at(self.model, operator, self._state(operator, state), iteration, moments)
        new = schedule.advanced(fit)
        diagnostics = fit.linearised.figures | {
            "objective": fit.objective,
            "boundary_width": new.schedule.width,
            "step": new.schedule.step,
            "freedom": new.schedule.freedom,
            "prior_length": new.smoothness[0] * self.mesh.radius,
            "prior_nu": new.smoothness[1],
            "noise_inflation": new.schedule.inflation,
        }
        preview = self.model.preview(fit.boundary.source, fit.scene.values[0])
        step = Step(new.stored(), diagnostics, preview, schedule.stop_of(new.schedule, iteration, self.model.effort))
        return Analysis(step, Update(fit.solution, fit.state.phi, new.phi))

    def update(self, operator: Space, analysis: Analysis, forecast: Forecast) -> Block:
        return updated(operator, self.problem.settings.method.seed, analysis.gain, forecast.block)

    def tally(self, operator: Space, state: Stored, block: Block) -> Tally:
        shared, levels = self._state(operator, state), operator.levels
        scene = self.model.likelihood(operator, shared.hypothesis).scene(shared.values)
        mean, pixels = (
            levels.sources(shared.phi[None].astype(block.phi.dtype), scene),
            self.model.pixels(shared.schedule.width),
        )
        summary = levels.summary(levels.sources(block.phi, scene), mean, pixels)
        return Tally(self._forecast(operator, shared, block, LAST_SAMPLE).sums, summary)

    def conclude(self, operator: Space, state: Stored, tally: Tally) -> Outcome:
        return outcome_of(Fit(self.model, operator, self._state(operator, state), tally.sums), tally.summary)


def _overlap(first: Array, second: Array) -> float:
    """Of two sources given by phi: their intersection over their union."""
    return float(((first > 0) & (second > 0)).sum() / max(((first > 0) | (second > 0)).sum(), 1))
