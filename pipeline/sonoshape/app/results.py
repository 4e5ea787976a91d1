"""A finished run in Python."""

import base64
import html
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoshape.app.given import File
from sonoshape.errors import InputError
from sonoshape.presentation.record import Record
from sonoshape.presentation.summary import summary_of, summary_text
from sonoshape.settings import to_dict

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


class Run:
    """A finished run, held in memory. `run`, `resume` and `open_run` make it. A notebook shows its picture."""

    def __init__(self, record: Record, store: Path | None) -> None:
        self._record = record
        self.store = store
        """Where the run is kept, if anywhere."""

    @cached_property
    def result(self) -> "xr.Dataset":
        """The answer: `probability (value, y, x)` and the rest of the store's group `result`."""
        return self._record.result.to_xarray()

    @cached_property
    def diagnostics(self) -> "xr.Dataset":
        """The misfit and a preview of the source at each iteration."""
        return self._record.diagnostics.to_xarray()

    @cached_property
    def fit(self) -> "xr.Dataset":
        """`measured`, `predicted` and `noise` by frequency and receiver, NaN where nothing was measured."""
        import xarray as xr

        measurement, result = self._record.problem.measurement, self._record.result
        pairs = {"measured": measurement.values.mean(0), "predicted": result["predicted"], "noise": result["noise"]}
        fit = xr.Dataset(coords={"frequency": measurement.frequencies, "receiver": list(measurement.names)})
        fit["frequency"].attrs["units"] = "Hz"
        for axis, positions in zip("xyz", measurement.receivers.T, strict=True):
            fit.coords[axis] = ("receiver", positions, {"units": "m"})
        for name, values in pairs.items():
            table = np.full((len(measurement.frequencies), len(measurement.names)), np.nan, values.dtype)
            table[measurement.frequency_index, measurement.receiver_index] = values
            fit[name] = (("frequency", "receiver"), table)
        return fit

    @property
    def summary(self) -> dict[str, Any]:
        """Why it stopped, the fit, the parts, faulty receivers, estimates and warnings, as `--json` prints them."""
        return summary_of(self._record)

    @property
    def settings(self) -> dict[str, Any]:
        """Nested as in a case file, with the defaults filled in."""
        return to_dict(self._record.problem.settings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the source on matplotlib axes, or in a new figure. Lengths are in the unit that the axes name."""
        from sonoshape.presentation.plots import draw_source

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure().add_subplot()
        ax.legend(handles=draw_source(ax, self._record), loc="upper right", fontsize="small")
        return ax

    def __repr__(self) -> str:
        return "\n".join([summary_text(self._record), *(f"warning: {text}" for text in self._record.warnings)])

    def _repr_html_(self) -> str:
        from sonoshape.presentation.picture import picture_of

        return notebook_html(picture_of(self._record), repr(self))


def notebook_html(picture: bytes, text: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return f'<img src="{source}" style="max-width: 100%"><pre style="white-space: pre-wrap">{html.escape(text)}</pre>'


def open_run(store: File) -> Run:
    """Load a finished run from its store, verifying every checksum."""
    return Run(Record.read(Path(store)), Path(store))


def report(run: Run | File, out: File, *, overwrite: bool = False) -> Path:
    """Write a run, or the store at that path, as one self-contained HTML page."""
    from sonoshape.presentation.report.page import write_report

    write_report(record_of(run), Path(out), overwrite)
    return Path(out)


def export(run: Run | File, out: File, *, overwrite: bool = False) -> list[Path]:
    """Write outlines to a .geojson, .svg or .csv file, maps to a .nc or .png file, or all five into a folder."""
    from sonoshape.presentation.exports import export_files

    return export_files(record_of(run), [Path(out)], overwrite)


def record_of(run: Run | File) -> Record:
    if not isinstance(run, Run | str | os.PathLike):
        raise InputError(f"Expected what sonoshape.run returned, or the path of a store, not a {type(run).__name__}.")
    return run._record if isinstance(run, Run) else Record.read(Path(run))
