"""Checks that the receivers, the domain and the kernel belong together."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry import domains
from sonoshape.geometry.domains import Domain, domain_key, domain_of
from sonoshape.inputs.receivers import Receivers
from sonoshape.problem import Measurement
from sonoshape.settings import DomainSettings, Settings

IN_PLANE = 1e-9  # of the domain's radius: a z this small is rounding
MAX_WAVELENGTHS = 5000  # across the domain
MIN_WAVELENGTHS = 1e-7


def check_receivers(receivers: Receivers, settings: Settings, label: str = "receiver") -> None:
    domain, positions, key = domain_of(settings.domain), receivers.positions, domain_key(settings.domain)
    lifted = np.abs(positions[:, 2]) > IN_PLANE * domain.radius
    if settings.medium.kernel == "hankel" and lifted.any():
        index = int(lifted.argmax())
        found = f"{receivers.places[index]}: {label} {receivers.names[index]} has z = {positions[index, 2]:g}, but"
        if settings.scatterer.kind is not None:
            message = f"{found} a scatterer is two-dimensional. Give emitters and receivers in its plane, z = 0."
            raise InputError(message, code="receiver-off-plane")
        raise InputError(
            f'{found} medium.kernel = "hankel" is two-dimensional and needs z = 0. For receivers above a flat source, '
            'set medium.kernel = "point".',
            code="receiver-off-plane",
            key="medium.kernel",
        )
    if (inside := ~lifted & (domain.signed_distance(positions[:, :2]) <= 0)).any():
        whose = "source " * (settings.scatterer.kind is None)
        who, columns = ("Emitters", "emitter_x and emitter_y") if label == "emitter" else ("Receivers", "x and y")
        raise InputError(
            f"{_first(receivers, inside, label)} lies inside the {whose}domain ({_described(settings.domain)}). "
            f"{who} must lie outside it. Check the units of {columns} (receivers.unit), or shrink {key}.",
            code="emitter-in-domain" if label == "emitter" else "receiver-in-domain",
            key=key,
        )


def check_apertures(receivers: Receivers, settings: Settings) -> None:
    if not (width := settings.receivers.aperture):
        return
    domain, key = domain_of(settings.domain), domain_key(settings.domain)
    in_plane = np.abs(receivers.positions[:, 2]) <= IN_PLANE * domain.radius
    if (reaching := in_plane & _strips_touch(domain, receivers, width)).any():
        raise InputError(
            f"{_first(receivers, reaching, 'receiver')} is a strip {width:g} m wide, which reaches into the source "
            f"domain ({_described(settings.domain)}). Check that receivers.aperture is in metres, give the way it "
            f"faces in the columns normal_x and normal_y, or shrink {key}.",
            code="aperture-in-domain",
            key="receivers.aperture",
        )


def check_scale(measurement: Measurement, settings: Settings) -> None:
    speed, top = settings.medium.sound_speed, measurement.frequencies[-1]
    across, key = 2 * domain_of(settings.domain).radius * top / speed, domain_key(settings.domain)
    if not MIN_WAVELENGTHS <= across <= MAX_WAVELENGTHS:
        size = key if settings.domain.radius is None else f"{key} = {settings.domain.radius:g}"
        raise InputError(
            f"At {top:g} Hz the domain is {across:.3g} wavelengths wide; the limits are {MIN_WAVELENGTHS:g} and "
            f"{MAX_WAVELENGTHS}. Check that {size} is in metres, medium.sound_speed = {speed:g} in m/s, and the "
            "frequencies' unit.",
            code="limit",
            key=key,
        )


def distance_range(points: Array, domain: DomainSettings) -> tuple[float, float]:
    """The least and the greatest distance from any of the points to any point of the domain."""
    near, far = domains.distance_range(domain_of(domain), points)
    return float(near.min()), float(far.max())


def _strips_touch(domain: Domain, receivers: Receivers, width: float) -> Array:
    middles = receivers.positions[:, :2]
    if not (close := domain.signed_distance(middles) <= width / 2).any():
        return close

    import shapely

    facing = domain.center - middles if receivers.normals is None else receivers.normals
    angles = np.arctan2(facing[:, 1], facing[:, 0])
    half = width / 2 * np.stack([-np.sin(angles), np.cos(angles)], -1)
    strips = shapely.linestrings(np.stack([middles - half, middles + half], 1))
    return close & shapely.intersects(strips, shapely.Polygon(domain.rim(domain.radius / 200)))


def _first(receivers: Receivers, wrong: Array, label: str) -> str:
    """The one that comes first in the user's file."""
    index = min(np.flatnonzero(wrong).tolist(), key=lambda i: (len(receivers.places[i]), receivers.places[i]))
    x, y, _ = receivers.positions[index]
    return f"{receivers.places[index]}: {label} {receivers.names[index]} at ({x:g}, {y:g})"


def _described(settings: DomainSettings) -> str:
    if settings.radius is not None:
        return "centre ({:g}, {:g}), radius {:g}".format(*settings.center, settings.radius)
    return "x from {:g} to {:g}, y from {:g} to {:g}".format(*domain_of(settings).bounds)
