"""HDF5 files of any layout, such as Acoular's, and those that MATLAB writes as v7.3."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.inputs.files import reading
from sonoshape.inputs.recordings.formats.choice import stored_in
from sonoshape.inputs.recordings.formats.clocks import names_a_rate
from sonoshape.inputs.recordings.formats.stored import Request, Stored
from sonoshape.inputs.recordings.formats.variable import Variable, numeric_in
from sonoshape.inputs.rules import MAX_RECEIVERS

DEEPEST = 12  # groups within groups
NO_NUMBERS = ("MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse")  # the first marks strings, dates and tables


def read(path: Path, request: Request) -> Stored:
    return stored_in(str(path), variables_in(path), request)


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
    value = item.attrs.get(attribute)
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return (
        value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""
    ).strip()


def variable_of(path: Path, dataset: Any, matlab: bool = False) -> Variable:
    """It opens the file for each read, so nothing stays open. MATLAB stores its axes in reverse."""
    name, paired = dataset.name, dataset.dtype.names == ("real", "imag")

    def get(index: Any) -> Any:
        with opened(path) as file:
            values = np.transpose(file[name][index[::-1]]) if matlab else file[name][index]
        return values["real"] + 1j * values["imag"] if paired else values

    shape, dtype = dataset.shape[::-1] if matlab else dataset.shape, np.dtype(complex) if paired else dataset.dtype
    return Variable(shape, dtype, get, text_of(dataset, "units") or text_of(dataset, "unit"))


def variables_in(path: Path, matlab: bool = False) -> dict[str, Variable]:
    import h5py

    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any, above: tuple[Any, ...]) -> None:
        if item is None or len(above) > DEEPEST or item in above or any(key in item.attrs for key in NO_NUMBERS):
            return
        if text_of(item, "MATLAB_class") in ("char", "logical"):
            return
        for key in filter(names_a_rate, item.attrs):
            variables.update(numeric_in(item.attrs[key], f"{name}/{key}"))
        if isinstance(item, h5py.Group):
            for key in (key for key in item if not key.startswith("#")):
                visit(f"{name}{'.' if matlab else '/'}{key}" if name else key, item.get(key), (*above, item))
        elif not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        elif item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag"):
            variables[name] = variable_of(path, item, matlab)
        elif matlab and h5py.check_ref_dtype(item.dtype) and item.size == max(item.shape, default=0) <= MAX_RECEIVERS:
            for number, reference in enumerate(np.ravel(item[()]), 1):  # a row or column of cells
                visit(f"{name}{{{number}}}", item.file[reference], (*above, item))

    with opened(path) as file:
        visit("", file, ())
    return variables
