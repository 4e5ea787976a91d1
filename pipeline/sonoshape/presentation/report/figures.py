"""The report's figures. Call them within `plots.styled()`."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from sonoshape.arrays import Array
from sonoshape.presentation import maps, plots
from sonoshape.presentation.maps import ACCENT, FAULT, INK, MUTED, View
from sonoshape.presentation.record import Record

SQUARE = (5.0, 5.2)  # inches
PLOT = (0.17, 0.2, 0.7904, 0.76)  # left, bottom, width, height, as shares of SQUARE: a square too
KEY = (0.26, 0.05, 0.61, 0.022)
MOST_MISFIT = 4.0  # the top of the colour scale


def square() -> tuple[Figure, Axes]:
    """Always laid out alike, so that figures side by side align and the page can lay pictures over them."""
    figure = Figure(SQUARE)
    return figure, figure.add_axes(PLOT)


def wide(height: float) -> Figure:
    return Figure((2 * SQUARE[0], height), layout="constrained")


def colour_bar(figure: Figure, stops: Array, colours: list[str], **options: object) -> None:
    table = maps.graded(np.linspace(stops[0], stops[-1], 256), stops, colours) / 255
    scale = ScalarMappable(Normalize(stops[0], stops[-1]), LinearSegmentedColormap.from_list("scale", table))
    figure.colorbar(scale, figure.add_axes(KEY), orientation="horizontal", **options)  # type: ignore[arg-type]


def source(record: Record) -> Figure:
    figure, axes = square()
    entries = plots.draw_source(axes, record)
    figure.legend(handles=entries, loc="center", bbox_to_anchor=(PLOT[0] + PLOT[2] / 2, KEY[1]), ncols=3)
    return figure


def doubt(record: Record) -> Figure:
    (figure, axes), view = square(), maps.source_view(record)
    plots.draw_map(axes, record, view, maps.doubt_colours(record, view, plots.MAP_PIXELS))
    stops = np.linspace(0, maps.MOST_DOUBT, len(maps.DOUBT_COLOURS))
    colour_bar(figure, stops, list(maps.DOUBT_COLOURS), format=ticker.PercentFormatter(1, 0))
    return figure


def mean_source(record: Record) -> Figure:
    (figure, axes), view = square(), maps.source_view(record)
    scale = maps.source_scale(record.result["value"])
    field = maps.sampled(record, record.result["mean_source"], view, plots.MAP_PIXELS)
    plots.draw_map(axes, record, view, maps.graded(field, *scale))
    colour_bar(figure, *scale)
    return figure


def array(record: Record) -> Figure:
    figure, axes = square()
    plots.draw_array(axes, record.problem, record.faults)
    plots.draw_outlines(axes, record)
    return figure


def size_of(record: Record, values: Array) -> Array:
    """(pair,), from (repeat, pair). The paper's algorithms fit each repeat, and other methods their mean."""
    return np.abs(values.mean(0)) if record.is_posterior else np.sqrt(np.mean(np.abs(values) ** 2, axis=0))


def residual(record: Record) -> Array:
    return size_of(record, record.problem.measurement.values - record.result["predicted"])


def sound_noise(record: Record) -> Array:
    """(pair,). A faulty receiver fits its own raised noise, and would not stand out against that."""
    noise, sound = record.result["noise"], sound_pairs(record)
    index, count = record.problem.measurement.frequency_index, len(record.problem.measurement.frequencies)
    return np.where(sound, noise, np.fmin(noise, plots.rms_by(index[sound], noise[sound], count)[index]))


def sound_pairs(record: Record) -> Array:
    """All of them, if no receiver is sound."""
    sound = ~np.isin(record.problem.measurement.receiver_index, list(record.faults))
    return sound if sound.any() else ~sound


