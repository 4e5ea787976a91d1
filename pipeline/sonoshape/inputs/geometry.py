"""Checks that the receivers, the domain and the kernel belong together."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.receivers import Receivers
from sonoshape.problem import Measurement
from sonoshape.settings import DomainSettings, Settings

IN_PLANE = 1e-9  # of the domain's radius: a z this small is rounding
MAX_WAVELENGTHS = 5000  # across the domain
MIN_WAVELENGTHS = 1e-7


def check_receivers(receivers: Receivers, settings: Settings, label: str = "receiver") -> None:
    domain, positions = settings.domain, receivers.positions
    lifted = np.abs(positions[:, 2]) > IN_PLANE * domain.radius
    if settings.medium.kernel == "hankel" and lifted.any():
        index = int(lifted.argmax())
        raise InputError(
            f"{receivers.places[index]}: {label} {receivers.names[index]} has z = {positions[index, 2]:g}, but "
            'medium.kernel = "hankel" is two-dimensional and needs z = 0. For receivers above a flat source, '
            'set medium.kernel = "point".'
        )
    if (inside := ~lifted & (plane_distances(positions, domain) <= domain.radius)).any():
        index = min(np.flatnonzero(inside).tolist(), key=lambda i: (len(receivers.places[i]), receivers.places[i]))
        (x, y, _), (cx, cy) = positions[index], domain.center
        raise InputError(
            f"{receivers.places[index]}: {label} {receivers.names[index]} at ({x:g}, {y:g}) lies inside the source "
            f"domain (centre ({cx:g}, {cy:g}), radius {domain.radius:g}). Receivers must lie outside it. "
            "Check the units of x and y (receivers.unit), or shrink domain.radius."
        )


def check_scale(measurement: Measurement, settings: Settings) -> None:
    speed, top = settings.medium.sound_speed, measurement.frequencies[-1]
    across = 2 * settings.domain.radius * top / speed
    if not MIN_WAVELENGTHS <= across <= MAX_WAVELENGTHS:
        raise InputError(
            f"At {top:g} Hz the domain is {across:.3g} wavelengths wide; the limits are {MIN_WAVELENGTHS:g} and "
            f"{MAX_WAVELENGTHS}. Check that domain.radius = {settings.domain.radius:g} is in metres, "
            f"medium.sound_speed = {speed:g} in m/s, and the frequencies' unit."
        )


def plane_distances(points: Array, domain: DomainSettings) -> Array:
    """From the domain's centre, leaving z out."""
    return np.hypot(points[..., 0] - domain.center[0], points[..., 1] - domain.center[1])


def distance_range(points: Array, domain: DomainSettings) -> tuple[float, float]:
    """The least and the greatest distance from any of the points to any point of the disk."""
    planar, z = plane_distances(points, domain), points[..., 2]
    near, far = np.maximum(planar - domain.radius, 0), planar + domain.radius
    return float(np.hypot(near, z).min()), float(np.hypot(far, z).max())
