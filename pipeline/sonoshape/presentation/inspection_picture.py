"""The picture of `check`: the array as it was understood, and where the data have signal."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sonoshape.app.inspection import Inspection
from sonoshape.presentation import plots, units
from sonoshape.presentation.files import SIGNATURE
from sonoshape.presentation.maps import ACCENT, INK, MUTED
from sonoshape.problem import Problem

BAND_COLOUR = "#e4f3ea"


def picture_of(inspection: Inspection) -> bytes:
    with plots.styled():
        figure = Figure((12.5, 6.4), layout="constrained")
        panels = figure.subplot_mosaic([["array", "levels"], ["array", "receivers"]], gridspec_kw={"wspace": 0.05})
        draw_geometry(panels["array"], inspection)
        draw_levels(panels["levels"], inspection)
        draw_receiver_levels(panels["receivers"], inspection)
        return plots.encoded(figure, "png", dpi=120, metadata={"Software": SIGNATURE})


def draw_geometry(axes: Axes, inspection: Inspection) -> None:
    problem, resolution = inspection.problem, inspection.survey.resolution
    plots.draw_array(axes, problem)
    axes.set_title("Seen from +z. Is each receiver where it really was?")
    draw_arrows(axes, problem)
    if resolution is not None and resolution < 2 * problem.settings.domain.radius:
        domain = problem.settings.domain
        x, y, half = np.array([*domain.center, resolution / 2]) / units.length_unit(domain.radius).size
        below = y - 0.6 * domain.radius / units.length_unit(domain.radius).size
        axes.plot([x - half, x + half], [below, below], color=ACCENT, linewidth=3, solid_capstyle="butt")
        label = f"resolution {units.length(float(units.number(resolution, 2)))}"
        axes.annotate(label, (x, below), (0, -13), textcoords="offset points", ha="center", color=ACCENT, size=9)


def draw_arrows(axes: Axes, problem: Problem) -> None:
    """From the origin if it is in the domain, and from the domain's centre otherwise."""
    domain = problem.settings.domain
    size = units.length_unit(domain.radius).size
    start = np.array(domain.center) / size * (np.hypot(*domain.center) > domain.radius / 2)
    for name, direction in zip("xy", np.eye(2), strict=True):
        tip = start + direction * 0.35 * domain.radius / size
        arrow = {"arrowstyle": "<|-", "color": INK, "shrinkB": 0, "linewidth": 1.2}
        axes.annotate(name, tuple(start), tuple(tip), ha="center", va="center", size=12, arrowprops=arrow)


def draw_levels(axes: Axes, inspection: Inspection) -> None:
    survey = inspection.survey
    unit = plots.frequency_axis(axes, survey.frequencies)
    noise_label = "noise, roughly estimated" if survey.noise_is_estimated else "noise"
    level = np.hypot(survey.signal, survey.noise)
    axes.plot(survey.frequencies / unit.size, level, ".-", color=INK, label="data", linewidth=1.2, ms=3)
    axes.plot(survey.frequencies / unit.size, survey.noise, "--", color=MUTED, label=noise_label, linewidth=1.2)
    if survey.band:
        low, high = (end / unit.size for end in survey.band)
        axes.axvspan(low, high, color=BAND_COLOUR, zorder=0, label="usable band")
    plots.log_y(axes)
    axes.set(title="Level by frequency", ylabel="Pressure, root mean square")
    axes.legend(frameon=True, edgecolor="none", framealpha=0.9)


def draw_receiver_levels(axes: Axes, inspection: Inspection) -> None:
    measurement, survey = inspection.problem.measurement, inspection.survey
    kept = survey.usable[measurement.frequency_index] | (survey.band is None)
    ratios = measurement.values.mean(0) / (np.sqrt(2) * survey.noise[measurement.frequency_index])
    levels = plots.rms_by(measurement.receiver_index[kept], ratios[kept], len(measurement.names))
    order = plots.name_receivers(axes.xaxis, measurement.names, {}, most=24)
    decibels = 20 * np.log10(np.maximum(levels[order], 0.1))
    axes.bar(range(len(order)), decibels, 0.7 if len(order) <= plots.MOST_NAMES else 1, color=ACCENT)
    axes.axhline(0, color=MUTED, linewidth=1.2, linestyle="--")
    axes.set(title="Level by receiver, in the usable band", xlabel="Receiver", ylabel="dB over the noise")
    if max(map(len, measurement.names)) > 2:
        axes.tick_params("x", rotation=90)
