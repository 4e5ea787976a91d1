"""Tables over distance and frequency, made with little more memory than they take."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array, Precision

CHUNK_VALUES = 2**19
CHUNK_BYTES = 128 * CHUNK_VALUES  # of a chunk's intermediate values
KEPT = 8  # tables: two kinds, for the array as moved and as nudged along each axis


class Tables:
    """The last few that were asked for. They are made again in each process."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, ()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            table = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
            if len(self._kept) > KEPT:
                del self._kept[next(iter(self._kept))]
            return table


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
