"""Complex values as a table or a recording gave them, and their sorting into a `Measurement`."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.fields import fields_in
from sonoshape.inputs.files import Context, check_count, natural_order
from sonoshape.inputs.formats.quantities import (
    DATA_LAYOUT,
    DATA_ROLES,
    EMITTER_ROLES,
    NORMAL_ROLES,
    amplitudes_in,
    is_literal,
    positions_in,
    values_in,
)
from sonoshape.inputs.formats.tables import Table
from sonoshape.inputs.frequencies import above_zero, clusters, merged_frequencies
from sonoshape.inputs.own_settings import with_own_settings
from sonoshape.inputs.receivers import Receivers, channels_in, chosen, given_receivers, normals_of, numbered
from sonoshape.inputs.rules import MAX_FREQUENCIES, MAX_RECEIVERS, refuse_keys, shown
from sonoshape.inputs.scatterer_rules import refuse_without_emitters
from sonoshape.problem import Measurement
from sonoshape.settings import Settings

BY_PAIR = ("frequencies", "channels", "values", "std", "written", "views", "incident")  # their last axis


@dataclass(frozen=True, eq=False)
class Readings:
    """Under exp(-iwt), with the pairs of a frequency and a channel in the user's order."""

    source: str
    receivers: Receivers  # one for each channel, used or not
    frequencies: Array  # (pair,) Hz
    channels: Array  # (pair,) indices into receivers
    values: Array  # (repeat, pair)
    std: Array | None = None  # (pair,)
    written: Array | None = None  # (pair,) each one's place among the file's pairs, for a covariance matrix
    written_count: int = 0
    std_is_floor: bool = False
    unknown_start: bool = False
    reference: int | None = None  # a channel
    cross_spectra: Array | None = None  # (frequency, channel, channel) of those in the pairs, each axis ascending
    averages: float | None = None
    bandwidths: Array | None = None
    pure_tones: bool = False
    traces: Array | None = None
    instants: Array | None = None
    emitters: Receivers | None = None  # of a scatterer, used or not
    views: Array | None = None  # (pair,) indices into emitters
    incident: Array | None = None  # (repeat, pair): the field without the object, which `values` no longer hold

    @property
    def places(self) -> Array:
        """(place, 3): the receivers in use, then any emitters."""
        used = self.receivers.positions[np.unique(self.channels)]
        return used if self.emitters is None else np.concatenate([used, self.emitters.positions])

    def take(self, pairs: Array) -> "Readings":
        arrays = {name: getattr(self, name) for name in BY_PAIR}
        return replace(self, **{name: array[..., pairs] for name, array in arrays.items() if array is not None})


def readings_from(table: Table, settings: Settings, context: Context) -> tuple[Readings, Settings]:
    is_scan = table.gridded and settings.data.file
    needless = set(vars(settings.recording)) - ({"variable", "layout"} if is_scan else set())
    refuse_keys(settings.recording, f"{table.source} is a table of spectra", sorted(needless))
    readings = table_readings(table, given_receivers(settings.receivers, context), settings)
    return readings, with_own_settings(settings, table.setup, readings.places, context)


def table_readings(table: Table, given: Receivers | None, settings: Settings) -> Readings:
    table, frequencies = above_zero(table, DATA_LAYOUT)
    if settings.receivers.use is None and settings.receivers.drop is None:  # before the other columns are read
        count = len(np.unique(clusters(frequencies[~np.isnan(frequencies)])))
        check_count(table.source, count, MAX_FREQUENCIES, "frequencies")
    repeats = _repeats(table)
    emitters, views = _emitters(table, np.stack([clusters(frequencies), repeats], -1), settings)
    if given is None:
        receivers, channels = _own_receivers(table, np.stack([clusters(frequencies), repeats, views], -1), settings)
    else:
        receivers, channels = _named_receivers(table, given)
    values, incident, used = (
        (values_in(table, DATA_LAYOUT), None, ()) if emitters is None else fields_in(table, DATA_LAYOUT)
    )
    std = _std(table)
    frequencies = merged_frequencies(table, frequencies, np.stack([channels, repeats, views], -1))
    replace(table, columns=[c for c in table.columns if not is_literal(c)]).warn_of_unused((*DATA_ROLES, *used))
    needed = frequencies, channels, views, values, repeats, *(more for more in (std, incident) if more is not None)
    rows = np.flatnonzero(table.complete(*needed))
    pairs = first_seen(np.stack([frequencies, channels, views], -1))
    rows = _without_duplicates(table, rows, np.stack([pairs, repeats], -1), values)
    grid = _by_repeat(table, rows, pairs, repeats)
    if settings.data.time_convention == "exp(+iwt)":
        values, incident = values.conj(), None if incident is None else incident.conj()
    readings = Readings(
        table.source,
        receivers,
        frequencies[grid[0]],
        channels[grid[0]].astype(np.int64),
        values[grid],
        std=None if std is None else np.sqrt(np.mean(std[grid] ** 2, axis=0)),
        written=pairs[grid[0]],
        written_count=int(pairs.max()) + 1,
        emitters=emitters,
        views=None if emitters is None else views[grid[0]].astype(np.int64),
        incident=None if incident is None else incident[grid],
    )
    if not (kept := np.isin(readings.channels, chosen(receivers.names, settings.receivers))).any():
        message = f"{table.source} has no complete row for the receivers in use. Check receivers.use and drop."
        raise InputError(message, key="receivers.use")
    return readings.take(kept)


