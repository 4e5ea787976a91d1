"""An array or a text in a file that holds several, and the words of its name."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.files import reading
from sonoshape.inputs.formats import numerals
from sonoshape.settings import MAX_RECEIVERS

QUANTITY = r"\+?(-?\d+(?:[.,]\d+|[' \xa0\u202f]\d{3}\b)*(?:[eE][-+]?\d+)?)\s?([a-zA-Zµμ/]*)"  # such as 48 kHz


@dataclass(frozen=True)
class Variable:
    """With its axes as the program that wrote it shows them."""

    shape: tuple[int, ...]
    dtype: Any
    get: Callable[[Any], Any]  # takes a tuple of slices, one for each axis or none at all
    unit: str = ""
    texts: tuple[str, ...] = ()  # if it was written as text, which need not be a number

    @classmethod
    def of(cls, array: Array, unit: str = "") -> "Variable":
        return cls(array.shape, array.dtype, array.__getitem__, unit)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(size for size in self.shape if size != 1)

    def values(self, source: str) -> Array:
        """All of them, real, in the shape `extent`."""
        with reading(source, "arrays of numbers"), np.errstate(invalid="ignore"):
            return np.real(self.get(())).astype(float).reshape(self.extent)

    def rows(self, axis: int, start: int, stop: int) -> Array:
        """(row, all else): a stretch along one axis."""
        index = tuple(slice(start, stop) if a == axis else slice(None) for a in range(len(self.shape)))
        return np.moveaxis(np.asarray(self.get(index)), axis, 0).reshape(-1, self.size // self.shape[axis])


Variables = Mapping[str, Variable]


def variables_of(value: Any, name: str = "") -> Iterator[tuple[str, Variable]]:
    """What nested mappings and lists hold, named as MATLAB does: scan.p, and data{2} for a cell."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            if not str(key).startswith("__"):
                yield from variables_of(item, f"{name}.{key}" if name else str(key))
    elif texts := _texts(value):
        number = re.fullmatch(QUANTITY, texts[0][:100]) if len(texts) == 1 else None
        yield name, (number and _number(*number.groups())) or replace(Variable.of(np.zeros(0)), texts=texts)
    elif isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object and value.ndim == 1):
        for index, item in enumerate(value if len(value) <= MAX_RECEIVERS else [], 1):
            yield from variables_of(item, f"{name}{{{index}}}")
    elif isinstance(value, np.ndarray | np.number | int | float) and np.asanyarray(value).dtype.kind in "iufc":
        yield name, Variable.of(np.asanyarray(value))


def settings_in(lines: Iterable[str]) -> dict[str, Variable]:
    """The numbers in lines such as "Sample rate: 1 MHz" or "Sample Interval,1e-6"."""
    matches = (re.match(rf"\W*([^\d]+?0?)[\s:=,;|\"]+{QUANTITY}", line[:200]) for line in lines)
    return {m[1].replace(".", "").replace("/", " "): v for m in matches if m and (v := _number(m[2], m[3]))}


def _texts(value: Any) -> tuple[str, ...]:
    is_list = isinstance(value, np.ndarray) and value.dtype.kind in "OUS" and value.size <= MAX_RECEIVERS
    items = [
        each.decode(errors="replace") if isinstance(each, bytes) else each
        for each in (value.flat if is_list else [value])
    ]
    return tuple(item.strip() for item in items) if all(isinstance(item, str) for item in items) else ()


def _number(text: str, unit: str) -> Variable | None:
    """1,250 is read as 1.250. It keeps its text, since only its meaning tells whether that is 1250."""
    value = numerals.any_number(text.replace(",", ".") if numerals.EITHER.fullmatch(text) else text)
    return None if value is None else replace(Variable.of(np.array(value), unit), texts=(text,))


def parts_of(name: str) -> list[str]:
    """The groups or structures that hold a variable, and then its own name."""
    return re.split("[./]", name.lstrip("/"))


def words_of(name: str) -> list[str]:
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def plain(name: str) -> str:
    return re.sub(r"[^a-z0-9/]", "", re.sub("[µμ]", "u", name.lower()))


def unit_after(pattern: str, name: str, units: Mapping[str, float]) -> str | None:
    """The unit that ends a name of this pattern: "" if it has none, and None for another name."""
    match = re.fullmatch(rf"(?:{pattern})(?:in|/)?({'|'.join(units)})?", plain(name[:100]))
    return match and (match[1] or "")


def named(variables: Variables, pattern: str, units: Mapping[str, float]) -> Iterator[tuple[str, Variable, float]]:
    """Those whose own name has this pattern, each with the scale of the unit that it or its name states, or with 1."""
    for name, variable in variables.items():
        if variable.size and (unit := unit_after(pattern, parts_of(name)[-1], units)) is not None:
            yield name, variable, units.get(plain(variable.unit), units.get(unit, 1.0))
