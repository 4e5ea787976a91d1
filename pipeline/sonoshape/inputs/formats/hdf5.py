"""HDF5 files of any layout, such as Acoular's, and those that MATLAB writes as v7.3."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.inputs.files import reading
from sonoshape.inputs.formats.variable import Variable, variables_of
from sonoshape.inputs.rules import MAX_RECEIVERS

DEEPEST = 12  # groups within groups
FEW = 16  # values, which are read at once
PARTS = ("real imag", "re im", "real imaginary")  # of a complex number; h5py itself knows "r" and "i"
NO_NUMBERS = ("MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse")  # the first marks strings, dates and tables


@contextmanager
def opened(path: Path, kind: str = "HDF5") -> Iterator[Any]:
    with reading(path, kind), _file(path) as file:
        yield file


def _file(path: Path) -> Any:
    """Without a lock, which network disks refuse. But a file that this process has open must be locked as it is."""
    import h5py

    for locking in (False, None, True, "best-effort"):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r", locking=False)


def holds(path: Path, name: str) -> bool:
    with opened(path) as file:
        return name in file


def text_of(item: Any, attribute: str) -> str:
    """Empty where there is no such attribute, or where it is no text."""
    return next((text for _, each in variables_of(item.attrs.get(attribute)) for text in each.texts), "")


def _variable(path: Path, dataset: Any, matlab: bool) -> Variable:
    """It opens the file for each read, so nothing stays open. MATLAB stores its axes in reverse."""
    name, parts, held = dataset.name, dataset.dtype.names, np.asarray(dataset[()]) if dataset.size <= FEW else None

    def get(index: Any) -> Any:
        with opened(path) if held is None else nullcontext({name: held}) as file:
            values = np.transpose(file[name][index[::-1]]) if matlab else file[name][index]
        return values[parts[0]] + 1j * values[parts[1]] if parts else values

    shape, dtype = dataset.shape[::-1] if matlab else dataset.shape, np.dtype(complex) if parts else dataset.dtype
    return Variable(shape, dtype, get, text_of(dataset, "units") or text_of(dataset, "unit"))


def variables_in(path: Path, matlab: bool = False) -> dict[str, Variable]:
    """An attribute is named as if it lay within its group or its array."""
    import h5py

    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any, above: tuple[Any, ...]) -> None:
        if item is None or len(above) > DEEPEST or item in above or any(key in item.attrs for key in NO_NUMBERS):
            return
        for key in () if matlab else item.attrs:
            with suppress(OSError, TypeError):  # of a type that h5py cannot read
                variables.update(variables_of(item.attrs[key], f"{name}/{key}"))
        if isinstance(item, h5py.Group):
            for key in (key for key in item if not key.startswith("#")):
                visit(f"{name}{'.' if matlab else '/'}{key}" if name else key, item.get(key), (*above, item))
        elif not isinstance(item, h5py.Dataset) or item.shape is None or text_of(item, "MATLAB_class") == "logical":
            return
        elif h5py.check_string_dtype(item.dtype):
            variables.update(variables_of(item[()] if item.size <= MAX_RECEIVERS else None, name))
        elif text_of(item, "MATLAB_class") == "char":
            variables.update(variables_of("".join(map(chr, np.ravel(item[()])[:100])), name))
        elif item.dtype.kind in "iufc" or " ".join(item.dtype.names or ()).lower() in PARTS:
            variables[name] = _variable(path, item, matlab)
        elif matlab and h5py.check_ref_dtype(item.dtype) and item.size == max(item.shape, default=0) <= MAX_RECEIVERS:
            for number, reference in enumerate(np.ravel(item[()]), 1):  # a row or column of cells
                visit(f"{name}{{{number}}}", item.file[reference], (*above, item))

    with opened(path) as file:
        visit("", file, ())
    return variables
