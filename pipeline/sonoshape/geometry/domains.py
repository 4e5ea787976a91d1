"""The region that holds the source."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sonoshape.arrays import Array
from sonoshape.registry import loaded
from sonoshape.settings import DOMAINS, DomainSettings

Bounds = tuple[float, float, float, float]  # x from, x to, y from, y to


class Domain(Hashable, Protocol):
    @property
    def center(self) -> tuple[float, float]:
        """Of a circle that holds the domain."""

    @property
    def radius(self) -> float:
        """Of that circle. It is the unit of the method's lengths."""

    @property
    def bounds(self) -> Bounds: ...

    @property
    def area(self) -> float: ...

    @property
    def perimeter(self) -> float: ...

    def rim(self, spacing: float) -> Array:
        """(point, 2): anticlockwise, about `spacing` apart, with every corner and without the first point again."""

    def signed_distance(self, points: Array) -> Array:
        """From points (..., 2) to the rim: negative inside."""


@dataclass(frozen=True)
class Disk:
    center: tuple[float, float]
    radius: float

    @property
    def bounds(self) -> Bounds:
        (x, y), r = self.center, self.radius
        return x - r, x + r, y - r, y + r

    @property
    def area(self) -> float:
        return np.pi * self.radius**2

    @property
    def perimeter(self) -> float:
        return 2 * np.pi * self.radius

    def rim(self, spacing: float) -> Array:
        angles = np.linspace(0, 2 * np.pi, round(2 * np.pi * self.radius / spacing), endpoint=False)
        return self.center + self.radius * np.stack([np.cos(angles), np.sin(angles)], -1)

    def signed_distance(self, points: Array) -> Array:
        return np.linalg.norm(np.subtract(points, self.center), axis=-1) - self.radius


@dataclass(frozen=True)
class Polygon:
    corners: tuple[tuple[float, float], ...]  # in either orientation

    @classmethod
    def of_box(cls, box: Bounds) -> "Polygon":
        left, right, bottom, top = box
        return cls(((left, bottom), (right, bottom), (right, top), (left, top)))

    @cached_property
    def _shape(self) -> Any:
        import shapely  # a disk does without

        return shapely.geometry.polygon.orient(shapely.remove_repeated_points(shapely.Polygon(self.corners)))

    @property
    def bounds(self) -> Bounds:
        left, bottom, right, top = self._shape.bounds
        return left, right, bottom, top

    @cached_property
    def center(self) -> tuple[float, float]:
        left, right, bottom, top = self.bounds
        return (left + right) / 2, (bottom + top) / 2

    @cached_property
    def radius(self) -> float:
        return float(np.linalg.norm(np.subtract(self.corners, self.center), axis=1).max())

    @property
    def area(self) -> float:
        return self._shape.area

    @property
    def perimeter(self) -> float:
        return self._shape.length

    def rim(self, spacing: float) -> Array:
        return np.array(self._shape.exterior.segmentize(spacing * (1 + 1e-6)).coords)[:-1]

    def signed_distance(self, points: Array) -> Array:
        import shapely

        distance = shapely.distance(self._shape.exterior, shapely.points(points))
        return np.where(shapely.contains_xy(self._shape, *np.moveaxis(points, -1, 0)), -distance, distance)


def disk_of(table: Any) -> Domain:
    return Disk(table.center, table.radius)


def box_of(table: Any) -> Domain:
    return Polygon.of_box(table.box)


def polygon_of(table: Any) -> Domain:
    return Polygon(table.polygon)


def domain_of(settings: DomainSettings) -> Domain:
    return loaded(DOMAINS[settings.key])(settings)


def domain_key(settings: DomainSettings) -> str:
    """The setting that gives the domain's size."""
    return settings.key


def distance_range(domain: Domain, receivers: Array) -> tuple[Array, Array]:
    """The least and the greatest distance from each receiver (..., 3) to the domain."""
    aside, height = np.maximum(domain.signed_distance(receivers[..., :2]), 0), receivers[..., 2]
    far = np.linalg.norm(receivers[..., :2] - domain.center, axis=-1) + domain.radius
    return np.hypot(aside, height), np.hypot(far, height)
