"""What the functions of the interface take, and how they give warnings."""

import json
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sonoshape.errors import InputError
from sonoshape.inputs.kernel import Kernel
from sonoshape.inputs.keys import overridden
from sonoshape.problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

File: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = "File | xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, Any]"
Cluster: TypeAlias = "str | Path | Client"
Options: TypeAlias = Mapping[str, Any]  # the case file's keys, dotted or nested

PACKAGE = str(Path(__file__).parents[1]) + os.sep


def problem_of(data: Data, settings: Options | None, kernel: Kernel | None) -> Problem:
    if isinstance(data, str | os.PathLike):
        from sonoshape.inputs.case import load_case

        return load_case(data, checked(settings), kernel)

    from sonoshape.inputs.arrays import problem_from

    return problem_from(data, overridden(carried_settings(data), checked(settings)), kernel)


def checked(settings: Options | None) -> Options:
    if settings is not None and not isinstance(settings, Mapping):
        raise InputError(f'settings must be a dict, such as {{"domain.radius": 0.5}}, not {type(settings).__name__}.')
    return settings or {}


def carried_settings(data: Data) -> Options:
    """Simulated data know their own domain and medium."""
    try:
        return dict(json.loads(getattr(data, "attrs", {}).get("sonoshape_settings", "{}")))
    except (TypeError, ValueError):
        raise InputError("The data's attribute sonoshape_settings is not a JSON object. Remove it.") from None


def warn(text: str) -> None:
    """Attributed to the caller's own line, however deep in a run it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)
