"""The result as coloured pixels. Every picture takes its colours from here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from PIL import Image

from sonoshape.arrays import Array
from sonoshape.presentation.record import Record
from sonoshape.presentation.views import View, source_view

INK, MUTED, RULE, FAULT, ACCENT = "#1c2733", "#5d6b79", "#c5ced6", "#c8321e", "#2f7fb8"
BACKGROUND = "#f3f6f8"
VALUE_COLOURS = (ACCENT, "#e69f00", "#009e73", "#cc79a7", "#6a51a3", "#8c6d31", "#56b4e9", "#b8b814")
DOUBT_COLOURS = (BACKGROUND, "#fbd88b", "#f08a4b", "#b5306b", "#3d1460")
VERDICT_COLOURS = {"good": "#1b7a4b", "doubtful": "#a86400", "failed": FAULT}
FAILED_CONTRAST = 0.3


@dataclass(frozen=True)
class Scale:
    """Colours at ascending stops, and the labels of some values."""

    stops: Sequence[float]
    colours: Sequence[str]
    labels: Mapping[float, str]

    def share(self, field: Array | float) -> Array:
        return np.clip((np.nan_to_num(field) - self.stops[0]) / (self.stops[-1] - self.stops[0]), 0, 1)

    @property
    def table(self) -> Array:
        """(256, 3) bytes, from the first stop to the last."""
        levels = np.linspace(self.stops[0], self.stops[-1], 256)
        channels = [np.interp(levels, self.stops, channel) for channel in rgb(self.colours).T]
        return np.stack(channels, -1).round().astype(np.uint8)

    def coloured(self, field: Array) -> Array:
        return self.table[(self.share(field) * 255 + 0.5).astype(np.uint8)]


DOUBT = Scale((0, 0.125, 0.25, 0.375, 0.5), DOUBT_COLOURS, {0: "0", 0.25: "25%", 0.5: "50%"})
STRENGTH = Scale((0, 0.5, 1), (BACKGROUND, "#5fb3a1", "#0b3d3a"), {0: "0", 0.5: "half", 1: "strongest"})
UNSIGNED = Scale((0, 0.5, 1), (BACKGROUND, "#93a1ae", INK), {0: "0", 0.5: "half", 1: "peak"})
SIGNED = Scale((-1, 0, 0.5, 1), ("#b5541c", *UNSIGNED.colours), {-1: "−peak", 0: "0", 1: "peak"})


@dataclass(frozen=True, eq=False)
class Layer:
    """A (y, x) map over square pixels with centres `x` and `y`, and how to show it."""

    title: str
    x: Array
    y: Array
    field: Array
    scale: Scale
    view: View
    outside: float = 0.0  # beyond the map's edges
    thin: bool = False  # it holds lines that must survive shrinking

    def colours(self, pixels: int) -> Array:
        shrinks = 2 * self.view.reach / pixels > self.x[1] - self.x[0]
        field = dilated(self.field) if self.thin and shrinks else self.field
        return self.scale.coloured(resampled(self.x, self.y, field, self.view, pixels, self.outside))


def layers_of(record: Record) -> dict[str, Layer]:
    """The maps that go beside the source, in order."""
    x, y, view, layers = record.get("x"), record.get("y"), source_view(record), {}
    if "image" in record.result:  # a close-up of a doubtful shape might miss the true one
        whole = View.of_domain(record.domain)
        layers["image"] = image_layer(x, y, record.get("image"), view if record.verdict == "good" else whole)
    if "residual_image" in record.result:
        title, left = "What the fit leaves, on that scale", record.get("residual_image")
        scale = SIGNED if left.min() < 0 else UNSIGNED
        layers["residual_image"] = Layer(title, x, y, left, scale, View.of_domain(record.domain))
    if record.failed or record.only_points:  # a point has neither an edge to doubt nor an amplitude over an area
        return layers
    if record.is_posterior:
        doubt = 1 - record.get("probability").max(0)
        layers["doubt"] = Layer(
            record.worded("Chance that the most probable value is wrong"), x, y, doubt, DOUBT, view, thin=True
        )
    if "mean_source" in record.result:
        values, field = record.get("value"), record.get("mean_source")
        scale = source_scale(values)
        layers["mean_source"] = Layer("Source, estimated from mean f", x, y, field, scale, view, values[0])
    if "strength" in record.result and record.result.attrs.get("amplitude") != "uniform":
        layers["strength"] = Layer("Strength", x, y, normalised(record.get("strength")), STRENGTH, view)
    return layers


def image_layer(x: Array, y: Array, image: Array, view: View) -> Layer:
    field = normalised(image)
    return Layer("Conventional picture", x, y, field, SIGNED if field.min() < 0 else UNSIGNED, view)


def normalised(field: Array) -> Array:
    field = np.where(np.isfinite(field), field, 0)
    return field / (np.abs(field).max() or 1)


def dilated(field: Array) -> Array:
    """Each pixel takes the most of its neighbours."""
    field = field.copy()
    for rows in (field, field.T):
        rows[1:-1] = np.maximum(np.maximum(rows[:-2], rows[2:]), rows[1:-1])
    return field


def value_colours(values: Sequence[float] | Array) -> dict[float, str]:
    """For `values` with the background first."""
    return dict(zip(map(float, values), [BACKGROUND, *(c for c, _ in zip(cycle(VALUE_COLOURS), values))], strict=False))


def source_scale(values: Array) -> Scale:
    """For a map of f itself. It passes through each value's own colour."""
    colours = value_colours(values)
    stops = sorted(colours)
    labelled = stops if len(stops) <= 4 else (stops[0], stops[-1])
    return Scale(stops, [colours[value] for value in stops], {value: f"{value:g}" for value in labelled})


def shape_colours(record: Record, view: View, pixels: int) -> Array:
    """(y, x, 3): each value's colour, as strong as that value is probable. A failed run's are faint."""
    x, y, palette = record.get("x"), record.get("y"), rgb(list(value_colours(record.get("value")).values()))
    chances = np.stack([resampled(x, y, layer, view, pixels) for layer in record.get("probability")[1:]], -1)
    colours = palette[0] + chances @ (palette[1:] - palette[0]) * (FAILED_CONTRAST if record.failed else 1)
    return (colours + 0.5).clip(0, 255).astype(np.uint8)


def rgb(colours: Sequence[str]) -> Array:
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], np.float32)


def resampled(x: Array, y: Array, field: Array, view: View, pixels: int, outside: float = 0.0) -> Array:
    """A (y, x) map on the view's own pixels, averaged where they are larger. Row 0 stays the lowest y."""
    left, right, bottom, top = view.extent
    (columns, x0, x1), (rows, y0, y1) = overlap(x, left, right, pixels), overlap(y, bottom, top, pixels)
    result = np.full((pixels, pixels), outside, np.float32)
    if (shared := result[rows, columns]).size:
        image = Image.fromarray(np.ascontiguousarray(field, np.float32))
        height, width = shared.shape
        shared[:] = np.asarray(image.resize((width, height), Image.Resampling.BILINEAR, (x0, y0, x1, y1)))
    return result


def overlap(centres: Array, low: float, high: float, pixels: int) -> tuple[slice, float, float]:
    """Along one axis: the view's pixels that the map covers, and their two ends in the map's pixels."""
    old, new = centres[1] - centres[0], (high - low) / pixels
    edge = centres[0] - old / 2
    ends = np.clip(np.round((edge + old * np.array([0, len(centres)]) - low) / new), 0, pixels).astype(int)
    start, stop = np.clip((low + new * ends - edge) / old, 0, len(centres)).tolist()
    return slice(*ends), start, stop
