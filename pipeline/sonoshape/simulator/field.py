"""A scene's complex pressures under exp(-iwt): its transfer, summed over Gauss's nodes in each part."""

from dataclasses import replace

import numpy as np
import shapely

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.geometry import quadrature
from sonoshape.geometry.domains import Polygon
from sonoshape.simulator.scene import Part, Scene

FREQUENCIES, NODES = 256, 20_000  # at a time


def pressure(scene: Scene, hz: Array) -> Array:
    """(frequency, receiver): what the channels give without noise, when all parts follow one signal."""
    total = sum(radiated(scene, part, hz) for part in scene.parts)
    return (total + intrusion(scene, hz, float(np.mean(np.abs(total) ** 2)))) * scene.gains


def intrusion(scene: Scene, hz: Array, power: float) -> Array:
    """(frequency, receiver): the intruder's sound, beside a source of this mean square."""
    if scene.intruder is None:
        return np.zeros((len(hz), len(scene.receivers)))
    field = scene.transfer(hz, echo=False).green(scene.intruder.position[None])[..., 0] * scene.intruder.response(hz)
    return field * scene.intruder.share * np.sqrt(power / np.mean(np.abs(field) ** 2))


def finest_length(part: Part, transfer: Transfer) -> float:
    """Over which the transfer or the amplitude changes much."""
    ends, radius = transfer.images.reshape(-1, 3), transfer.domain.radius
    nearest = np.hypot(shapely.distance(part.region, shapely.points(ends[:, :2])), ends[:, 2]).min()
    wavelength = 2 * np.pi / transfer.wavenumbers.max() / max(transfer.steepest, 1)
    return float(min(wavelength, radius, max(nearest, radius / 50)))


def radiated(scene: Scene, part: Part, hz: Array, echo: bool = True) -> Array:
    """(frequency, receiver): one part, with or without the echo that the scene adds."""
    transfer, response = scene.transfer(hz, echo), part.response(hz) * scene.spectrum(hz)
    nodes, areas = quadrature.over(part.rings, finest_length(part, transfer))
    transfer = replace(transfer, domain=Polygon.of_box(tuple(np.take(part.region.bounds, [0, 2, 1, 3]))))
    total = np.zeros((len(hz), len(scene.receivers)), complex)
    for band in np.array_split(np.arange(len(hz)), 1 + len(hz) // FREQUENCIES):
        forward = Radiation.of(transfer.restricted(band), dtype=np.float64)
        for some in np.array_split(np.arange(len(nodes)), 1 + len(nodes) // NODES):
            modes = forward.of_points(nodes[some], areas[some, None] * part.pattern(nodes[some]))
            total[band] += (modes.reshape(len(modes), -1, len(band)) * response[band].T[:, None]).sum(0).T
    return total
