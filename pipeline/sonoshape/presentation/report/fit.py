"""The report's figures of how the model fits the data. Call them within `plots.styled()`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from sonoshape.arrays import Array
from sonoshape.presentation import maps, plots
from sonoshape.presentation.maps import ACCENT, FAULT, INK, MUTED
from sonoshape.presentation.record import Record
from sonoshape.presentation.report.figures import key_below, square, wide
from sonoshape.presentation.sides import Side

MOST_MISFIT = 4.0  # the top of the colour scale


def size_of(record: Record, values: Array) -> Array:
    """(pair,), from (repeat, pair). The paper's algorithms fit each repeat, and other methods their mean."""
    return np.abs(values.mean(0)) if record.is_posterior else np.sqrt(np.mean(np.abs(values) ** 2, axis=0))


def residual(record: Record) -> Array:
    return size_of(record, record.problem.measurement.values - record.get("predicted"))


def healthy_noise(record: Record) -> Array:
    """(pair,). A faulty receiver fits its own raised noise, and would not stand out against that."""
    noise, healthy = record.get("noise"), healthy_pairs(record)
    index, count = record.problem.measurement.frequency_index, len(record.problem.measurement.frequencies)
    return np.where(healthy, noise, np.fmin(noise, plots.rms_by(index[healthy], noise[healthy], count)[index]))


def healthy_pairs(record: Record) -> Array:
    """All of them, if no receiver is healthy."""
    healthy = ~np.any([np.isin(side.index, list(record.faults_on(side))) for side in record.sides], axis=0)
    return healthy if healthy.any() else ~healthy


def misfits(record: Record) -> Array:
    """(pair,), with a mean square of 1 for a fit to the noise."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return residual(record) / (np.sqrt(2) * healthy_noise(record))


def own_misfits(record: Record, side: Side) -> Array:
    """(pair,), with NaN where the other side is at fault, unless that would leave a receiver or emitter nothing."""
    spoilt = np.zeros(len(side.index), bool)
    for other in record.sides:
        spoilt |= np.isin(other.index, list(record.faults_on(other))) & (other.word != side.word)
    return np.where(spoilt & (np.bincount(side.index, ~spoilt) > 0)[side.index], np.nan, misfits(record))


def side_misfits(record: Record, side: Side) -> Array:
    return plots.rms_by(side.index, own_misfits(record, side), len(side.names))


def fit_table(record: Record) -> Figure:
    return side_table(record, record.sides[0])


def emitter_fit_table(record: Record) -> Figure:
    return side_table(record, record.sides[1])


def side_table(record: Record, side: Side) -> Figure:
    """The misfit at each frequency, beside that over all of them."""
    measurement = record.problem.measurement
    count, width = len(side.names), len(measurement.frequencies)
    figure = wide(1.6 + 0.14 * np.clip(count, 10, 32))
    table, bars = figure.subplots(1, 2, sharey=True, width_ratios=(3.2, 1))
    order = plots.name_receivers(table.yaxis, side.names, record.faults_on(side))
    cell = side.index * width + measurement.frequency_index
    cells = plots.rms_by(cell, own_misfits(record, side), count * width).reshape(count, width)
    unit = plots.frequency_axis(table, measurement.frequencies)
    edges = cell_edges(measurement.frequencies / unit.size, table.get_xscale() == "log")
    colours = LinearSegmentedColormap.from_list("misfit", [maps.BACKGROUND, "#dbe7f0", *maps.DOUBT_COLOURS[1:]])
    mesh = table.pcolormesh(edges, np.arange(count + 1) - 0.5, cells[order], cmap=colours, rasterized=True)
    mesh.set_clim(0, MOST_MISFIT)
    figure.colorbar(mesh, ax=table, extend="max", aspect=30, pad=0.015, ticks=np.arange(MOST_MISFIT + 1))
    table.set(ylim=(count - 0.5, -0.5), ylabel=side.title)
    draw_bars(bars, record, side, order)
    return figure


def cell_edges(centres: Array, logarithmic: bool) -> Array:
    if logarithmic:
        return np.exp(cell_edges(np.log(centres), False))
    if len(centres) == 1:
        return centres * np.array([0.95, 1.05])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def draw_bars(axes: Axes, record: Record, side: Side, order: list[int]) -> None:
    faults = record.faults_on(side)
    colours = [FAULT if index in faults else ACCENT for index in order]
    axes.barh(range(len(order)), side_misfits(record, side)[order], 0.7 if len(order) <= 64 else 1, color=colours)
    axes.axvline(1, color=INK, linewidth=0.8, linestyle="--")
    axes.set_xlabel("Misfit over all frequencies")
    axes.tick_params(left=False)


def fit_by_frequency(record: Record) -> Figure:
    measurement = record.problem.measurement
    figure, axes = square()
    unit = plots.frequency_axis(axes, measurement.frequencies)
    healthy = healthy_pairs(record)
    for label, values, colour, style in (
        ("measured", size_of(record, measurement.values), INK, ".-"),
        ("fitted", record.get("predicted"), ACCENT, "-"),
        ("residual", residual(record), "#e69f00", ".-"),
        ("noise", np.sqrt(2) * healthy_noise(record), MUTED, "--"),
    ):
        level = plots.rms_by(measurement.frequency_index[healthy], values[healthy], len(measurement.frequencies))
        level = np.where(level > 0, level, np.nan)
        axes.plot(measurement.frequencies / unit.size, level, style, color=colour, label=label, linewidth=1.2, ms=3)
    plots.log_y(axes)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], np.nanmin(level) / 20))  # `level` is the noise's: far below is moot
    axes.set_ylabel("Pressure, root mean square")
    axes.grid()
    key_below(figure)
    return figure


def fit_by_datum(record: Record) -> Figure:
    """For a user's own operator."""
    figure, measured = wide(4.4), record.problem.measurement.values.mean(0)
    predicted, noise, is_complex = record.get("predicted"), record.get("noise"), np.iscomplexobj(measured)
    values, errors = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    shown = np.abs if is_complex else np.real
    values.plot(shown(measured), ".", color=INK, ms=3, label="measured", rasterized=True)
    values.plot(shown(predicted), color=ACCENT, linewidth=0.8, label="fitted", rasterized=True)
    values.set_ylabel("Magnitude" if is_complex else "Value")
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (measured - predicted) / noise
    errors.axhspan(-2, 2, color=maps.BACKGROUND)
    for component in (ratios.real, ratios.imag)[: 1 + is_complex]:
        errors.plot(component, ".", color="#e69f00", ms=3, rasterized=True)
    errors.set(xlabel="Datum", ylabel="Residual over the noise")
    figure.legend(loc="outside upper right", ncols=2)
    return figure
