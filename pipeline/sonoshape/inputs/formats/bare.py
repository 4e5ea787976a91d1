"""Numbers without a header, where custom says what the columns are."""

import re
from dataclasses import replace
from itertools import dropwhile, pairwise

from sonoshape.inputs.files import Context
from sonoshape.inputs.formats import numerals
from sonoshape.inputs.formats.cells import Cells, Row, is_comment
from sonoshape.inputs.formats.stated_units import stated_units
from sonoshape.inputs.formats.tables import is_numbered

CURVE_HEADER = ["frequency", "level [dB]", "phase [deg]"]
CURVE_SUFFIXES = (".frd", ".cal")
# The sensitivity in dB, to which the curve is relative: miniDSP's form, and Dayton's.
SENSITIVITY = re.compile(r"(?:Sens Factor\s*=|^\*1000\s?Hz\W)\s*([-+]?\d*[.,]?\d+)", re.IGNORECASE)
MAKERS_MARKS = re.compile(r'^\s*[*"]|\bdB\b|\ddB', re.IGNORECASE)


def bare_positions(cells: Cells, context: Context) -> Cells | None:
    """Two or three columns are x, y and z, unless the first could be counting the rows. So are as many long rows."""
    rows = [(number, row) for number, row in cells.rows if any(map(numerals.looks_numeric, row))]
    widths = {len(row) for _, row in rows}
    # Words that are not understood may be a header with other columns or units.
    words = [" ".join(map(str, row)) for _, row in cells.rows if not any(map(numerals.looks_numeric, row))]
    if cells.header or len(widths) != 1 or not all(stated_units([line]) for line in words):
        return None
    if len(rows) in (2, 3) and min(widths) > 3:
        rows = [(number, list(column)) for number, column in enumerate(zip(*(r for _, r in rows), strict=True), 1)]
    if (width := len(rows[0][1])) not in (2, 3) or (width == 3 and is_numbered(rows)):
        return None
    return replace(cells, header=list("xyz")[:width], rows=rows)


def bare_response(cells: Cells, context: Context) -> Cells | None:
    """A microphone maker's calibration: hertz, decibels, and perhaps degrees."""
    curve = _curve(cells)
    if curve is not None and not _is_marked(cells):
        context.warn(
            f"{cells.source} names no columns, so they are read as {', '.join(curve.header or [])}. "
            "If they are something else, add a header row.",
            code="columns-assumed",
            key="receivers.calibration",
        )
    stated = next(filter(None, map(SENSITIVITY.search, cells.notes)), None)
    if curve is None or stated is None:
        return curve
    mark, more = _mark(curve.rows), float(stated[1].replace(",", "."))
    try:  # it matters where each microphone has a file of its own
        rows = [(number, [row[0], numerals.real_number(row[1], mark) + more, *row[2:]]) for number, row in curve.rows]
    except ValueError:
        return curve  # the table names the cell
    return replace(curve, rows=rows)


def bare_spectrum(cells: Cells, context: Context) -> Cells | None:
    """The same as data, which is the FRD format. Unmarked, three columns could as well be real and imaginary parts."""
    return _curve(cells) if _is_marked(cells) else None


def _is_marked(cells: Cells) -> bool:
    return cells.source.lower().endswith(CURVE_SUFFIXES) or any(map(MAKERS_MARKS.search, cells.notes))


def _curve(cells: Cells) -> Cells | None:
    rows = [] if cells.header else list(dropwhile(lambda row: not numerals.looks_numeric(row[1][0]), cells.rows))
    widths = {len(row) for _, row in rows}
    if widths not in ({2}, {3}) or len(rows) < 2 or is_numbered(rows):
        return None
    mark = _mark(rows)
    try:
        hertz = [numerals.real_number(row[0], mark) for _, row in rows if numerals.looks_numeric(row[0])]
    except ValueError:
        return None
    if hertz[0] < 0 or any(a > b for a, b in pairwise(hertz)) or _names_other_columns(cells.notes, min(widths)):
        return None
    return replace(cells, header=CURVE_HEADER[: min(widths)], rows=rows)


def _names_other_columns(notes: tuple[str, ...], width: int) -> bool:
    if any(re.search(r"(?<![\d\s])\s*\b[kM]Hz|\brad\b|\bradians|\blinear\b", note) for note in notes):
        return True
    last = notes[-1] if notes else ""
    is_header = len(re.findall(r"[^\s,;]+", last)) == width and not is_comment([last.strip()])
    return is_header and not any(re.search("dB", note) for note in notes)


def _mark(rows: list[Row]) -> str:
    return min(numerals.marks_shown(cell for _, row in rows for cell in row) or {"."})
