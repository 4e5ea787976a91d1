"""The files that a run was made from, known well enough to be recognised later and in another place."""

import glob
import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

from sonoshape.errors import Finding
from sonoshape.settings import from_dict, to_dict

if TYPE_CHECKING:
    from sonoshape.problem import Problem

END_BYTES = 2**20  # hashed at each end of a file, so that an hour of sound is not read twice


@dataclass(frozen=True)
class InputFile:
    path: str  # as it was given; in a store, only its name. Without a fingerprint it may be a pattern
    fingerprint: str | None = None
    place: str | None = None  # a hash of where it lay, by which it is known after an edit


def is_among(path: Path, files: Sequence[InputFile]) -> bool:
    """Whether `path` is one of the files, a link to one, or one that has been moved or edited."""
    if not files or not os.path.isfile(path):
        return False
    fingerprint = fingerprint_of(path)
    return any(file.fingerprint == fingerprint or _names(file, path) for file in files)


def _names(file: InputFile, path: Path) -> bool:
    if file.fingerprint is None:
        return any(name == file.path or fnmatchcase(name, file.path) for name in (path.name, path.resolve().name))
    return place_of(path) == (file.place or place_of(file.path))  # earlier stores hold the path itself


def input_files(paths: Iterable[object]) -> tuple[InputFile, ...]:
    """Passes over whatever is not the path of a file, such as an array or a shape's name."""
    found = [os.fspath(path) for path in paths if isinstance(path, str | os.PathLike) and os.path.isfile(path)]
    return tuple(InputFile(path, fingerprint_of(Path(path)), place_of(path)) for path in dict.fromkeys(found))


def place_of(path: str | Path) -> str:
    return hashlib.sha256(os.fsencode(os.path.normcase(os.path.realpath(path)))).hexdigest()[:32]


def fingerprint_of(path: Path) -> str:
    """Its size, and a hash of its two ends."""
    try:
        with path.open("rb") as file:
            size, digest = path.stat().st_size, hashlib.sha256(file.read(END_BYTES))
            file.seek(max(size - END_BYTES, file.tell()))
            digest.update(file.read(END_BYTES))
    except OSError:
        return f"unreadable:{place_of(path)}"
    return f"{size}:{digest.hexdigest()[:32]}"


def shareable(problem: "Problem") -> "Problem":
    """Without the absolute paths of its files, in their record, the settings and the warnings."""
    files = problem.inputs
    absolute = sorted((file.path for file in files if os.path.isabs(file.path)), key=len, reverse=True)

    def reworded(finding: Finding) -> Finding:
        for path in absolute:
            finding = replace(finding, message=finding.message.replace(path, os.path.basename(path)))
        return finding

    given = to_dict(problem.settings)
    kept = without_folders(given, files)
    return replace(
        problem,
        settings=problem.settings if kept == given else from_dict(kept),
        findings=tuple(map(reworded, problem.findings)),
        inputs=tuple(dict.fromkeys(replace(file, path=os.path.basename(file.path)) for file in files)),
    )


def without_folders(setting: Any, files: Sequence[InputFile]) -> Any:
    """An absolute path or pattern of the files becomes ".../name". A path within an HDF5 file stays."""
    if isinstance(setting, dict):
        return {key: without_folders(value, files) for key, value in setting.items()}
    if isinstance(setting, list | tuple):
        return type(setting)(without_folders(value, files) for value in setting)
    if not isinstance(setting, str) or not os.path.isabs(path := setting.replace("\\", "/")):
        return setting
    places = {place_of(each) for each in (setting, path, *glob.glob(path))}
    return f".../{os.path.basename(path)}" if any(file.place in places for file in files) else setting


def inputs_of(problem: "Problem") -> tuple[InputFile, ...]:
    """A store that recorded no files still has their names in its settings."""
    if problem.inputs:
        return problem.inputs
    settings = problem.settings
    data, receivers = (settings.data.file, settings.recording.repeats), settings.receivers
    keys = (*data, receivers.file, receivers.calibration, settings.source.spectrum, settings.noise.covariance)
    names = [name for value in keys for name in (value if isinstance(value, tuple) else [value])]
    return tuple(InputFile(PureWindowsPath(name).name) for name in names if isinstance(name, str))
