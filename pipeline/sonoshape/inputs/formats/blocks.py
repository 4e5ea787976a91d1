"""Where a long block of numbers lies among a sheet's rows, and whether it is a time series."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.formats import clocks, numerals
from sonoshape.inputs.formats.cells import HEADER_WITHIN, Row, Sheet, check_alone, is_comment, uncommented
from sonoshape.inputs.formats.headers import heading_of, without_unit
from sonoshape.inputs.formats.variable import Variable, plain, settings_in

HEAD_ROWS, HEAD_CHARACTERS = HEADER_WITHIN + 200, 2**18
RUN = 8  # rows of numbers in a row: no instrument's preamble has as many
LONG = 100  # rows: fewer bare numbers are more likely positions or factors
CHANNEL = re.compile(r"(ch|chan|channel|kanal|mic|microphone|ai|input|sensor)(\d+|[a-h])([mu]?(v|pa)|volts?)?")
LETTER = re.compile(r"(?i)(?:\w+[ _])?([a-z])(?:\W+(?!\w*hz)\w+\W*)?")  # F, Mic F or F (mV)
UNIT_ROWS = ("yunitlabel", "verticalunits", "unit", "units")


@dataclass(frozen=True)
class Block:
    sheet: Sheet
    above: list[list[Any]]  # the rows over it
    labels: list[list[str]]  # the rows that head its columns, the nearest first, with a cell for each of `columns`
    columns: tuple[int, ...]  # those that hold numbers
    rows: list[Row]  # its first ones

    @property
    def settings(self) -> dict[str, Variable]:
        """An instrument's, above the numbers or beside them, and one under its heading."""
        beside = [cells[: self.columns[0]] for _, cells in self.rows[: 4 * RUN]]
        lines = ["\t".join(str(cell) for cell in cells[:6] if cell != "") for cells in self.above + beside]
        for names, values in zip(self.above, self.above[1:], strict=False):
            lines += [f"{n} {v}" for n, v in zip(names, values, strict=False) if plain(str(n)) == "increment"]
        return settings_in(lines)

    @property
    def rates(self) -> dict[str, float]:
        return {name: rate for name, item in self.settings.items() if (rate := clocks.rate_named(name, item))}

    def numbers(self, index: int) -> Array:
        """Roughly, of one of its columns."""
        values = np.array([number_in(cell_at(cells, self.columns[index])) for _, cells in self.rows], float)
        return np.nan_to_num(values).clip(-1e100, 1e100)


def series_in(sheets: list[Sheet], expected: bool) -> Block | None:
    """With `expected`, any block is one unless its headings say that it holds spectra or positions."""
    blocks = list(filter(None, map(_block, sheets)))
    if sheets[0].lines:  # One column with decimal commas also reads as two of integers, but its heading does not.
        blocks = sorted(blocks, key=lambda b: (-round(len(b.rows) / RUN), not b.labels, -len(b.columns)))[:1]
    blocks = [b for b in blocks if _is_series(b, False)] or [b for b in blocks if _is_series(b, expected)]
    check_alone([block.sheet for block in blocks], "samples")
    return blocks[0] if blocks else None


@lru_cache(maxsize=4096)
def number_in(cell: Any) -> float | None:
    return numerals.any_number(without_unit(cell[:100] if isinstance(cell, str) else cell)[0])


