"""The emitters' own field: calibration by it where it is given, and a test that the data do not hold it."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.fields import total_field
from sonoshape.inputs.files import Context
from sonoshape.inputs.keys import with_overrides
from sonoshape.inputs.readings import Readings
from sonoshape.observations import sums_by
from sonoshape.settings import ESTIMATED_SPECTRA, Settings

NARROWEST = np.radians(15)  # receivers this close to the ray count as behind the domain, however small its shadow
SAME_PLACE = 1e-3  # of the emitter's distance from the domain's centre: such a receiver is the emitter itself
IN_PHASE, CLEARLY = 0.7, 0.2  # an `agreement` that a spreading wave reaches, and a difference in it
LEAST_VALUES, MOST_VALUES = 24, 2000  # that the test for a total field needs, and uses


@dataclass(frozen=True, eq=False)
class Rays:
    """From emitter to receiver. All are (pair,)."""

    shot: Array  # numbers the combinations of an emitter and a frequency
    wavenumber: Array
    direct: Array  # H0(k distance); NaN at the emitter's own place
    angle: Array  # from the ray through the domain's centre, plus pi for a receiver that is short of that centre
    behind: Array  # whether it is in the domain's shadow

    @classmethod
    def of(cls, readings: Readings, settings: Settings) -> "Rays":
        from scipy.special import hankel1

        assert readings.emitters is not None and readings.views is not None
        domain, start = domain_of(settings.domain), readings.emitters.positions[readings.views] @ (1, 1j, 0)
        ray = readings.receivers.positions[readings.channels] @ (1, 1j, 0) - start
        axis = complex(*domain.center) - start
        k, relative = 2 * np.pi * readings.frequencies / settings.medium.sound_speed, ray / np.where(axis, axis, 1)
        angle = np.abs(np.angle(relative)) + np.pi * (relative.real < 1)
        shadow = np.arcsin(domain.radius / np.maximum(np.abs(axis), domain.radius))
        shot = np.unique(np.column_stack([readings.frequencies, readings.views]), axis=0, return_inverse=True)[1]
        direct = np.where(np.abs(relative) > SAME_PLACE, hankel1(0, k * np.abs(ray)), np.nan)
        return cls(shot.ravel(), k, direct, angle, angle <= np.maximum(shadow, NARROWEST))

    def among(self, kept: Array, least: int) -> Array:
        """Those of the pairs `kept` whose shot has at least so many of them."""
        return np.flatnonzero(kept & (np.bincount(self.shot, kept)[self.shot] >= least))

    def agreement(self, pairs: Array, values: Array, wave: Array) -> float:
        """The mean over the shots of |sum of values / wave| / sum of |values / wave|: 1 if the phases agree."""
        ratios, shot = values / wave, np.unique(self.shot[pairs], return_inverse=True)[1]
        return float(np.mean(np.abs(sums_by(shot, ratios)) / sums_by(shot, np.abs(ratios))))


def incident_scale(readings: Readings, settings: Settings, context: Context) -> tuple[Array, Settings]:
    """(pair,): the factor that makes each emitter's own field H0. The settings get the spectrum that then remains."""
    rays = Rays.of(readings, settings)
    if readings.incident is None:
        _refuse_total_field(readings, rays, settings)
        return np.ones(len(rays.shot)), settings
    if np.isnan(rays.direct).all():
        return np.ones(len(rays.shot)), _uncalibrated(readings.source, settings, context)
    incident = readings.incident.mean(0)
    usable = np.isfinite(rays.direct) & (np.abs(incident) > 1e-100)
    nearest = np.full(rays.shot.max() + 1, np.inf)
    np.minimum.at(nearest, rays.shot[usable], rays.angle[usable])
    for pair in np.flatnonzero(np.isinf(nearest[rays.shot]))[:1]:
        cause = f"{_shot_name(readings, pair)} has no incident field but 0, or but at its own place"
        raise _cannot_calibrate(readings.source, cause, "Add a receiver that hears it, or remove those rows.")
    chosen = usable & (rays.behind | (rays.angle <= nearest[rays.shot] + 1e-3))
    _check_wave(readings, rays, usable, chosen, settings)
    if (aside := chosen & ~rays.behind).any():
        _warn_aside(readings, rays, aside, settings, context)
    strengths = _medians(incident[chosen] / rays.direct[chosen], rays.shot[chosen])[rays.shot]
    for pair in np.flatnonzero(np.abs(strengths) < 1e-6 * np.abs(incident / rays.direct) * chosen)[:1]:
        cause = f"the incident fields of {_shot_name(readings, pair)} cancel behind the domain"
        raise _cannot_calibrate(readings.source, cause, "Look for a reversed receiver.")
    return 1 / strengths, _calibrated(readings.source, settings, context)


