"""What the matplotlib figures share: their style, true axes, and the maps of a source and of an array."""

import io
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Bbox, TransformedBbox

from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain, domain_of
from sonoshape.presentation import maps
from sonoshape.presentation.console import one_line
from sonoshape.presentation.maps import ACCENT, BACKGROUND, FAULT, INK, MUTED, RULE, Layer, Scale
from sonoshape.presentation.media import draw_media
from sonoshape.presentation.record import Record, natural_order
from sonoshape.presentation.units import Unit, frequency_unit, length_unit, number
from sonoshape.presentation.views import View, corners_of, label_points, rim_of, source_view
from sonoshape.problem import Problem

STYLE: dict[Any, Any] = {
    "axes.edgecolor": RULE,
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.useoffset": False,
    "axes.labelcolor": MUTED,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "svg.fonttype": "none",  # the browser then finds a font for any script
    "svg.hashsalt": "sonoshape",
    "text.color": INK,
    "text.parse_math": False,  # a receiver may be called $1$
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
POINT: dict[str, Any] = {"marker": "+", "markersize": 10, "color": INK, "linestyle": "none", "path_effects": HALO}
MAP_PIXELS = 720
MOST_NAMES = 64  # more would overlap


def style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", STYLE])


@contextmanager
def styled() -> Iterator[None]:
    """For drawing users' text. It changes the filters of warnings, so it is not for a background thread."""
    with style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def encoded(figure: Figure, kind: str, **options: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, **options)
    return file.getvalue()


def true_axes(axes: Axes, view: View, unit: Unit) -> None:
    left, right, bottom, top = (edge / unit.size for edge in view.extent)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=f"x ({unit.name})", ylabel=f"y ({unit.name})")
    axes.set_aspect("equal")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])


def draw_domain(axes: Axes, domain: Domain, fill: str = "none") -> None:
    rim = rim_of(domain) / length_unit(domain.radius).size
    axes.add_artist(Polygon(rim, facecolor=fill, edgecolor=RULE))  # add_patch would work out the limits, slowly


def draw_map(axes: Axes, domain: Domain, view: View, colours: Array) -> None:
    unit = length_unit(domain.radius)
    left, right, bottom, top = (edge / unit.size for edge in view.extent)
    axes.imshow(colours, origin="lower", extent=(left, right, bottom, top), interpolation="none")
    draw_domain(axes, domain)
    true_axes(axes, view, unit)


def draw_layer(axes: Axes, domain: Domain, layer: Layer, pixels: int = MAP_PIXELS) -> None:
    draw_map(axes, domain, layer.view, layer.colours(pixels))


def draw_scale(axes: Axes, scale: Scale, drop: float) -> None:
    """A colour bar, `drop` heights of the axes below them. matplotlib's own costs as much as a whole plot."""
    left, width, height = 0.15, 0.7, 0.028
    box = TransformedBbox(Bbox.from_bounds(left, -drop, width, height), axes.transAxes)
    axes.add_artist(BboxImage(box, data=scale.table[None], interpolation="nearest", clip_on=False))
    frame = Rectangle((left, -drop), width, height, fill=False, edgecolor=RULE, linewidth=0.8, clip_on=False)
    frame.set_transform(axes.transAxes)
    axes.add_artist(frame)
    for value, label in scale.labels.items():
        x = left + width * float(scale.share(value))
        axes.text(x, -drop - 0.012, label, transform=axes.transAxes, ha="center", va="top", color=MUTED)


def draw_key(axes: Axes, entries: Sequence[Artist], drop: float) -> None:
    """A legend in the place of a colour bar."""
    place = (0.5, 0.05 - drop)
    axes.legend(handles=entries, loc="upper center", bbox_to_anchor=place, ncols=3, columnspacing=1, handlelength=1.2)


def draw_parts(axes: Axes, record: Record, filled: bool = False) -> None:
    """Their outlines, and a cross for each that is a point."""
    size, colours = record.unit.size, maps.value_colours(record.get("value"))
    for value in {region.value for region in record.outlined}:
        rings = [ring for region in record.outlined if region.value == value for ring in region.rings]
        path = Path.make_compound_path(*(Path(ring / size, closed=True) for ring in rings))
        axes.add_artist(PathPatch(path, fill=filled, facecolor=colours[value], edgecolor=INK, lw=0 if filled else 0.7))
    if record.points:
        x, y = np.transpose([(part.x.estimate, part.y.estimate) for part in record.points]) / size
        axes.add_artist(Line2D(x, y, **POINT))


def draw_numbered_parts(axes: Axes, record: Record, view: View) -> None:
    draw_parts(axes, record)
    for part, point in label_points(record, view).items():
        x, y = point / record.unit.size
        axes.text(x, y, str(part), ha="center", va="center", path_effects=HALO, clip_on=True)


def draw_sectors(axes: Axes, record: Record) -> None:
    """As far as they lie within the domain's bounds."""
    least, most = np.repeat(corners_of(record.domain), 2, axis=1)
    for sector in record.problem.settings.result.sectors or ():
        left, right, bottom, top = np.clip(sector.box, least, most) / record.unit.size
        axes.add_artist(Rectangle((left, bottom), right - left, top - bottom, fill=False, edgecolor=INK, ls="--"))
        look: dict[str, Any] = {"va": "top", "size": 8, "path_effects": HALO, "clip_on": True}
        name = one_line(sector.name, 20)
        axes.annotate(name, (left, top), (3, -3), textcoords="offset points", annotation_clip=False, **look)


