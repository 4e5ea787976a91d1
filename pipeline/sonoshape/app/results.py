"""A finished run in Python."""

import base64
import html
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.app.datasets import fit_of, members_of, sector_of, state_of
from sonoshape.app.given import File
from sonoshape.errors import InputError
from sonoshape.presentation.record import Record
from sonoshape.presentation.summary import summary_of, summary_text
from sonoshape.settings import to_dict

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from sonoshape.inference.method import State


class Run:
    """A finished run, held in memory. `run`, `resume` and `open_run` make it. A notebook shows its picture."""

    def __init__(self, record: Record, store: Path | None) -> None:
        self._record = record
        self.store = store
        """Where the run is kept, if anywhere."""
        self._real_store = store and store.resolve()  # the working folder may change

    @cached_property
    def result(self) -> "xr.Dataset":
        """The answer: `probability (value, y, x)` and the rest of the store's group `result`."""
        return self._record.result.copy()

    @cached_property
    def diagnostics(self) -> "xr.Dataset":
        """The misfit and a preview of the source at each iteration."""
        return self._record.diagnostics.copy()

    @cached_property
    def fit(self) -> "xr.Dataset":
        """`measured`, `predicted` and `noise` by frequency and receiver, NaN where nothing was measured.

        A scatterer's are also by `emitter`. For an operator of your own they are over `datum`.
        """
        return fit_of(self._record)

    @cached_property
    def members(self) -> "xr.Dataset":
        """The samples that the intervals come from: `phi (member, field, node)`, `area` and `part_area`."""
        assert self._real_store is not None  # a run without one has read them already
        return members_of(self._record, self._real_store)

    @cached_property
    def _state(self) -> "State":
        assert self._real_store is not None
        return state_of(self._record, self._real_store)

    def predict(self, receivers: "ArrayLike", frequencies: "ArrayLike") -> "xr.Dataset":
        """The source's field elsewhere: `pressure (frequency, receiver)`, its `spread`, and `member_pressure`.

        Args:
            receivers: Ideal points (receiver, 2 or 3) outside the domain, in metres.
            frequencies: In Hz. Unless the spectrum is flat, within the measured band.

        The paper's algorithms give the `pressure` of their estimate alone. A scatterer gives its scattered field, with
        a last dimension for the measured emitters.
        """
        from sonoshape.app.predicting import prediction_of

        return prediction_of(self._record, self._state, self.members, receivers, frequencies)

    def sector(self, box: "ArrayLike") -> "xr.Dataset":
        """What a box of a steady sound's map gives: `power`, `level`, `band_power`, `band_level`, and `level_a` in air.

        Args:
            box: (x from, x to, y from, y to), in metres.
        """
        return sector_of(self._record, box)

    @property
    def summary(self) -> dict[str, Any]:
        """The verdict and findings, the fit, the parts, faulty receivers and estimates, as `--json` prints them."""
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
        if entries := draw_source(ax, self._record):
            ax.legend(handles=entries, loc="upper right", fontsize="small")
        return ax

    def _detached(self) -> "Run":
        """The same run, with all that it would later read from its store."""
        run = Run(replace(self._record, name="run"), None)
        run.members, run._state = self.members, self._state
        return run

    def __repr__(self) -> str:
        record = self._record
        others = record.warnings[record.verdict != "good" :]  # the likeliest cause stands beside the verdict
        return "\n".join([summary_text(record), *(f"warning: {text}" for text in others)])

    def _repr_html_(self) -> str:
        from sonoshape.presentation.picture import picture_of

        return notebook_html(picture_of(self._record), repr(self))


def notebook_html(picture: bytes, text: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return f'<img src="{source}" style="max-width: 100%"><pre style="white-space: pre-wrap">{html.escape(text)}</pre>'


def open_run(store: File) -> Run:
    """Load a finished run from its store, verifying every checksum."""
    return Run(Record.read(Path(store)), Path(store))


def report(
    run: Run | File,
    out: File,
    *,
    photo: File | None = None,
    corners: "ArrayLike | None" = None,
    overwrite: bool = False,
) -> Path:
    """Write a run, or the store at that path, as one self-contained HTML page.

    Args:
        photo: A photograph to lay under the maps.
        corners: (4, 2): x and y of its top left, top right, bottom right and bottom left corner, in metres.
    """
    if (photo is None) != (corners is None):
        message = "A photograph and its four corners go together. Give both photo and corners, or neither."
        raise InputError(message, code="bad-argument", key="photo" if photo is None else "corners")
    if not isinstance(photo, str | os.PathLike | None):
        message = f"photo must be the path of a file, not a {type(photo).__name__}."
        raise InputError(message, code="bad-argument", key="photo")
    record = record_of(run)

    from sonoshape.presentation.report.page import write_report

    write_report(record, Path(out), overwrite, None if photo is None else Path(photo), corners)
    return Path(out)


def export(run: Run | File, out: File | Sequence[File], *, overwrite: bool = False) -> list[Path]:
    """Write outlines to a .geojson, .svg or .csv file, maps to a .nc or .png file, or all five into a folder.

    A name that ends in .levels.csv gets the parts' levels by third-octave band, and one that ends in .sectors.csv
    those of `result.sectors`. `out` may be a list of such paths.
    """
    from sonoshape.presentation.exports import export_files

    targets = [out] if isinstance(out, str | os.PathLike) else out
    return export_files(record_of(run), map(Path, targets), overwrite)


def record_of(run: Run | File) -> Record:
    if not isinstance(run, Run | str | os.PathLike):
        raise InputError(
            f"Expected what sonoshape.run returned, or the path of a store, not a {type(run).__name__}.",
            code="bad-argument",
        )
    return run._record if isinstance(run, Run) else Record.read(Path(run))
