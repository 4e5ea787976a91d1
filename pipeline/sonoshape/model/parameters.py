"""Which parameters a problem has. A kind in CHANNELS or PLACEMENT changes the transfer, and serves every likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.interfaces import Parameter, Scales
from sonoshape.parameters import channels, displacements, spectrum
from sonoshape.parameters.amplitude import Inclusions, PartLevels, Shading
from sonoshape.parameters.clutter import Clutter
from sonoshape.parameters.ranges import SoundSpeed, SourceValues
from sonoshape.parameters.setting import LEAST_RECEIVERS, Setting
from sonoshape.registry import loaded
from sonoshape.settings import ESTIMATED_SPECTRA, Settings

AMPLITUDE_CHANCE = 1e-3  # small, since the shape's imperfect prior lets any rival gain a little evidence by chance
NUDGE, SOLVER_NUDGE = 0.005, 0.05  # radians on the longest way, for a derivative. A scatterer's solver is noisier
OF_SINGLE_RECEIVERS = frozenset({"positions", "gain_error", "phase_error", "clock_error"})

Kind = Callable[[Setting], Parameter | None] | str


def amplitude_of(settings: Settings) -> str:
    """A value and a strength cannot be told apart, so only one value on a background of 0 can have levels."""
    source = settings.source
    simple = len(source.values) == 2 and source.values[0] == 0 and source.value_ranges is None
    return source.amplitude if simple else "uniform"


def _amplitude_scales(amplitude: str, *amplitudes: str) -> Scales | None:
    return Scales(AMPLITUDE_CHANCE) if amplitude == "auto" else Scales(1.0) if amplitude in amplitudes else None


def _spectrum(at: Setting) -> Parameter | None:
    return spectrum.estimated_spectrum(at.problem, at.data)


def _sound_speed(at: Setting) -> Parameter | None:
    longest = np.linalg.norm(at.problem.measurement.places - (*at.mesh.center, 0), axis=1).max() + at.mesh.radius
    nudge = SOLVER_NUDGE / 2 if at.data.emitters else NUDGE
    return SoundSpeed.of(at, nudge / max(at.wavenumber * longest, 1))


def _values(at: Setting) -> Parameter | None:
    return SourceValues.of(
        at.problem.settings, SOLVER_NUDGE / (at.wavenumber * at.mesh.radius) if at.data.emitters else np.inf
    )


def _gain(at: Setting) -> Parameter | None:
    if at.problem.settings.source.spectrum in ESTIMATED_SPECTRA or amplitude_of(at.problem.settings) == "uniform":
        return None
    return spectrum.unknown_gain(at.problem, at.data, AMPLITUDE_CHANCE)


def _part_levels(at: Setting) -> Parameter | None:
    scales = _amplitude_scales(amplitude_of(at.problem.settings), "by-part", "varying")
    return PartLevels(np.zeros(len(at.mesh.points)), scales) if scales else None


def _inclusions(at: Setting) -> Parameter | None:
    is_open = amplitude_of(at.problem.settings) in ("auto", "varying")
    return Inclusions(np.zeros(len(at.mesh.points)), Scales(AMPLITUDE_CHANCE)) if is_open else None


def _shading(at: Setting) -> Parameter | None:
    """It is smooth, and so it can be told from several values too."""
    source = at.problem.settings.source
    scales = _amplitude_scales(source.amplitude, "varying")
    return Shading.of(at.mesh, scales) if scales and not source.has_background else None


def _clutter(name: str, after: str | None = None) -> Kind:
    def make(at: Setting) -> Parameter | None:
        if len(at.receivers) < LEAST_RECEIVERS or len(at.problem.measurement.frequencies) > 256:
            return None
        settings = replace(at.problem.settings, source=replace(at.problem.settings.source, dipole=None))
        monopoles = Transfer.of(replace(at.problem, settings=settings))
        return Clutter(name, monopoles, at.data, Scales(1e-4, (0.25, 0.5, 1.0, 2.0, 4.0), after))

    return make


PLACEMENT: list[Kind] = [displacements.pose, displacements.angular_step, displacements.flow, displacements.positions]
CHANNELS: list[Kind] = [
    channels.gains,
    channels.phases,
    channels.clocks,
]
AMPLITUDE: list[Kind] = [_values, _gain, _part_levels, _inclusions, _shading]
CLUTTER = [_clutter("clutter"), _clutter("clutter_2", after="clutter"), _clutter("clutter_3", after="clutter_2")]

COHERENT: list[Kind] = [_spectrum, _sound_speed, *AMPLITUDE, *PLACEMENT, *CHANNELS, *CLUTTER]
INDEPENDENT: list[Kind] = [_sound_speed, *PLACEMENT, *CHANNELS]
SCATTERER: list[Kind] = [_spectrum, _sound_speed, _values, *CHANNELS]


def parameters_of(kinds: Sequence[Kind], at: Setting, without: frozenset[str] = frozenset()) -> tuple[Parameter, ...]:
    found = (loaded(make)(at) for make in kinds)
    return tuple(parameter for parameter in found if parameter is not None and parameter.name not in without)
