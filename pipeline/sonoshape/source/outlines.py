"""Outlines that sound like a disc or a box. Of a part under the beam's width, the data show only the second moments."""

import numpy as np
import shapely

from sonoshape.arrays import Array

ORDERS = np.array([3, 4, 5])  # of the lobes. Lower ones would only move or stretch it
LOBES = 0.9  # the greatest deviation of a lobe's share of the radius, times its order
CIRCLE = np.exp(2j * np.pi * np.arange(96) / 96)


def alike_outlines(is_disc: bool, freedom: float, count: int) -> Array:
    """(count,): polygons with the centroid and the second moments of the unit disc, or of the square of side 2.

    They go from that very shape to lobed ones, as far as `freedom`, from 0 to 1, allows.
    """
    rng, plain = np.random.default_rng(0), 1 if is_disc else np.maximum(np.abs(CIRCLE.real), np.abs(CIRCLE.imag))
    amounts = freedom * rng.permutation(np.linspace(-0.3, 1, count).clip(0))[:, None]
    lobes = (rng.standard_normal((count, len(ORDERS), 2)) @ (1, 1j) * LOBES / ORDERS / 2) @ CIRCLE ** ORDERS[:, None]
    points = CIRCLE * np.exp(amounts * lobes.real) / plain ** (1 - np.minimum(2 * amounts, 1))
    points -= _mean(points, points + np.roll(points, -1, 1))[:, None] / 3
    ahead = np.roll(points, -1, 1)
    round_part = _mean(points, np.abs(points) ** 2 + (points * ahead.conj()).real + np.abs(ahead) ** 2)[:, None] / 6
    oblong = _mean(points, points**2 + points * ahead + ahead**2)[:, None] / 6
    # With z the points, this takes the mean of z^2 to 0, and that of |z|^2 to the plain shape's.
    root = np.sqrt(round_part**2 - np.abs(oblong) ** 2)
    points = ((round_part + root) * points - oblong * points.conj()) / (root * np.sqrt(2 * (round_part + root)))
    return shapely.polygons((points * np.sqrt(1 / 2 if is_disc else 2 / 3))[..., None].view(float))


def _mean(points: Array, values: Array) -> Array:
    """(outline,): over the triangles from the origin to each side, by their areas."""
    return np.average(values, 1, (points.conj() * np.roll(points, -1, 1)).imag)
