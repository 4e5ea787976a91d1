"""The one reader of text and workbooks: from a file to rows of cells, and to the header among them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, check_count, check_size, first_bytes, read_text, reading
from sonoshape.inputs.formats.numerals import looks_numeric

MAX_BYTES = 200 * MB
MAX_WORKBOOK_BYTES = 500 * MB  # unpacked
MAX_ROWS = 1_000_000
MAX_COLUMNS = 50_000
FIGURES = re.compile(r"[-+.\d][-+.,; \deE]*")  # such a row is no header, and there are many to look at
SCORED_COLUMNS = 200
HEADER_WITHIN = 500  # rows
WRAPPED_LINES = 20  # that a cell in quotes may span
DELIMITERS = ("\t", ";", ",", "|", " ")
COMMENT_MARKS = ("#", "%", "//", "!", "*", "```")
# Between blanks, a cell is a word with perhaps a unit in brackets, and COMSOL's "@ freq=250".
WORD = re.compile(
    r'"[^"]*"|\S+(?:\s+[(\[](?![-+.\d]\S*[ij]\))[^)\]]{0,80}[)\]])?'
    r"(?:\s+@\s+(?:\d+:\s+)?\w+=\S+(?: [kMG]?Hz)?(?:,? \w+=\S+)*)?"
)

Row = tuple[int, list[Any]]  # its number in the file, from 1, and its cells: text, or a workbook's numbers
Score = Callable[[Sequence[str]], int]  # how much a row looks like the header that is wanted; 0: not at all


@dataclass(frozen=True, eq=False)
class Sheet:
    """A page of a workbook, or a text as one of the delimiters splits it."""

    source: str
    rows: Callable[[], Iterator[Row]]  # those that are not empty
    delimiter: str | None = None
    lines: Sequence[str] = ()  # of a text

    def head(self, rows: int = HEADER_WITHIN, characters: int = 4 * MB) -> Iterator[Row]:
        last = rows - sum(total > characters for total in accumulate(map(len, self.lines[:rows])))
        return takewhile(lambda row: row[0] <= last + 1, self.rows())

    def below(self, number: int) -> Iterator[Row]:
        return (row for row in self.rows() if row[0] > number)

    def line(self, row: Row) -> str:
        return self.lines[row[0] - 1] if self.lines else "\t".join(map(str, row[1]))


@dataclass(frozen=True)
class Cells:
    source: str
    header: list[str] | None  # None: no row looks like one
    rows: list[Row]  # below the header, without comments and empty rows
    delimiter: str | None
    notes: tuple[str, ...]  # comments near the top, then the other lines above the header
    comments: list[Row]  # below the header


class Header(NamedTuple):
    fits: bool  # it is as wide as the first row of numbers
    points: int
    number: int
    texts: list[str]


def is_workbook(path: Path) -> bool:
    return first_bytes(path).startswith(b"PK\x03\x04") and path.suffix.lower() != ".npz"


def sheets_in(path: Path, wanted: str | None = None) -> list[Sheet]:
    """The ways to read a file. `wanted` names the page of a workbook."""
    if first_bytes(path).startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path} is an .xls, .ods, .numbers or encrypted workbook. Save it as plain .xlsx or CSV.")
    if is_workbook(path):
        return _pages(path, wanted)
    if not any(map(str.strip, lines := read_text(path, MAX_BYTES).split("\n"))):
        raise InputError(f"{path} is empty. Check that it is the file you meant.")
    return [Sheet(str(path), partial(_split, lines, mark), mark, lines) for mark in DELIMITERS]


def _pages(path: Path, wanted: str | None) -> list[Sheet]:
    import openpyxl

    def rows(page: Any) -> Iterator[Row]:
        page.reset_dimensions()  # some programs state a wrong size, which would cut the table short
        with reading(path, "an .xlsx workbook"):
            for number, cells in enumerate(page.iter_rows(values_only=True), 1):
                cells = [c if type(c) in (int, float) else "" if c is None else str(c).strip() for c in cells]
                if any(cell != "" for cell in cells):
                    yield number, cells

    with reading(path, "an .xlsx workbook"), warnings.catch_warnings(action="ignore"):  # about styles, not values
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(path).infolist())
        check_size(f"{path}, unpacked,", unpacked, MAX_WORKBOOK_BYTES, "Save the one sheet as CSV.")
        pages = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True).worksheets
    chosen = [p for p in pages if (p.title.casefold() == wanted.casefold() if wanted else p.sheet_state == "visible")]
    if not chosen:
        raise InputError(f"{path} has no sheet {wanted!r}. Set data.sheet to one of {[page.title for page in pages]}.")
    return [Sheet(f"{path}, sheet {page.title}", partial(rows, page)) for page in chosen]


def _split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        if delimiter != " ":
            cells, taken = _quoted(lines, index, delimiter) if '"' in line else (line.split(delimiter), 1)
        elif "Point:" in line:  # COMSOL's headings of several words, which stand further apart
            cells = re.split(r"\s{2,}|(?<=\d\)) (?=\S)", line.strip())
        else:
            cells = [word.strip("\"'") for word in WORD.findall(line)]
        if any(cells := [cell.strip() for cell in cells]):
            yield index + 1, cells
        index += taken


def _quoted(lines: Sequence[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """A row, and how many lines it takes. A stray quote must not swallow the rows that follow."""
    is_open = lines[index].count('"') % 2 == 1
    span = [line + "\n" for line in lines[index : index + (WRAPPED_LINES if is_open else 1)]]
    reader = csv.reader(span, delimiter=delimiter, skipinitialspace=True, strict=is_open)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return lines[index].replace('"', "").split(delimiter), 1


def is_comment(cells: list[Any]) -> bool:
    """Not a spreadsheet's error, nor the marks of a number that was too wide for its field."""
    if not (isinstance(cells[0], str) and cells[0].startswith(COMMENT_MARKS)):
        return False
    too_wide = re.fullmatch("[#*]{3,}", cells[0]) and 2 * sum(map(looks_numeric, cells[1:])) >= len(cells)
    return not (too_wide or re.match("#(N/A|DIV/0|VALUE|NUM!|REF|NAME[?])", cells[0]))


