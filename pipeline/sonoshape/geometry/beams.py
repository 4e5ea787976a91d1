"""How finely an array resolves the source's plane."""

import numpy as np

from sonoshape.arrays import Array

HALF_POWER = 2 * np.sqrt(np.log(2))  # the width of exp(-x^2) at half its height
FACING = np.radians(160)  # the angle between two receivers from which they see the two sides of one edge


def widest_gap(receivers: Array, place: Array | tuple[float, float]) -> float:
    """Between their bearings from a place, in radians."""
    angles = np.sort(np.angle((receivers[:, :2] - place) @ (1, 1j)))
    return float(np.diff(angles, append=angles[0] + 2 * np.pi).max())


def is_one_sided(receivers: Array, place: Array | tuple[float, float]) -> bool:
    """Whether no two face each other across a place."""
    return bool(widest_gap(receivers, place) > 2 * np.pi - FACING)


def beam_phase(receivers: Array, place: Array | tuple[float, float]) -> float:
    """The half-power width of the beam at a place, times the wavenumber, in the direction where it is least."""
    rays = receivers - (*place, 0)
    sines = rays[:, :2] / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300)
    return float(HALF_POWER / np.sqrt(np.linalg.eigvalsh(np.cov(sines.T, bias=True))[-1] + 1e-12))
