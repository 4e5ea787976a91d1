"""What the functions of the interface take, and how they give warnings. Nothing slow is imported here."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sonoshape.errors import InputError
from sonoshape.inputs.keys import overridden, settings_from
from sonoshape.inputs.rules import check_sectors
from sonoshape.provenance import input_files

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

    from sonoshape.inputs.kernel import Kernel
    from sonoshape.inputs.operator import Operator
    from sonoshape.problem import Problem

File: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = "File | xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, Any]"
Cluster: TypeAlias = "str | Path | Client"
Options: TypeAlias = Mapping[str, Any]  # the case file's keys, dotted or nested

PACKAGE = str(Path(__file__).parents[1]) + os.sep
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def problem_of(
    data: Data,
    settings: Options | None,
    kernel: "Kernel | None",
    progress: bool = True,
    operator: "Operator | None" = None,
) -> "Problem":
    if operator is not None:
        from sonoshape.execution.plan import memory_limit
        from sonoshape.inputs.operator import operator_problem

        if kernel is not None:
            raise InputError("kernel and operator are alternatives. Keep one.", code="alternatives", key="kernel")
        check_sectors(settings_from(overridden({}, checked(settings))), has_cross_spectra=False)
        return operator_problem(data, checked(settings), operator, memory_limit())

    if isinstance(data, str | os.PathLike):
        from sonoshape.inputs.case import load_case
        from sonoshape.presentation.reading import reading_bars

        with reading_bars(progress) as bars:
            return load_case(data, checked(settings), kernel, bars)

    from sonoshape.inputs.arrays import problem_from

    problem = problem_from(data, overridden(carried_settings(data), checked(settings)), kernel)
    encoding = getattr(data, "encoding", None)  # where xarray notes the file that it opened
    opened = input_files([encoding.get("source")]) if isinstance(encoding, dict) else ()
    return replace(problem, inputs=problem.inputs + opened)


def checked(settings: Options | None) -> Options:
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError(
            f'settings must be a dict, such as {{"domain.radius": 0.5}}, not {type(settings).__name__}.',
            code="bad-argument",
        )
    return settings or {}


def carried_settings(data: Data) -> Options:
    """Simulated data know their own domain and medium."""
    try:
        return dict(json.loads(getattr(data, "attrs", {}).get("sonoshape_settings", "{}")))
    except (TypeError, ValueError):
        raise InputError(
            "The data's attribute sonoshape_settings is not a JSON object. Remove it.", code="bad-argument"
        ) from None


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """In place of Python's warnings."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def warn(text: str) -> None:
    """Attributed to the caller's own line, however deep in a run it arose."""
    if listener := _listener.get():
        return listener(text)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)
