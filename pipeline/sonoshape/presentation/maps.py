"""The result as coloured pixels, and where to look at it. Every picture takes its colours from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from PIL import Image, ImageColor

from sonoshape.arrays import Array
from sonoshape.presentation.record import Record
from sonoshape.settings import DomainSettings

INK, MUTED, RULE, FAULT, ACCENT = "#1c2733", "#5d6b79", "#c5ced6", "#c8321e", "#2f7fb8"
BACKGROUND = "#f3f6f8"
VALUE_COLOURS = (ACCENT, "#e69f00", "#009e73", "#cc79a7", "#6a51a3", "#8c6d31", "#56b4e9", "#b8b814")
DOUBT_COLOURS = (BACKGROUND, "#fbd88b", "#f08a4b", "#b5306b", "#3d1460")
MOST_DOUBT = 0.5  # the top of the scale: a toss-up


@dataclass(frozen=True)
class View:
    """A square of the plane, in metres."""

    x: float
    y: float
    reach: float  # half its side

    @classmethod
    def of_domain(cls, domain: DomainSettings) -> "View":
        return cls(*domain.center, domain.radius)

    @classmethod
    def around(cls, points: Array, margin: float) -> "View":
        low, high = points.min(0), points.max(0)
        x, y = (low + high) / 2
        return cls(float(x), float(y), float((high - low).max() / 2 * (1 + margin)))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.x - self.reach, self.x + self.reach, self.y - self.reach, self.y + self.reach


def source_view(record: Record) -> View:
    """The domain, or a close-up if all that may be source lies in a small piece of it."""
    whole = View.of_domain(record.problem.settings.domain)
    possible = record.result["probability"][0] < 0.95
    x, y = record.result["x"][possible.any(0)], record.result["y"][possible.any(1)]
    if len(x) < 2:
        return whole
    reach = max(1.4 * max(np.ptp(x), np.ptp(y)) / 2, whole.reach / 12)
    if reach > whole.reach / 2:
        return whole
    middle, slack = np.array([x[0] + x[-1], y[0] + y[-1]]) / 2, whole.reach - reach
    middle = np.clip(middle, np.subtract((whole.x, whole.y), slack), np.add((whole.x, whole.y), slack))
    return View(float(middle[0]), float(middle[1]), float(reach))


def array_view(domain: DomainSettings, receivers: Array) -> View:
    corners = np.add(domain.center, [[-domain.radius], [domain.radius]])
    return View.around(np.concatenate([receivers[:, :2], corners]), 0.22)


def value_colours(values: Sequence[float] | Array) -> dict[float, str]:
    """For `values` with the background first."""
    return dict(zip(map(float, values), [BACKGROUND, *(c for c, _ in zip(cycle(VALUE_COLOURS), values))], strict=False))


def rgb(colours: Sequence[str]) -> Array:
    return np.array([ImageColor.getrgb(colour) for colour in colours], np.float32)


def sampled(record: Record, field: Array, view: View, pixels: int) -> Array:
    """The part of a (y, x) map that is in view, at another resolution. Row 0 stays the lowest y."""
    left, right, bottom, top = view.extent
    columns, rows = pixel_edges(record.result["x"], left, right), pixel_edges(record.result["y"], bottom, top)
    image = Image.fromarray(np.ascontiguousarray(field, np.float32))
    box = (columns[0], rows[0], columns[1], rows[1])
    return np.asarray(image.resize((pixels, pixels), Image.Resampling.BILINEAR, box))


def pixel_edges(centres: Array, low: float, high: float) -> list[float]:
    return np.clip((np.array([low, high]) - centres[0]) / (centres[1] - centres[0]) + 0.5, 0, len(centres)).tolist()


def shape_colours(record: Record, view: View, pixels: int) -> Array:
    """(y, x, 3): each value's colour, as strong as that value is probable."""
    layers = np.stack([sampled(record, layer, view, pixels) for layer in record.result["probability"]], -1)
    return (layers @ rgb(list(value_colours(record.result["value"]).values())) + 0.5).clip(0, 255).astype(np.uint8)


def doubt_colours(record: Record, view: View, pixels: int) -> Array:
    """Shrinking the map would average a thin line of doubt away, so each pixel first takes its neighbours' most."""
    doubt = 1 - record.result["probability"].max(0)
    if 2 * view.reach / pixels > np.diff(record.result["x"][:2]).item():
        doubt[1:-1] = np.maximum(np.maximum(doubt[:-2], doubt[2:]), doubt[1:-1])
        doubt[:, 1:-1] = np.maximum(np.maximum(doubt[:, :-2], doubt[:, 2:]), doubt[:, 1:-1])
    return graded(sampled(record, doubt, view, pixels), np.linspace(0, MOST_DOUBT, len(DOUBT_COLOURS)), DOUBT_COLOURS)


def source_scale(values: Array) -> tuple[Array, list[str]]:
    """Stops and colours for a map of f itself, which pass through each value's own colour."""
    colours = value_colours(values)
    return np.array(sorted(colours)), [colours[value] for value in sorted(colours)]


def graded(field: Array, stops: Array, colours: Sequence[str]) -> Array:
    levels = np.linspace(stops[0], stops[-1], 256)
    table = np.stack([np.interp(levels, stops, channel) for channel in rgb(colours).T], -1).round().astype(np.uint8)
    share = (np.nan_to_num(field) - stops[0]) / (stops[-1] - stops[0])
    return table[(share.clip(0, 1) * 255 + 0.5).astype(np.uint8)]


def label_points(record: Record, view: View, most: int = 12) -> dict[int, Array]:
    """Where to write each part's number: deep inside it, since a centroid may lie in a hole, or above a small one."""
    numbered = sorted(record.part_numbers.items(), key=lambda item: item[1])[:most]
    room = view.reach / 20  # about half a number's height
    return {
        number: deepest(region.rings) if region.area > (3 * room) ** 2 else summit(region.rings[0]) + (0, room)
        for region, number in numbered
    }


def summit(ring: Array) -> Array:
    return ring[ring[:, 1].argmax()]


def deepest(rings: Sequence[Array]) -> Array:
    """Of the midpoints of some horizontal chords, the one farthest from the boundary."""
    start, end = np.concatenate([ring[:-1] for ring in rings]), np.concatenate([ring[1:] for ring in rings])
    candidates = []
    for y in np.linspace(start[:, 1].min(), start[:, 1].max(), 17)[1:-1]:
        a, b = (points[(start[:, 1] < y) != (end[:, 1] < y)] for points in (start, end))
        crossings = np.sort(a[:, 0] + (y - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0]))
        candidates += [(x, y, half) for x, half in zip(*chord_middles(crossings), strict=True)]
    points = np.array(candidates)
    clearance = np.linalg.norm(points[:, None, :2] - start[:: 1 + len(start) // 500], axis=-1).min(1)
    return points[np.minimum(clearance, points[:, 2]).argmax(), :2]


def chord_middles(crossings: Array) -> tuple[Array, Array]:
    return (crossings[1::2] + crossings[::2]) / 2, (crossings[1::2] - crossings[::2]) / 2
