"""Tables over a path's length and the frequency.

Along one path the kernel depends on the length alone. So any source reduces to a short profile over the length, a
product with a table gives all frequencies at once, and no matrix of data by nodes is ever formed.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sonoshape.acoustics.lattice import Lattice
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array, Precision
from sonoshape.compiled import compiled

CHUNK_VALUES = 2**19
CHUNK_BYTES = 128 * CHUNK_VALUES  # of a chunk's intermediate values
KEPT = 16  # tables: four kinds, for the array as moved and as nudged along each axis

# From a transfer, ascending whole numbers and a step in metres to the rows (number, frequency) at their multiples.
Columns = Callable[[Transfer, Array, float], Array]


class Tables:
    """The last few that were asked for. They are made again in each process."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Tables, ()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            table = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
            if len(self._kept) > KEPT:
                del self._kept[next(iter(self._kept))]
            return table


class Sight(NamedTuple):
    """The paths, about the domain's centre and in a table's steps, which single precision can hold at any scale."""

    images: Array  # (path, receiver, 3)
    rays: Array  # as a lattice's
    bounds: Array  # (4,): its least x and y, then its greatest
    near: Array  # (path, receiver): the least length, less `first`
    first: Array  # (path, receiver): the length at which its rows begin
    rows: Array  # (path, receiver): where that is in the table
    samples: int  # rows that each needs


@dataclass(frozen=True, eq=False)
class Table:
    step: float  # m
    centre: Array
    sight: Sight
    values: Array  # (path, row, frequency), with each path's factor

    @classmethod
    def of(cls, transfer: Transfer, lattice: Lattice, step: float, columns: Columns, dtype: Precision) -> "Table":
        first, samples = sampling(lattice.near / step, lattice.far / step)
        used = covered(first, samples)
        values = np.empty((len(first), len(used), len(transfer.frequencies)), np.result_type(dtype, 1j))
        count = max(CHUNK_VALUES // (len(first) * len(used)), 1)
        for own in (slice(low, low + count) for low in range(0, values.shape[-1], count)):
            values[..., own] = columns(transfer.restricted(own), used, step) * transfer.factors[:, None, own]
        bounds = (np.reshape(transfer.domain.bounds, (2, 2)).T - transfer.domain.center).ravel() / step
        where = (transfer.images - transfer.centre) / step, lattice.rays / (step**2, 1), bounds
        sight = Sight(*where, lattice.near / step - first, first, np.searchsorted(used, first), samples)
        return cls(step, transfer.centre[:2], sight, values)

    def in_steps(self, points: Array) -> Array:
        """(2, point), from points (point, 2)."""
        return np.ascontiguousarray((points - self.centre).T / self.step, self.values.real.dtype)


def kernel_values(transfer: Transfer, used: Array, step: float) -> Array:
    return transfer.radial(np.maximum(used, 0.25) * step)  # the kernel is singular at 0


def sampling(near: Array, far: Array) -> tuple[Array, int]:
    """A sight's `first` and `samples`."""
    first = np.floor(near).astype(np.int64) - 2
    return first, int((far - first).max()) + 5


def run_lengths(first: Array, length: int) -> tuple[Array, Array]:
    """The union of the runs of whole numbers [first, first + length), as the starts and lengths of disjoint runs."""
    starts = np.unique(first)
    return starts, np.minimum(np.diff(starts, append=starts[-1] + length), length)


def covered(first: Array, length: int) -> Array:
    """The numbers in that union, ascending."""
    starts, lengths = run_lengths(first, length)
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)


@compiled(fastmath=True)
def add_heard(spectra: Array, low: int, high: int, frequency: Array, fields: Array) -> None:
    """Add one receiver's spectra (n, 2 frequency) to its data low:high of the fields (n, datum)."""
    heard = spectra.view(fields.dtype)
    for n in range(len(fields)):
        for datum in range(low, high):
            fields[n, datum] += heard[n, frequency[datum]]