def _medians(ratios: Array, shot: Array) -> Array:
    """(shot,): along and across the direction of their sum, so that one faulty receiver of three does no harm."""
    counts, turn = np.bincount(shot), np.exp(1j * np.angle(sums_by(shot, ratios)))
    middle = np.cumsum(counts) - 1 - np.array([counts // 2, (counts - 1) // 2])
    turned = ratios / turn[shot]
    along, across = (part[np.lexsort((part, shot))][middle].mean(0) for part in (turned.real, turned.imag))
    return turn * (along + 1j * across)


def _check_wave(readings: Readings, rays: Rays, usable: Array, chosen: Array, settings: Settings) -> None:
    def agreement(pairs: Array, wave: Array) -> float:
        assert readings.incident is not None
        return rays.agreement(pairs, readings.incident.mean(0)[pairs], wave[pairs])

    pairs = rays.among(usable, 2)
    if len(pairs) and agreement(pairs, rays.direct.conj()) > max(IN_PHASE, agreement(pairs, rays.direct) + CLEARLY):
        other = "exp(+iwt)" if settings.data.time_convention == "exp(-iwt)" else "exp(-iwt)"
        raise InputError(
            f"{readings.source}: the incident field runs towards the emitters instead of away from them. "
            f'Set data.time_convention = "{other}".',
            code="time-convention",
            key="data.time_convention",
        )
    if len(pairs := rays.among(chosen, 2)) and agreement(pairs, rays.direct) < IN_PHASE:
        cause = "its phases across the receivers are not those of a wave from the emitter"
        advice = "Check the positions and their unit, medium.sound_speed and data.time_convention."
        raise _cannot_calibrate(readings.source, cause, advice)


def _warn_aside(readings: Readings, rays: Rays, aside: Array, settings: Settings, context: Context) -> None:
    worst = int(np.where(aside, rays.angle % np.pi, -1).argmax())
    context.warn(
        f"{readings.source}: no receiver lies behind the domain for {_shot_name(readings, worst)}, nor for "
        f"{len(np.unique(rays.shot[aside])) - 1} other combinations of emitter and frequency. They were calibrated up "
        f"to {np.degrees(rays.angle[worst] % np.pi):.0f} degrees aside, which holds only if emitters and receivers "
        'are alike in all directions. If not, set source.spectrum = "smooth".',
        code="not-calibrated" if settings.source.spectrum in ESTIMATED_SPECTRA else "calibrated-aside",
        key="source.spectrum",
    )


def _uncalibrated(source: str, settings: Settings, context: Context) -> Settings:
    spectrum = settings.source.spectrum or "smooth"
    context.warn(
        f"{source}: the incident field was subtracted, but cannot calibrate, since each receiver is at its emitter's "
        f'place. The emitters\' field is taken from source.spectrum = "{spectrum}", and as the same for all.',
        code="not-calibrated",
        key="source.spectrum",
    )
    return with_overrides(settings, {"source.spectrum": spectrum})


def _calibrated(source: str, settings: Settings, context: Context) -> Settings:
    """The calibration takes A(k) out. One at a wrong sound speed leaves a delay, which a smooth spectrum has."""
    given = settings.source.spectrum
    spectrum = given if given in ESTIMATED_SPECTRA else "smooth" if settings.medium.sound_speed_range else "flat"
    if given not in (None, spectrum):
        context.warn(
            f'source.spectrum = "{given}" is not used, because the incident field in {source} gives the spectrum.'
            + " What an unknown sound speed leaves of it is estimated." * (spectrum == "smooth"),
            code="setting-unused",
            key="source.spectrum",
        )
    return with_overrides(settings, {"source.spectrum": spectrum})


def _refuse_total_field(readings: Readings, rays: Rays, settings: Settings) -> None:
    """Beside the shadow, a wave from the emitter has phases that no wave from the domain has."""
    values, domain = readings.values.mean(0), domain_of(settings.domain)
    pairs = rays.among(np.isfinite(rays.direct) & ~rays.behind & (values != 0), 4)
    if len(pairs) < LEAST_VALUES:
        return
    pairs = pairs[np.isin(rays.shot[pairs], np.unique(rays.shot[pairs])[:: 1 + len(pairs) // MOST_VALUES])]
    receivers = readings.receivers.positions[readings.channels[pairs]] @ (1, 1j, 0)
    x, y = np.linspace(*domain.bounds[:2], 13), np.linspace(*domain.bounds[2:], 13)

    def agreement(wave: Array) -> float:
        """Under either time convention, since that may be wrong as well."""
        return max(rays.agreement(pairs, values[pairs], either) for either in (wave, wave.conj()))

    if (direct := agreement(rays.direct[pairs])) > IN_PHASE:
        waves = (np.exp(1j * rays.wavenumber[pairs] * np.abs(receivers - at)) for at in (x + 1j * y[:, None]).flat)
        if direct > max(map(agreement, waves)) + CLEARLY:
            raise total_field(readings.source, "the values spread from the emitters as a total field does")


def _shot_name(readings: Readings, pair: int) -> str:
    assert readings.emitters is not None and readings.views is not None
    return f"emitter {readings.emitters.names[readings.views[pair]]} at {readings.frequencies[pair]:g} Hz"


def _cannot_calibrate(source: str, cause: str, advice: str) -> InputError:
    return InputError(f"{source}: the incident field cannot calibrate: {cause}. {advice}", code="bad-incident")
