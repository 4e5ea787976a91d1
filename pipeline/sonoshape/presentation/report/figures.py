"""The report's figures. Call them within `plots.styled()`."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sonoshape.arrays import Array
from sonoshape.presentation import maps, plots
from sonoshape.presentation.levels import loudest, nominal
from sonoshape.presentation.maps import ACCENT, MUTED, Layer
from sonoshape.presentation.record import Record
from sonoshape.presentation.units import frequency_unit, number
from sonoshape.presentation.views import View

SQUARE = (5.0, 5.2)  # inches
PLOT = (0.17, 0.2, 0.7904, 0.76)  # left, bottom, width, height, as shares of SQUARE: a square too
KEY_DROP = 0.18  # below the plot, in its heights
LOUDEST = len(maps.VALUE_COLOURS)  # parts, in the chart of levels


def square() -> tuple[Figure, Axes]:
    """Always laid out alike, so that figures side by side align and the page can lay pictures over them."""
    figure = Figure(SQUARE)
    return figure, figure.add_axes(PLOT)


def wide(height: float) -> Figure:
    return Figure((2 * SQUARE[0], height), layout="constrained")


def key_below(figure: Figure) -> None:
    figure.legend(loc="center", bbox_to_anchor=(PLOT[0] + PLOT[2] / 2, 0.05), ncols=4, columnspacing=1.2)


def source(record: Record) -> Figure:
    figure, axes = square()
    if entries := plots.draw_source(axes, record):
        plots.draw_key(axes, entries, KEY_DROP)
    return figure


def layer_map(record: Record, layer: Layer) -> Figure:
    figure, axes = square()
    plots.draw_layer(axes, record.domain, layer)
    plots.draw_scale(axes, layer.scale, KEY_DROP)
    return figure


def array(record: Record) -> Figure:
    figure, axes = square()
    plots.draw_array(axes, record.problem, record.faults)
    plots.draw_parts(axes, record)
    if entries := plots.draw_emitters(axes, record.problem, record.emitter_faults):
        plots.draw_key(axes, entries, KEY_DROP)
    return figure


def band_levels(record: Record) -> Figure:
    figure, bands = wide(3.4), [nominal(centre) for centre in record.get("band")]
    axes, unit = figure.subplots(), frequency_unit(bands[-1])
    parts = loudest(record, LOUDEST)
    for index, (part, colour) in enumerate(zip(parts, maps.VALUE_COLOURS, strict=False)):
        levels = record.get("part_level")[part.number - 1]
        low, middle, high = np.where(np.isfinite(levels), levels, np.nan).T
        places = np.arange(len(bands)) + 0.06 * (index - (len(parts) - 1) / 2)  # so that no bar hides another
        axes.plot(places, middle, "o-", color=colour, ms=4, linewidth=1.2, label=f"part {part.number}")
        axes.vlines(places, low, high, colour, linewidth=3, alpha=0.35)
    step = -(-len(bands) // 20)
    axes.set_xticks(range(0, len(bands), step), [number(band / unit.size) for band in bands[::step]])
    axes.set(xlabel=f"Third-octave band ({unit.name})", ylabel="Level (dB)")
    axes.grid()
    figure.legend(loc="outside right upper")
    return figure


def convergence(record: Record) -> tuple[Figure, Array]:
    """Also where each iteration lies across the figure, from 0 to 1."""
    figure, axes = square()
    iterations, misfit = record.diagnostics["iteration"].values, record.diagnostics["misfit"].values
    axes.plot(iterations, misfit, ".-", color=ACCENT, label="misfit")
    axes.axhline(
        1,
        color=MUTED,
        linewidth=1,
        linestyle="--",
        label="the inferred noise" if record.noise_inferred else "a fit to the noise",
    )
    low, high = iterations[0] - 0.5, iterations[-1] + 0.5
    axes.set(xlim=(low, high), xlabel="Iteration", ylabel="Misfit")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    plots.log_y(axes)
    axes.grid()
    key_below(figure)
    return figure, PLOT[0] + PLOT[2] * (iterations - low) / (high - low)


def preview_frame(record: Record) -> Figure:
    """Transparent axes, for the page to show the previews through."""
    figure, axes = square()
    plots.draw_domain(axes, record.domain)
    plots.true_axes(axes, View(*record.domain.center, record.domain.radius), record.unit)
    plots.draw_scale(axes, maps.source_scale(record.get("value")), KEY_DROP)
    figure.set_facecolor("none")
    axes.set_facecolor("none")
    return figure


def spectrum(record: Record) -> Figure:
    """As estimated, with its 90% intervals, or else as given."""
    measurement, figure = record.problem.measurement, wide(3.0)
    given = {"spectrum_magnitude": np.abs(measurement.spectrum), "spectrum_phase": np.angle(measurement.spectrum)}
    for axes, name, label in zip(figure.subplots(1, 2), given, ("Magnitude of A", "Phase of A (rad)"), strict=True):
        frequencies = measurement.frequencies / plots.frequency_axis(axes, measurement.frequencies).size
        low, middle, high = record.get(name).T if name in record.result else [given[name]] * 3
        turns = np.unwrap(middle) - middle if name == "spectrum_phase" else 0
        axes.fill_between(frequencies, low + turns, high + turns, color=ACCENT, alpha=0.22, linewidth=0)
        axes.plot(frequencies, middle + turns, ".-", color=ACCENT, ms=3)
        axes.set_ylabel(label)
        axes.grid()
    figure.axes[0].set_ylim(bottom=0)
    return figure
