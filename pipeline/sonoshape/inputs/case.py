"""From a case file to a `Problem`. NumPy is imported only once the settings pass, so refusals are instant."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.errors import InputError
from sonoshape.inputs.files import (
    MB,
    RECORDING_SUFFIXES,
    Context,
    Progress,
    existing,
    is_recording,
    read_text,
    refuse_foreign,
)
from sonoshape.inputs.keys import flattened, overridden, settings_from
from sonoshape.inputs.scatterer_rules import refuse_without_emitters
from sonoshape.settings import Settings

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
    tables, settings = _read(Path(path), overrides or {})
    context = Context.of(Path(path).parent, tables, progress)
    context.opened.append(Path(path))
    if settings.data.file is None:
        raise InputError(
            f'{path}: data.file is missing. Add it under [data], as in file = "data.csv".',
            code="missing-key",
            key="data.file",
        )
    files = context.files(settings.data.file, "data.file")

    from sonoshape.inputs.assembly import problem_of, readings_from
    from sonoshape.inputs.spectra import read_spectra

    recorded = [is_recording(file, settings.data.sheet, settings.recording.sample_rate is not None) for file in files]
    if all(recorded):
        refuse_without_emitters(settings, f"{files[0]} is a recording")

        from sonoshape.inputs.recordings.spectra import readings_of_files

        readings, settings = readings_of_files(files, settings, context)
    elif any(recorded):
        raise InputError(
            f"{path}: data.file names both recordings and tables. Give one kind.", code="mixed-files", key="data.file"
        )
    else:
        readings = readings_from(read_spectra(files, settings, context), settings)
    return problem_of(readings, settings, context, kernel)


def read_settings(path: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Settings:
    """A case's checked settings, without opening its data."""
    return _read(Path(path), overrides or {})[1]


def _read(path: Path, overrides: Mapping[str, object]) -> tuple[dict[str, Any], Settings]:
    written = _read_toml(existing(path))
    if written.get("scatterer") == {}:
        written["scatterer"] = {"kind": "penetrable"}
    tables = overridden(written, overrides)
    try:
        return tables, settings_from(tables)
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
