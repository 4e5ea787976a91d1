"""From the axes of the user's positions to the problem's, in which the source lies in z = 0."""

import numpy as np

from sonoshape.arrays import Array

# By source.plane: the user's axes that become x, y and z, and the sign of the last, so that nothing is mirrored.
TURNS = {"xy": ([0, 1, 2], 1), "xz": ([0, 2, 1], -1), "yz": ([1, 2, 0], 1)}


def turned(vectors: Array, plane: str | None) -> Array:
    """Points or directions (..., 3)."""
    order, sign = TURNS[plane or "xy"]
    return np.asarray(vectors, float)[..., order] * [1, 1, sign] + 0.0
