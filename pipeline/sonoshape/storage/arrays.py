"""Zarr arrays, encoded and decoded by the zarr package, in files that are written and read here.

zarr works on a store in memory, a chunk at a time. Its own store on disk would sync nothing, make missing folders, read
a missing chunk as fill values, and keep writing from its event loop's thread after the caller was interrupted.
"""

import errno
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError

METADATA = "zarr.json"
Shape = tuple[int, ...]


class Damaged(InputError):
    """A file of the store is missing, or is not what was written."""

    code = "damaged"


class ChunkedArray:
    """Split along its first axis only. It holds no values between calls, and serves one thread."""

    def __init__(self, array: Any, files: dict[str, Any]) -> None:
        self._array, self._files = array, files
        self.metadata: bytes = files[METADATA].to_bytes()

    @classmethod
    def create(
        cls,
        shape: Shape,
        chunks: Shape,
        dtype: Any,
        *,
        dims: tuple[Any, ...] | None = None,
        attributes: Mapping[Any, Any] | None = None,
        compress: bool = False,
        transposed: bool = False,
    ) -> Self:
        """`transposed`: each chunk is stored with its axes reversed, and is read back in Fortran's order."""
        import zarr  # slow to import, and a run computes meanwhile
        from zarr.codecs import Crc32cCodec, TransposeCodec, ZstdCodec

        files: dict[str, Any] = {}
        dtype = np.dtype(dtype)
        array = zarr.create_array(
            zarr.storage.MemoryStore(files),
            shape=shape,
            chunks=chunks,
            dtype=str if _is_text(dtype) else dtype.newbyteorder("="),
            fill_value={"f": np.nan, "c": complex(np.nan, np.nan)}.get(dtype.kind),
            filters=[TransposeCodec(order=range(len(shape))[::-1])] if transposed else None,
            compressors=[ZstdCodec(level=1), Crc32cCodec()] if compress else [Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=dims,
            attributes=dict(attributes or {}),
            zarr_format=3,
            overwrite=True,  # spares the search for an earlier array
            config={"write_empty_chunks": True},
        )
        return cls(array, files)

    @classmethod
    def open(cls, metadata: bytes) -> Self:
        import zarr

        files = {METADATA: _buffer(metadata)}
        place = zarr.storage.StorePath(zarr.storage.MemoryStore(files))
        return cls(zarr.Array.from_dict(place, json.loads(metadata)), files)  # a tenth of open_array's time

    @property
    def dims(self) -> tuple[str, ...]:
        return self._array.metadata.dimension_names or ()

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self._array.attrs)

    def encoded(self, values: Array, first_row: int = 0) -> Iterator[tuple[str, Array]]:
        """The name and the bytes of each chunk that these rows fill. `first_row` starts a chunk."""
        if _is_text(values.dtype):
            texts = [str(item).encode(errors="backslashreplace").decode() for item in values.ravel()]
            values = np.array(texts, np.dtypes.StringDType()).reshape(values.shape)
        rows = range(first_row, first_row + len(values)) if values.ndim else None
        for name, in_array, in_rows in self._chunks(rows):
            self._array[in_array] = values[in_rows]
            yield name, self._files.pop(name).as_numpy_array()

    def read(self, folder: Path, rows: range | None = None) -> Array:
        """Raises Damaged, naming the file."""
        array = self._array
        if rows is None and array.ndim:
            rows = range(array.shape[0])
        transposed = any(codec.to_dict()["name"] == "transpose" for codec in array.filters)
        shape = () if rows is None else (len(rows), *array.shape[1:])
        values = np.empty(shape, array.dtype, order="F" if transposed else "C")
        for name, in_array, in_rows in self._chunks(rows):
            self._files[name] = _buffer(content_of(folder / name))
            try:
                values[in_rows] = array[in_array]
            except (ValueError, TypeError, RuntimeError):  # zeros pass the checksum of nothing, and fail a later codec
                raise mismatch(folder / name) from None
            finally:
                del self._files[name]
        return np.array(values.tolist(), str).reshape(shape) if _is_text(values.dtype) else values

    def _chunks(self, rows: range | None) -> Iterator[tuple[str, Any, Any]]:
        """Each chunk that holds some of the rows: its name, and where they lie in the array and among the rows."""
        array = self._array
        if rows is None:
            yield array.metadata.encode_chunk_key(()), ..., ...
        elif array.size:
            size = array.chunks[0]
            for index in range(rows.start // size, -(-rows.stop // size)):
                start, stop = max(index * size, rows.start), min((index + 1) * size, rows.stop)
                name = array.metadata.encode_chunk_key((index, *[0] * (array.ndim - 1)))
                yield name, slice(start, stop), slice(start - rows.start, stop - rows.start)


def content_of(path: Path) -> bytes:
    """Any other failure, such as a lack of permission, is no reason to throw a checkpoint away."""
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise Damaged(f"{path} is missing") from None
    except OSError as error:
        if error.errno in (errno.EIO, errno.EBADMSG):
            raise Damaged(f"{path} cannot be read ({error.strerror})") from None
        raise InputError(f"Cannot read {path}: {error.strerror}.", code="unreadable") from None


def mismatch(path: Path) -> Damaged:
    return Damaged(f"{path} fails its checksum")


def _buffer(content: bytes) -> Any:
    from zarr.buffer import cpu

    return cpu.Buffer.from_bytes(content)


def _is_text(dtype: np.dtype) -> bool:
    return dtype.kind in "UTO"
