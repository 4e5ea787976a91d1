"""From rows of cells to a `Table`: headings, units wherever they stand, and rows that hold no data."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats import numerals
from sonoshape.inputs.formats.acoular import read_xml
from sonoshape.inputs.formats.cells import Cells, Row, Score, cells_in, check_widths, sheets_in, uncommented
from sonoshape.inputs.formats.headers import LABEL_ROLES, Heading, heading_of, is_unit_row, less_unit, unit_of
from sonoshape.inputs.formats.netcdf import is_netcdf, read_netcdf
from sonoshape.inputs.formats.setup import setup_in
from sonoshape.inputs.formats.stated_units import with_stated_units
from sonoshape.inputs.formats.tables import Column, Table, is_numbered
from sonoshape.inputs.formats.variable import settings_in
from sonoshape.inputs.rules import shown

SUMMARY_WORDS = ("total", "sum", "mean", "average", "subtotal", "grand total")

# Another way to lay out a table: from its cells to those of a plain one, or to None if they are not laid out so.
Layout = Callable[[Cells, Context], Cells | None]


def read_table(path: Path, roles: Iterable[str], layout: str, context: Context, others: Iterable[Layout] = ()) -> Table:
    """`roles` are those of the columns to look for, and `layout` describes them to the user."""
    if path.suffix.lower() == ".xml":
        return read_xml(path, context)
    if is_netcdf(path):
        return read_netcdf(path, context)
    return table_of(cells_in(sheets_in(path), header_score(roles)), layout, context, others)


def header_score(roles: Iterable[str]) -> Score:
    wanted = set(roles)

    def score(cells: Sequence[str]) -> int:
        words = [cell for cell in cells if cell and not numerals.looks_numeric(cell)]
        found = {heading_of(word).role for word in words} & wanted
        return len(found) if len(found) > 1 else 0

    return score


def table_of(cells: Cells, layout: str, context: Context, others: Iterable[Layout]) -> Table:
    cells = _with_marked_names(cells, context)
    cells = next(filter(None, (other(cells, context) for other in others)), cells)
    if cells.header is None:
        first = f" (the first is {shown(cells.rows[0][1])})" if cells.rows else ""
        raise InputError(
            f"{cells.source}: no row names the columns{first}. Add a header row with {layout}.", code="no-header"
        )
    header, rows = list(cells.header), _data_rows(cells, context)
    while header and not header[-1]:
        header.pop()
    headings = [heading_of(text) for text in header]
    if not header[0].strip("#"):
        headings[0] = Heading(header[0], "index")
    if rows and is_unit_row(rows[0][1]):
        units = rows.pop(0)[1] + [""] * len(headings)
        headings = [_with_unit(cells.source, heading, unit) for heading, unit in zip(headings, units, strict=False)]
    if not rows:
        raise InputError(f"{cells.source} has a header but no rows of data. Check that it is the file you meant.")
    if is_numbered(rows) and max(len(row) for _, row in rows) == len(headings) + 1:
        headings.insert(0, Heading("", "index"))  # R, and pandas with blanks between columns, give it no heading
    check_widths(cells, rows, len(headings))
    columns = [
        _column(cells.source, heading, [row[index] if index < len(row) else "" for _, row in rows])
        for index, heading in enumerate(headings)
    ]
    headings = with_stated_units(cells.source, [column.heading for column in columns], cells.notes, context)
    columns = [replace(column, heading=heading) for column, heading in zip(columns, headings, strict=True)]
    numbers, setup = np.array([number for number, _ in rows]), setup_in(cells.source, settings_in(cells.notes))
    return Table(cells.source, columns, numbers, context, cells.delimiter, setup=setup)


def _with_marked_names(cells: Cells, context: Context) -> Cells:
    """A whole row under a column of names is data, though its name begins as a comment does: #3."""
    if not cells.comments or not cells.header or heading_of(cells.header[0]).role not in LABEL_ROLES:
        return cells
    names, named = {str(row[0]) for _, row in cells.rows}, []
    forms, widths = set(map(_form, names)), {len(cells.header), *(len(row) for _, row in cells.rows)}
    for number, row in cells.comments:
        bare = uncommented(row, None)[0]
        is_whole = len(row) in widths and 2 * sum(map(numerals.looks_numeric, row[1:])) >= max(len(row) - 1, 1)
        if not is_whole or not bare or bare in names or (names and row[0].endswith(" " + bare)):
            continue
        if _form(bare) in forms and not re.fullmatch(r"#\d+", row[0]):  # such as #mic3 among mic1 and mic2
            message = f"{cells.source}: {shown(row[0])} is taken for a comment. If it is a receiver, rename it."
            context.warn(message, code="rows-dropped")
            continue
        if _form(bare) in forms:
            message = f"{cells.source}: {shown(row[0])} is taken for a name. To leave it out, put a blank after the #."
            context.warn(message, code="name-or-comment")
        named.append((number, row))
    return replace(cells, rows=sorted(cells.rows + named, key=lambda row: row[0]))


def _form(name: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", name))


def _data_rows(cells: Cells, context: Context) -> list[Row]:
    """Without repeats of the header, lines of prose and rows of totals."""
    header, rows = [text.lower() for text in cells.header or [] if text], []
    for number, row in cells.rows:
        filled = [cell for cell in row if cell != ""]
        first = filled[0].lower() if isinstance(filled[0], str) else "0"
        if first[0].isdigit():
            rows.append((number, row))
        elif first.rstrip(":") in SUMMARY_WORDS:
            context.warn(f"{cells.source}, row {number}: skipped a row headed {shown(filled[0])}.", code="rows-dropped")
        elif [str(cell).lower() for cell in filled] != header and not _is_prose(filled):
            rows.append((number, row))
    return rows


def _is_prose(filled: list[Any]) -> bool:
    if is_unit_row(filled) or all(map(numerals.is_missing, filled)):
        return False
    rule = all(isinstance(cell, str) and not cell.strip("-=_*+:") for cell in filled)
    return rule or (len(filled) == 1 and not numerals.looks_numeric(filled[0]))


def _with_unit(source: str, heading: Heading, stated: str) -> Heading:
    unit = unit_of(stated)
    if not unit or unit.lower() == heading.unit.lower() or heading.role in (*LABEL_ROLES, "repeat"):
        return heading
    if heading.unit and not (heading.unit.lower().startswith("db") and unit.lower().startswith("db")):
        raise InputError(f"{source}: the column {shown(heading.text)} also has the unit {shown(unit)}. Keep one unit.")
    return replace(heading_of(f"{heading.text} [{unit}]"), text=heading.text)


def _column(source: str, heading: Heading, cells: list[Any]) -> Column:
    """A unit that stands in every cell, as in "25 mm", moves to the heading."""
    cells, unit = (cells, "") if heading.role in (*LABEL_ROLES, "repeat") else less_unit(cells)
    return Column(_with_unit(source, heading, unit), cells)
