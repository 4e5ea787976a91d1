"""Which store is whose. A store is taken for a run only if the problem inside it is that run's."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sonoshape.errors import InputError
from sonoshape.execution.sweep.mapping import on_threads
from sonoshape.execution.sweep.points import DIGESTED, Point, described, identity_of, text_of
from sonoshape.storage.reading import read_problem

SLUG_LENGTH = 60


def store_name(values: Mapping[str, Any]) -> str:
    """Readable, safe on any file system and in a shell, and unique by its hash, whatever the values hold."""
    ordered = sorted(values.items())
    slug = "_".join(f"{key.rpartition('.')[2]}-{_word(text_of(value))}" for key, value in ordered)
    return f"{slug[:SLUG_LENGTH]}_{hashlib.sha256(json.dumps(ordered).encode()).hexdigest()[:8]}.zarr"


def stores_for(points: Sequence[Point], folder: Path, warn: Callable[[str], None]) -> list[Path]:
    found = sorted(folder.glob("*.zarr"))
    present = dict(zip(found, on_threads(_identity_in, found), strict=True))
    named = [folder / store_name(point.values) for point in points]
    # When one more setting is swept, the names change: the earlier runs are then known by what they hold.
    spare: dict[str, list[Path]] = {}
    for store in sorted(present.keys() - named):
        spare.setdefault(_label(present[store]), []).append(store)
    stores = []
    for point, store in zip(points, named, strict=True):
        if (identity := present.get(store)) is not None:
            _require_same(point, store, identity)
        twins = spare.get(_label(point.identity))
        stores.append(twins.pop(0) if twins and store not in present else store)
    if others := [store.name for group in spare.values() for store in group]:
        listed = ", ".join(others[:3]) + (f" and {len(others) - 3} more" if len(others) > 3 else "")
        warn(f"{folder} also holds runs of other settings or data, which are kept but not summarised: {listed}.")
    return stores


def _word(text: str) -> str:
    return "-".join(re.findall(r"-?[A-Za-z0-9]+(?:\.[A-Za-z0-9]+)*", text)).replace("--", "-")


def _identity_in(store: Path) -> dict[str, Any] | None:
    """None if it cannot be read. Its run then fails, with the reason."""
    try:
        return identity_of(read_problem(store))
    except InputError:
        return None


def _label(identity: Mapping[str, Any] | None) -> str:
    return json.dumps(identity, sort_keys=True)


def _require_same(point: Point, store: Path, stored: Mapping[str, Any]) -> None:
    keys = [key for key in {**stored, **point.identity} if stored.get(key) != point.identity.get(key)]
    changes = [
        f"{key} changed"
        if key in DIGESTED
        else f"{key} was {text_of(stored.get(key))} and is now {text_of(point.identity.get(key))}"
        for key in keys
    ]
    if changes:
        raise InputError(
            f"{store} holds an earlier run with {described(point.values)}, but since then {'; '.join(changes)}. "
            "Sweep into another folder, undo the change, or delete the stores that are to be run again.",
            code="changed-case",
            key=next((key for key in keys if key not in DIGESTED), None),
        )
