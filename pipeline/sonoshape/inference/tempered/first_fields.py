"""From a sketch to the level-set functions that the first members scatter about."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import interpolation
from sonoshape.inference.tempered.sketch import Sketch

PIXELS = 200
HEIGHT = 1.5  # of phi far from any boundary, in prior deviations
LENGTHS = 0.1, 0.25  # disk radii


@dataclass(frozen=True, eq=False)
class FirstFields:
    phi: Array  # (field, node)
    scatter: float  # prior deviations
    length: float  # disk radii


def first_fields(sketch: Sketch, mesh: Mesh, values: Array) -> FirstFields:
    sample, inside = interpolation(sketch.mesh, PIXELS)
    source = (sample @ sketch.source).reshape(inside.shape)
    source = source[tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))]
    per_metre = PIXELS / (2 * mesh.radius)
    labels = _without_halos(source, values, sketch.resolution * per_metre)
    if not labels[inside].any():
        return FirstFields(np.full((len(values) - 1, len(mesh.points)), -HEIGHT), 1.0, LENGTHS[0])
    at = ((mesh.points - mesh.center + mesh.radius) * per_metre - 0.5).T[::-1]
    depths = [_depth(labels == label) * 2 / PIXELS for label in range(1, len(values))]
    depths.insert(0, _depth(labels > 0) * 2 / PIXELS)
    depth = np.array([ndimage.map_coordinates(d, at, order=1, mode="nearest") for d in depths])
    length = float(np.clip(2.5 * np.max(depths[1:], 0)[inside & (labels > 0)].mean(), *LENGTHS))
    scatter = min(sketch.resolution / mesh.radius / 4, length / 4) / length
    # Where two values meet, both fields are positive: the background must not be a close third.
    union, *own = HEIGHT * np.tanh(depth / (HEIGHT * length))
    return FirstFields(union + (own - np.max(own, 0)) / 2, scatter, length)


def _distance_to(region: Array) -> Array:
    return ndimage.distance_transform_edt(~region) if region.any() else np.full(region.shape, float(PIXELS))


def _depth(region: Array) -> Array:
    """The signed distance to a region's edge in pixels, positive inside."""
    return np.where(region, _distance_to(~region) - 0.5, 0.5 - _distance_to(region))


def _without_halos(source: Array, values: Array, resolution: float) -> Array:
    """The nearest value's label. A blurred jump passes through the values between its ends: those bands are removed."""
    labels = np.abs(source[..., None] - values).argmin(-1)
    for label in np.argsort(values)[1:-1]:
        if label == 0:
            continue
        core = _depth(labels == label) > resolution / 2
        between = _distance_to(values[labels] < values[label]) + _distance_to(values[labels] > values[label])
        halo = (labels == label) & (between < 1.5 * resolution) & (_distance_to(core) > resolution / 2)
        others = np.where(np.arange(len(values)) == label, np.inf, values)
        labels[halo] = np.abs(source[halo][:, None] - others).argmin(-1)
    return labels
