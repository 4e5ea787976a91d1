"""What the matplotlib figures share: their style, true axes, and the maps of a source and of an array."""

import io
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from sonoshape.arrays import Array
from sonoshape.presentation import maps
from sonoshape.presentation.canvas import one_line
from sonoshape.presentation.maps import BACKGROUND, FAULT, INK, MUTED, RULE, View
from sonoshape.presentation.record import Record, natural_order
from sonoshape.presentation.units import Unit, frequency_unit, length_unit, number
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
MAP_PIXELS = 720
MOST_NAMES = 64  # more would overlap


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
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
    axes.locator_params(nbins=8, steps=[1, 2, 5, 10])


def draw_domain(axes: Axes, problem: Problem, unit: Unit, fill: str = "none") -> None:
    domain = problem.settings.domain
    centre = (domain.center[0] / unit.size, domain.center[1] / unit.size)
    axes.add_patch(Circle(centre, domain.radius / unit.size, facecolor=fill, edgecolor=RULE))


def draw_map(axes: Axes, record: Record, view: View, colours: Array) -> None:
    left, right, bottom, top = (edge / record.unit.size for edge in view.extent)
    axes.imshow(colours, origin="lower", extent=(left, right, bottom, top))
    draw_domain(axes, record.problem, record.unit)
    true_axes(axes, view, record.unit)


def draw_outlines(axes: Axes, record: Record) -> None:
    for region in record.regions:
        for ring in region.rings:
            axes.plot(*(ring / record.unit.size).T, color=INK, linewidth=0.7)


def draw_source(axes: Axes, record: Record) -> list[Patch]:
    """Return the entries of its legend."""
    view = maps.source_view(record)
    draw_map(axes, record, view, maps.shape_colours(record, view, MAP_PIXELS))
    draw_outlines(axes, record)
    for part, point in maps.label_points(record, view).items():
        x, y = point / record.unit.size
        axes.text(x, y, str(part), ha="center", va="center", path_effects=HALO, clip_on=True)
    return [
        Patch(facecolor=colour, edgecolor=RULE, label=f"{'value' if index else 'background'} {value:g}")
        for index, (value, colour) in enumerate(maps.value_colours(record.result["value"]).items())
    ]


def draw_array(axes: Axes, problem: Problem, marked: Collection[int] = ()) -> None:
    """The receivers with their names, around the domain. Marked ones are red, and always named."""
    domain, measurement = problem.settings.domain, problem.measurement
    unit, view = length_unit(domain.radius), maps.array_view(domain, measurement.receivers)
    points = measurement.receivers[:, :2] / unit.size
    draw_domain(axes, problem, unit, BACKGROUND)
    colours = [FAULT if index in marked else MUTED for index in range(len(points))]
    axes.scatter(points[:, 0], points[:, 1], s=22 if len(points) <= MOST_NAMES else 6, c=colours, zorder=3)
    order = natural_order(measurement.names)
    for index in {*order[:: -(-len(order) // (MOST_NAMES if len(order) <= MOST_NAMES else 24))], *marked}:
        name, place = one_line(measurement.names[index], 14), (points[index, 0], points[index, 1])
        label = axes.annotate(name, place, (0, 5), textcoords="offset points", ha="center", size=8, zorder=4)
        label.set(color=colours[index], bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0})
    true_axes(axes, view, unit)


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
