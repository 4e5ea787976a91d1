"""Groups of arrays in the Zarr 3 format, with every byte under a checksum.

The files are laid down here and not by the zarr package, which syncs nothing, reads a missing chunk as fill values,
leaves metadata unchecked, and takes longer to import than a quick run takes to write its whole store.
"""

import errno
import json
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.labelled import Labelled, labelled
from sonoshape.storage.files import make_folder, sync_folder, write_file

METADATA = "zarr.json"
COMPRESS_FROM = 1 << 20  # bytes
CHUNK_BYTES = 1 << 26


class Damaged(InputError):
    """A file of the store is missing, or is not what was written."""


def write_group(folder: Path, variables: Mapping[str, Labelled], attributes: Mapping[str, Any]) -> None:
    """Fill an empty folder."""
    seal_group(folder, {name: write_array(folder / name, item) for name, item in variables.items()}, attributes)


def seal_group(folder: Path, checksums: Mapping[str, int], attributes: Mapping[str, Any]) -> None:
    write_file(folder / METADATA, group_metadata(attributes, checksums))
    sync_folder(folder)


def group_metadata(attributes: Mapping[str, Any], checksums: Mapping[str, int]) -> bytes:
    """`checksums` covers each array's metadata, and its last entry all the attributes."""
    plain = json.loads(json.dumps(attributes, default=lambda value: value.tolist()))
    plain["checksums"] = [f"{name} {checksum:08x}" for name, checksum in checksums.items()]
    plain["checksums"].append(_fingerprint(plain))
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": plain}, indent=1).encode()


