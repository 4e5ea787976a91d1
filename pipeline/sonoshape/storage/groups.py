"""Zarr groups of labelled arrays, with every byte under a checksum.

A chunk ends in its own checksum. Zarr has none for metadata, so a group's attribute `checksums` lists one for each
array's metadata, and last, one for all the attributes.
"""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from sonoshape.arrays import Array
from sonoshape.labelled import Labelled, labelled
from sonoshape.storage.arrays import METADATA, ChunkedArray, content_of, mismatch
from sonoshape.storage.arrays import Damaged as Damaged
from sonoshape.storage.files import make_folder, sync_folder, write_file

COMPRESS_FROM = 1 << 20  # bytes
CHUNK_BYTES = 1 << 26


def write_arrays(aside: Path, variables: Mapping[str, Labelled]) -> tuple[Path, dict[str, int]]:
    """Into a new folder in `aside`, since a worker that was given up for dead may be writing too. It is not sealed."""
    folder = make_folder(aside / secrets.token_hex(8))
    return folder, {name: write_array(folder / name, item) for name, item in variables.items()}


def seal_group(folder: Path, checksums: Mapping[str, int], attributes: Mapping[str, Any]) -> None:
    write_file(folder / METADATA, group_metadata(attributes, checksums))
    sync_folder(folder)


def group_metadata(attributes: Mapping[str, Any], checksums: Mapping[str, int]) -> bytes:
    import zarr  # slow to import, and a run computes meanwhile

    plain = json.loads(json.dumps(attributes, default=lambda value: value.tolist()))
    plain["checksums"] = [f"{name} {checksum:08x}" for name, checksum in checksums.items()]
    plain["checksums"].append(_fingerprint(plain))
    files: dict[str, Any] = {}
    zarr.create_group(zarr.storage.MemoryStore(files), attributes=plain, zarr_format=3, overwrite=True)
    return files[METADATA].to_bytes()


def write_array(folder: Path, variable: Labelled, compress: bool = True) -> int:
    """Return the checksum of its metadata."""
    values = np.asarray(variable.values)
    array = ChunkedArray.create(
        values.shape,
        _chunk_shape(values),
        values.dtype,
        dims=variable.dims,
        attributes=variable.attrs,
        compress=compress and values.nbytes >= COMPRESS_FROM,
    )
    make_folder(folder)
    for name, content in array.encoded(values):
        write_file(folder / name, content)
    return seal_array(folder, array)


def seal_array(folder: Path, array: ChunkedArray) -> int:
    write_file(folder / METADATA, array.metadata)
    sync_folder(folder)
    return google_crc32c.value(array.metadata)


def read_group(folder: Path) -> tuple[dict[str, Labelled], dict[str, Any]]:
    attributes, arrays = read_metadata(folder)
    return {name: _read_variable(folder / name, metadata) for name, metadata in arrays.items()}, attributes


def read_values(folder: Path, name: str, rows: range | None = None) -> Array:
    """One array of a group, or some rows of it."""
    return ChunkedArray.open(read_metadata(folder)[1][name]).read(folder / name, rows)


def read_metadata(folder: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The group's attributes, and the metadata of each of its arrays."""
    attributes, checksums = _verified_attributes(folder)
    arrays = {name: content_of(folder / name / METADATA) for name in checksums}
    for name, checksum in checksums.items():
        if google_crc32c.value(arrays[name]) != checksum:
            raise mismatch(folder / name / METADATA)
    return attributes, arrays


def read_attributes(folder: Path) -> dict[str, Any]:
    return _verified_attributes(folder)[0]


def array_names(folder: Path) -> list[str]:
    return list(_verified_attributes(folder)[1])


def _read_variable(folder: Path, metadata: bytes) -> Labelled:
    array = ChunkedArray.open(metadata)
    labels = array.attributes
    return labelled(array.dims, array.read(folder), labels["units"], labels["long_name"])


def _verified_attributes(folder: Path) -> tuple[dict[str, Any], dict[str, int]]:
    """Without zarr, which is given nothing unverified, and which a refusal should not have to wait for."""
    content = content_of(folder / METADATA)
    try:
        metadata = json.loads(content)
        attributes = metadata["attributes"]
        intact = attributes["checksums"].pop() == _fingerprint(attributes)
        if intact and (metadata["zarr_format"], metadata["node_type"]) == (3, "group"):
            entries = (entry.rsplit(" ", 1) for entry in attributes.pop("checksums"))
            return attributes, {name: int(checksum, 16) for name, checksum in entries}
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise mismatch(folder / METADATA)


def _fingerprint(attributes: Mapping[str, Any]) -> str:
    return f"{google_crc32c.value(json.dumps(attributes, sort_keys=True).encode()):08x}"


def _chunk_shape(values: Array) -> tuple[int, ...]:
    if values.ndim == 0 or values.size == 0:
        return tuple(max(size, 1) for size in values.shape)
    pieces = -(-values.nbytes // CHUNK_BYTES)
    return (-(-len(values) // pieces), *values.shape[1:])
