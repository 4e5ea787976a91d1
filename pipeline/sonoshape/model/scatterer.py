"""The default method's model of a scatterer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.acoustics.scattering.elements import PER_WAVELENGTH
from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.acoustics.scattering.views import Views
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import spacing_for
from sonoshape.inference.method import Cost
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.model import Guess
from sonoshape.interfaces import Forward, LevelMap, Parameter
from sonoshape.likelihood.pressures import Pressures
from sonoshape.model import sizes
from sonoshape.model.default import DefaultModel
from sonoshape.model.guesses import searches_for
from sonoshape.model.keys import digest
from sonoshape.model.obstacle_guesses import ObstacleStart
from sonoshape.model.scatterer_guesses import ScattererStart, rivals_among
from sonoshape.observations import Observations
from sonoshape.parameters.ranges import SoundSpeed, SourceValues
from sonoshape.parameters.spectrum import estimated_spectrum
from sonoshape.problem import Problem
from sonoshape.source.solid import Solid
from sonoshape.start.distorted import BLOCK, SHELL, Material

BLOCKS, LEAST_BLOCK = 32, 4  # a member's solves are costly, so its block is small
SOFT_NU = 3
BLIND_STARTS = 2
NUDGE = 0.05  # radians across the domain, by which a contrast is changed for its derivative


@dataclass(frozen=True, eq=False)
class ScattererModel(DefaultModel):
    @classmethod
    def of(cls, problem: Problem, without: frozenset[str] = frozenset()) -> "ScattererModel":
        hertz, settings = problem.measurement.frequencies, problem.settings
        echo = 4 * np.pi * hertz[-1] / settings.medium.sound_speed
        return cls(sizes.resolved(problem, domain_of(settings.domain), echo), len(hertz), without | {"independence"})

    @property
    def _soft(self) -> bool:
        return self.problem.settings.scatterer.kind == "soft"

    @cached_property
    def hyperprior(self) -> Hyperprior:
        """The lit sides of an obstacle do not tell how smooth its hidden ones are."""
        given = super().hyperprior
        return replace(given, nu=given.nu or SOFT_NU) if self._soft else given

    @cached_property
    def _views(self) -> Views:
        return Views.of(self.problem, self._data)

    @cached_property
    def blocks(self) -> Sequence[range]:
        members = self.problem.settings.method.members or 0
        size = max(2 * -(-members // (2 * BLOCKS)), LEAST_BLOCK)
        return tuple(range(low, min(low + size, members)) for low in range(0, members, size))

    @cached_property
    def cost(self) -> Cost:
        """With the mean shape's factors at every frequency, if its outline is as long as the domain's."""
        source, cost = self.problem.settings.source, super().cost
        index = 1 if self._soft else np.sqrt(1 + max([*source.values, *np.ravel(source.value_ranges or ())]))
        k, cell = np.unique(self._views.k), spacing_for(self.domain, self._nodes)
        elements = self.domain.perimeter * np.maximum(index * k * PER_WAVELENGTH / (2 * np.pi), 1 / cell)
        entries = (1 if self._soft else 4) * (elements @ elements + elements[-1] * self._nodes)
        return replace(cost, task=cost.task + int(2 * entries * self._dtype().itemsize))

    @cached_property
    def space_key(self) -> str:
        settings = self.problem.settings
        named = settings.domain, settings.scatterer, self._fields, self.effort.rank, self._dtype
        return "scatterer-" + digest(named, [self._views.k, self._views.emitter, self._views.receiver])

    def _forward(self, data: Observations) -> Forward:
        return ScatteringForward.of(self.problem, data, self._dtype)

    @cached_property
    def _levels(self) -> LevelMap:
        return Solid(self.mesh, 2) if self._soft else super()._levels

    @property
    def _longest_phase(self) -> float:
        views, centre = self._views, complex(*self.domain.center)
        return float(
            (views.k * (abs(views.emitter - centre) + abs(views.receiver - centre) + 2 * self.domain.radius)).max()
        )

    def _parameters_for(self, data: Observations) -> tuple[Parameter, ...]:
        settings = self.problem.settings
        if values := SourceValues.of(settings):
            step = NUDGE / (self._views.k.max() * self.domain.radius)
            values = replace(values, nudge=min(step / float(np.max(values.deviation)), 1.0))
        found = estimated_spectrum(self.problem, data), SoundSpeed.of(settings, self._longest_phase), values
        return tuple(parameter for parameter in found if parameter and parameter.name not in self.without)

    def _pressures(self, data: Observations, forward: Forward, parameters: Sequence[Parameter]) -> Pressures:
        """A soft obstacle's value is only its name."""
        found = super()._pressures(data, forward, parameters)
        return replace(found, given=replace(found.given, values=np.arange(2.0))) if self._soft else found

    @property
    def _blind(self) -> bool:
        return any(parameter.name != "values" for parameter in self._parameters)

    @cached_property
    def _materials(self) -> tuple[Material, ...]:
        return (BLOCK, SHELL) if self._soft else (Material(float(np.ptp(self.problem.settings.source.values))),)

    @property
    def searches(self) -> int:
        return len(self._materials) * (BLIND_STARTS if self._blind else 1)

    def search(self, index: int) -> object:
        """Born's approximation gives first values for a spectrum or a sound speed. A spectrum is then fitted twice."""
        rank, which = divmod(index, len(self._materials))
        kind = ObstacleStart if self._soft else ScattererStart
        start = kind(self._coherent(self.forward), self._levels, self.effort.picture_nodes, {})
        if self._blind:
            born, k = self._start, 2 * np.unique(self._views.k)
            firsts = [one for search in searches_for(self.problem, k, self.domain) for one in born.search(*search)]
            if rank >= len(firsts):
                return []
            start = replace(start, values=sorted(firsts, key=lambda one: one.candidate.cost)[rank].values)
        found = start.search(self._materials[which])
        if "spectrum" in start.values:
            spectrum = min(found, key=lambda one: one.cost).guess.values["spectrum"]
            found += replace(start, values={**start.values, "spectrum": spectrum}).search(self._materials[which])
        return found

    def challenger(self, found: Sequence[Any]) -> None:
        """A scatterer has one hypothesis."""

    def guesses(self, found: Sequence[Any]) -> Sequence[Guess]:
        return rivals_among(self.mesh, [one for some in found for one in some])
