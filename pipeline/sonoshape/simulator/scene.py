"""What is really there: the source's parts, the array as it stands, and the surroundings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from sonoshape.acoustics.media.walls import with_wall
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.geometry.shapes import Shape
from sonoshape.settings import DomainSettings, MediumSettings, Settings, SourceSettings

Curve = Callable[[Array], Array]


def ones(along: Array) -> Array:
    return np.ones((len(along), 1))


@dataclass(frozen=True, eq=False)
class Part:
    """Its amplitude is the sum over modes of pattern(point) * response(frequency)."""

    region: shapely.Polygon
    pattern: Curve = ones  # (point, 2) -> (point, mode)
    response: Curve = ones  # (frequency,) Hz -> (frequency, mode)
    incoherent: bool = False  # steady: each of its points has a signal of its own
    level_db: float | None = None  # steady: it has a signal of its own, and this level at the receivers

    @property
    def rings(self) -> list[Array]:
        """The outline, then its holes."""
        return [np.array(ring.coords)[:-1] for ring in (self.region.exterior, *self.region.interiors)]

    def times(self, pattern: Curve = ones, response: Curve = ones) -> "Part":
        """One of the two factors must have a single mode."""
        return replace(
            self,
            pattern=lambda points: self.pattern(points) * pattern(points),
            response=lambda hz: self.response(hz) * response(hz),
        )


@dataclass(frozen=True, eq=False)
class Intruder:
    """A point source outside the domain."""

    position: Array  # (3,) m
    share: float  # its root mean square pressure over the source's
    response: Curve


@dataclass(frozen=True, eq=False)
class Wall:
    """The vertical plane normal . x = offset."""

    normal: Array  # (3,)
    offset: float
    reflection: float


@dataclass(frozen=True, eq=False)
class Scene:
    parts: tuple[Part, ...]
    receivers: Array  # (receiver, 3) m, where they really are
    band: tuple[float, float]  # Hz
    center: tuple[float, float]  # of the domain
    radius: float
    medium: MediumSettings = MediumSettings(kernel="point")
    dipole: tuple[float, ...] | None = None
    spectrum: Curve = ones  # (frequency,) Hz -> (frequency, 1), common to all parts
    gains: Array | float = 1.0  # (receiver,) complex
    aperture: float | None = None  # m: each receiver is a strip that faces the centre
    intruder: Intruder | None = None
    wall: Wall | None = None
    steady: bool = False

    @property
    def sound_speed(self) -> float:
        return self.medium.sound_speed

    def transfer(self, hz: Array, echo: bool = True) -> Transfer:
        settings = Settings(
            DomainSettings(self.radius, self.center), medium=self.medium, source=SourceSettings(dipole=self.dipole)
        )
        transfer = Transfer.at(settings, hz, self.receivers)
        if echo and self.wall:
            transfer = with_wall(transfer, self.wall.offset * self.wall.normal, self.wall.normal, self.wall.reflection)
        return transfer.widened(self.aperture)

    @property
    def wavelength(self) -> float:
        """The shortest."""
        return self.sound_speed / self.band[1]


def parts_of(shape: Shape) -> tuple[Part, ...]:
    """The regions in which the source is not 0, the largest first."""
    edges = shapely.union_all([shapely.LinearRing(outline) for outline in shape.outlines])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(edges)))
    inside = shape.source_at(shapely.get_coordinates(shapely.point_on_surface(faces))) != 0
    regions = shapely.get_parts(shapely.union_all(faces[inside]))
    return tuple(Part(region) for region in sorted(regions, key=lambda region: -region.area))
