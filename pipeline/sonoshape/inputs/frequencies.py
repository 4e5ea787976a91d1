"""The frequencies of a table of data: which are used, and which are the same."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.curves import SAME_FREQUENCY
from sonoshape.inputs.formats.quantities import frequencies_in
from sonoshape.inputs.formats.tables import Table

CLOCK_ERROR = 1e-4  # relative: the most by which a frequency is moved, and what a cheap crystal is off by


def above_zero(table: Table, layout: str) -> tuple[Table, Array]:
    """Without the rows at 0 Hz that every FFT begins with, and with the frequencies of the others."""
    frequencies = frequencies_in(table, layout)
    if not (zero := frequencies == 0).any():
        return table, frequencies
    if zero.all():
        raise InputError(f"{table.source}: every frequency is 0, but must be above 0. Check the column.")
    table.context.warn(f"{table.source}: dropped {zero.sum()} row(s) at 0 Hz, where nothing radiates.", code="zero-hz")
    return table.take(np.flatnonzero(~zero)), frequencies[~zero]


def clusters(frequencies: Array) -> Array:
    """(row,): a number that frequencies share if they all but touch."""
    distinct, inverse = np.unique(frequencies, return_inverse=True)
    return np.cumsum(~(np.diff(distinct, prepend=-np.inf) <= SAME_FREQUENCY * distinct))[inverse] - 1


def merged_frequencies(table: Table, frequencies: Array, owners: Array) -> Array:
    """Frequencies that differ only by rounding, or by the receivers' clocks, become the middle one of them.

    Those that one receiver tells apart in one repeat, a row of `owners`, stay as they are.
    """
    cluster = clusters(frequencies)
    distinct, first = np.unique(frequencies, return_index=True)
    counts = np.bincount(cluster[first])
    if counts.max() == 1:
        return frequencies
    middle = distinct[np.cumsum(counts) - 1 - counts // 2][cluster]
    seen = np.unique(np.column_stack([cluster, owners, frequencies]), axis=0)
    resolved = seen[1:, 0][(np.diff(seen[:, :-1], axis=0) == 0).all(1)]
    too_wide = cluster[np.abs(frequencies - middle) > CLOCK_ERROR * middle]
    merged = np.where(np.isin(cluster, np.r_[resolved, too_wide]), frequencies, middle)
    if (shift := np.nanmax(np.abs(merged / frequencies - 1), initial=0)) > 1e-12:
        table.context.warn(
            f"{table.source}: frequencies that differ between receivers by up to {1e6 * shift:.2g} ppm were taken "
            f"as one, which leaves {len(np.unique(merged))} of {len(distinct)}.",
            code="frequencies-merged",
        )
    return merged
