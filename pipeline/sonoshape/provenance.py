"""The files that a run was made from, known well enough to be recognised later and in another place."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sonoshape.problem import Problem

END_BYTES = 2**20  # hashed at each end of a file, so that an hour of sound is not read twice


@dataclass(frozen=True)
class InputFile:
    path: str  # real and absolute; without a fingerprint, only a name or a pattern
    fingerprint: str | None = None


def is_among(path: Path, files: Sequence[InputFile]) -> bool:
    """Whether `path` is one of the files, a link to one, or one that has been moved."""
    if not files or not os.path.isfile(path):
        return False
    fingerprint = fingerprint_of(path)
    return any(file.fingerprint == fingerprint or _names(file, path) for file in files)


def _names(file: InputFile, path: Path) -> bool:
    if file.fingerprint is None:
        return any(name == file.path or fnmatchcase(name, file.path) for name in (path.name, path.resolve().name))
    return os.path.exists(file.path) and path.samefile(file.path)


def input_files(paths: Iterable[object]) -> tuple[InputFile, ...]:
    """Passes over whatever is not the path of a file, such as an array or a shape's name."""
    real = [os.path.realpath(path) for path in paths if isinstance(path, str | os.PathLike) and os.path.isfile(path)]
    return tuple(InputFile(path, fingerprint_of(Path(path))) for path in dict.fromkeys(real))


def fingerprint_of(path: Path) -> str:
    """Its size, and a hash of its two ends."""
    try:
        with path.open("rb") as file:
            size, digest = path.stat().st_size, hashlib.sha256(file.read(END_BYTES))
            file.seek(max(size - END_BYTES, file.tell()))
            digest.update(file.read(END_BYTES))
    except OSError:
        return f"unreadable:{path}"
    return f"{size}:{digest.hexdigest()[:32]}"


def inputs_of(problem: "Problem") -> tuple[InputFile, ...]:
    """A store that recorded no files still has their names in its settings."""
    if problem.inputs:
        return problem.inputs
    settings = problem.settings
    data, receivers = (settings.data.file, settings.recording.repeats), settings.receivers
    keys = (*data, receivers.file, receivers.calibration, settings.source.spectrum, settings.noise.covariance)
    names = [name for value in keys for name in (value if isinstance(value, tuple) else [value])]
    return tuple(InputFile(PureWindowsPath(name).name) for name in names if isinstance(name, str))