def draw_source(axes: Axes, record: Record, pixels: int = MAP_PIXELS) -> list[Artist]:
    """Return the entries of its legend."""
    view = source_view(record)
    draw_map(axes, record.domain, view, maps.shape_colours(record, view, pixels))
    if record.failed:
        note = "Failed: do not use this shape"
        axes.text(0.5, 0.95, note, transform=axes.transAxes, ha="center", va="top", color=FAULT, size=12)
        return []
    draw_numbered_parts(axes, record, view)
    colours = maps.value_colours(record.get("value")).values()
    entries: list[Artist] = [
        Patch(facecolor=colour, edgecolor=RULE, label=value_label(record, index, value))
        for index, (value, colour) in enumerate(zip(record.source_values, colours, strict=True))
    ]
    return entries * (not record.only_points) + [Line2D([], [], label="a point", **POINT)] * bool(record.points)


def value_label(record: Record, index: int, value: float) -> str:
    if record.scatterer == "soft":
        return "soft obstacle" if index else "background"
    return f"{record.worded('value') if index else 'background'} {value:.4g}"


def draw_emitters(axes: Axes, problem: Problem, marked: Collection[int] = (), named: bool = True) -> list[Artist]:
    """As open triangles, named below, since they may share the receivers' places. Return a legend's entries."""
    if problem.measurement.emitters is None:
        return []
    names, unit = problem.measurement.emitter_names, length_unit(domain_of(problem.settings.domain).radius)
    points, order = problem.measurement.emitters[:, :2] / unit.size, natural_order(names)
    look: dict[str, Any] = {"marker": "^", "linestyle": "none", "fillstyle": "none"}
    look["markersize"] = 11 if len(names) <= MOST_NAMES else 5
    axes.plot(*points.T, color=ACCENT, **look)
    axes.plot(*points[list(marked)].T, color=FAULT, markeredgewidth=1.8, **look)
    for index in {*order[:: -(-len(order) // 24)] * named, *marked}:
        place, colour = (points[index, 0], points[index, 1]), FAULT if index in marked else ACCENT
        name = one_line(names[index], 14)
        axes.annotate(name, place, (0, -15), textcoords="offset points", ha="center", size=8, color=colour)
    dot = Line2D([], [], marker="o", linestyle="none", markersize=5, color=MUTED, label="receiver")
    return [dot, Line2D([], [], color=ACCENT, label="emitter", **look)]


def draw_array(axes: Axes, problem: Problem, marked: Collection[int] = (), named: Iterable[int] | None = None) -> None:
    """The receivers around the domain, with marked ones in red. By default, as many are named as there is room for."""
    domain, measurement = domain_of(problem.settings.domain), problem.measurement
    unit = length_unit(domain.radius)
    points = measurement.receivers[:, :2] / unit.size
    draw_domain(axes, domain, BACKGROUND)
    size = 5 if len(points) <= MOST_NAMES else 2.5
    axes.plot(*points.T, "o", color=MUTED, markersize=size, markeredgewidth=0)
    axes.plot(*points[list(marked)].T, "o", color=FAULT, markersize=6, markeredgewidth=0)
    if named is None:
        order = natural_order(measurement.names)
        named = {*order[:: 1 if len(order) <= MOST_NAMES else -(-len(order) // 24)], *marked}
    for index in named:
        name, place = one_line(measurement.names[index], 14), (points[index, 0], points[index, 1])
        label = axes.annotate(name, place, (0, 5), textcoords="offset points", ha="center", size=8, zorder=4)
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0}
        label.set(color=FAULT if index in marked else MUTED, bbox=backing)
    shown = np.concatenate([measurement.places[:, :2], draw_media(axes, problem.settings)])
    true_axes(axes, View.of_array(domain, shown), unit)


def name_receivers(axis: Axis, names: Sequence[str], marked: Mapping[int, str], most: int = 32) -> list[int]:
    """Tick the places 0, 1, ... with the receivers' names, and return which receiver belongs at each."""
    order = natural_order(names)
    places = range(0, len(order), -(-len(order) // most))
    axis.set_ticks(list(places), [one_line(names[order[place]], 14) for place in places], size=8)
    for place, label in zip(places, axis.get_ticklabels(), strict=True):
        label.set_color(FAULT if order[place] in marked else MUTED)
    return order


def frequency_axis(axes: Axes, frequencies: Array) -> Unit:
    """Logarithmic if the frequencies are spaced so."""
    unit, (low, high) = frequency_unit(frequencies[-1]), frequencies[[0, -1]]
    if high > 8 * low and np.median(frequencies) < (np.sqrt(low * high) + (low + high) / 2) / 2:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, high / low)
    axes.set_xlabel(f"Frequency ({unit.name})")
    return unit


def log_y(axes: Axes) -> None:
    """Unless the lines already drawn span too little for that."""
    if axes.dataLim.y1 > max(4 * axes.dataLim.y0, 0):
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        plain_log_ticks(axes.yaxis, high / low)


def plain_log_ticks(axis: Axis, ratio: float) -> None:
    """matplotlib's own labels for them are mathtext, which is switched off."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if ratio < 300 else (1,)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_locator(ticker.NullLocator())


def rms_by(index: Array, values: Array, count: int) -> Array:
    """The root mean square of the finite values that share each index; NaN where there are none."""
    kept = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        squares = np.bincount(index[kept], np.abs(values[kept]).astype(float) ** 2, count)
        return np.sqrt(squares / np.bincount(index[kept], minlength=count))
