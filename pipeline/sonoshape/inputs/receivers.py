"""Where the receivers are: from a table, Acoular's XML or a shorthand; and which of them to use."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.axes import turned
from sonoshape.inputs.files import RECORDING_SUFFIXES, Context, check_count, reading
from sonoshape.inputs.formats.bare import bare_positions
from sonoshape.inputs.formats.headers import LENGTHS, heading_of
from sonoshape.inputs.formats.layout import read_table
from sonoshape.inputs.formats.positions import Points
from sonoshape.inputs.formats.quantities import NORMAL_ROLES, POSITION_ROLES, normals_in, positions_in
from sonoshape.inputs.formats.readers import points_of
from sonoshape.inputs.formats.tables import Column, Table, label_of, scaled
from sonoshape.inputs.rules import MAX_RECEIVERS, shown
from sonoshape.settings import LARGEST, Channel, Grid, ReceiverSettings, Ring, Settings

LAYOUT = "x, y and optionally z and name"


@dataclass(frozen=True, eq=False)
class Receivers:
    """In the user's order."""

    positions: Array  # (receiver, 3) m
    names: tuple[str, ...]
    places: tuple[str, ...]  # the file and row, or the key, that gave each
    normals: Array | None = None  # (receiver, 2) unit vectors
    aliases: tuple[tuple[str, ...], ...] = ()  # each column of their table that names them, or names their files

    def __len__(self) -> int:
        return len(self.names)

    def take(self, indices: Sequence[int] | Array) -> "Receivers":
        names, places = (tuple(items[index] for index in indices) for items in (self.names, self.places))
        normals = None if self.normals is None else self.normals[indices]
        aliases = tuple(tuple(column[index] for index in indices) for column in self.aliases)
        return Receivers(self.positions[indices], names, places, normals, aliases)


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(number) for number in range(1, count + 1))


def given_receivers(settings: ReceiverSettings, context: Context) -> Receivers | None:
    if settings.file is not None:
        return read_receivers(context.file(settings.file, "receivers.file"), settings, context)
    if settings.ring is not None:
        key, points = "receivers.ring", _ring(settings.ring)
    elif (line := settings.line) is not None:
        key, points = "receivers.line", np.linspace(_point(line.first), _point(line.last), line.count)
    elif settings.grid is not None:
        key, points = "receivers.grid", _grid(settings.grid)
    else:
        return None
    return Receivers(scaled(points, LENGTHS[settings.unit or "m"]), numbered(len(points)), (key,) * len(points))


def read_receivers(path: Path, settings: ReceiverSettings, context: Context) -> Receivers:
    if is_binary(path):
        if (points := points_of(path)) is None:
            raise InputError(
                f"{path} does not hold exactly one list of positions. Save it with an array named positions, which has "
                "x, y and optionally z for each of four or more receivers, or give a table.",
                code="no-positions",
                key="receivers.file",
            )
        return receivers_of(points, settings.unit)
    table = positions_table(path, context)
    calibrating = ("factor", "sensitivity") if settings.calibration == settings.file else ()
    table.warn_of_unused((*POSITION_ROLES, *NORMAL_ROLES, "name", "file", *calibrating))
    return receivers_in(table, settings.unit)


def is_binary(path: Path) -> bool:
    """Of a recording's format, whose positions are no table."""
    return path.suffix.lower() in set(RECORDING_SUFFIXES) - {".npy"}


def receivers_of(points: Points, unit: str | None) -> Receivers:
    """`unit` is the case's. It overrules a format's, which programs do not always keep to."""
    if (wrong := ~(np.abs(points.values) < LARGEST).all(1)).any():
        raise InputError(
            f"{points.source}: position {wrong.argmax() + 1} is {shown(points.values[wrong.argmax()].tolist())}. "
            "Give the positions in a table [receivers] instead.",
            code="bad-position",
            key="receivers.file",
        )
    count, width = points.values.shape
    positions = scaled(np.pad(points.values, ((0, 0), (0, 3 - width))), LENGTHS[unit or points.unit or "m"])
    return Receivers(positions, numbered(count), (points.source,) * count)


def positions_table(path: Path, context: Context) -> Table:
    if path.suffix.lower() == ".npy":
        with reading(path, "a NumPy array"):
            return points_table(str(path), np.load(path, mmap_mode="r"), context)
    return read_table(path, (*POSITION_ROLES, "name"), LAYOUT, context, others=[bare_positions])


def points_table(source: str, points: Array, context: Context) -> Table:
    if points.ndim == 2 and len(points) in (2, 3) and points.shape[1] not in (2, 3):
        points = points.T
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not 0 < len(points) <= MAX_RECEIVERS:
        raise InputError(f"{source} has the shape {points.shape}. Give a row of x, y and optionally z per receiver.")
    columns = [Column(heading_of(name), np.array(axis)) for name, axis in zip("xyz", points.T, strict=False)]
    return Table(source, columns, np.arange(1, len(points) + 1), context)


def receivers_in(table: Table, unit: str | None) -> Receivers:
    check_count(table.source, len(table.rows), MAX_RECEIVERS, "receivers")
    positions = positions_in(table, LAYOUT, unit)
    if (missing := np.isnan(positions).any(1)).any():  # dropping the row would shift every later channel
        raise InputError(
            f"{table.place(int(missing.argmax()))}: a coordinate is missing. Every channel needs one; "
            "to leave a channel out, give it any position and list it in receivers.drop."
        )
    names = names_in(table)
    places = tuple(table.place(row) for row in range(len(names)))
    rows = np.arange(len(names))
    aliases = tuple(
        tuple(table.labels(c)) for role in ("file", "name") for c in table.columns if c.heading.role == role
    )
    return Receivers(positions, names, places, normals_of(table, rows, rows), aliases).take(channel_order(table, names))