def first_seen(keys: Array) -> Array:
    """Number the distinct rows of `keys` in the order in which they first appear."""
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def among(matrices: Array, channels: Array) -> Array:
    """(frequency, channel, channel): the rows and columns of these channels, in this order."""
    return np.ascontiguousarray(matrices[:, channels[:, None], channels])


def measurement_of(readings: Readings) -> tuple[Measurement, Readings, Receivers]:
    """Sorted by frequency and position, so that the order of a file's rows cannot touch a result."""
    if readings.emitters is not None and readings.views is not None:
        used, _, rank = _by_position(readings.emitters, readings.views)
        readings = replace(readings, emitters=readings.emitters.take(used), views=rank[readings.views])
    used, order, rank = _by_position(readings.receivers, readings.channels)
    views = [] if readings.views is None else [readings.views]
    readings = readings.take(np.lexsort([*views, rank[readings.channels], readings.frequencies]))
    frequencies, frequency_index = np.unique(readings.frequencies, return_inverse=True)
    check_count(readings.source, len(frequencies), MAX_FREQUENCIES, "frequencies")
    if not readings.values.any():
        cause = "every value is 0" if readings.incident is None else "the total field is the incident one throughout"
        raise InputError(f"{readings.source}: {cause}. Check that it is the file you meant.")
    receivers = readings.receivers.take(used)
    measurement = Measurement(
        frequencies,
        receivers.positions,
        receivers.names,
        frequency_index,
        rank[readings.channels],
        np.ascontiguousarray(readings.values),
        np.ones(len(frequencies), complex),
        readings.std,
        std_is_floor=readings.std_is_floor,
        unknown_start=readings.unknown_start,
        reference=None if readings.reference is None else int(rank[readings.reference]),
        normals=receivers.normals,
        cross_spectra=None if readings.cross_spectra is None else among(readings.cross_spectra, order),
        averages=readings.averages,
        bandwidths=readings.bandwidths,
        pure_tones=readings.pure_tones,
        traces=readings.traces,
        instants=readings.instants,
        emitters=None if readings.emitters is None else readings.emitters.positions,
        emitter_names=() if readings.emitters is None else readings.emitters.names,
        emitter_index=readings.views,
    )
    return measurement, readings, receivers


def _by_position(receivers: Receivers, channels: Array) -> tuple[Array, Array, Array]:
    """The channels in use by position, the order that sorts them so, and every channel's place among them."""
    used = np.unique(channels)
    order = np.lexsort(receivers.positions[used].T[::-1])
    rank = np.zeros(len(receivers), np.int64)
    rank[used[order]] = np.arange(len(used))
    return used[order], order, rank


def _emitters(table: Table, occasions: Array, settings: Settings) -> tuple[Receivers | None, Array]:
    """The table's emitters, and each row's index into them. Any column that only a scatterer has asks for them."""
    marks = [c.heading.text for c in table.columns if (c.heading.role or "").startswith(("emitter", "incident"))]
    if not marks:
        refuse_without_emitters(settings, f"{table.source} has no emitters")
        return None, np.zeros(len(table.rows))
    layout = f"emitter_x and emitter_y, since {shown(marks[0])} marks it as a scatterer's data"
    positions = positions_in(table, layout, settings.receivers.unit, EMITTER_ROLES)
    if table.find("x"):
        heard = first_seen(np.nan_to_num(positions_in(table, DATA_LAYOUT, settings.receivers.unit)))
    else:
        heard = first_seen(np.array(table.labels(table.need("name", DATA_LAYOUT))))
    return _distinct(table, positions, "emitter", np.column_stack([occasions, heard]))


