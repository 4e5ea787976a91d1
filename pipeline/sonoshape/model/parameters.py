"""Which parameters a problem has. To add a kind, add a line to PARAMETERS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Parameter, Scales
from sonoshape.observations import Observations
from sonoshape.parameters import array, spectrum
from sonoshape.parameters.amplitude import PartLevels, Shading
from sonoshape.parameters.clutter import Clutter
from sonoshape.parameters.ranges import SoundSpeed, SourceValues
from sonoshape.problem import Problem
from sonoshape.registry import loaded
from sonoshape.settings import ESTIMATED_SPECTRA, Settings

AMPLITUDE_CHANCE = (
    1e-3  # small, since a rival to the shape's imperfect prior gains a few units of log evidence by chance
)
CHANCE = 0.01  # that each optional parameter is present, before any data
LEAST_RECEIVERS = 6  # from which errors of the array, and sound from outside, can be told from the source
OF_SINGLE_RECEIVERS = frozenset({"positions", "gain_error", "phase_error"})


def amplitude_of(settings: Settings) -> str:
    """A value and a strength cannot be told apart, so only one value on a background of 0 can have an amplitude."""
    source = settings.source
    simple = len(source.values) == 2 and source.values[0] == 0 and source.value_ranges is None
    return source.amplitude if simple else "uniform"


@dataclass(frozen=True, eq=False)
class Setting:
    """What a parameter is made from."""

    problem: Problem
    data: Observations
    mesh: Mesh
    physics: Physics | None  # None for a user's own operator

    @property
    def amplitude(self) -> str:
        return amplitude_of(self.problem.settings)

    @property
    def has_array(self) -> bool:
        return self.physics is not None and self.data.receivers >= LEAST_RECEIVERS

    @property
    def movable(self) -> bool:
        """A user's images move in ways that their table does not tell."""
        return self.has_array and self.problem.paths is None


def _sound_speed(at: Setting) -> Parameter | None:
    if at.physics is None:
        return None
    path = np.linalg.norm(at.physics.paths.images - (*at.mesh.center, 0), axis=-1).max() + at.mesh.radius
    return SoundSpeed.of(at.problem.settings, at.physics.wavenumbers.max() * path)


def _gain(at: Setting) -> Parameter | None:
    known = at.problem.settings.source.spectrum not in ESTIMATED_SPECTRA
    return spectrum.unknown_gain(at.problem, at.data, AMPLITUDE_CHANCE) if known and at.amplitude != "uniform" else None


def _part_levels(at: Setting) -> Parameter | None:
    scales = Scales(AMPLITUDE_CHANCE if at.amplitude == "auto" else 1.0)
    return None if at.amplitude == "uniform" else PartLevels(np.zeros(len(at.mesh.points)), scales)


def _shading(at: Setting) -> Parameter | None:
    return (
        Shading.of(at.mesh, Scales(AMPLITUDE_CHANCE if at.amplitude == "auto" else 1.0))
        if at.amplitude in ("auto", "varying")
        else None
    )


def _clutter(name: str, after: str | None = None) -> Callable[[Setting], Parameter | None]:
    def make(at: Setting) -> Parameter | None:
        if at.physics is None or not at.movable or len(at.physics.wavenumbers) > 256:
            return None
        return Clutter(name, at.physics, at.mesh.domain, at.data, Scales(1e-4, (0.25, 0.5, 1.0, 2.0, 4.0), after))

    return make


PARAMETERS: list[Callable[[Setting], Parameter | None] | str] = [
    lambda at: spectrum.estimated_spectrum(at.problem, at.data) if at.physics else None,
    _sound_speed,
    lambda at: SourceValues.of(at.problem.settings),
    _gain,
    _part_levels,
    _shading,
    lambda at: array.pose(at.problem, at.data, CHANCE) if at.movable else None,
    lambda at: array.positions(at.problem, at.data, CHANCE) if at.movable else None,
    lambda at: array.gains(at.problem, at.data, CHANCE) if at.has_array else None,
    lambda at: array.phases(at.problem, at.data, CHANCE) if at.has_array else None,
    _clutter("clutter"),
    _clutter("clutter_2", after="clutter"),
    _clutter("clutter_3", after="clutter_2"),
]


def parameters_of(at: Setting) -> tuple[Parameter, ...]:
    return tuple(parameter for make in PARAMETERS if (parameter := loaded(make)(at)) is not None)
