"""A sweep's comparison plot: a panel for each figure, along one setting, with a line for each choice of the others."""

import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.presentation.console import one_line
from sonoshape.presentation.files import SIGNATURE, write_file

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = {
    "error": "Wrong area / true area",
    "misfit": "Misfit (1 is a fit to the noise)",
    "area": "Area (m²)",
    "seconds": "Time in iterations (s)",
}
MAX_LINES = 8  # beyond which each setting gets a row of panels, with a dot for each run
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888")
MARKERS = "osD^vPX*"
LABEL_LENGTH = 28
SEED = "method.seed"


def open_summary(folder: Path) -> "xr.Dataset":
    import xarray as xr

    path = Path(folder) / "summary.nc"
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. Give the folder of a sweep, or call the sweep again to write it.",
            code="missing-file",
        )
    return xr.load_dataset(path, engine="h5netcdf")


def plot_sweep(folder: Path) -> Path:
    picture, path = io.BytesIO(), Path(folder) / "summary.png"
    comparison(open_summary(folder)).savefig(picture, format="png", dpi=110, metadata={"Software": SIGNATURE})
    write_file(path, picture.getvalue())
    return path


def comparison(summary: "xr.Dataset") -> "Figure":
    from matplotlib.figure import Figure

    runs = summary.to_dataframe().reset_index().query("state != ''")
    swept = summary.attrs["swept"].split()
    keys = [key for key in swept if runs[key].nunique() > 1] or swept[:1]
    keys = [key for key in keys if key != SEED] or keys  # seeds are repeats: dots about a line
    keys.sort(key=lambda key: (runs[key].dtype.kind not in "iuf", -runs[key].nunique()))
    runs = runs.assign(**{key: _shortened(runs[key]) for key in keys})
    # A text that only goes with an earlier setting, as a file with its noise level, says nothing more.
    keys = [key for index, key in enumerate(keys) if not _follows(runs, key, keys[:index])]
    along = keys[0]
    others = [key for key in keys if key != along]
    lines = runs.groupby(others, sort=False).ngroups if others else 1
    with_lines = lines <= MAX_LINES and (lines < len(runs) or len(runs) <= 2)
    rows = [along] if with_lines else keys
    panels = [name for name in PANELS if name in runs]

    figure = Figure(figsize=(3.5 * len(panels) + 0.4, 3.1 * len(rows) + 0.9), layout="constrained")
    grid = figure.subplots(len(rows), len(panels), squeeze=False)
    for key, row in zip(rows, grid, strict=True):
        for name, axes in zip(panels, row, strict=True):
            _panel(axes, runs, key, name, others if with_lines else None)
    if with_lines and others:
        columns = min(lines, len(panels) if len(others) == 1 else max(1, len(panels) // 2))
        legend = figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
        legend.set_frame_on(False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    counts = runs["state"].value_counts()
    figure.suptitle("Runs: " + ", ".join(f"{count} {state}" for state, count in counts.items()), fontsize=11)
    return figure


def _follows(runs: "pd.DataFrame", key: str, earlier: list[str]) -> bool:
    is_text = runs[key].dtype.kind not in "iuf"
    return is_text and any(
        runs.groupby(other)[key].nunique().max() == 1 < runs[other].nunique() < len(runs) for other in earlier
    )


def _shortened(values: "pd.Series") -> "pd.Series":
    """Paths without the parts that all share, and long lists by their length, where that tells them apart."""
    if values.dtype.kind in "iuf":
        return values
    texts = list(dict.fromkeys(values))
    if all(text.startswith("[") for text in texts) and max(map(len, texts)) > LABEL_LENGTH:
        short = [f"{text.count(',') + 1} entries" for text in texts]
    else:
        shared = set.intersection(*(set(text.split("/")) for text in texts))
        short = ["/".join(part for part in text.split("/") if part not in shared) for text in texts]
    return values.map(dict(zip(texts, short, strict=True))) if all(short) and len(set(short)) == len(texts) else values


def _panel(axes: "Axes", runs: "pd.DataFrame", key: str, name: str, others: list[str] | None) -> None:
    """`others` are the settings that tell lines apart. None: no lines."""
    from matplotlib.transforms import ScaledTranslation

    runs = runs.assign(place=_place_along(axes, runs[key]))
    has_interval = name == "area" and "area_low" in runs
    groups = list(runs.groupby(others, sort=False)) if others else [((), runs)]
    for index, (choice, group) in enumerate(groups):
        colour, marker = COLOURS[index], MARKERS[index]
        label = ", ".join(f"{other} = {_label(value)}" for other, value in zip(others or (), choice, strict=True))
        axes.plot(group["place"], group[name], marker, color=colour, markersize=5, label=label)
        if others is not None:
            axes.plot(group.groupby("place")[name].median(), color=colour, linewidth=1.3)
        if has_interval:
            bars = axes.vlines(group["place"], group["area_low"], group["area_high"], colour, linewidth=2.5, alpha=0.5)
            aside = 3 * (index - (len(groups) - 1) / 2) / 72  # inches: side by side, so that none hides another
            bars.set_transform(axes.transData + ScaledTranslation(aside, 0, axes.figure.dpi_scale_trans))
    axes.set_title(PANELS[name] + (", 90% interval" if has_interval else ""), fontsize=10)
    axes.set_xlabel(key)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    values = runs[name].dropna()
    if name != "area" and len(values):
        if values.min() > 0 and values.max() > 30 * values.min():
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.08 * values.max() or 1)


def _place_along(axes: "Axes", values: "pd.Series") -> "pd.Series":
    """Set the horizontal axis up for a setting, and return each run's place on it."""
    distinct = list(dict.fromkeys(values))
    if values.dtype.kind not in "iuf":
        step = math.ceil(len(distinct) / 12)
        labels = [_label(value) for value in distinct[::step]]
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 30 else {}
        axes.set_xticks(range(0, len(distinct), step), labels, parse_math=False, **slanted)
        axes.set_xlim(-0.5, len(distinct) - 0.5)
        return values.map(distinct.index).astype(float)
    ordered = np.sort(distinct)
    if len(ordered) > 2 and ordered[0] > 0 and np.std(np.diff(np.log(ordered))) < _unevenness(ordered):
        axes.set_xscale("log")
    if len(ordered) <= 7:
        axes.set_xticks(ordered, [_label(value) for value in ordered])
        axes.set_xticks([], minor=True)
    return values


def _unevenness(ordered: np.ndarray) -> float:
    """The spread of the gaps on a linear axis, scaled to the length of a logarithmic one."""
    return float(np.std(np.diff(ordered)) / np.ptp(ordered) * np.log(ordered[-1] / ordered[0]))


def _label(value: Any) -> str:
    return one_line(value, LABEL_LENGTH) if isinstance(value, str) else f"{value:g}"
