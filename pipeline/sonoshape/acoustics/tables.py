"""Tables over distance and frequency, made with little more memory than they take."""

from collections.abc import Callable

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array, Precision

CHUNK_VALUES = 2**19
CHUNK_BYTES = 128 * CHUNK_VALUES  # of a chunk's intermediate values


def run_lengths(first: Array, length: int) -> tuple[Array, Array]:
    """The union of the runs of whole numbers [first, first + length), as the starts and lengths of disjoint runs."""
    starts = np.unique(first)
    return starts, np.minimum(np.diff(starts, append=starts[-1] + length), length)


def covered(first: Array, length: int) -> Array:
    """The numbers in that union, ascending."""
    starts, lengths = run_lengths(first, length)
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)


def tabulated(columns: Callable[[Physics], Array], physics: Physics, rows: tuple[int, ...], dtype: Precision) -> Array:
    """(*rows, frequency) complex. `columns` gives the same for a few frequencies at a time."""
    table = np.empty((*rows, len(physics.wavenumbers)), np.result_type(dtype, 1j))
    step = max(CHUNK_VALUES // int(np.prod(rows)), 1)
    for low in range(0, table.shape[-1], step):
        table[..., low : low + step] = columns(physics.restricted(slice(low, low + step)))
    return table
