"""Numbers as people and programs spell them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "+nan", "null", "none", "missing", "-", "--", "?", "\\n"}
SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ ']\d{3})+([.,]\d*)?")
THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?") for mark, other in (".,", ",.")}
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,250 or 1.250: a decimal mark or a thousands separator
REAL = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|inf|infinity)", re.IGNORECASE)
NUMERAL = re.compile(r"[-+(]*[.,]?\d[-+\d.,' eEdDijIJ*()]*")


def cleaned(cell: str) -> str:
    text = (cell if cell.isascii() else cell.translate(SIGNS | FULL_WIDTH)).strip()
    if text.startswith('="') and text.endswith('"'):  # a spreadsheet's ways of keeping a number as text
        return text[2:-1]
    return text.strip("'")


def is_missing(cell: Any) -> bool:
    return cleaned(cell).lower() in MISSING if isinstance(cell, str) else cell is None or cell != cell


def looks_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or NUMERAL.fullmatch(cleaned(cell)) is not None


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The characters that these cells can only be using as decimal marks."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in marks)):
            text = cleaned(cell)
            if NUMERAL.fullmatch(text) and not EITHER.fullmatch(text):
                grouped = [mark for mark, pattern in THOUSANDS.items() if pattern.fullmatch(text)]
                marks.add(grouped[0] if grouped else max(".,", key=text.rfind))
    return marks


def real_number(cell: Any, mark: str) -> float:
    """NaN where the value is missing. Raises ValueError for what is no number."""
    if is_missing(cell):
        return float("nan")
    if not isinstance(cell, str):
        return float(cell)
    text, other = cleaned(cell), "," if mark == "." else "."
    if SPACED_THOUSANDS.fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    elif THOUSANDS[mark].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not REAL.fullmatch(text := text.replace(",", ".")):
        raise ValueError(cell)
    return float(text.lower().replace("d", "e"))


def complex_number(cell: Any, mark: str) -> complex:
    """Takes 1+2i, (1+2j), 1 + 2*I, 1+j2 and NumPy's 1+-2j."""
    if is_missing(cell):
        return complex("nan")
    if not isinstance(cell, str):
        return complex(cell)
    text = re.sub(r"\s*([-+*()])\s*|\s+(?=im?$|j$)", r"\1", cleaned(cell).lower()).replace("+-", "-").strip("()")
    text = re.sub(r"(^|[-+])[ij]\*?([\d.,].*)$", r"\1\2j", text)
    text = re.sub(r"\*?(im|i|j)$", "j", text)
    if not text.endswith("j"):
        return complex(real_number(text, mark))
    if ("," if mark == "." else ".") in text or "_" in text:
        raise ValueError(cell)
    return complex(text.replace(",", "."))


def any_number(cell: Any) -> float | None:
    """With either decimal mark, which is enough to tell a layout. Of missing values, only NaN counts as one."""
    if is_missing(cell):
        return float("nan") if "nan" in str(cell).lower() else None
    for mark in "," if re.match(r"[-+]?0,", str(cell)) else ".,":
        with suppress(ValueError):
            return real_number(cell, mark)
    return None
