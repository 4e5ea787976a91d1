"""From a text file or a workbook to a header and rows of cells, whatever stands above, between and below them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path
from typing import Any, NamedTuple

from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, check_size, first_bytes, read_text, reading
from sonoshape.inputs.numerals import looks_numeric

MAX_BYTES = 200 * MB
MAX_WORKBOOK_BYTES = 500 * MB  # unpacked
MAX_ROWS = 1_000_000
MAX_COLUMNS = 50_000
HEAD_CHARACTERS = 4 * MB  # in which the header is looked for
FIGURES = re.compile(r"[-+.\d][-+.,; \deE]*")  # such a row is no header, and there are many to look at
SCORED_COLUMNS = 200
HEADER_WITHIN = 500  # rows
DELIMITERS = ("\t", ";", ",", "|", " ")
COMMENT_MARKS = ("#", "%", "//", "!", "*", "```")
# Between blanks, a heading is a word with perhaps a unit in brackets, and COMSOL's "@ freq=250".
BLANK_HEADING = re.compile(
    r'"[^"]*"|\S+(?:\s+[(\[][^)\]]{0,80}[)\]])?(?:\s+@\s+(?:\d+:\s+)?\w+=\S+(?: [kMG]?Hz)?(?:,? \w+=\S+)*)?'
)

Row = tuple[int, list[Any]]  # its number in the file, from 1, and its cells: text, or a workbook's numbers
Score = Callable[[Sequence[str]], int]  # how much a row looks like the header that is wanted; 0: not at all


@dataclass(frozen=True)
class Cells:
    source: str
    header: list[str] | None  # None: no row looks like one
    rows: list[Row]  # below the header, without comments and empty rows
    delimiter: str | None = None
    notes: tuple[str, ...] = ()  # comments near the top, then the other lines above the header


class Header(NamedTuple):
    fits: bool  # it is as wide as the first row of numbers
    points: int
    number: int
    texts: list[str]


def read_cells(path: Path, score: Score, sheet: str | None = None) -> Cells:
    start = first_bytes(path)
    if start.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path} is an .xls, .ods, .numbers or encrypted workbook. Save it as plain .xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        return _workbook_cells(path, score, sheet)
    if sheet is not None:
        raise InputError(f"data.sheet is set, but {path} is not an .xlsx workbook. Remove the key.")
    return text_cells(str(path), read_text(path, MAX_BYTES), score)


def text_cells(source: str, text: str, score: Score) -> Cells:
    if not text.strip():
        raise InputError(f"{source} is empty. Check that it is the file you meant.")
    _check_rows(source, text.count("\n") - HEADER_WITHIN)
    head = text[:HEAD_CHARACTERS].split("\n", HEADER_WITHIN)[:HEADER_WITHIN]
    found = {mark: best for mark in DELIMITERS if (best := _best_header(_head_rows(head, mark), score))}
    if not found:
        return _headless(source, text, head)
    # Blanks come last, since they also split a title or a heading into words that may each look like a name.
    delimiter = max(found, key=lambda mark: (found[mark].fits, mark != " ", found[mark].points, found[mark].number))
    number, header = found[delimiter].number, found[delimiter].texts
    if text.count("\n") > MAX_ROWS:  # before the work of splitting them
        _check_rows(
            source,
            len(re.findall(r"\n[-+.]?\d", text)) - sum(bool(re.match(r"[-+.]?\d", line)) for line in head[1:number]),
        )
    lines = islice(io.StringIO(text), number, None)
    rows = _body(source, _split(source, lines, delimiter, number))
    return Cells(source, header, rows, delimiter, _notes(head[: number - 1], head[number:]))


def _notes(above: list[str], below: list[str]) -> tuple[str, ...]:
    return tuple(line for line in [*filter(is_comment, below), *above] if line.strip(" \t,;|"))


def _head_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Line by line, so that a stray quote in a title cannot swallow the header."""
    for number, line in enumerate(lines, 1):
        line = line.lstrip("".join(COMMENT_MARKS)) if line[1:2] != delimiter or delimiter == " " else line
        if delimiter == " ":
            yield number, [word.strip("\"'") for word in BLANK_HEADING.findall(line)]
            if "Point:" in line:  # COMSOL's headings of several words, which stand further apart
                yield number, re.split(r"\s{2,}|(?<=\d\)) (?=\S)", line.strip())
        elif len(line) > csv.field_size_limit():
            yield number, [cell.strip(' "') for cell in line.split(delimiter)]
        elif line.count('"') % 2:
            yield from _wrapped_row(lines, number, delimiter)
        else:
            yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _wrapped_row(lines: list[str], number: int, delimiter: str) -> Iterator[Row]:
    """A header whose cells hold line breaks."""
    reader = csv.reader([line[:2000] + " " for line in lines[number - 1 : number + 20]], delimiter=delimiter)
    cells = next(reader)
    if reader.line_num <= 20:
        yield number - 1 + reader.line_num, cells


