"""Wide tables, with columns for each frequency or for each receiver."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from sonoshape.errors import InputError
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats import numerals
from sonoshape.inputs.formats.cells import Cells, Row, check_rows, check_widths
from sonoshape.inputs.formats.headers import FREQUENCY_UNITS, ROLES, UNIT_WORDS, heading_of, is_unit_row, unit_of
from sonoshape.inputs.rules import shown

PARTS = ("real", "imag", "magnitude", "level", "phase", "std")
NUMBER = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
AT_FREQUENCY = re.compile(
    rf"(?:@\s*(?:\d+:\s*)?)?(?<![a-z])(?:f|freq|frequency)\s*=\s*({NUMBER})\s*([kmg]?hz)?"
    rf"|@?\s*(?<![\d.,])({NUMBER})[\s_]*([kmg]?hz)(?![a-z])",
    re.IGNORECASE,
)
AT_POINT = re.compile(r",?\s*Point:\s*(?:\(([^()]*)\)|(\d+))", re.IGNORECASE)  # COMSOL's point evaluations
CHANNEL = "receiver (from the column's heading)"


class Split(NamedTuple):
    """A wide table's heading, taken apart."""

    quantity: str  # the heading that it would have in a plain table
    place: tuple[tuple[str, str], ...]  # the headings and the cells that say whose values these are


def by_frequency(cells: Cells, context: Context) -> Cells | None:
    """As COMSOL exports data: x, y, then `acpr.p_t (Pa) @ freq=250` and so on."""
    roles = {heading_of(text).role for text in cells.header or [] if not AT_FREQUENCY.search(text)}
    return None if roles & {"frequency", "omega"} else _lengthened(cells, _at_frequency)


def by_receiver(cells: Cells, context: Context) -> Cells | None:
    """The frequency, then `mic1_re`, `mic1_im` and so on, or a column of complex numbers for each receiver."""
    roles = {heading_of(text).role for text in cells.header or []}
    if not roles & {"frequency", "omega"} or roles & {"x", "y"}:
        return None
    long = _lengthened(_with_names_above(cells), _at_receiver)
    if long is None or "name" in {heading_of(text).role for text in long.header or [] if text != CHANNEL}:
        return None
    return long


def wide_points(texts: Sequence[str]) -> int:
    """How much a row looks like a wide table's header: as a `Score`."""
    named = [text for text in texts if text and heading_of(text).role not in ("index", "repeat", "note")]
    others = [text for text in named if heading_of(text).role not in ("frequency", "omega")]
    if len(named) - 1 == len(others) > 1 and all(map(_at_receiver, others)):
        numbers = sum(map(numerals.looks_numeric, others))  # a sentence has some, a header all or none
        if numbers in (0, len(others)) and (named[0] not in others or all(re.search(r"\d|_", t) for t in others)):
            return 2
    roles = {heading_of(text).role for text in texts}
    spread = sum(_at_frequency(text) is not None for text in texts)
    return len(roles & {"x", "y", "z", "name"}) + 2 if spread > 1 and roles & {"x", "name"} else 0


def _at_frequency(text: str) -> Split | None:
    if (match := AT_FREQUENCY.search(text)) is None or (unit := match[2] or match[4] or "Hz") == "mHz":
        return None
    hertz = float((match[1] or match[3]).replace(",", ".")) * FREQUENCY_UNITS[unit.lower()]
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1] or match[3]):
        return None  # a fraction or thousands
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", text[: match.start()] + " " + text[match.end() :]).strip(" _,@")
    return Split(rest or "pressure", (("frequency", f"{hertz:.15g}"),))


