"""A sweep's design table: a column for each setting, and a row for each run."""

import os
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from sonoshape.errors import InputError
from sonoshape.inputs.files import existing
from sonoshape.inputs.formats import numerals
from sonoshape.inputs.formats.cells import Cells, cells_in, sheets_in
from sonoshape.inputs.formats.headers import heading_of
from sonoshape.inputs.keys import check_key, parse_value
from sonoshape.inputs.rules import shown
from sonoshape.settings import Settings

DOTTED = re.compile(r"[A-Za-z_]+(\.[A-Za-z_]+)+")
TABLES = tuple(f"{table.name}." for table in fields(Settings))


def read_design(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Values are written as for `--set`. An empty cell leaves the case's own value."""
    cells = cells_in(sheets_in(existing(Path(path))), _score)
    if cells.header is None:
        raise InputError(f"{cells.source}: no row names settings. Add a header row such as noise.std,method.seed.")
    keys, marks = _keys(cells), numerals.marks_shown(cell for _, row in cells.rows for cell in row)
    runs = []
    for number, row in cells.rows:
        place = f"{cells.source}, row {number}"
        if len(row) > len(keys):
            raise InputError(f"{place}: {len(row)} cells, but the header names {len(keys)}. Put lists in quotes.")
        if [str(cell).lower() for cell in row] != [text.lower() for text in cells.header[: len(row)]]:
            given = [(key, cell) for key, cell in zip(keys, row, strict=False) if key and not numerals.is_missing(cell)]
            if not all(map(numerals.is_missing, row)):
                runs.append({key: _value(cell, marks, cells, f"{place}: {key}") for key, cell in given})
    if not runs:
        raise InputError(f"{cells.source} has a header but no runs. Add a row for each.")
    return runs


def _score(cells: Sequence[str]) -> int:
    filled = [cell for cell in cells if cell]
    dotted = sum(DOTTED.fullmatch(cell) is not None for cell in filled)
    known = any(cell.lower().startswith(TABLES) for cell in filled)
    return dotted + 2 * known if 2 * dotted >= len(filled) and (known or dotted == len(filled)) else 0


def _keys(cells: Cells) -> list[str | None]:
    """None for a column that only numbers the runs or comments on them."""
    keys: list[str | None] = []
    for text in cells.header or []:
        if text.lower() in ("", "#", "run") or heading_of(text).role in ("index", "note"):
            keys.append(None)
            continue
        try:
            check_key(text.lower())
        except InputError as error:
            raise InputError(f"{cells.source}: {error}") from None
        if text.lower() in keys:
            raise InputError(f"{cells.source}: the column {text} is there twice. Remove one.")
        keys.append(text.lower())
    return keys


def _value(cell: Any, marks: set[str], cells: Cells, place: str) -> Any:
    if not isinstance(cell, str):
        return cell
    text = numerals.cleaned(cell)
    if numerals.EITHER.fullmatch(text) and len(marks) != 1 and ("," in text or marks or cells.delimiter == ";"):
        raise InputError(f"{place} is {shown(cell)}, which could be a fraction or thousands. Add or remove a digit.")
    if text.isdecimal() and len(text) < 30:
        return int(text)
    try:
        return numerals.real_number(text, min(numerals.marks_shown([text]) or marks or {"."}))
    except ValueError:
        return parse_value(cell)
