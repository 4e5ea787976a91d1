"""From a case file to a `Problem`. NumPy is imported only once the settings pass, so refusals are instant."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.errors import InputError
from sonoshape.inputs.files import (
    ARRAY_SUFFIXES,
    MB,
    RECORDING_SUFFIXES,
    Context,
    Progress,
    existing,
    read_text,
    refuse_foreign,
)
from sonoshape.inputs.keys import flattened, overridden, settings_from
from sonoshape.settings import DOMAINS, Settings

if TYPE_CHECKING:
    from sonoshape.inputs.kernel import Kernel
    from sonoshape.problem import Problem

MAX_CASE_BYTES = 2 * MB


def load_case(
    path: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    kernel: "Kernel | None" = None,
    progress: Progress | None = None,
) -> "Problem":
    """Read and check a case. File names are relative to the case file, those in `overrides` too.

    `progress` hears of each pass through a long recording.
    """
    stated, settings = _read(Path(path), overrides or {})
    if settings.data.file is None:
        raise InputError(
            f'{path}: data.file is missing. Add it under [data], as in file = "data.csv".',
            code="missing-key",
            key="data.file",
        )
    from sonoshape.inputs.assembly import settled_problem
    from sonoshape.inputs.data import read_data

    context = Context(Path(path).parent, settings.data.decimal, stated, opened=[Path(path)], progress=progress)
    return settled_problem(read_data, settings, context, kernel)


def read_settings(path: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Settings:
    """A case's checked settings, without opening its data."""
    return _read(Path(path), overrides or {})[1]


def _read(path: Path, overrides: Mapping[str, object]) -> tuple[frozenset[str], Settings]:
    """The keys that are set, and the settings. Any domain stands in for one that a file of arrays may still give."""
    written = _read_toml(existing(path))
    if written.get("scatterer") == {}:
        written["scatterer"] = {"kind": "penetrable"}
    tables = overridden(written, overrides)
    keys = flattened(tables)
    has_domain = keys.keys() & {*DOMAINS, "domain.center"}
    is_open = str(keys.get("data.file")).lower().endswith(ARRAY_SUFFIXES) and not has_domain
    try:
        return frozenset(keys), settings_from(overridden(tables, {"domain.radius": 1.0}) if is_open else tables)
    except InputError as error:
        from_file = not any(f"{error.key}.".startswith(f"{key}.") for key in flattened(overrides))
        raise InputError(f"{path}: {error}" if from_file else str(error), code=error.code, key=error.key) from None


def _read_toml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".xlsx", ".nc", *RECORDING_SUFFIXES):
        raise InputError(
            f"{path} holds data, but a case file is needed. Write one with: sonoshape init {path.name}",
            code="not-a-case",
        )
    refuse_foreign(path)
    text = read_text(path, MAX_CASE_BYTES)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        remedy = "Each line is [table] or key = value, with text in straight quotes and a decimal point in numbers."
        if "\\" in text:
            remedy += " Write paths with / in place of \\."
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}", code="bad-toml") from None
