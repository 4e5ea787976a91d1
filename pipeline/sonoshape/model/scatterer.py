"""The default method's model of a scatterer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.acoustics.scattering.views import Views
from sonoshape.geometry.domains import domain_of
from sonoshape.inference.tempered.model import Guess, Space
from sonoshape.interfaces import Forward, Parameter
from sonoshape.model import sizes
from sonoshape.model.default import DefaultModel
from sonoshape.model.keys import digest
from sonoshape.model.scatterer_guesses import ScattererStart, rivals_among
from sonoshape.observations import Observations
from sonoshape.parameters.ranges import SoundSpeed, SourceValues
from sonoshape.parameters.spectrum import estimated_spectrum
from sonoshape.problem import Problem
from sonoshape.source.solid import Solid
from sonoshape.start.distorted import BLOCK, SHELL, Material

BLOCKS, LEAST_BLOCK = 32, 4  # a member's solves are costly, so its block is small
NUDGE = 0.05  # radians across the domain, by which a contrast is changed for its derivative


@dataclass(frozen=True, eq=False)
class ScattererModel(DefaultModel):
    @classmethod
    def of(cls, problem: Problem, without: frozenset[str] = frozenset()) -> "ScattererModel":
        hertz, settings = problem.measurement.frequencies, problem.settings
        echo = 4 * np.pi * hertz[-1] / settings.medium.sound_speed
        return cls(sizes.resolved(problem, domain_of(settings.domain), echo), len(hertz), without | {"independence"})

    @cached_property
    def _views(self) -> Views:
        return Views.of(self.problem, self._data)

    @cached_property
    def blocks(self) -> Sequence[range]:
        members = self.problem.settings.method.members or 0
        size = max(2 * -(-members // (2 * BLOCKS)), LEAST_BLOCK)
        return tuple(range(low, min(low + size, members)) for low in range(0, members, size))

    @cached_property
    def space_key(self) -> str:
        settings = self.problem.settings
        named = settings.domain, settings.scatterer, self._fields, self.effort.rank, self._dtype
        return "scatterer-" + digest(named, [self._views.k, self._views.emitter, self._views.receiver])

    def _forward(self, data: Observations) -> Forward:
        return ScatteringForward.of(self.problem, data, self._dtype)

    def space(self) -> Space:
        space = super().space()
        return replace(space, levels=Solid(self.mesh, 2)) if self.problem.settings.scatterer.kind == "soft" else space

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

    @property
    def _materials(self) -> tuple[Material, ...]:
        settings = self.problem.settings
        return (
            (BLOCK, SHELL) if settings.scatterer.kind == "soft" else (Material(float(np.ptp(settings.source.values))),)
        )

    @property
    def searches(self) -> int:
        return len(self._materials)

    def search(self, space: Space, index: int) -> object:
        return ScattererStart(self._coherent(space), space.levels, self.effort.picture_nodes, {}).search(
            self._materials[index]
        )

    def guesses(self, space: Space, found: Sequence[Any]) -> Sequence[Guess]:
        return rivals_among([one for some in found for one in some])
