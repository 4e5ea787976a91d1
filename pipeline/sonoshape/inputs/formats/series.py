"""Time series as oscilloscopes and analysers write them, in text or a workbook: a row for each sample."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from string import ascii_uppercase
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats import clocks, numerals
from sonoshape.inputs.formats.blocks import Block, cell_at, number_in
from sonoshape.inputs.formats.cells import Row, is_comment
from sonoshape.inputs.formats.clocks import Clock
from sonoshape.inputs.formats.headers import Heading, less_unit
from sonoshape.inputs.formats.setup import setup_in
from sonoshape.inputs.formats.stored import Channel, Request, Stored
from sonoshape.inputs.formats.tables import Column, Table
from sonoshape.inputs.formats.variable import plain
from sonoshape.inputs.rules import refuse_keys

BATCH = 200_000  # cells that are held as text at a time
BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]|\s*(?:[_/]| in )\s*([^\W\d_]+)$")
Seams = dict[int, float]  # where the header comes again: the next sample, and its time if the header gives one


def read(block: Block, request: Request) -> Stored:
    source, seams = block.sheet.source, Seams()
    refuse_keys(request.settings, f"{source} is a table of samples")
    labels = [[row[index] for row in block.labels] for index in range(len(block.columns))]  # (column, row)
    names, units = [_name(texts, index) for index, texts in enumerate(labels)], [*map(_time_unit, labels)]
    values = _numbers(block, names, seams, request.context)
    if len(values) < 2:
        raise InputError(f"{source} has no samples: its rows begin as those of its header do. Remove that column.")
    steps = [clocks.even_step(column[: min(seams, default=None)]) for column in values.T]
    counters = [i for i, step in enumerate(steps) if step and abs(step[0] - 1) < 1e-9 and not units[i]]
    times = [i for i, step in enumerate(steps) if (units[i] is not None or step) and i not in counters]
    timed = [(names[i], clocks.clock_of_times(names[i], _joined(values[:, i], seams), units[i] or "")) for i in times]
    order = _in_order(source, {i: name for i, name in enumerate(names) if i not in times + counters}, request.context)
    begins = _starts(block.above, block.columns)
    for i in times:  # each holds for the channels to its right, and the first for all
        begins[i * (i != times[0]) :] = values[0, i] * clocks.SECONDS.get(units[i] or "s", 1.0)
    seams |= {
        sample: values[sample, i] * clocks.SECONDS.get(units[i] or "s", 1.0) for sample in seams for i in times[:1]
    }
    channels = [Channel(names[i], _unit(labels[i]), begins=begins[i]) for i in order]
    clock = _across(_clock(timed, block), seams, begins[0])
    return replace(Stored.of(source, values[:, order], channels, clock), setup=setup_in(source, block.settings))


def _numbers(block: Block, names: list[str], seams: Seams, context: Context) -> Array:
    """(sample, column)"""
    sheet, first = block.sheet, block.rows[0][0]
    marks = numerals.marks_shown(cell for _, cells in block.rows for cell in cells)
    if sheet.delimiter and (marks == {"."} or (marks == {","} and sheet.delimiter != ",")):
        # With decimal commas, a point becomes a comma, so that it cannot pass for a decimal mark.
        swapped = str.maketrans(",.", ".,") if marks == {","} else {}
        with suppress(ValueError):  # the careful way will read it, or name the cell
            bare = (line.rstrip(sheet.delimiter + " ").translate(swapped) for line in sheet.lines[first - 1 :])
            values = np.loadtxt(bare, delimiter=sheet.delimiter.strip(" ") or None, comments=None, ndmin=2)
            if block.columns == tuple(range(values.shape[1])):
                return values
    rows, pieces = _samples(block, seams), list[Array]()
    lead = batch = list(islice(rows, len(block.rows)))
    while batch:  # each begins with the first rows, which show the decimal mark and the unit
        some = lead + batch
        cells = (less_unit([cell_at(row, column) for _, row in some])[0] for column in block.columns)
        columns = [Column(Heading(name, "pressure"), each) for name, each in zip(names, cells, strict=True)]
        table = Table(sheet.source, columns, np.array([number for number, _ in some]), context, sheet.delimiter)
        pieces.append(np.stack([table.numbers(column) for column in columns], -1)[len(lead) :])
        batch = list(islice(rows, 1 + BATCH // len(columns)))
    return np.concatenate(pieces or [np.zeros((0, len(names)))])


def _samples(block: Block, seams: Seams) -> Iterator[Row]:
    """Without comments, repeats of the header, and whatever text follows the last sample. It fills in `seams`."""
    first, width, count = block.columns[0], block.columns[-1] + 1, 0
    tags = {cells[0] for cells in block.above if cells and re.match(r"[^\W\d]", str(cells[0]))} - numerals.MISSING
    waiting: list[Row] = []
    header: list[list[Any]] = []
    for number, cells in block.sheet.below(block.rows[0][0] - 1):
        if is_comment(cells) or cells[0] in tags:
            header += [cells] * (cells[0] in tags)
        elif number_in(cell_at(cells, first)) is None:
            texts = [str(cell_at(cells, column)) for column in block.columns]
            prose = len(texts) > 1 and all(
                number_in(t) is None and (t == "" or not numerals.is_missing(t)) for t in texts
            )
            waiting += [] if prose or texts in block.labels else [(number, cells)]
        elif any(number_in(cell) is not None for cell in cells[width:]):
            raise InputError(
                f"{block.sheet.source}, row {number}: it holds more numbers than the rows around it. Correct it. With "
                "decimal commas, separate the columns by semicolons.",
                code="ragged-row",
            )
        else:
            seams |= {count: _starts(header, (1,))[0]} if header and count else {}
            yield from [*waiting, (number, cells)]
            count, waiting, header = count + len(waiting) + 1, [], []


def _starts(header: list[list[Any]], columns: tuple[int, ...]) -> Array:
    """(column,) s: from LabVIEW's row X0, and NaN without one."""
    row: list[Any] = next((cells for cells in reversed(header) if cells[:1] == ["X0"]), [])
    return np.array([number_in(cell_at(row, column)) for column in columns], float)