def cell_at(cells: list[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


def _block(sheet: Sheet) -> Block | None:
    rows = list(sheet.head(HEAD_ROWS, HEAD_CHARACTERS))
    body = [(number, cells) for number, cells in rows if not is_comment(cells)]
    if len(body) < RUN:
        return None
    numeric = [{index for index, cell in enumerate(cells) if number_in(cell) is not None} for _, cells in body]
    weights = Counter(tuple(sorted(found)) for found in numeric[-4 * RUN :] if found)
    columns = max(weights, key=weights.__getitem__, default=())
    full = "".join("01"[bool(columns) and found >= set(columns)] for found in numeric)
    if (first := full.find("1" * RUN)) < 0:
        return None
    while first and _belongs([cells for _, cells in body[max(first - 2, 0) : first]], columns):
        first -= 1
    counts = [str(cell_at(body[first][1], column)) for column in columns]
    if len(columns) > 2 and counts in ([str(start + n) for n in range(len(columns))] for start in (0, 1)):
        first += 1  # columns that are headed by their numbers
    above = [uncommented(cells, sheet.delimiter) for number, cells in rows if number < body[first][0]]
    labels = [found for cells in above[:-4:-1] if (found := _labels(cells, columns, sheet.delimiter))]
    stated = [["", *cells[1:]] for cells in above if cells and plain(str(cells[0])) in UNIT_ROWS]
    labels += [[str(cell_at(cells, column)) for column in columns] for cells in stated[-1:]]
    if any(units := [without_unit(cell_at(body[first][1], column))[1] for column in columns]):
        labels.insert(0, units)
    return Block(sheet, above, labels, columns, body[first:])


def _belongs(rows: list[list[Any]], columns: tuple[int, ...]) -> bool:
    """Whether the last of these is a damaged row of the block, which must be reported and not taken for a title."""
    cells = [cell_at(rows[-1], column) for column in columns]
    numbers, lead = [number for number in map(number_in, cells) if number is not None], str(cells[0])
    if 2 * len(numbers) >= len(cells):
        measured = any(number % 1 for number in numbers)  # and not the channels' numbers
        if re.match(r"[-+−.,]*\d", lead) or (measured and (numerals.is_missing(lead) or re.search(r"\d|^#", lead))):
            return True
    above = [number_in(cell) for cell in rows[0] if cell != ""]
    words = sum(cell != "" for cell in cells) - len(numbers)  # a heading has one for each column
    return len(rows) > 1 and len(above) == len(columns) > 1 and None not in above and words <= 1


def _labels(cells: list[Any], columns: tuple[int, ...], delimiter: str | None) -> list[str] | None:
    texts = [str(cell_at(cells, column)) for column in columns]
    if delimiter == " " and len(cells) > columns[-1] + 1:  # blanks within the headings: only the first is sure
        return [texts[0]] + [""] * (len(columns) - 1)
    return texts if any(texts) and all(texts[1:]) else None


def _is_series(block: Block, expected: bool) -> bool:
    for labels in block.labels:
        times = [n for n, label in enumerate(labels) if clocks.time_unit(label) is not None]
        roles = _roles(labels, is_timed=any(np.median(np.diff(block.numbers(n))) > 0 for n in times))
        if roles & {"emitter_x", "emitter_y", "frequency", "omega", "real", "imag", "factor", "sensitivity"}:
            return False
        if times or plain(labels[0]) in clocks.SECONDS or {"x", "y"} <= roles:
            return not {"x", "y"} <= roles
    if any(re.search(r"freq\w*\W*hz", " ".join(map(str, cells)).lower()[:60]) for cells in block.above[-2:]):
        return bool(block.rates) and not re.search(r"\bdb\b", str(block.above[-2:]).lower())
    if expected or block.rates:
        return True
    if any(all(CHANNEL.fullmatch(plain(label)) for label in labels[1:] or labels) for labels in block.labels):
        return len(block.rows) >= LONG
    return len(block.rows) >= LONG and not block.labels and _oscillates(block)


def _roles(labels: list[str], is_timed: bool) -> set[str | None]:
    """But for letters that name channels: those of a run from A to F and on, or an F beside the times."""
    letters = [match[1].lower() if (match := LETTER.fullmatch(label)) else "" for label in labels]
    roles = {heading_of(label).role for label in labels}
    if set("def") <= set(letters) or (is_timed and not roles & {"real", "phase", "x"}):
        return {heading_of(label).role for label, letter in zip(labels, letters, strict=True) if not letter}
    return roles


def _oscillates(block: Block) -> bool:
    """Bare numbers: a ramp of times beside signals, or signals alone in a number that positions do not have."""
    values = np.stack([block.numbers(index) for index in range(len(block.columns[:8]))], -1)
    turns = np.count_nonzero(np.diff(np.sign(np.diff(values, axis=0)), axis=0), axis=0)
    if step := clocks.even_step(values[:, 0]):
        return step[0] <= 1 / clocks.SLOWEST and len(turns) > 1 and bool(turns[1:].min() > RUN)
    return len(turns) not in (2, 3) and bool(turns.min() > len(values) / 4)