def _at_receiver(text: str) -> Split | None:
    if point := AT_POINT.search(text):
        quantity = text[: point.start()] + text[point.end() :]
        if point[2]:
            return Split(quantity, ((CHANNEL, point[2]),))
        return Split(quantity, tuple(zip("xyz", re.split(r"[,;]\s+|[,;](?=[^ ]*\.)", point[1]), strict=False)))
    of_something = re.match(r"(?i)(?:re|real|im|imag|abs|arg)\(([^()]+)\)", text)  # Re(ch 2), but not Re(Pa)
    if not text or (heading_of(text).role is not None and not (of_something and not _is_unit(of_something[1]))):
        return None
    unit = ""
    if (last := re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$|[\s_/]([^\W\d_]+|°)$", text)) and _is_unit(last[1] or last[2]):
        text, unit = text[: last.start()], f" [{last[1] or last[2]}]"
    words = [word for word in re.finditer(r"[^\W\d_]+", text) if ROLES.get(word[0].lower()) in PARTS]
    for word in reversed(words):
        text = text[: word.start()] + text[word.end() :]
    label = re.sub(r"(?<![a-z])part\b", "", text, flags=re.IGNORECASE).strip(" _.:,/()[]|").removesuffix("-").strip()
    quantity = " ".join(word[0] for word in words) or "pressure"
    return Split(quantity + unit, ((CHANNEL, label),)) if label else None


def _is_unit(text: str | None) -> bool:
    unit = unit_of(text or "").lower()
    return unit in UNIT_WORDS or unit.startswith("db")


def _with_names_above(cells: Cells) -> Cells:
    """A header of two rows, whose upper one names each receiver once or over each of its columns."""
    header = cells.header or []
    values = [index for index, text in enumerate(header) if heading_of(text).role in PARTS]
    if len({header[index] for index in values}) == len(values) or not cells.notes or cells.delimiter == " ":
        return cells
    above = [cell.strip(' "') for cell in cells.notes[-1].split(cells.delimiter or "\t")] + [""] * len(header)
    if not above[values[0]]:
        return cells
    named, name = list(header), ""
    for index in values:
        name = above[index] or name
        named[index] = f"{name} {header[index]}"
    return replace(cells, header=named)


def _lengthened(cells: Cells, split_of: Callable[[str], Split | None]) -> Cells | None:
    header = [text.lstrip("%#* ") for text in cells.header or []]
    groups: dict[tuple[tuple[str, str], ...], dict[str, int]] = {}
    shared, twice = [], None
    for index, text in enumerate(header):
        if (split := split_of(text)) is None:
            shared.append(index)
        elif groups.setdefault(split.place, {}).setdefault(split.quantity, index) != index:
            twice = text
    # Beside a plain table's own values, these are only further columns.
    if not groups or any(heading_of(header[index]).role in (*PARTS[:-1], "pressure") for index in shared):
        return None
    if len(groups) == 1 and split_of is _at_receiver:
        return None
    _check_groups(cells, header, list(groups.values()), twice)
    check_widths(cells, cells.rows, len(header))
    quantities, first_place = list(next(iter(groups.values()))), next(iter(groups))
    rows: list[Row] = []
    for count, (number, row) in enumerate(cells.rows):
        is_units = count == 0 and is_unit_row(row)
        if not is_units and (len(row) == 1 or row == cells.header) and not numerals.looks_numeric(row[0]):
            continue  # prose, or the header again
        row = row + [""] * (len(header) - len(row))
        own = [
            [*(row[i] for i in shared), *("" if is_units else cell for _, cell in place), *map(row.__getitem__, at)]
            for place, at in ((place, map(group.__getitem__, quantities)) for place, group in groups.items())
        ]
        if is_units and any(units != own[0] for units in own):
            raise InputError(f"{cells.source}, row {number}: columns of one kind have different units. Use one.")
        rows += [(number, long) for long in (own[:1] if is_units else own)]
    long_header = [*(header[index] for index in shared), *(name for name, _ in first_place), *quantities]
    return replace(cells, header=long_header, rows=rows)


def _check_groups(cells: Cells, header: list[str], groups: list[dict[str, int]], twice: str | None) -> None:
    if twice is not None:
        raise InputError(f"{cells.source}: the column {shown(twice)} is there twice. Remove or rename one.")
    for group in groups:
        if set(group) != set(groups[0]):
            first, other = ([header[index] for index in each.values()] for each in (groups[0], group))
            raise InputError(
                f"{cells.source}: the columns {shown(other)} do not match {shown(first)}. Give every receiver and "
                "frequency the same columns in the same units, and remove any others."
            )
    check_rows(cells.source, len(groups) * len(cells.rows))
