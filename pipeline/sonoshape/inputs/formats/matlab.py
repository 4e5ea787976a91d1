"""MATLAB's files: v7.3, which is HDF5, and the older ones, which are read whole."""

import os
import struct
import warnings
import zlib
from pathlib import Path

from sonoshape.inputs.files import check_size, first_bytes, reading
from sonoshape.inputs.formats import hdf5
from sonoshape.inputs.formats.stored import IN_BLOCKS, MAX_LOADED_BYTES
from sonoshape.inputs.formats.variable import Variable, variables_of

COMPRESSED = 15  # the type of an element


def variables_in(path: Path) -> dict[str, Variable]:
    if first_bytes(path).startswith(b"MATLAB 7.3"):
        return hdf5.variables_in(path, matlab=True)
    from scipy import io

    with reading(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about strings, dates and tables, which all come under one name
        check_size(path, _unpacked_size(path), MAX_LOADED_BYTES, IN_BLOCKS)
        return dict(variables_of(io.loadmat(path, simplify_cells=True)))


def _unpacked_size(path: Path) -> int:
    """From the elements' tags, since `scipy.io.whosmat` fails on strings, dates and tables."""
    order, total = {b"IM": "<II", b"MI": ">II"}.get(first_bytes(path)[126:]), 0
    with path.open("rb") as stream:
        stream.seek(128)
        while order and len(head := stream.read(1024)) >= 8:
            kind, size = struct.unpack_from(order, head)
            inner = zlib.decompressobj().decompress(head[8:], 8) if kind == COMPRESSED else head
            total += struct.unpack_from(order, inner)[1]
            stream.seek(8 + size - len(head), os.SEEK_CUR)
    return max(total, path.stat().st_size)
