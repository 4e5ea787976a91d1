"""A table whose columns are known by what they hold, whichever kind of file it came from."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats import numerals
from sonoshape.inputs.formats.cells import Row
from sonoshape.inputs.formats.headers import LABEL_ROLES, NAMES, Heading
from sonoshape.inputs.formats.setup import Setup
from sonoshape.inputs.keys import nearest
from sonoshape.inputs.rules import LARGEST, shown


@dataclass(frozen=True, eq=False)
class Column:
    heading: Heading
    cells: Any  # a list of text and numbers, or an array


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: list[Column]
    rows: Array  # (row,) the numbers that messages give
    context: Context
    delimiter: str | None = None
    gridded: bool = False  # from arrays, where holes are the only way to leave a pair out
    sources: Array | None = None  # (row,) each one's file, where there are several
    setup: Setup | None = None

    def take(self, rows: Array) -> "Table":
        columns = [
            Column(c.heading, c.cells[rows] if isinstance(c.cells, np.ndarray) else [c.cells[row] for row in rows])
            for c in self.columns
        ]
        sources = None if self.sources is None else self.sources[rows]
        return replace(self, columns=columns, rows=self.rows[rows], sources=sources)

    def replaced(self, old: Column, new: Column) -> "Table":
        return replace(self, columns=[new if column is old else column for column in self.columns])

    def place(self, row: int) -> str:
        source = self.source if self.sources is None else self.sources[row]
        return f"{source}, {'entry' if self.gridded else 'row'} {self.rows[row]}"

    def find(self, role: str) -> Column | None:
        """A column with no value at all counts as absent."""
        found = [c for c in self.columns if c.heading.role == role and not all(map(numerals.is_missing, c.cells))]
        if role == "magnitude":  # a level beside a magnitude says the same
            found = [c for c in found if not c.heading.unit.lower().startswith("db")] or found
        if role == "name":
            found = [c for c in found if c.heading.text.lower().startswith("ch")] or found
        if len(found) > 1 and role not in ("name", "index", "emitter"):
            names = " and ".join(shown(column.heading.text) for column in found[:3])
            raise InputError(f"{self.source}: the columns {names} all stand for {role}. Remove or rename all but one.")
        return found[0] if found else None

    def need(self, role: str, layout: str) -> Column:
        if column := self.find(role):
            return column
        if any(column.heading.role == role for column in self.columns):
            raise InputError(f"{self.source}: the column {role} is empty. Fill it in; formulas need saved results.")
        unknown = {c.heading.text.lower(): c.heading.text for c in self.columns if c.heading.role is None}
        near = nearest(NAMES[role].split()[0], unknown)
        raise InputError(
            f"{self.source}: the column {role} is missing from {shown([c.heading.text for c in self.columns])}. "
            + (f"If {shown(unknown[near])} is meant, rename it. " if near else "")
            + f"The table needs the columns {layout}.",
            code="column-missing",
        )

    def numbers(self, column: Column) -> Array:
        """NaN where a value is missing."""
        return self._parsed(column, numerals.real_number, float)

    def complex_numbers(self, column: Column) -> Array:
        return self._parsed(column, numerals.complex_number, complex)

    def quantity(self, column: Column, units: Mapping[str, float], default: float | None) -> Array:
        """In SI units."""
        unit, known = column.heading.unit, ", ".join(list(units)[:7])
        scale = units.get(unit.lower()) if unit else default
        if scale is None or unit == "mHz":
            cause = f"has the unit {shown(unit)}, which is not known" if unit else "does not state its unit"
            raise InputError(
                f"{self.source}: the column {shown(column.heading.text)} {cause}. "
                f"Name it {column.heading.role}_UNIT, with one of {known}."
            )
        return scaled(self.numbers(column), scale)

    def labels(self, column: Column) -> list[str]:
        """Empty where a value is missing. The numbers 3, 3.0 and "03" are one label."""
        known = {cell: label_of(cell) for cell in set(column.cells)}
        return [known.get(cell, "") for cell in column.cells]

    def refuse(self, wrong: Array, column: Column, need: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{self.place(row)}: {column.heading.text} is {shown(str(column.cells[row]))}, but must be {need}. "
                "Correct the value, or remove the row.",
                code="bad-value",
            )

    def complete(self, *values: Array) -> Array:
        """Which rows have all these values, with a warning that counts the others."""
        missing = np.any([np.isnan(array).reshape(len(self.rows), -1).any(1) for array in values], axis=0)
        count, rows = int(missing.sum()), ", ".join(map(str, self.rows[missing][:5]))
        listed = f"{'entries' if self.gridded else 'rows'} {rows}{', ...' if count > 5 else ''}"
        if count == len(missing) or (count > len(missing) / 2 and not self.gridded):
            raise InputError(
                f"{self.source}: {count} of {len(missing)} rows have a missing value ({listed}). "
                "Fill in every cell, merged or repeated ones too, or remove those rows."
            )
        if count:
            self.context.warn(
                f"{self.source}: dropped {count} row{'s' * (count > 1)} with a missing value ({listed}).",
                code="rows-dropped",
            )
        return ~missing

    def warn_of_unused(self, roles: Iterable[str]) -> None:
        harmless = {*roles, "index", "note"}
        unused = [c.heading.text for c in self.columns if c.heading.role not in harmless and c.heading.text.strip("#")]
        if unused:
            self.context.warn(
                f"{self.source}: the columns {shown(unused)} were not understood, and are not used.",
                code="columns-unused",
            )
        named = [c for c in self.columns if c.heading.role in ("z", "emitter_z", "std", "repeat")]
        if empty := [c.heading.text for c in named if all(map(numerals.is_missing, c.cells))]:
            self.context.warn(
                f"{self.source}: the columns {shown(empty)} are empty, and are not used.", code="columns-unused"
            )

    def _parsed(self, column: Column, parse: Callable[[Any, str], Any], kind: type) -> Array:
        cells = column.cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iufc":
            self.refuse((cells.imag != 0) & (kind is float), column, "a real number")
            values: Array = np.array(cells.real if kind is float else cells, kind)
        else:
            values = self._parsed_cells(column, parse, kind)
        self.refuse(np.abs(values) > LARGEST, column, f"finite, and below {LARGEST:g}")
        return values

    def _parsed_cells(self, column: Column, parse: Callable[[Any, str], Any], kind: type) -> Array:
        mark = self._decimal_mark(column)
        if mark == "." and "_" not in "".join(map(str, column.cells)):  # Python would read 1_0 as 10
            with suppress(ValueError, TypeError, OverflowError):  # the careful way will read it, or name the cell
                return np.array([kind(cell) for cell in column.cells])
        values: Array = np.empty(len(self.rows), kind)
        for row, cell in enumerate(column.cells):
            try:
                values[row] = parse(cell, mark)
            except (ValueError, TypeError, OverflowError):
                need = "a number" + (" with a decimal comma, like the others" if mark == "," else "")
                self.refuse(np.arange(len(self.rows)) == row, column, need)
        return values

    @cached_property
    def _marks(self) -> dict[Column, set[str]]:
        numeric = [column for column in self.columns if column.heading.role not in LABEL_ROLES]
        return {column: numerals.marks_shown(column.cells) for column in numeric}

    def _decimal_mark(self, column: Column) -> str:
        """What the column shows, or else what the table shows. Never a guess between 1.250 and 1250."""
        own = self._marks[column] if column in self._marks else numerals.marks_shown(column.cells)
        marks = own or ({self.context.decimal} if self.context.decimal else set().union(*self._marks.values()))
        if len(marks) == 1:
            return min(marks)
        for row, cell in enumerate(column.cells):
            if own and numerals.marks_shown([cell]) == {","}:
                raise InputError(
                    f"{self.place(row)}: {column.heading.text} is {shown(cell)}, but the column has decimal points "
                    "elsewhere. Use one decimal mark throughout."
                )
            either = not own and isinstance(cell, str) and numerals.EITHER.fullmatch(numerals.cleaned(cell))
            if either and ("," in cell or marks or self.delimiter == ";"):
                raise InputError(
                    f"{self.place(row)}: {column.heading.text} is {shown(cell)}, which could have a decimal mark or "
                    'a thousands separator. Set data.decimal to "." or ",", whichever is the decimal mark.',
                    code="decimal-ambiguous",
                    key="data.decimal",
                )
        return "."


def gridded_table(source: str, columns: list[Column], context: Context, setup: Setup | None = None) -> Table:
    if not columns or not len(columns[0].cells):
        raise InputError(f"{source}: there are 0 values. Check what was selected.", code="no-data")
    return Table(source, columns, np.arange(1, len(columns[0].cells) + 1), context, gridded=True, setup=setup)


def scaled(values: Array, scale: float) -> Array:
    """Rounded to 15 digits, so that 43.8 mm is the very number that 0.0438 m is."""
    if scale == 1:
        return values + 0.0  # and no -0.0
    distinct, inverse = np.unique(values * scale + 0.0, return_inverse=True)
    return np.array([float(f"{value:.15g}") for value in distinct])[inverse].reshape(values.shape)


def label_of(cell: Any) -> str:
    if numerals.is_missing(cell):
        return ""
    text = " ".join((cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).split())
    whole, _, fraction = text.replace(",", ".").partition(".")
    return str(int(whole)) if whole.isdecimal() and len(whole) < 19 and not fraction.strip("0") else text


def is_numbered(rows: list[Row]) -> bool:
    """Whether the first column counts the rows, from 0 or 1."""
    return any(all(label_of(row[0]) == str(n) for n, (_, row) in enumerate(rows, start)) for start in (0, 1))