def _joined(times: Array, seams: Seams) -> Array:
    """With each segment's times going on from the last one's, where they begin anew or leave a gap."""
    if not seams or not (even := clocks.even_step(times[: min(seams)])) or not (np.abs(times) < 1e100).all():
        return times
    jumps = np.diff(times, prepend=times[0]) - even[0]
    return times - np.cumsum(
        np.where(np.isin(np.arange(len(times)), list(seams)) & (abs(jumps) > even[0] / 2), jumps, 0)
    )


def _across(clock: Clock, seams: Seams, begins: float) -> Clock:
    """In doubt where a segment does not begin as the last one ends."""
    for sample, time in seams.items():
        if clock.rate and abs(float(time) - float(begins) - sample / clock.rate) > 1.5 * clocks.JITTER / clock.rate:
            doubt = f"has a segment that begins at {time:.9g} s, and not as the last one ends, at sample {sample}"
            return replace(clock, doubt=doubt, uneven=True)
    return clock


def _name(texts: list[str], index: int) -> str:
    """Of a column, from its headings, the nearest first."""
    names = [BRACKETS.sub("", text).strip() for text in texts]
    return next((name for name in names if name and not _is_unit(name)), f"column {index + 1}")


def _is_unit(text: str) -> bool:
    return plain(text) in (*clocks.SECONDS, "v", "mv", "uv", "pa", "mpa", "kpa", "volt", "volts", "millivolts")


def _units(texts: list[str]) -> list[str]:
    """What may be a unit in a column's headings: in brackets, at the end, or in a row of its own."""
    return [(m[1] or m[2] or "").strip() if (m := BRACKETS.search(text)) else text for text in texts]


def _time_unit(texts: list[str]) -> str | None:
    """Empty for times without a unit, and None for a column that is not headed as time."""
    stated = [unit for unit in map(plain, _units(texts)) if unit in clocks.SECONDS]
    named = [unit for text in texts if (unit := clocks.time_unit(text)) is not None]
    return next(iter(stated + named), None)


def _clock(timed: list[tuple[str, Clock]], block: Block) -> Clock:
    """The times decide, since a stated rate may be that of the converter, before the export thinned the samples."""
    stated, own = clocks.agreed(block.rates), clocks.common_clock(timed) if timed else Clock()
    if own.rate and stated.rate and abs(own.rate / stated.rate - 1) < 1e-3:
        return stated  # it has more digits
    return own if own.rate or own.uneven or not (stated.rate or stated.doubt) else stated


def _in_order(source: str, names: dict[int, str], context: Context) -> list[int]:
    """Columns that are headed CH1, CH2 and so on go by their numbers, and A, B and so on by their letters."""
    parts = {index: re.fullmatch(r"(\D*)(\d{1,9}|\b[A-Z])", name) for index, name in names.items()}
    numbers = {index: int(part[2]) if part[2].isdigit() else ord(part[2]) for index, part in parts.items() if part}
    letters = "".join(sorted(part[2] for part in parts.values() if part and part[2].isalpha()))
    if not ascii_uppercase.startswith(letters):
        return list(names)  # letters that are no run from A, such as L, R and C
    alike = len({part and part[1] for part in parts.values()}) == 1 and len(set(numbers.values())) == len(names)
    order = sorted(names, key=numbers.__getitem__) if alike else list(names)
    if order != list(names):
        message = f"{source}: the channels are taken in the order of their numbers, and not in that of the columns."
        context.warn(message, code="channel-order")
    return order


def _unit(texts: list[str]) -> str:
    return next((unit for unit in _units(texts) if _is_unit(unit) or plain(unit).startswith("db")), "")
