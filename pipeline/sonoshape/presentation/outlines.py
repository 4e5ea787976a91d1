"""The estimate as polygons: where each value other than the background is the most probable."""

from dataclasses import dataclass
from functools import cached_property

import contourpy
import numpy as np

from sonoshape.arrays import Array


@dataclass(frozen=True, eq=False)
class Region:
    """A connected region of one value. Rings are closed (point, 2) arrays in metres."""

    value: float
    rings: tuple[Array, ...]  # the boundary anticlockwise, then each hole clockwise

    @cached_property
    def area(self) -> float:
        return sum(signed_area(ring) for ring in self.rings)

    @cached_property
    def centroid(self) -> Array:
        origin = self.rings[0][0]  # near the region, so that a small one far from (0, 0) keeps its digits
        rings = [ring - origin for ring in self.rings]
        return origin + sum(crosses(ring) @ (ring[:-1] + ring[1:]) for ring in rings) / (6 * self.area)


def crosses(ring: Array) -> Array:
    return ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]


def signed_area(ring: Array) -> float:
    return float(crosses(ring - ring[0]).sum() / 2)


def regions_of(x: Array, y: Array, values: Array, probability: Array) -> list[Region]:
    """Largest first. `probability` is (value, y, x) on ascending axes, background first."""
    regions = []
    for index in range(1, len(values)):
        lead = probability[index] - np.delete(probability, index, 0).max(0)
        regions += [Region(float(values[index]), rings) for rings in polygons(x, y, lead)]
    return sorted(regions, key=lambda region: -region.area)


def polygons(x: Array, y: Array, field: Array) -> list[tuple[Array, ...]]:
    """Of the set where `field` is positive."""
    level = 1e-6  # off the ties, through which rings would touch themselves
    rows, columns = (np.flatnonzero((field > level).any(axis)) for axis in (1, 0))
    if not len(rows):
        return []
    rows, columns = (np.arange(max(i[0] - 1, 0), min(i[-1] + 2, len(a))) for i, a in ((rows, y), (columns, x)))
    window = field[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    tracer = contourpy.contour_generator(x[columns], y[rows], window, fill_type="OuterOffset")
    points, offsets, *_ = tracer.filled(level, np.inf)
    return [
        tuple(without_straight_runs(ring) for ring in np.split(np.asarray(corners), np.asarray(ends)[1:-1]))
        for corners, ends in zip(points, offsets, strict=True)
    ]


def without_straight_runs(ring: Array) -> Array:
    before, after = np.roll(np.diff(ring, axis=0), 1, 0), np.diff(ring, axis=0)
    turn = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    corners = ring[:-1][np.abs(turn) > 1e-9 * np.hypot(*before.T) * np.hypot(*after.T)]
    return np.concatenate([corners, corners[:1]]) if len(corners) >= 3 else ring
