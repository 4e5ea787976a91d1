"""A scene's complex pressures under exp(-iwt): the kernel, summed over Gauss's nodes in each part."""

import numpy as np
import shapely
from scipy import sparse

from sonoshape.acoustics.kernels import KERNELS
from sonoshape.acoustics.scenes import quadrature
from sonoshape.acoustics.scenes.scene import Part, Scene
from sonoshape.arrays import Array

SAMPLES = 20  # of the kernel, per wavelength: cubic interpolation is then right to 2 parts in 10,000
NODES, TABLE_VALUES = 20_000, 2_000_000  # at a time


def pressure(scene: Scene, hz: Array) -> Array:
    """(frequency, receiver): what the channels give without noise, when all parts follow one signal."""
    total = sum(heard(scene, part, hz) for part in scene.parts)
    return (total + intrusion(scene, hz, float(np.mean(np.abs(total) ** 2)))) * scene.gains


def heard(scene: Scene, part: Part, hz: Array) -> Array:
    """(frequency, receiver): one part, with its echo."""
    return sum(factor * radiated(scene, part, hz, places) for factor, places in paths(scene))  # type: ignore[return-value]


def intrusion(scene: Scene, hz: Array, power: float) -> Array:
    """(frequency, receiver): the intruder's sound, beside a source of this mean square."""
    if scene.intruder is None:
        return np.zeros((len(hz), len(scene.receivers)))
    places, weights = elements(scene)
    distances = np.linalg.norm(places - scene.intruder.position, axis=-1)
    field = kernel(scene, hz, distances.ravel()).reshape(len(hz), *distances.shape) @ weights
    field = field * scene.intruder.response(hz)
    return field * scene.intruder.share * np.sqrt(power / np.mean(np.abs(field) ** 2))


def elements(scene: Scene) -> tuple[Array, Array]:
    """The points (receiver, point, 3) over which each receiver averages, and their weights (point,)."""
    if not scene.aperture:
        return scene.receivers[:, None], np.ones(1)
    nodes, weights = quadrature.along(scene.aperture, scene.wavelength)
    angles = np.arctan2(*(scene.receivers[:, :2] - scene.center).T[::-1])
    sideways = np.column_stack([-np.sin(angles), np.cos(angles), 0 * angles])
    return scene.receivers[:, None] + scene.aperture * (nodes[:, None] - 0.5) * sideways[:, None], weights


def paths(scene: Scene) -> list[tuple[float, Array]]:
    """The direct one first: its factor, and the receivers' points as the source sees them."""
    places = elements(scene)[0]
    return [(1.0, places)] + ([(scene.wall.reflection, scene.wall.mirrored(places))] if scene.wall else [])


def kernel(scene: Scene, hz: Array, distances: Array) -> Array:
    """(frequency, distance)"""
    return KERNELS[scene.kernel].value(2 * np.pi * hz / scene.sound_speed, distances[:, None]).T


def finest_length(scene: Scene, part: Part, places: Array) -> float:
    """Over which the kernel or the amplitude changes much."""
    flat = places.reshape(-1, 3)
    nearest = np.hypot(shapely.distance(part.region, shapely.points(flat[:, :2])), flat[:, 2]).min()
    return float(min(scene.wavelength, scene.radius, max(nearest, scene.radius / 50)))


def distances_to(nodes: Array, places: Array) -> Array:
    """(place, node)"""
    x, y, z = places.T[:, :, None]
    return np.sqrt((x - nodes[:, 0]) ** 2 + (y - nodes[:, 1]) ** 2 + z**2)


def radiated(scene: Scene, part: Part, hz: Array, places: Array | None = None) -> Array:
    """(frequency, receiver): along one path, by default the direct one."""
    places = elements(scene)[0] if places is None else places
    length = finest_length(scene, part, places)
    nodes, areas = quadrature.over(part.rings, length)
    response, total = part.response(hz) * scene.spectrum(hz), np.zeros((len(hz), len(places)), complex)
    for some in np.array_split(np.arange(len(nodes)), 1 + len(nodes) // NODES):
        strengths = areas[some, None] * part.pattern(nodes[some])
        total += _summed(scene, hz, places, nodes[some], strengths, response, length / SAMPLES)
    return total


def _summed(
    scene: Scene, hz: Array, places: Array, nodes: Array, strengths: Array, response: Array, step: float
) -> Array:
    """The kernel depends on distance alone, so the nodes are first gathered onto distances a `step` apart."""
    weights = elements(scene)[1]
    gathered = [_gathered(distances_to(nodes, own) / step, weights, strengths) for own in places]
    first, last = min(start for start, _ in gathered), max(start + len(sums) for start, sums in gathered)
    distances, field = step * np.arange(first, last), np.empty((len(hz), len(places)), complex)
    for rows in np.array_split(np.arange(len(hz)), 1 + len(hz) * len(distances) // TABLE_VALUES):
        table, factors = kernel(scene, hz[rows], distances), response[rows]
        for receiver, (start, sums) in enumerate(gathered):
            field[rows, receiver] = (table[:, start - first : start - first + len(sums)] @ sums * factors).sum(1)
    return field


def _gathered(steps: Array, weights: Array, strengths: Array) -> tuple[int, Array]:
    """The first sample, and sums (sample, mode) by Lagrange's cubic, of nodes at `steps` (point, node)."""
    below = np.maximum(steps.T.astype(int), 2)  # the kernel has no value at 0
    t, first = steps.T - below, int(below.min()) - 1
    cubic = [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    shares, samples = np.stack(cubic, 1) * weights, below[:, None] - first + np.arange(-1, 3)[:, None]
    spread = sparse.csr_array((shares.ravel(), samples.ravel(), shares[0].size * np.arange(len(t) + 1)))
    return first, spread.T @ strengths
