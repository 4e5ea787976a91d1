"""Time series as oscilloscopes and analysers write them, in text or a workbook: a row for each sample."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs import numerals
from sonoshape.inputs.cells import MAX_BYTES, Row
from sonoshape.inputs.files import Context, read_text
from sonoshape.inputs.headers import PRESSURE_UNITS, Heading
from sonoshape.inputs.recordings.formats import clocks, sheets
from sonoshape.inputs.recordings.formats.sheets import Block, cell_at
from sonoshape.inputs.recordings.formats.stored import Clock, Request, Stored, common_clock
from sonoshape.inputs.rules import shown
from sonoshape.inputs.tables import Column, Table

BATCH = 200_000  # cells that are held as text at a time
BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]|\s*(?:[_/]| in )\s*([^\W\d_]+)$")


def read(path: Path, request: Request) -> Stored:
    request.refuse_keys(path, "a table of samples")
    block = _chosen_block(path, request.sheet)
    source = f"{path}, sheet {block.sheet}" if block.sheet else str(path)
    labels = [[row[index] for row in block.labels] for index in range(len(block.columns))]  # (column, row)
    values = _numbers(path, source, block, request.context)
    units = [_time_unit(texts) for texts in labels]
    steps = [clocks.even_step(column) for column in values.T]
    counters = [i for i, step in enumerate(steps) if step and abs(step[0] - 1) < 1e-9 and not units[i]]
    times = [i for i, step in enumerate(steps) if (units[i] is not None or step) and i not in counters]
    timed = [(_name(labels[i], i), values[:, i], units[i] or "") for i in times]
    clock = _clock([(name, clocks.clock_of_times(name, column, unit)) for name, column, unit in timed], block)
    names = {i: _name(labels[i], i) for i in range(len(labels)) if i not in times and i not in counters}
    order = _in_order(source, names, request.context)
    samples = values[:, order] * [_scale(source, labels[index]) for index in order]
    return Stored.of(source, samples, clock, labels=[names[index] for index in order])


def _chosen_block(path: Path, sheet: str | None) -> Block:
    blocks = [block for block in sheets.blocks_in(path, sheet) if sheets.is_series(block, expected=True)]
    blocks = [block for block in blocks if sheets.is_series(block)] or blocks
    if len(blocks) > 1:
        raise InputError(
            f"{path}: the sheets {[block.sheet for block in blocks]} all hold samples. Choose one with data.sheet.",
            code="which-sheet",
            key="data.sheet",
        )
    if not blocks:
        raise InputError(
            f"{path} holds no time series. Give a row for each sample, with the time and a column for each channel.",
            code="no-recording",
        )
    return blocks[0]


def _numbers(path: Path, source: str, block: Block, context: Context) -> Array:
    """(sample, column)"""
    first = block.rows[0][0]
    if block.delimiter is None:
        pages = sheets.sheets_of(path, block.sheet)
        return _parsed(source, (row for _, rows in pages for row in rows if row[0] >= first), block, context)
    lines = read_text(path, MAX_BYTES).split("\n")[first - 1 :]
    marks = numerals.marks_shown(cell for _, cells in block.rows for cell in cells)
    if marks == {"."} or (marks == {","} and block.delimiter != ","):
        # With decimal commas, a point becomes a comma, so that it cannot pass for a decimal mark.
        swapped = str.maketrans(",.", ".,") if marks == {","} else {}
        with suppress(ValueError):  # the careful way will read it, or name the cell
            bare = (line.rstrip(block.delimiter + " ").translate(swapped) for line in lines)
            values = np.loadtxt(bare, delimiter=block.delimiter.strip(" ") or None, comments=None, ndmin=2)
            if block.columns == tuple(range(values.shape[1])):
                return values
    return _parsed(source, sheets.split(lines, block.delimiter, first), block, context)


def _parsed(source: str, rows: Iterable[Row], block: Block, context: Context) -> Array:
    """Through the tables' reader of numbers. Each batch begins with the first rows, which show the decimal mark."""
    headings = [Heading(_name([row[n] for row in block.labels], n), "pressure") for n in range(len(block.columns))]
    lead, pieces = list(_samples(source, block.rows, block)), []
    units = [sheets.without_unit(cell_at(block.rows[0][1], column))[1] for column in block.columns]
    batch: list[Row] = []

    def flush() -> None:
        some = lead + batch
        columns = [
            Column(heading, _less_unit([cell_at(cells, column) for _, cells in some], unit))
            for heading, column, unit in zip(headings, block.columns, units, strict=True)
        ]
        table = Table(source, columns, np.array([number for number, _ in some]), context, block.delimiter)
        pieces.append(np.stack([table.numbers(column) for column in columns], -1)[len(lead) :])
        batch.clear()

    for row in _samples(source, rows, block):
        batch.append(row)
        if len(batch) * len(headings) >= BATCH:
            flush()
    flush()
    return np.concatenate(pieces)


