"""How finely the waves vary across the source."""

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array


def steepest_slope(images: Array, center: tuple[float, float], radius: float) -> float:
    """The most that the distance to an image changes per metre moved in the disk: under 1 from above the plane."""
    reach = np.hypot(images[..., 0] - center[0], images[..., 1] - center[1]) + radius
    return float((reach / np.hypot(reach, images[..., 2])).max())


def plane_wavenumbers(physics: Physics, center: tuple[float, float], radius: float) -> Array:
    """(frequency,) 1/m: the highest wavenumber that any receiver's kernel has within the disk."""
    return physics.wavenumbers * steepest_slope(physics.paths.images, center, radius)