def normals_of(table: Table, rows: Array, channels: Array) -> Array | None:
    """(channel, 2). `channels` says whose each of the `rows` is; a channel's rows must agree."""
    if (normals := normals_in(table)) is None:
        return None
    first = normals[rows[np.unique(channels, return_index=True)[1]]]
    if (wrong := ~(np.abs(normals[rows] - first[channels]) < 1e-3).all(1)).any():
        raise InputError(
            f"{table.place(rows[wrong][0])}: normal_x and normal_y are missing, or differ from an earlier row of this "
            "receiver. Give each receiver one direction.",
            code="bad-normal",
        )
    return first


def names_in(table: Table) -> tuple[str, ...]:
    column = table.find("name") or table.find("index")
    names = tuple(table.labels(column)) if column else numbered(len(table.rows))
    if table.find("name") is None and set(names) == {"0", *numbered(len(names) - 1)}:
        return tuple(str(int(name) + 1) for name in names)
    if table.find("name") is None and set(names) != set(numbered(len(names))):
        return numbered(len(names))  # an index that does not count the channels says nothing about them
    counts = Counter(names)
    for row, name in enumerate(names):
        if not name or counts[name] > 1:
            raise InputError(f"{table.place(row)}: the name {shown(name)} is empty or not unique. Give each its own.")
    return names


def channel_order(table: Table, names: Sequence[str]) -> list[int]:
    """Rows that carry the channels' numbers may come in any order. Otherwise the rows' order is the channels'."""
    if all(name.isdecimal() for name in names):
        numbers = [int(name) for name in names]
        if table.find("name") is None or max(numbers) - min(numbers) < len(names) and min(numbers) <= 1:
            return sorted(range(len(names)), key=numbers.__getitem__)
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in names]
    if all(parts) and (counted := [int(part[2]) for part in parts if part]) != sorted(counted):
        table.context.warn(
            f"{table.source}: the names are not in ascending order. Channels are matched to the rows in their order; "
            "to match by number, put a column channel with 1, 2, ... first.",
            code="receiver-order",
            key="receivers.file",
        )
    return list(range(len(names)))


def moved(positions: Array, settings: Settings) -> Array:
    """In the problem's axes."""
    return turned(positions + _point(settings.receivers.offset or (0.0, 0.0)), settings.source.plane)


def chosen(names: Sequence[str], settings: ReceiverSettings) -> list[int]:
    """The indices that `receivers.use` and `receivers.drop` leave, ascending."""
    used = range(len(names)) if settings.use is None else indices_of(settings.use, names, "receivers.use")
    kept = sorted(set(used) - set(indices_of(settings.drop or (), names, "receivers.drop")))
    if not kept:
        raise InputError("receivers.use and receivers.drop leave no receiver. Keep at least one.", key="receivers.use")
    return kept


def indices_of(channels: Sequence[Channel], names: Sequence[str], key: str) -> list[int]:
    """Where the names are numbers, a number is a name. Otherwise it counts from 1."""
    by_name = {name.casefold(): index for index, name in enumerate(names)}
    if not all(name.isdecimal() for name in names):
        by_name = {name: index for index, name in enumerate(numbered(len(names)))} | by_name
    indices = []
    for channel in channels:
        label = label_of(channel).casefold()
        run = None if label in by_name else re.fullmatch(r"(\d{1,6}) ?[-–] ?(\d{1,6})(?: by ([1-9]\d{0,5}))?", label)
        labels = [str(n) for n in range(int(run[1]), int(run[2]) + 1, int(run[3] or 1))] if run else []
        for each in labels or [label]:
            if each not in by_name:
                raise InputError(
                    f"{key}: there is no channel {shown(each)} among the {len(names)}, from {shown(names[0])} to "
                    f'{shown(names[-1])}. Give a name, a number, or a run such as "1-8" or "1-64 by 4".',
                    code="no-such-channel",
                    key=key if key.startswith(("receivers.", "recording.")) and " " not in key else None,
                )
            indices.append(by_name[each])
    return indices


def channels_in(table: Table, labels: Sequence[str], names: Sequence[str], blank_allowed: bool = False) -> Array:
    """(row,): the index of the name that each row's label stands for. NaN for an empty label, if that is allowed."""
    known = {"": np.nan} if blank_allowed else {}
    for row, label in enumerate(labels):
        if label not in known:
            known[label] = indices_of([label], names, table.place(row))[0]
    return np.array([known[label] for label in labels])


def _point(coordinates: Sequence[float]) -> Array:
    return np.array([*coordinates, 0.0][:3])


def _ring(ring: Ring) -> Array:
    step = 360 / ring.count if ring.step_deg is None else ring.step_deg
    angles = np.radians(ring.start_deg + step * np.arange(ring.count))
    circle = np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1).round(15)
    return _point(ring.center) + ring.radius * circle


def _grid(grid: Grid) -> Array:
    x, y = np.meshgrid(np.linspace(*grid.x, grid.count[0]), np.linspace(*grid.y, grid.count[1]))
    return np.stack([x.ravel(), y.ravel(), np.full(x.size, grid.z)], -1)
