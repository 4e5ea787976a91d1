"""A numeric array in a file that holds several, and the words of its name."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.files import reading
from sonoshape.inputs.rules import MAX_RECEIVERS


@dataclass(frozen=True)
class Variable:
    """With its axes as the program that wrote it shows them."""

    shape: tuple[int, ...]
    dtype: Any
    get: Callable[[Any], Any]  # takes a tuple of slices, one for each axis or none at all
    unit: str = ""

    @classmethod
    def of(cls, array: Array) -> "Variable":
        return cls(array.shape, array.dtype, array.__getitem__)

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


def numeric_in(value: Any, name: str = "") -> Iterator[tuple[str, Variable]]:
    """The arrays in nested mappings and lists, named as MATLAB does: scan.p, and data{2} for a cell."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from numeric_in(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object and value.ndim == 1):
        for number, item in enumerate(value if len(value) <= MAX_RECEIVERS else [], 1):
            yield from numeric_in(item, f"{name}{{{number}}}")
    elif isinstance(value, np.ndarray | np.number | int | float) and np.asanyarray(value).dtype.kind in "iufc":
        yield name, Variable.of(np.asanyarray(value))


def parts_of(name: str) -> list[str]:
    """The groups or structures that hold a variable, and then its own name."""
    return re.split("[./]", name.lstrip("/"))


def words_of(name: str) -> list[str]:
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
