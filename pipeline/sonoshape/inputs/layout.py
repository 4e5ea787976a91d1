"""From rows of cells to a `Table`: headings, units wherever they stand, and rows that hold no data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs import numerals
from sonoshape.inputs.cells import Cells, Row, Score, read_cells
from sonoshape.inputs.files import NETCDF_SUFFIXES, Context, first_bytes
from sonoshape.inputs.headers import LABEL_ROLES, UNIT_WORDS, Heading, heading_of, is_unit_row, unit_of
from sonoshape.inputs.labelled import read_netcdf
from sonoshape.inputs.layouts import Layout
from sonoshape.inputs.rules import shown
from sonoshape.inputs.stated_units import with_stated_units
from sonoshape.inputs.tables import Column, Table, label_of

SUMMARY_WORDS = ("total", "sum", "mean", "average", "subtotal", "grand total")
WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d]+|°)")


def read_table(
    path: Path,
    roles: Iterable[str],
    layout: str,
    context: Context,
    sheet: str | None = None,
    others: Iterable[Layout] = (),
    score: Score | None = None,
) -> Table:
    """`roles` are those of the columns to look for, and `layout` describes them to the user.

    `others` are the further layouts to take, and `score` finds their headers.
    """
    if is_netcdf(path):
        return read_netcdf(path, context)
    cells = read_cells(path, score or header_score(roles), sheet)
    return table_of(next(filter(None, (other(cells, context) for other in others)), cells), layout, context)


def is_netcdf(path: Path) -> bool:
    start = first_bytes(path)
    return path.suffix.lower() in NETCDF_SUFFIXES or start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def header_score(roles: Iterable[str]) -> Score:
    wanted = set(roles)

    def score(cells: Sequence[str]) -> int:
        words = [cell for cell in cells if cell and not numerals.looks_numeric(cell)]
        found = {heading_of(word).role for word in words} & wanted
        return len(found) if len(found) > 1 else 0

    return score


def table_of(cells: Cells, layout: str, context: Context) -> Table:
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
    if _has_row_names(rows, len(headings)):
        headings.insert(0, Heading("", "index"))
    _check_widths(cells, rows, len(headings))
    columns = [
        _column(cells.source, heading, [row[index] if index < len(row) else "" for _, row in rows])
        for index, heading in enumerate(headings)
    ]
    headings = with_stated_units(cells.source, [column.heading for column in columns], cells.notes, context)
    columns = [replace(column, heading=heading) for column, heading in zip(columns, headings, strict=True)]
    return Table(cells.source, columns, np.array([number for number, _ in rows]), context, cells.delimiter)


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
    if heading.role in (*LABEL_ROLES, "repeat"):
        return Column(heading, cells)
    numbers, units = [], set()
    for cell in cells:
        match = WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
        if match and unit_of(match[2]).lower() in UNIT_WORDS:
            units.add(match[2])
        elif not numerals.is_missing(cell):
            return Column(heading, cells)
        numbers.append(match[1] if match else "")
    return Column(_with_unit(source, heading, min(units)), numbers) if len(units) == 1 else Column(heading, cells)


def _has_row_names(rows: list[Row], width: int) -> bool:
    """R, and pandas with blanks between columns, write an index that has no heading."""
    counts_up = any(all(label_of(row[0]) == str(n) for n, (_, row) in enumerate(rows, start)) for start in (0, 1))
    return counts_up and max(len(row) for _, row in rows) == width + 1


def _check_widths(cells: Cells, rows: list[Row], width: int) -> None:
    for number, row in rows:
        if len(row) > width and not str(row[width]).startswith("#"):
            commas = " With decimal commas, separate the columns by semicolons." if cells.delimiter == "," else ""
            raise InputError(
                f"{cells.source}, row {number}: {len(row)} cells, but the header names {width}. "
                f"Give every column a name.{commas}"
            )
