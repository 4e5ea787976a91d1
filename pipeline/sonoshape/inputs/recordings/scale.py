"""Whether the case's lengths suit the recording's times. Positions in the wrong unit can fit its spectra well."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import distance_range, domain_key, domain_of
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.headers import LENGTHS
from sonoshape.inputs.recordings.fourier import crossing_time
from sonoshape.inputs.recordings.signals import Recording
from sonoshape.settings import Settings

WIDEST_ARRAY = 100  # domains: no array that could show a shape is wider
LONGEST_CROSSING = 100  # pulses: a domain that takes longer to cross is far larger than its source


def check_lengths(recording: Recording, given: Array, positions: Array, settings: Settings, context: Context) -> None:
    """`given` are the positions before `receivers.offset`."""
    domain, speed, key = domain_of(settings.domain), settings.medium.sound_speed, "receivers.unit"
    near, far = distance_range(domain, positions)
    width, apart = float(np.linalg.norm(np.ptp(given, axis=0))), (near.max() - far.min()) / speed
    lasts = recording.length / recording.rate
    if width > WIDEST_ARRAY * 2 * domain.radius and (unit := _smaller_unit(given, positions - given, settings)):
        context.warn(
            f"The receivers span {width:.4g} m, {width / (2 * domain.radius):,.0f} times the domain's width, and sound "
            f"takes up to {far.max() / speed:.3g} s to reach them; {recording.source} lasts {lasts:.3g} s. "
            f'If the positions are in {unit}, set {key} = "{unit}".',
            code="length-units",
            key=key,
        )
    elif apart > lasts:
        context.warn(
            f"Sound from the domain would reach the receivers at least {apart:.3g} s apart, but {recording.source} "
            f"lasts {lasts:.3g} s. Check {key}, the domain's place and recording.sample_rate. Channels that were "
            "aligned one by one have lost the source's position.",
            code="arrivals-too-close",
            key=key,
        )


def check_pulse(source: str, duration: float, settings: Settings, context: Context) -> None:
    """Positions and a domain that are both in millimetres agree with each other, but not with the pulse."""
    if (crossing := crossing_time(settings)) > LONGEST_CROSSING * duration:
        key = domain_key(settings.domain)
        context.warn(
            f"Sound takes {crossing:.3g} s to cross the domain, but the pulse in {source} passes all receivers in "
            f"{duration:.3g} s. Check that {key} is in metres, and check receivers.unit and recording.sample_rate.",
            code="domain-too-large",
            key=key,
        )


def _smaller_unit(given: Array, offset: Array, settings: Settings) -> str | None:
    """One in which the array has a usual size, and still lies outside the domain."""
    domain, own = domain_of(settings.domain), LENGTHS[settings.receivers.unit or "m"]
    for unit in ("mm", "cm", "um"):
        positions = given * LENGTHS[unit] / own + offset
        usual = np.linalg.norm(np.ptp(positions, axis=0)) <= WIDEST_ARRAY * 2 * domain.radius
        if usual and distance_range(domain, positions)[0].min() > 0:
            return unit
    return None
