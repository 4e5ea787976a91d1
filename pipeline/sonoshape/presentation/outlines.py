"""The estimate as polygons: where each value other than the background is the most probable."""

from dataclasses import dataclass
from functools import cached_property

import contourpy
import numpy as np
import shapely
from shapely.geometry.polygon import orient

from sonoshape.arrays import Array


@dataclass(frozen=True, eq=False)
class Region:
    """A connected region of one value, in metres."""

    value: float
    polygon: shapely.Polygon

    @cached_property
    def rings(self) -> tuple[Array, ...]:
        """Closed (point, 2) arrays: the boundary anticlockwise, then each hole clockwise."""
        return tuple(map(shapely.get_coordinates, shapely.get_rings(orient(self.polygon))))

    @cached_property
    def area(self) -> float:
        return self.polygon.area

    @cached_property
    def centroid(self) -> Array:
        return shapely.get_coordinates(self.polygon.centroid)[0]


def regions_of(x: Array, y: Array, values: Array, probability: Array) -> list[Region]:
    """Largest first. `probability` is (value, y, x) on ascending axes, background first."""
    regions = []
    for index in range(1, len(values)):
        lead = probability[index] - np.delete(probability, index, 0).max(0)
        regions += [Region(float(values[index]), polygon) for polygon in polygons(x, y, lead)]
    return sorted(regions, key=lambda region: -region.area)


def polygons(x: Array, y: Array, field: Array) -> list[shapely.Polygon]:
    """Of the set where `field` is positive, without the corners that lie on a straight line."""
    level = 1e-6  # off the ties, through which rings would touch themselves
    rows, columns = (np.flatnonzero((field > level).any(axis)) for axis in (1, 0))
    if not len(rows):
        return []
    down, across = (slice(max(indices[0] - 1, 0), indices[-1] + 2) for indices in (rows, columns))
    tracer = contourpy.contour_generator(x[across], y[down], field[down, across], fill_type="OuterOffset")
    points, offsets, *_ = tracer.filled(level, np.inf)
    rings = (np.split(np.asarray(p), np.asarray(ends)[1:-1]) for p, ends in zip(points, offsets, strict=True))
    return [shapely.Polygon(outer, holes).simplify(1e-9 * (x[1] - x[0])) for outer, *holes in rings]
