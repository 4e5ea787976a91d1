"""Which files inside a store are not the store's. Nothing that holds one is ever deleted."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.storage.arrays import METADATA, Damaged
from sonoshape.storage.groups import array_names

_GROUP = r"data|mesh|diagnostics|result|checkpoints/\d+"
_ARRAY_FILE = r"(zarr\.json|c(\.\d+)*)"
_IN_ARRAY = re.compile(rf"(?P<group>{_GROUP})/(?P<array>[^/]+)/{_ARRAY_FILE}")
_OTHER = re.compile(rf"(({_GROUP}|checkpoints|progress)/)?zarr\.json|progress/preview/{_ARRAY_FILE}")
_LOCK = re.compile(r"progress/writer(-\w+)?/.*")
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.nfs[0-9a-f]+")  # of file managers and file systems


def foreign_files(store: Path, groups: Iterable[str] = (".",)) -> Iterator[Path]:
    for group in groups:
        for folder, folders, files in os.walk(store / group):
            links = [name for name in folders if os.path.islink(os.path.join(folder, name))]
            paths = (Path(folder, name) for name in sorted([*files, *links]))
            yield from (path for path in paths if not _is_own(store, path))


def refuse_to_delete(files: Iterable[Path], deleter: str) -> None:
    if found := list(files):
        more = f" and {len(found) - 1} more" if len(found) > 1 else ""
        raise InputError(
            f"{deleter} would delete {found[0]}{more}, which is not part of the store. "
            "Move your own files out of the store.",
            code="foreign-file",
        )


def _is_own(store: Path, path: Path) -> bool:
    name = path.relative_to(store).as_posix()
    if (match := _IN_ARRAY.fullmatch(name)) is None:
        return bool(_OTHER.fullmatch(name) or _LOCK.fullmatch(name) or _LITTER.fullmatch(path.name))
    try:
        return match["array"] in array_names(store / match["group"])
    except Damaged:  # the list is lost, as it is once xarray has added an array
        return not _is_unchecked_array(path.parent)


def _is_unchecked_array(folder: Path) -> bool:
    """Every array of ours has a checksum."""
    try:
        return {"name": "crc32c"} not in json.loads((folder / METADATA).read_bytes())["codecs"]
    except (OSError, ValueError, LookupError, TypeError):
        return False
