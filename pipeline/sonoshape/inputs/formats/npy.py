"""NumPy's files: .npy, which is mapped into memory, and .npz, which is read whole."""

from pathlib import Path

import numpy as np

from sonoshape.inputs.files import check_size, reading
from sonoshape.inputs.formats.stored import IN_BLOCKS, MAX_LOADED_BYTES
from sonoshape.inputs.formats.variable import Variable, variables_of


def variables_in(path: Path) -> dict[str, Variable]:
    if path.suffix.lower() == ".npy":
        with reading(path, "a NumPy array of numbers"):
            return dict(variables_of(np.load(path, mmap_mode="r"), "the array"))
    with reading(path, "NumPy arrays of numbers"), path.open("rb") as stream, np.load(stream) as arrays:
        check_size(path, sum(entry.file_size for entry in arrays.zip.infolist()), MAX_LOADED_BYTES, IN_BLOCKS)
        return dict(variables_of(arrays))