def misfits(record: Record) -> Array:
    """(pair,), with a mean square of 1 for a fit to the noise."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return residual(record) / (np.sqrt(2) * sound_noise(record))


def receiver_misfits(record: Record) -> Array:
    measurement = record.problem.measurement
    return plots.rms_by(measurement.receiver_index, misfits(record), len(measurement.names))


def fit_table(record: Record) -> Figure:
    """The misfit of each value, beside that of each receiver."""
    measurement = record.problem.measurement
    count = len(measurement.names)
    figure = wide(1.6 + 0.14 * np.clip(count, 10, 32))
    table, bars = figure.subplots(1, 2, sharey=True, width_ratios=(3.2, 1))
    order = plots.name_receivers(table.yaxis, measurement.names, record.faults)
    cells = np.full((count, len(measurement.frequencies)), np.nan)
    cells[measurement.receiver_index, measurement.frequency_index] = misfits(record)
    unit = plots.frequency_axis(table, measurement.frequencies)
    edges = cell_edges(measurement.frequencies / unit.size, table.get_xscale() == "log")
    colours = LinearSegmentedColormap.from_list("misfit", [maps.BACKGROUND, "#dbe7f0", *maps.DOUBT_COLOURS[1:]])
    mesh = table.pcolormesh(edges, np.arange(count + 1) - 0.5, cells[order], cmap=colours, rasterized=True)
    mesh.set_clim(0, MOST_MISFIT)
    figure.colorbar(mesh, ax=table, extend="max", aspect=30, pad=0.015, ticks=np.arange(MOST_MISFIT + 1))
    table.set(ylim=(count - 0.5, -0.5), ylabel="Receiver")
    draw_receiver_bars(bars, record, order)
    return figure


def cell_edges(centres: Array, logarithmic: bool) -> Array:
    if logarithmic:
        return np.exp(cell_edges(np.log(centres), False))
    if len(centres) == 1:
        return centres * np.array([0.95, 1.05])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def draw_receiver_bars(axes: Axes, record: Record, order: list[int]) -> None:
    colours = [FAULT if index in record.faults else ACCENT for index in order]
    axes.barh(range(len(order)), receiver_misfits(record)[order], 0.7 if len(order) <= 64 else 1, color=colours)
    axes.axvline(1, color=INK, linewidth=0.8, linestyle="--")
    axes.set_xlabel("Misfit over all frequencies")
    axes.tick_params(left=False)


def fit_by_frequency(record: Record) -> Figure:
    measurement = record.problem.measurement
    figure, axes = square()
    unit = plots.frequency_axis(axes, measurement.frequencies)
    sound = sound_pairs(record)
    for label, values, colour, style in (
        ("measured", size_of(record, measurement.values), INK, ".-"),
        ("fitted", record.result["predicted"], ACCENT, "-"),
        ("residual", residual(record), "#e69f00", ".-"),
        ("noise", np.sqrt(2) * sound_noise(record), MUTED, "--"),
    ):
        level = plots.rms_by(measurement.frequency_index[sound], values[sound], len(measurement.frequencies))
        level = np.where(level > 0, level, np.nan)
        axes.plot(measurement.frequencies / unit.size, level, style, color=colour, label=label, linewidth=1.2, ms=3)
    plots.log_y(axes)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], np.nanmin(level) / 20))  # `level` is the noise's: far below is moot
    axes.set_ylabel("Pressure, root mean square")
    axes.grid()
    figure.legend(loc="center", bbox_to_anchor=(PLOT[0] + PLOT[2] / 2, KEY[1]), ncols=4, columnspacing=1.2)
    return figure


def convergence(record: Record) -> tuple[Figure, Array]:
    """Also where each iteration lies across the figure, from 0 to 1."""
    figure, axes = square()
    iterations, misfit = record.diagnostics["iteration"], record.diagnostics["misfit"]
    axes.plot(iterations, misfit, ".-", color=ACCENT, label="misfit")
    axes.axhline(1, color=MUTED, linewidth=1, linestyle="--", label="a fit to the noise")
    low, high = iterations[0] - 0.5, iterations[-1] + 0.5
    axes.set(xlim=(low, high), xlabel="Iteration", ylabel="Misfit")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    plots.log_y(axes)
    axes.grid()
    figure.legend(loc="center", bbox_to_anchor=(PLOT[0] + PLOT[2] / 2, KEY[1]), ncols=2)
    return figure, PLOT[0] + PLOT[2] * (iterations - low) / (high - low)


def preview_frame(record: Record) -> Figure:
    """Transparent axes, for the page to show the previews through."""
    figure, axes = square()
    plots.draw_domain(axes, record.problem, record.unit)
    plots.true_axes(axes, View.of_domain(record.problem.settings.domain), record.unit)
    colour_bar(figure, *maps.source_scale(record.result["value"]))
    figure.set_facecolor("none")
    axes.set_facecolor("none")
    return figure


def spectrum(record: Record) -> Figure:
    """As estimated, with its 90% intervals, or else as given."""
    measurement, figure = record.problem.measurement, wide(3.0)
    given = {"spectrum_magnitude": np.abs(measurement.spectrum), "spectrum_phase": np.angle(measurement.spectrum)}
    for axes, name, label in zip(figure.subplots(1, 2), given, ("Magnitude of A", "Phase of A (rad)"), strict=True):
        frequencies = measurement.frequencies / plots.frequency_axis(axes, measurement.frequencies).size
        low, middle, high = record.result[name].T if name in record.result else [given[name]] * 3
        turns = np.unwrap(middle) - middle if name == "spectrum_phase" else 0
        axes.fill_between(frequencies, low + turns, high + turns, color=ACCENT, alpha=0.22, linewidth=0)
        axes.plot(frequencies, middle + turns, ".-", color=ACCENT, ms=3)
        axes.set_ylabel(label)
        axes.grid()
    figure.axes[0].set_ylim(bottom=0)
    return figure