def uncommented(cells: list[Any], delimiter: str | None) -> list[Any]:
    if not is_comment(cells):
        return cells
    first = cells[0].lstrip("".join(COMMENT_MARKS)).strip(' "')
    return [first, *cells[1:]] if first or delimiter != " " else cells[1:]


def check_alone(sheets: list[Sheet], holding: str) -> None:
    if len(sheets) > 1:
        raise InputError(
            f"{' and '.join(sheet.source for sheet in sheets[:5])} all hold {holding}. Choose the data's with "
            "data.sheet; for any other table, save its sheet by itself.",
            code="which-sheet",
            key="data.sheet",
        )


def cells_in(sheets: list[Sheet], score: Score) -> Cells:
    """The table under the best header, whatever stands above, between and below its rows."""
    found = {sheet: header for sheet in sheets if (header := _best_header(sheet, score))}
    if not found:
        sheet, start = _headless(sheets)
    elif sheets[0].lines:
        # Blanks come last, since they also split a title or a heading into words that may each look like a name.
        sheet = max(found, key=lambda s: (found[s].fits, s.delimiter != " ", found[s].points, found[s].number))
    else:
        sheet = max(found, key=lambda each: found[each].points)
        check_alone([each for each in found if found[each].points == found[sheet].points], "such a table")
    texts, start = (found[sheet].texts, found[sheet].number) if found else (None, start)
    rows, comments = _body(sheet, start if found else 0)
    near = [row for row in comments if start < row[0] <= HEADER_WITHIN]
    notes = tuple(map(sheet.line, [*near, *takewhile(lambda row: row[0] < start, sheet.rows())]))
    return Cells(sheet.source, texts, rows, sheet.delimiter, notes, comments)


def _best_header(sheet: Sheet, score: Score) -> Header | None:
    """Among the rows above the first numbers, so that no data can be passed over."""
    candidates: list[Header] = []
    for number, cells in sheet.head():
        texts = [" ".join(str(cell).split()) for cell in uncommented(cells, sheet.delimiter)[:MAX_COLUMNS]]
        filled = [text for text in texts if text]
        if points := 0 if FIGURES.fullmatch(" ".join(filled)) else score([t[:200] for t in texts[:SCORED_COLUMNS]]):
            candidates.append(Header(False, points, number, texts))
        elif candidates and sum(map(looks_numeric, filled)) >= max(len(filled) / 2, 2):
            widths = range(len(filled) - 1, len(texts) + 2)
            candidates = [header._replace(fits=sum(map(bool, header.texts)) in widths) for header in candidates]
            break
    return max(candidates, key=lambda header: (header.points + header.fits, header.number), default=None)


def _headless(sheets: list[Sheet]) -> tuple[Sheet, int]:
    """The one that splits the numbers, and the first row of those."""
    lines = {n: line for n, line in enumerate(sheets[0].lines[:HEADER_WITHIN], 1) if re.match(r'\s*"?[-+.\d]', line)}
    spaced = bool(lines) and all(re.search(r"\d\s+[-+.\d]", line) for line in lines.values())
    marks = ("\t", ";", "|", " " if spaced else ",")
    delimiter = next((mark for mark in marks if any(mark in line.strip() for line in lines.values())), ",")
    return next((sheet for sheet in sheets if sheet.delimiter == delimiter), sheets[0]), min(lines, default=0)


def _body(sheet: Sheet, header: int) -> tuple[list[Row], list[Row]]:
    """The rows, and the comments."""
    # Before the work of splitting them.
    check_rows(sheet.source, sum(line[:1].isdigit() for line in sheet.lines[header:]), "rows")
    rows: list[Row] = []
    comments: list[Row] = []
    for number, cells in sheet.below(header):
        while cells[-1] == "":
            cells.pop()
        check_count(f"{sheet.source}, row {number}", len(cells), MAX_COLUMNS, "cells", "Give one row for each value.")
        (comments if is_comment(cells) else rows).append((number, cells))
        check_rows(sheet.source, len(rows), "rows")
    return rows, comments


def check_rows(source: str, count: int, what: str = "values") -> None:
    check_count(source, count, MAX_ROWS, what, "Keep fewer frequencies or repeats.")


def check_widths(cells: Cells, rows: list[Row], width: int) -> None:
    for number, row in rows:
        if len(row) > width and not str(row[width]).startswith("#"):
            commas = " With decimal commas, separate the columns by semicolons." if cells.delimiter == "," else ""
            raise InputError(
                f"{cells.source}, row {number}: {len(row)} cells, but the header names {width}. "
                f"Give every column a name.{commas}"
            )
