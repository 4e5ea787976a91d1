"""Where the block of numbers lies in a text file or a workbook, and whether it is a time series."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs import numerals
from sonoshape.inputs.cells import COMMENT_MARKS, DELIMITERS, HEADER_WITHIN, MAX_WORKBOOK_BYTES, Row
from sonoshape.inputs.files import check_size, first_bytes, read_head, reading
from sonoshape.inputs.headers import heading_of
from sonoshape.inputs.recordings.formats import clocks

HEAD_ROWS = HEADER_WITHIN + 200
RUN = 8  # rows of numbers in a row: no instrument's preamble has as many
LONG = 100  # rows: fewer bare numbers are more likely positions or factors
MARKS = (*COMMENT_MARKS, "*")
WITH_UNIT = re.compile(r"(.{0,40}\d) ?([mµμunk]?(?:s|V|Pa))")
SHEET_ERROR = re.compile("#(N/A|DIV/0|VALUE!|NUM!|REF!|NAME[?])")
CHANNEL = re.compile(r"(ch|chan|channel|kanal|mic|microphone|ai|input|sensor)(\d+|[a-h])([mu]?(v|pa)|volts?)?")


@dataclass(frozen=True)
class Block:
    above: list[list[Any]]  # the rows over it, and in it where settings stand beside the numbers
    labels: list[list[str]]  # the rows that head its columns, the nearest first, with a cell for each of `columns`
    columns: tuple[int, ...]  # those that hold numbers
    rows: list[Row]  # its first ones
    delimiter: str | None = None
    sheet: str | None = None


def is_workbook(path: Path) -> bool:
    return first_bytes(path).startswith(b"PK\x03\x04")


def blocks_in(path: Path, sheet: str | None = None) -> list[Block]:
    """That of a text, or that of each sheet."""
    if is_workbook(path):
        found = [_block(list(islice(rows, HEAD_ROWS)), None, name) for name, rows in sheets_of(path, sheet)]
        return [block for block in found if block]
    lines = read_head(path).split("\n")[:HEAD_ROWS]
    marks = [mark for mark in DELIMITERS if mark == DELIMITERS[0] or any(mark in line for line in lines)]
    tried = [block for mark in marks if (block := _block(list(split(lines, mark)), mark, None))]
    # One column with decimal commas also reads as two columns of integers, but its heading does not.
    return sorted(tried, key=lambda b: (-round(len(b.rows) / RUN), not b.labels, -len(b.columns)))[:1]


def split(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Line by line, so that a stray quote spoils one row only."""
    for number, line in enumerate(lines, first):
        if delimiter == " ":
            cells = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        else:
            cells = line.split(delimiter)
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def sheets_of(path: Path, wanted: str | None) -> Iterator[tuple[str, Iterator[Row]]]:
    import zipfile

    import openpyxl

    def rows(page: Any) -> Iterator[Row]:
        page.reset_dimensions()  # some programs state a wrong size
        with reading(path, "an .xlsx workbook"):
            for number, cells in enumerate(page.iter_rows(values_only=True), 1):
                if any(cell is not None for cell in cells):
                    yield number, [c if type(c) in (int, float) else "" if c is None else str(c).strip() for c in cells]

    with path.open("rb") as stream:
        with reading(path, "an .xlsx workbook"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not touch values
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
            check_size(f"{path}, unpacked,", unpacked, MAX_WORKBOOK_BYTES, "Save the one sheet as CSV.")
            pages = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for page in pages:
            if page.title.casefold() == wanted.casefold() if wanted else page.sheet_state == "visible":
                yield page.title, rows(page)


def number_in(cell: Any) -> float | None:
    """With either decimal mark, which is enough to tell the layout."""
    return _number_in_text(cell[:100]) if isinstance(cell, str) else float(cell)


@lru_cache(maxsize=4096)
def _number_in_text(cell: str) -> float | None:
    if numerals.is_missing(cell):
        return float("nan") if "nan" in cell.lower() else None
    for mark in ".," if not re.match(r"[-+]?0,", cell) else ",":
        try:
            return numerals.real_number(without_unit(cell)[0], mark)
        except ValueError:
            continue
    return None


def without_unit(cell: Any) -> tuple[Any, str]:
    """The number and the unit of a cell such as "2.5 ms"."""
    match = WITH_UNIT.fullmatch(cell) if isinstance(cell, str) and cell[-1:].isalpha() else None
    return (match[1], match[2]) if match else (cell, "")


def is_comment(cells: list[Any]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith(MARKS) and not SHEET_ERROR.match(cells[0])


def cell_at(cells: list[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


def _block(rows: list[Row], delimiter: str | None, sheet: str | None) -> Block | None:
    body = [(number, cells) for number, cells in rows if not is_comment(cells)]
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
    above = [_uncommented(cells, delimiter) for number, cells in rows if number < body[first][0]]
    labels = [found for cells in above[:-4:-1] if (found := _labels(cells, columns, delimiter))]
    if any(units := [without_unit(cell_at(body[first][1], column))[1] for column in columns]):
        labels.insert(0, units)
    beside = [cells[: columns[0]] for _, cells in body[first : first + 4 * RUN]]
    return Block(above + beside, labels, columns, body[first:], delimiter, sheet)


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


def _uncommented(cells: list[Any], delimiter: str | None) -> list[Any]:
    if not is_comment(cells):
        return cells
    first = cells[0].lstrip("".join(MARKS)).strip()
    return [first, *cells[1:]] if first or delimiter != " " else cells[1:]


def _labels(cells: list[Any], columns: tuple[int, ...], delimiter: str | None) -> list[str] | None:
    texts = [str(cell_at(cells, column)) for column in columns]
    if delimiter == " " and len(cells) > columns[-1] + 1:  # blanks within the headings: only the first is sure
        return [texts[0]] + [""] * (len(columns) - 1)
    return texts if any(texts) and all(texts[1:]) else None


def stated_rates(block: Block) -> dict[str, float]:
    """From settings such as "Sample rate: 1 MHz" or "Sample Interval,1e-6", and from one under its heading."""
    settings = [" ".join(str(cell) for cell in cells[:4] if cell != "") for cells in block.above]
    for names, values in zip(block.above, block.above[1:], strict=False):
        settings += [f"{n} {v}" for n, v in zip(names, values, strict=False) if clocks.plain(str(n)) == "increment"]
    rates = {}
    for setting in settings:
        match = re.match(r"([^\d]+?)[\s:=,;]+\+?(\d[\d.,]*(?:[eE][-+]?\d+)?) ?([a-zA-Zµμ/]*)", setting[:200])
        if not match or (value := number_in(match[2].rstrip(",."))) is None:
            continue
        if numerals.EITHER.fullmatch(match[2]) and clocks.plain(match[3]) in ("", "hz"):
            value = float(re.sub("[.,]", "", match[2]))  # 48.000 Hz: nothing here is sampled at 48 Hz
        if rate := clocks.rate_named(match[1] + match[3], value) or clocks.rate_named(match[1], value):
            rates[match[1].strip()] = rate
    return rates


def is_series(block: Block, expected: bool = False) -> bool:
    """With `expected`, any block is one unless its headings say that it holds spectra or positions."""
    for labels in block.labels:
        roles = {heading_of(label).role for label in labels}
        if roles & {"emitter_x", "emitter_y"}:
            return False
        if roles & {"frequency", "omega", "real", "imag", "factor", "sensitivity"} or {"x", "y"} <= roles:
            return False
        if any(clocks.time_unit(label) is not None for label in labels) or clocks.plain(labels[0]) in clocks.SECONDS:
            return True
    if any(re.search(r"freq\w*\W*hz", " ".join(map(str, cells)).lower()[:60]) for cells in block.above[-2:]):
        return bool(stated_rates(block)) and not re.search(r"\bdb\b", str(block.above[-2:]).lower())
    if expected or stated_rates(block):
        return True
    if any(all(CHANNEL.fullmatch(clocks.plain(label)) for label in labels[1:] or labels) for labels in block.labels):
        return len(block.rows) >= LONG
    return len(block.rows) >= LONG and not block.labels and _oscillates(block)


def _oscillates(block: Block) -> bool:
    """Bare numbers: a ramp of times beside signals, or signals alone in a number that positions do not have."""
    values = np.array([[number_in(cell_at(cells, c)) for c in block.columns[:8]] for _, cells in block.rows], float)
    values = np.nan_to_num(values).clip(-1e100, 1e100)
    turns = np.count_nonzero(np.diff(np.sign(np.diff(values, axis=0)), axis=0), axis=0)
    if step := clocks.even_step(values[:, 0]):
        return step[0] <= 1 / clocks.SLOWEST and len(turns) > 1 and bool(turns[1:].min() > RUN)
    return len(turns) not in (2, 3) and bool(turns.min() > len(values) / 4)


def holds_time_series(path: Path, sheet: str | None = None, expected: bool = False) -> bool:
    try:
        return any(is_series(block, expected) for block in blocks_in(path, sheet))
    except InputError:  # the reader of tables says what is wrong with it
        return False