def _less_unit(cells: list[Any], unit: str) -> list[Any]:
    """A cell with another unit than the column's first keeps it, and is then refused."""
    return (
        [number if own == unit else cell for cell in cells for number, own in [sheets.without_unit(cell)]]
        if unit
        else cells
    )


def _samples(source: str, rows: Iterable[Row], block: Block) -> Iterable[Row]:
    """Without comments, repeats of the headings, and whatever text follows the last sample."""
    first, width = block.columns[0], block.columns[-1] + 1
    waiting: list[Row] = []
    for number, cells in rows:
        if sheets.is_comment(cells):
            continue
        if sheets.number_in(cell_at(cells, first)) is None:
            texts = [str(cell_at(cells, column)) for column in block.columns]
            prose = len(texts) > 1 and all(
                sheets.number_in(t) is None and (t == "" or not numerals.is_missing(t)) for t in texts
            )
            waiting += [] if prose or texts in block.labels else [(number, cells)]
            continue
        if any(sheets.number_in(cell) is not None for cell in cells[width:]):
            raise InputError(
                f"{source}, row {number}: it holds more numbers than the rows around it. Correct it. With decimal "
                "commas, separate the columns by semicolons.",
                code="ragged-row",
            )
        yield from waiting
        yield number, cells
        waiting = []


def _name(texts: list[str], index: int) -> str:
    """Of a column, from its headings, the nearest first."""
    names = [BRACKETS.sub("", text).strip() for text in texts]
    return next((name for name in names if name and not _is_unit(name)), f"column {index + 1}")


def _is_unit(text: str) -> bool:
    return clocks.plain(text) in (*clocks.SECONDS, "v", "mv", "uv", "pa", "mpa", "kpa", "volt", "volts")


def _units(texts: list[str]) -> list[str]:
    """What may be a unit in a column's headings: in brackets, at the end, or in a row of its own."""
    return [(m[1] or m[2] or "").strip() if (m := BRACKETS.search(text)) else text for text in texts]


def _time_unit(texts: list[str]) -> str | None:
    """Empty for times without a unit, and None for a column that is not headed as time."""
    stated = [unit for unit in map(clocks.plain, _units(texts)) if unit in clocks.SECONDS]
    named = [unit for text in texts if (unit := clocks.time_unit(text)) is not None]
    return next(iter(stated + named), None)


def _clock(timed: list[tuple[str, Clock]], block: Block) -> Clock:
    """The times decide, since a stated rate may be that of the converter, before the export thinned the samples."""
    stated, own = clocks.agreed(sheets.stated_rates(block)), common_clock(timed) if timed else Clock()
    if own.rate and stated.rate and abs(own.rate / stated.rate - 1) < 1e-3:
        return Clock(stated.rate, own.begins)  # it has more digits
    return own if own.rate or own.uneven or not (stated.rate or stated.doubt) else stated


def _in_order(source: str, names: dict[int, str], context: Context) -> list[int]:
    """Columns that are headed CH1, CH2 and so on go by their numbers."""
    parts = {index: re.fullmatch(r"(\D*)(\d{1,9})", name) for index, name in names.items()}
    numbers = {index: int(part[2]) for index, part in parts.items() if part}
    alike = len({part and part[1] for part in parts.values()}) == 1 and len(set(numbers.values())) == len(names)
    order = sorted(names, key=numbers.__getitem__) if alike else list(names)
    if order != list(names):
        message = f"{source}: the channels are taken in the order of their numbers, and not in that of the columns."
        context.warn(message, code="channel-order")
    return order


def _scale(source: str, texts: list[str]) -> float:
    """To volts or pascals, since an oscilloscope writes each channel in the unit of its own range."""
    for unit in _units(texts):
        if clocks.plain(unit).startswith("db"):
            raise InputError(
                f"{source}: the column {shown(texts[-1])} holds levels in dB, without phase. Export the waveform.",
                code="levels-only",
            )
        if _is_unit(unit):
            return 1e6 if unit == "MPa" else PRESSURE_UNITS.get(clocks.plain(unit), 1.0)
    return 1.0
