"""From the files of `data.file`, when they hold spectra, to one table with a row for each value."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.formats.headers import Heading
from sonoshape.inputs.formats.tables import Column, Table
from sonoshape.inputs.formats.wide import CHANNEL
from sonoshape.inputs.pairing import by_count, by_name, labels_of, misplaced
from sonoshape.inputs.receivers import Receivers, chosen
from sonoshape.inputs.rules import shown
from sonoshape.settings import Settings


def joined(tables: list[Table], files: Sequence[Path], given: Receivers | None, settings: Settings) -> Table:
    if len(tables) > 1 and not any(table.find("x") or table.find("name") for table in tables):
        receivers = needed(given, f"data.file names {len(files)} files, one for each receiver")
        tables = one_for_each(tables, files, receivers, chosen(receivers.names, settings.receivers), "data.file")
    table = stacked(tables)
    if (column := table.find("name")) and column.heading.text == CHANNEL:
        receivers = needed(given, f"{table.source} has columns for each receiver")
        return _with_receivers_named(table, column, receivers, chosen(receivers.names, settings.receivers))
    return table


def one_for_each(
    tables: list[Table], files: Sequence[Path], receivers: Receivers, used: Sequence[int], key: str
) -> list[Table]:
    """With a column that names each file's receiver: by the file's name, or else by its place in the list."""
    labels = labels_of(files)
    indices = by_name(labels, receivers) or _in_order(labels, receivers, used) or by_count(labels, len(receivers))
    if indices is None:
        raise _unpaired(f"{key} names {len(files)} files", labels, receivers, key)
    return [
        replace(table, columns=[*table.columns, Column(Heading("receiver", "name"), [name] * len(table.rows))])
        for table, name in zip(tables, (receivers.names[index] for index in indices), strict=True)
    ]


def _with_receivers_named(table: Table, column: Column, receivers: Receivers, used: Sequence[int]) -> Table:
    """A wide table's columns go to receivers by name, or else by their numbers, or else in their order."""
    labels = list(dict.fromkeys(column.cells))
    indices = by_name(labels, receivers) or by_count(labels, len(receivers)) or _in_order(labels, receivers, used)
    if indices is None:
        raise _unpaired(f"{table.source} has columns for {len(labels)} receivers", labels, receivers, "data.file")
    names = {label: receivers.names[index] for label, index in zip(labels, indices, strict=True)}
    return table.replaced(column, Column(column.heading, [names[label] for label in column.cells]))


def stacked(tables: Sequence[Table]) -> Table:
    """One below the other."""
    first = tables[0]
    if len(tables) == 1:
        return first
    keyed = [{(c.heading.role or c.heading.text, c.heading.unit): c for c in table.columns} for table in tables]
    for table, columns in zip(tables, keyed, strict=True):
        if set(columns) != set(keyed[0]) or len(columns) < len(table.columns):
            raise InputError(
                f"{table.source} has the columns {shown([c.heading.text for c in table.columns])}, but {first.source} "
                f"has {shown([c.heading.text for c in first.columns])}. Give each once, in the same units in all files."
            )
    return replace(
        first,
        source=f"{first.source} and {len(tables) - 1} more",
        columns=[Column(c.heading, [cell for own in keyed for cell in own[k].cells]) for k, c in keyed[0].items()],
        rows=np.concatenate([table.rows for table in tables]),
        sources=np.repeat(np.array([table.source for table in tables], object), [len(t.rows) for t in tables]),
    )


def needed(receivers: Receivers | None, cause: str) -> Receivers:
    if receivers is None:
        raise InputError(
            f"{cause}, but nothing says where they are. Add a table [receivers] with file, ring, line or grid.",
            code="no-positions",
            key="receivers.file",
        )
    return receivers


def _in_order(labels: Sequence[str], receivers: Receivers, used: Sequence[int]) -> list[int] | None:
    indices = list(range(len(labels)) if len(labels) == len(receivers) else used)
    fits = len(indices) == len(labels) and not misplaced(labels, [receivers.names[index] for index in indices])
    return indices if fits else None


def _unpaired(cause: str, labels: list[str], receivers: Receivers, key: str) -> InputError:
    return InputError(
        f"{cause}, {shown(labels)}, which do not match the {len(receivers)} receivers, {shown(receivers.names)}. "
        "Give one for each, or name the receivers alike in both.",
        code="unpaired",
        key=key,
    )
