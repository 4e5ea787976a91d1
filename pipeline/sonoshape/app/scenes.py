"""Simulated measurements outside the paper's model: a user's shape and array, with named troubles."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.shapes import Shape
from sonoshape.settings import Settings
from sonoshape.simulator.field import pressure
from sonoshape.simulator.scene import Scene, parts_of
from sonoshape.simulator.sound import Sound, sound_of
from sonoshape.simulator.troubles import troubled
from sonoshape.simulator.truth import truth_of_pressures, truth_of_sound

OWN_SPECTRA = {"phased", "plate"}
USUAL_LENGTH = 2000  # of a steady sound, in times that it takes to cross the domain: about 200 averages
USUAL_NOISE = 0.05
MOST_WAVELENGTHS = 400  # across the domain


@dataclass(frozen=True, eq=False)
class Staged:
    """Exact pressures, or else a steady sound."""

    field: Array | None  # (frequency, receiver)
    sound: Sound | None
    tables: dict[str, dict[str, Any]]  # the settings that the scene adds
    truth: dict[str, Any]


def staged(
    names: Sequence[str],
    shape: Shape,
    receivers: Array,
    hz: Array,
    settings: Settings,
    seconds: float | None,
    relative_noise: float | None,
) -> Staged:
    domain, medium, rng = domain_of(settings.domain), settings.medium, np.random.default_rng([settings.method.seed, 1])
    band, crossing = (float(hz[0]), float(hz[-1])), 2 * domain.radius / medium.sound_speed
    if band[1] * crossing > MOST_WAVELENGTHS:
        message = f"A scene's domain may be {MOST_WAVELENGTHS} wavelengths wide. Lower the band or the radius."
        raise InputError(message, code="limit")
    plain = Scene(parts_of(shape), receivers, band, domain.center, domain.radius, medium, settings.source.dipole)
    scene = troubled(plain, names, rng)
    tables: dict[str, dict[str, Any]] = {"receivers": {"aperture": scene.aperture}} if scene.aperture else {}
    if not scene.steady:
        tables |= {"source": {"spectrum": "smooth"}} if OWN_SPECTRA & set(names) else {}
        return Staged(pressure(scene, hz), None, tables, truth_of_pressures(scene, hz))
    if seconds is not None and not isinstance(seconds, Real):
        raise InputError(f"seconds must be a number, not {seconds!r}.", code="bad-argument")
    length = USUAL_LENGTH * crossing if seconds is None else float(seconds)
    sound = sound_of(scene, length, USUAL_NOISE if relative_noise is None else relative_noise, rng)
    return Staged(None, sound, tables, truth_of_sound(scene, sound))