def _best_header(rows: Iterable[Row], score: Score) -> Header | None:
    """Among the rows above the first numbers, so that no data can be passed over."""
    candidates: list[Header] = []
    for number, cells in rows:
        texts = [" ".join(str(cell).split()) for cell in cells[:MAX_COLUMNS]]
        filled = [text for text in texts if text]
        if points := 0 if FIGURES.fullmatch(" ".join(filled)) else score(texts[:SCORED_COLUMNS]):
            candidates.append(Header(False, points, number, texts))
        elif candidates and sum(map(looks_numeric, filled)) >= max(len(filled) / 2, 2):
            widths = range(len(filled) - 1, len(texts) + 2)
            candidates = [header._replace(fits=sum(map(bool, header.texts)) in widths) for header in candidates]
            break
    return max(candidates, key=lambda header: (header.points + header.fits, header.number), default=None)


def _headless(source: str, text: str, head: list[str]) -> Cells:
    numeric = [re.match(r'\s*"?[-+.\d]', line) is not None for line in head]
    lines, start = list(compress(head, numeric)), numeric.index(True) if any(numeric) else 0
    spaced = bool(lines) and all(re.search(r"\d\s+[-+.\d]", line) for line in lines)
    marks = ("\t", ";", " " if spaced else ",")
    delimiter = next((mark for mark in marks if any(mark in line.strip() for line in lines)), ",")
    # A title may open a quote that it never closes, as in some makers' calibration files.
    unquoted = (line.replace('"', "") if n < start else line for n, line in enumerate(io.StringIO(text)))
    rows = _body(source, _split(source, unquoted, delimiter, 0))
    return Cells(source, None, rows, delimiter, _notes(head[:start], head[start:]))


def _split(source: str, lines: Iterable[str], delimiter: str, above: int) -> Iterator[Row]:
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    uncommented = ("\n" if is_comment(line) else line for line in lines)
    reader = csv.reader(uncommented, delimiter=delimiter, skipinitialspace=True)
    number = above + 1
    try:
        for cells in reader:
            if above + reader.line_num - number > 20:
                raise csv.Error("it runs on for many lines")
            yield number, cells
            number = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: a cell cannot be read ({error}). Look for a stray quote.") from None


def is_comment(text: str) -> bool:
    """Not a spreadsheet's error, nor the stars of a number that was too wide for its field."""
    lost_value = r"\s*(#(N/A|DIV/0|VALUE|NUM|REF|NAME|##)|\*{3,}([\s,;|]+[-+.\d][-+.,;|\deE\s]*)?$)"
    return text.lstrip().startswith(COMMENT_MARKS) and not re.match(lost_value, text)


def _body(source: str, rows: Iterable[Row]) -> list[Row]:
    body: list[Row] = []
    for number, cells in rows:
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"{source}, row {number}: over {MAX_COLUMNS:,} cells, the limit. Give one row for each value.",
                code="limit",
            )
        if cells and not (isinstance(cells[0], str) and is_comment(cells[0])):
            body.append((number, cells))
            _check_rows(source, len(body))
    return body


def _check_rows(source: str, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(
            f"{source} has over {MAX_ROWS:,} rows, which is the limit. Keep fewer frequencies or repeats.", code="limit"
        )


def _workbook_cells(path: Path, score: Score, sheet: str | None) -> Cells:
    import warnings
    import zipfile

    import openpyxl

    with reading(path, "an .xlsx workbook"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not touch values
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        check_size(f"{path}, unpacked,", unpacked, MAX_WORKBOOK_BYTES, "Save the one sheet as CSV.")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        page = _chosen_sheet(path, book.worksheets, score, sheet)
        source = f"{path}, sheet {page.title}"
        header = _best_header(islice(_sheet_rows(page), HEADER_WITHIN), score)
        rows = _body(source, islice(_sheet_rows(page), header.number if header else 0, 2**20))
        above = islice(_sheet_rows(page), header.number - 1 if header else 0)
        notes = _notes(["\t".join(map(str, cells)) for _, cells in above], [])
    return Cells(source, header.texts if header else None, rows, notes=notes)


def _chosen_sheet(path: Path, pages: list[Any], score: Score, name: str | None) -> Any:
    if name is not None:
        if named := [page for page in pages if page.title.casefold() == name.casefold()]:
            return named[0]
        raise InputError(f"{path} has no sheet {name!r}. Set data.sheet to one of {[page.title for page in pages]}.")
    pages = [page for page in pages if page.sheet_state == "visible"]
    headers = [_best_header(islice(_sheet_rows(page), HEADER_WITHIN), score) for page in pages]
    points = [header.points if header else 0 for header in headers]
    best = [page for page, got in zip(pages, points, strict=True) if got == max(points)]
    if len(best) > 1 and max(points):
        raise InputError(
            f"{path}: the sheets {[page.title for page in best]} all hold such a table. "
            "Choose the data's with data.sheet; for any other table, save its sheet by itself."
        )
    return best[0]


def _sheet_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for number, cells in enumerate(page.iter_rows(values_only=True), 1):
        yield number, [cell if type(cell) in (int, float) else "" if cell is None else str(cell) for cell in cells]