def _own_receivers(table: Table, occasions: Array, settings: Settings) -> tuple[Receivers, Array]:
    receivers, channels = _distinct(table, positions_in(table, DATA_LAYOUT, settings.receivers.unit), "name", occasions)
    placed = np.flatnonzero(~np.isnan(channels))
    return replace(receivers, normals=normals_of(table, placed, channels[placed].astype(int))), channels


def _distinct(table: Table, positions: Array, role: str, occasions: Array) -> tuple[Receivers, Array]:
    """The distinct positions, named by the column of that role, and each row's index into them.

    A position counts several times if it has several names on one occasion, such as a frequency and a repeat.
    """
    column, what = table.find(role), "emitters" if role == "emitter" else "receivers"
    labels = np.array(table.labels(column) if column else [""] * len(positions))
    placed = np.flatnonzero(~np.isnan(positions).any(1))
    channels = np.full(len(positions), np.nan)
    channels[placed] = first_seen(positions[placed])
    if column is not None:
        named = np.column_stack([channels, np.unique(labels, return_inverse=True)[1]])[placed]
        seen = np.unique(np.column_stack([occasions[placed], named]), axis=0)
        shared = seen[1:, -2][(np.diff(seen[:, :-1], axis=0) == 0).all(1)]
        named[~np.isin(named[:, 0], shared), 1] = 0
        channels[placed] = first_seen(named)
    first = placed[np.unique(channels[placed], return_index=True)[1]]
    check_count(table.source, len(first), MAX_RECEIVERS, what)
    names = tuple(labels[first].tolist())
    if not all(names) or len(set(names)) < len(names):  # such as one microphone moved from place to place
        names = numbered(len(first))
    return Receivers(positions[first], names, tuple(table.place(row) for row in first)), channels


def _named_receivers(table: Table, given: Receivers) -> tuple[Receivers, Array]:
    if any(map(table.find, ("x", "y", *NORMAL_ROLES))):
        raise InputError(
            f"{table.source} has positions or normals, and [receivers] gives them too. Remove one of the two."
        )
    column = table.need("name", "frequency_hz, receiver, real, imag, when [receivers] gives the positions")
    return given, channels_in(table, table.labels(column), given.names, blank_allowed=True).astype(float)


def _std(table: Table) -> Array | None:
    if (column := table.find("std")) is None:
        return None
    std = amplitudes_in(table, column)
    table.refuse(std < 1e-100, column, "above 0")
    return std


def _repeats(table: Table) -> Array:
    """Each row's repeat, counted in the natural order of their labels."""
    if (column := table.find("repeat")) is None:
        return np.zeros(len(table.rows))
    labels = table.labels(column)
    rank = {label: index for index, label in enumerate(sorted(set(labels) - {""}, key=natural_order))}
    return np.array([rank.get(label, np.nan) for label in labels], float)


def _without_duplicates(table: Table, rows: Array, keys: Array, values: Array) -> Array:
    _, first, inverse = np.unique(keys[rows], axis=0, return_index=True, return_inverse=True)
    originals = rows[first][inverse.ravel()]
    if (clash := values[rows] != values[originals]).any():
        what = "frequency, emitter and receiver" if table.find("emitter_x") else "frequency and receiver"
        raise InputError(
            f"{table.place(rows[clash][0])}: this {what} are already in row "
            f"{table.rows[originals[clash][0]]}, with another value. If they are repeated recordings, "
            "number them in a column repeat; otherwise remove one.",
            code="duplicate-row",
        )
    if copies := len(rows) - len(first):
        where = table.place(rows[rows != originals][0])
        table.context.warn(
            f"{where}: dropped {copies} row(s) that only repeat an earlier one, this being the first.",
            code="rows-dropped",
        )
    return rows[np.sort(first)]


def _by_repeat(table: Table, rows: Array, pairs: Array, repeats: Array) -> Array:
    """(repeat, pair): the row of each value, for the pairs that every repeat has."""
    _, repeat = np.unique(repeats[rows], return_inverse=True)
    _, pair, counts = np.unique(pairs[rows], return_inverse=True, return_counts=True)
    whole = counts == repeat.max() + 1
    if not whole.all():
        found = (
            f"{table.place(rows[~whole[pair]][0])}: {(~whole).sum()} of {len(whole)} pairs of a frequency and a "
            "receiver are not in every repeat, this one among them."
        )
        if whole.mean() < 0.5:
            raise InputError(f"{found} Remove the repeats that are incomplete.")
        table.context.warn(f"{found} They were dropped from all repeats.", code="rows-dropped")
    kept = whole[pair]
    return rows[kept][np.lexsort([pair[kept], repeat[kept]])].reshape(repeat.max() + 1, -1)
