"""The report's maps of power, and the photograph under them. Call them within `plots.styled()`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL.Image import Image

from sonoshape.presentation import plots
from sonoshape.presentation.decibels import decibels
from sonoshape.presentation.levels import band_name
from sonoshape.presentation.maps import Layer
from sonoshape.presentation.photograph import shrunk, under
from sonoshape.presentation.power import power_layer, total_layer
from sonoshape.presentation.record import Record
from sonoshape.presentation.report.figures import KEY_DROP, square
from sonoshape.presentation.sectors import level_text
from sonoshape.presentation.views import View

SMALL = (2.5, 2.75)  # inches
SMALL_PLOT = (0.04, 0.15, 0.92, 0.92 * SMALL[0] / SMALL[1])
SMALL_PIXELS = 256


def on_photo(record: Record, photo: Image) -> Figure:
    (figure, axes), view = square(), View.of_domain(record.domain)
    plots.draw_map(axes, record.domain, view, shrunk(photo, plots.MAP_PIXELS))
    plots.draw_numbered_parts(axes, record, view)
    return figure


def totals(record: Record, photo: Image | None) -> dict[str, Figure]:
    layers = {"power": total_layer(record)}
    if record.weighting is not None:
        layers["power_a"] = power_layer(record, record.summed_power(record.weighting), "", "dB(A)")
    figures = {}
    for name, layer in layers.items():
        figures[name], axes = square()
        draw(axes, record, layer, photo, plots.MAP_PIXELS)
        plots.draw_sectors(axes, record)
        plots.draw_scale(axes, layer.scale, KEY_DROP)
    return figures


def by_band(record: Record, photo: Image | None) -> list[tuple[str, str, Figure]]:
    """The name, the level and the map of each band that holds a frequency."""
    found = []
    for centre, power in zip(record.get("band"), record.get("power_map"), strict=True):
        if not np.isnan(total := power.sum(dtype=float)):
            figure, layer = Figure(SMALL), power_layer(record, power, band_name(record, centre))
            axes = figure.add_axes(SMALL_PLOT)
            draw(axes, record, layer, photo, SMALL_PIXELS)
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
            plots.draw_scale(axes, layer.scale, 0.06)
            level = level_text(float(decibels(total, record.reference))) + " dB" * bool(total)
            found.append((layer.title, level, figure))
    return found


def draw(axes: Axes, record: Record, layer: Layer, photo: Image | None, pixels: int) -> None:
    plots.draw_map(axes, record.domain, layer.view, under(photo, layer, pixels) if photo else layer.colours(pixels))
    plots.draw_numbered_parts(axes, record, layer.view)