def write_array(folder: Path, variable: Labelled, compress: bool = True) -> int:
    """Return the checksum of its metadata."""
    values = np.asarray(variable.values)
    compress = compress and values.nbytes >= COMPRESS_FROM
    chunks = _chunk_shape(values)
    make_folder(folder)
    if values.ndim == 0:
        write_chunk(folder / "c", values)
    for index in range(-(-len(values) // chunks[0]) if values.ndim and values.size else 0):
        rows = padded(values[index * chunks[0] : (index + 1) * chunks[0]], chunks[0])
        write_chunk(folder / chunk_name(index, values.ndim), rows, compress)
    return seal_array(folder, array_metadata(variable, values.shape, chunks, compress))


def seal_array(folder: Path, metadata: bytes) -> int:
    write_file(folder / METADATA, metadata)
    sync_folder(folder)
    return google_crc32c.value(metadata)


def array_metadata(
    like: Labelled, shape: tuple[int, ...], chunks: tuple[int, ...], compress: bool = False, transposed: bool = False
) -> bytes:
    """`transposed`: each chunk was written with its axes reversed."""
    dtype = np.asarray(like.values).dtype
    text = _is_text(dtype)
    codecs: list[Any] = [
        {"name": "vlen-utf8", "configuration": {}} if text else {"name": "bytes", "configuration": _LITTLE}
    ]
    if transposed:
        codecs.insert(0, {"name": "transpose", "configuration": {"order": list(range(len(shape)))[::-1]}})
    if compress:
        codecs.append({"name": "zstd", "configuration": {"level": 1, "checksum": False}})
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "" if text else {"f": "NaN", "c": ["NaN", "NaN"], "b": False}.get(dtype.kind, 0),
        "codecs": [*codecs, {"name": "crc32c"}],
        "dimension_names": like.dims,
        "attributes": like.attrs,
    }
    return json.dumps(metadata).encode()


def chunk_name(index: int, ndim: int) -> str:
    """Only the first axis is ever split."""
    return f"c.{index}" + ".0" * (ndim - 1) if ndim else "c"


def padded(rows: Array, count: int) -> Array:
    """Zarr stores the last chunk at full size."""
    if len(rows) == count:
        return rows
    return np.concatenate([rows, np.zeros((count - len(rows), *rows.shape[1:]), rows.dtype)])


def write_chunk(path: Path, values: Array, compress: bool = False) -> None:
    if _is_text(values.dtype):
        encoded = np.frombuffer(_packed_text(values), np.uint8)
    else:
        encoded = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    if compress:
        from numcodecs.zstd import Zstd  # slow to import, and small arrays do without

        encoded = np.frombuffer(Zstd(level=1).encode(encoded), np.uint8)
    write_file(path, encoded.data, struct.pack("<I", google_crc32c.value(encoded)))


def read_group(folder: Path) -> tuple[dict[str, Labelled], dict[str, Any]]:
    attributes, arrays = read_metadata(folder)
    return {name: read_array(folder / name, metadata) for name, metadata in arrays.items()}, attributes


def read_metadata(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The group's attributes, and the metadata of each of its arrays."""
    attributes, checksums = _verified_attributes(folder)
    arrays = {}
    for name, checksum in (entry.rsplit(" ", 1) for entry in checksums):
        content = _content(folder / name / METADATA)
        if google_crc32c.value(content) != int(checksum, 16):
            raise _mismatch(folder / name / METADATA)
        arrays[name] = json.loads(content.tobytes())
    return attributes, arrays


def read_attributes(folder: Path) -> dict[str, Any]:
    return _verified_attributes(folder)[0]


def read_array(folder: Path, metadata: Mapping[str, Any], rows: range | None = None) -> Labelled:
    shape, chunks = metadata["shape"], metadata["chunk_grid"]["configuration"]["chunk_shape"]
    kind, codecs = metadata["data_type"], [codec["name"] for codec in metadata["codecs"]]
    if 0 in shape:
        values = np.empty(shape, str if kind == "string" else kind)
    elif not shape:
        values = read_chunk(folder / "c", kind, ())
    else:
        rows = range(shape[0]) if rows is None else rows
        indices = range(rows.start // chunks[0], -(-rows.stop // chunks[0]))
        pieces = [read_chunk(folder / chunk_name(i, len(shape)), kind, chunks, codecs) for i in indices]
        values = (pieces[0] if len(pieces) == 1 else np.concatenate(pieces))[rows.start % chunks[0] :][: len(rows)]
        values = np.asarray(values, order="F" if "transpose" in codecs else "C")
    labels = metadata["attributes"]
    return labelled(tuple(metadata["dimension_names"]), values, labels["units"], labels["long_name"])


def read_chunk(path: Path, kind: str, shape: tuple[int, ...], codecs: Sequence[str] = ()) -> Array:
    content = _content(path)
    encoded = content[:-4]
    if len(content) <= 4 or struct.pack("<I", google_crc32c.value(encoded)) != content[-4:].tobytes():
        raise _mismatch(path)
    if "zstd" in codecs:
        from numcodecs.zstd import Zstd

        encoded = np.frombuffer(Zstd().decode(encoded), np.uint8).copy()
    if kind == "string":
        return _unpacked_text(encoded.tobytes()).reshape(shape)
    if len(encoded) != np.prod(shape) * np.dtype(kind).itemsize:
        raise _mismatch(path)
    return encoded.view(np.dtype(kind).newbyteorder("<")).reshape(shape, order="F" if "transpose" in codecs else "C")


_LITTLE = {"endian": "little"}


def _verified_attributes(folder: Path) -> tuple[dict[str, Any], list[str]]:
    content = _content(folder / METADATA).tobytes()
    try:
        metadata = json.loads(content)
        attributes = metadata["attributes"]
        sound = attributes["checksums"].pop() == _fingerprint(attributes)
        if sound and (metadata["zarr_format"], metadata["node_type"]) == (3, "group"):
            return attributes, attributes.pop("checksums")
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise _mismatch(folder / METADATA)


def _fingerprint(attributes: Mapping[str, Any]) -> str:
    return f"{google_crc32c.value(json.dumps(attributes, sort_keys=True).encode()):08x}"


def _content(path: Path) -> Array:
    """Any other failure, such as a lack of permission, is no reason to throw a checkpoint away."""
    try:
        return np.fromfile(path, np.uint8)
    except (FileNotFoundError, NotADirectoryError):
        raise Damaged(f"{path} is missing") from None
    except OSError as error:
        if error.errno in (errno.EIO, errno.EBADMSG):
            raise Damaged(f"{path} cannot be read ({error.strerror})") from None
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _mismatch(path: Path) -> Damaged:
    return Damaged(f"{path} fails its checksum")


def _chunk_shape(values: Array) -> tuple[int, ...]:
    if values.ndim == 0 or values.size == 0:
        return tuple(max(size, 1) for size in values.shape)
    pieces = -(-values.nbytes // CHUNK_BYTES)
    return (-(-len(values) // pieces), *values.shape[1:])


def _is_text(dtype: np.dtype) -> bool:
    return dtype.kind in "UTO"


def _packed_text(values: Array) -> bytes:
    items = [str(item).encode(errors="backslashreplace") for item in values.ravel()]
    return struct.pack("<I", len(items)) + b"".join(struct.pack("<I", len(item)) + item for item in items)


def _unpacked_text(content: bytes) -> Array:
    items, start = [], 4
    while start < len(content):
        end = start + 4 + struct.unpack_from("<I", content, start)[0]
        items.append(content[start + 4 : end].decode())
        start = end
    return np.array(items, str)
