"""Where to look: squares of the plane, and places for the parts' numbers."""

from dataclasses import dataclass

import numpy as np
from shapely.ops import polylabel

from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain
from sonoshape.presentation.outlines import Region
from sonoshape.presentation.record import Record

MOST_LABELS = 12
DYNAMIC_RANGE = 20  # dB: of a map of power
SPARED = 0.01  # the share of the power that a close-up may leave out on each side


@dataclass(frozen=True)
class View:
    """A square of the plane, in metres."""

    x: float
    y: float
    reach: float  # half its side

    @classmethod
    def of_domain(cls, domain: Domain) -> "View":
        return cls.around(corners_of(domain), 0)

    @classmethod
    def of_array(cls, domain: Domain, receivers: Array) -> "View":
        return cls.around(np.concatenate([receivers[:, :2], corners_of(domain)]), 0.22)

    @classmethod
    def around(cls, points: Array, margin: float) -> "View":
        low, high = points.min(0), points.max(0)
        x, y = (low + high) / 2
        return cls(float(x), float(y), float((high - low).max() / 2 * (1 + margin)))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.x - self.reach, self.x + self.reach, self.y - self.reach, self.y + self.reach


def corners_of(domain: Domain) -> Array:
    """(2, 2): the lower left and the upper right of the bounding box."""
    return np.reshape(domain.bounds, (2, 2)).T


def rim_of(domain: Domain) -> Array:
    return domain.rim(domain.radius / 30)


def source_view(record: Record) -> View:
    """The domain, or a close-up if all that may be source, and all that is loud, lies in a small piece of it."""
    whole = View.of_domain(record.domain)
    possible = record.get("probability")[0] < 0.95
    x, y = record.get("x")[possible.any(0)], record.get("y")[possible.any(1)]
    if len(x) < 2 or record.failed:
        return whole
    points = [(x[0], y[0]), (x[-1], y[-1]), *((part.x.estimate, part.y.estimate) for part in record.points)]
    if record.has_power_map:
        points += loud_corners(record)
    close = View.around(np.array(points), 0.4)
    reach = max(close.reach, whole.reach / 12)
    if reach > whole.reach / 2:
        return whole
    centre, slack = np.array([whole.x, whole.y]), whole.reach - reach
    middle = np.clip((close.x, close.y), centre - slack, centre + slack)
    return View(float(middle[0]), float(middle[1]), reach)


def loud_corners(record: Record) -> list[tuple[float, float]]:
    """Of the box that holds all that the map of power shows, and nearly all of the power."""
    power, ends = record.total_power, []
    shown = power >= power.max() * 10 ** (-DYNAMIC_RANGE / 10)
    for axis, name in enumerate("xy"):
        sums = power.sum(axis, float).cumsum()
        bulk = np.searchsorted(sums, sums[-1] * np.array([SPARED, 1 - SPARED]))
        loud = record.get(name)[np.r_[bulk, np.flatnonzero(shown.any(axis))]]
        ends.append((loud.min(), loud.max()))
    return list(zip(*ends, strict=True))


def label_points(record: Record, view: View) -> dict[int, Array]:
    """Where to write each part's number."""
    room = view.reach / 20  # about half a number's height
    outlined = {record.region_parts[r].number: r for r in record.outlined if r in record.region_parts}
    places = {number: label_point(outlined[number], room) for number in sorted(outlined)[:MOST_LABELS]}
    for part in record.points[:MOST_LABELS]:
        places[part.number] = np.array([part.x.estimate, part.y.estimate + 1.6 * room])
    return places


def label_point(region: Region, room: float) -> Array:
    """Deep inside, since a centroid may lie in a hole, or above a small region."""
    if region.area > (3 * room) ** 2:
        return np.array(polylabel(region.polygon.simplify(room / 10), room / 4).coords[0])
    boundary = region.rings[0]
    return boundary[boundary[:, 1].argmax()] + (0, room)
