"""What each of the files that `sonoshape init` is given holds, and so which key names it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs import calibration
from sonoshape.inputs.files import ARRAY_SUFFIXES, RECORDING_SUFFIXES, Context, existing, reading, refuse_foreign
from sonoshape.inputs.formats import numerals
from sonoshape.inputs.formats.bare import bare_positions, bare_response, bare_spectrum
from sonoshape.inputs.formats.blocks import series_in
from sonoshape.inputs.formats.cells import cells_in, sheets_in
from sonoshape.inputs.formats.headers import heading_of
from sonoshape.inputs.formats.layout import read_table
from sonoshape.inputs.formats.netcdf import is_netcdf
from sonoshape.inputs.formats.quantities import DATA_LAYOUT, DATA_ROLES, FREQUENCY_ROLES
from sonoshape.inputs.formats.readers import points_of, read, spectra_score
from sonoshape.inputs.formats.stored import Request, Stored
from sonoshape.inputs.formats.wide import by_frequency, by_receiver
from sonoshape.settings import Settings

MAX_LISTED_POSITIONS = 4096  # a longer array of 2 or 3 columns is a recording
LEAST_HERTZ = 100  # bare numbers that end lower are no curve, whose last frequency would be higher
ROLES = (*DATA_ROLES, *calibration.ROLES)
DATA = "data"  # in place of the roles of columns: a recording, or a file of arrays
RESPONSE_WORDS = ("calib", "respons", "sensitiv")


@dataclass
class Sorted:
    data: list[Path] = field(default_factory=list)  # in the order in which they were given
    others: dict[str, Path] = field(default_factory=dict)  # by the key that names them


def sorted_files(files: list[Path], settings: Settings) -> Sorted:
    files = list(dict.fromkeys(map(existing, files)))
    points = [path for path in files if len(files) > 1 and _is_points(path)]
    roles: dict[Path, set[str | None]]
    roles = {path: {"x"} if path in points else _roles(path, settings) for path in files}
    recordings = [path for path in files if roles[path] == {DATA}]
    roles = {path: held for path, held in roles.items() if path not in recordings}
    data = recordings or _spectra_among(roles)
    if not data and len(roles) > len(points) == 1 and points[0].suffix.lower() == ".npy":
        data = points  # beside a table of positions, a short array of two or three channels
    if not data:
        raise InputError(
            "Give either a recording with a table of positions, or spectra: one table with the columns "
            f"{DATA_LAYOUT}, or a file for each receiver with a table of positions.",
            code="no-data",
        )
    found = Sorted(data)
    for path in (path for path in roles if path not in data):
        key = _key_for(roles[path], path)
        if other := data[0] if key == "data.file" else found.others.get(key):
            message = f"{other} and {path} both look like a {key}. Give one, and add the other by hand."
            raise InputError(message, code="files-alike", key=key)
        found.others[key] = path
    return found


def _spectra_among(roles: dict[Path, set[str | None]]) -> list[Path]:
    """A table that says whose its values are, or else a file for each receiver."""
    curves = [path for path, held in roles.items() if held & set(FREQUENCY_ROLES)]
    spectra = [path for path in curves if _has_phases(roles[path])]
    if placed := [path for path in curves if "x" in roles[path]]:
        return placed[:1]
    if named := [path for path in spectra if "name" in roles[path] and not _is_named_as_response(path)]:
        return named[:1]
    plain = [path for path in spectra if not _is_named_as_response(path) and "source" not in path.name.lower()]
    return plain if len(plain) > 1 else spectra if len(spectra) > 2 else []


def _key_for(roles: set[str | None], path: Path) -> str:
    if roles & set(FREQUENCY_ROLES):
        is_response = _is_named_as_response(path) or not _has_phases(roles) or "name" in roles
        return "data.file" if "x" in roles else "receivers.calibration" if is_response else "source.spectrum"
    if "x" in roles:
        return "receivers.file"
    if roles & {"factor", "sensitivity"}:
        return "receivers.calibration"
    raise InputError(
        f"{path} is none of the files that init knows: a recording, spectra, positions (columns x and y), a "
        "calibration or a source's spectrum. Leave it out, or give it a header row that names its columns.",
        code="unknown-file",
    )


def _has_phases(roles: set[str | None]) -> bool:
    return any(role is None or role.endswith(("real", "phase", "pressure")) for role in roles)


def _is_named_as_response(path: Path) -> bool:
    return path.suffix.lower() == ".cal" or any(word in path.name.lower() for word in RESPONSE_WORDS)


def _is_points(path: Path) -> bool:
    """An array file that holds positions, and no recording besides."""
    if path.suffix.lower() == ".npy":
        with reading(path, "a NumPy array"):
            shape = np.load(path, mmap_mode="r").shape
        # Two or three long rows are more likely channels.
        return len(shape) == 2 and (
            (shape[1] in (2, 3) and shape[0] <= MAX_LISTED_POSITIONS) or (shape[0] in (2, 3) and shape[1] <= 512)
        )
    try:
        if path.suffix.lower() not in ARRAY_SUFFIXES or (listed := points_of(path)) is None:
            return False
        return isinstance(content := read(path, Request()), Stored) and content.length == len(listed.values)
    except InputError as error:
        return error.code in ("no-recording", "recording-size", "which-variable")


def _roles(path: Path, settings: Settings) -> set[str | None]:
    refuse_foreign(path)
    if path.suffix.lower() in RECORDING_SUFFIXES:
        return {DATA}
    if path.suffix.lower() == ".xml" or is_netcdf(path):
        return {column.heading.role for column in read_table(path, ROLES, DATA_LAYOUT, Context()).columns}
    sheets = sheets_in(path, settings.data.sheet if path.suffix.lower() == ".xlsx" else None)
    if series_in(sheets, expected=settings.recording.sample_rate is not None):
        return {DATA}
    cells = cells_in(sheets, lambda texts: spectra_score(texts, ROLES))
    if cells.header is not None:
        cells = replace(cells, rows=cells.rows[:1])
        layouts = [by_frequency, by_receiver]
    elif cells.rows and (numerals.any_number(cells.rows[-1][1][0]) or 0) >= LEAST_HERTZ:
        layouts = [bare_spectrum, bare_response] if "cal" in path.name.lower() else [bare_spectrum, bare_positions]
    else:
        layouts = [bare_positions]
    cells = next(filter(None, (layout(cells, Context()) for layout in layouts)), cells)
    return {heading_of(text).role for text in cells.header or []}
