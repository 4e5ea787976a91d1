"""A sweep's summary as CSV and as NetCDF."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask.config
import numpy as np

from sonoshape.arrays import Array
from sonoshape.execution.sweep.figures import FIGURES
from sonoshape.execution.sweep.ledger import Row, replacing
from sonoshape.execution.sweep.points import text_of
from sonoshape.version import __version__

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 20_000  # beyond which a scattered design is listed along `run`, not spread over a mostly empty grid
TEXTS = {
    "store": "the run's store, in the sweep's folder",
    "state": "finished, failed, unfinished or waiting",
    "stop_reason": "why the run stopped",
    "warnings": "the run's warnings",
    "failure": "why the run failed",
}
# Where a spreadsheet may begin a cell: the text's start, or after what another locale takes for a separator.
FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@＝＋－＠])""")


def write_csv(folder: Path, rows: Sequence[Row]) -> None:
    columns = _columns(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*rows[0].values, *columns])
    for index, row in enumerate(rows):
        cells = [*map(_setting, row.values.values()), *(column[index] for column in columns.values())]
        writer.writerow(map(_inert, cells))
    with replacing(folder / "summary.csv") as draft:
        draft.write_text(text.getvalue(), encoding="utf-8", errors="replace")


def write_netcdf(folder: Path, rows: Sequence[Row]) -> None:
    # Made in memory: HDF5 does not fail cleanly on a full disk.
    with dask.config.set(scheduler="threads"):  # or xarray asks a default client for a lock, and fails
        content = dataset_of(rows).to_netcdf(engine="h5netcdf")
    with replacing(folder / "summary.nc") as draft:
        draft.write_bytes(content)


def dataset_of(rows: Sequence[Row]) -> "xr.Dataset":
    import xarray as xr

    settings = {key: _labels([row.values[key] for row in rows]) for key in rows[0].values}
    axes = {key: _distinct(labels) for key, labels in settings.items()}
    coordinates: dict[str, Any]
    if math.prod(map(len, axes.values())) <= MAX_CELLS:
        dims, shape, coordinates = tuple(axes), tuple(map(len, axes.values())), axes
        places = tuple([list(axes[key]).index(label) for label in settings[key]] for key in axes)
    else:
        dims, shape, places = ("run",), (len(rows),), (list(range(len(rows))),)
        coordinates = {key: ("run", labels) for key, labels in settings.items()}
    variables = {}
    for name, column in _columns(rows).items():
        if name in TEXTS:
            cells, attributes = np.full(shape, "", object), {"long_name": TEXTS[name]}
            cells[places] = [_storable(text) for text in column]
        else:
            cells, attributes = np.full(shape, np.nan), dict(zip(("units", "long_name"), FIGURES[name], strict=True))
            cells[places] = np.array(column, float)
        variables[name] = (dims, cells, attributes)
    return xr.Dataset(variables, coordinates, {"swept": " ".join(settings), "sonoshape_version": __version__})


def _columns(rows: Sequence[Row]) -> dict[str, list[Any]]:
    always = ("misfit", "unexplained", "iterations", "seconds")
    names = [name for name in FIGURES if name in always or any(name in row.figures for row in rows)]
    return {
        "store": [row.store.name for row in rows],
        "state": [row.state for row in rows],
        **{name: [row.figures.get(name) for row in rows] for name in names},
        **{name: [row.figures.get(name, "") for row in rows] for name in ("stop_reason", "warnings")},
        "failure": [row.error for row in rows],
    }


def _setting(value: Any) -> int | float | str:
    return value if type(value) in (int, float) else text_of(value)


def _labels(values: Sequence[Any]) -> Array:
    """Numbers if all are, and otherwise texts."""
    if all(type(value) in (int, float) for value in values) and (numbers := np.array(values)).dtype != object:
        return numbers
    return np.array([_storable(text_of(value)) for value in values], object)


def _distinct(labels: Array) -> Array:
    """Numbers ascend, so that slices work; texts keep the user's order."""
    return np.array(list(dict.fromkeys(labels)), object) if labels.dtype == object else np.unique(labels)


def _storable(text: str) -> str:
    return text.replace("\0", " ").encode(errors="replace").decode()


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe, its own mark of plain text."""
    return FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f]+", " ", cell)) if isinstance(cell, str) else cell
