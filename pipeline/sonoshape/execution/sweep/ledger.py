"""A sweep's folder: its lock, and `sweep.json`, which lists the runs. How far each has come is for its store to say."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sonoshape.errors import InputError
from sonoshape.storage.files import reporting
from sonoshape.storage.layout import SWEEP_LEDGER, format_of
from sonoshape.storage.lock import WriterLock, live_writer
from sonoshape.storage.status import status_of

PRIVATE = ".sweep"
SUMMARIES = ("summary.csv", "summary.nc", "summary.png")
STATES = ("finished", "failed", "running", "unfinished", "waiting")


@dataclass(frozen=True)
class Row:
    store: Path
    values: Mapping[str, Any]  # of the swept settings
    state: str = "waiting"
    error: str = ""  # why it failed
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.store.name.removesuffix(".zarr")


def is_sweep(folder: str | Path) -> bool:
    return (Path(folder) / PRIVATE).is_dir() or (Path(folder) / SWEEP_LEDGER).is_file()


def require_usable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or format_of(folder) is not None:
        kind = "a run's store" if nearest.is_dir() else "a file"
        raise InputError(f"{nearest} is {kind}. A sweep needs a folder: choose another.", code="not-a-folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(
            f"There is no permission to write in {nearest}. Choose another folder for the sweep.", code="unwritable"
        )
    if not (folder / PRIVATE).is_dir() and _entries(folder) is None:
        for name in (SWEEP_LEDGER, *SUMMARIES):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists, and no sweep wrote it. Move it, or choose another folder.",
                    code="foreign-file",
                )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with reporting(folder):
        (folder / PRIVATE / "progress").mkdir(parents=True, exist_ok=True)
    try:
        lock = WriterLock(folder / PRIVATE)
    except InputError as error:
        owner = live_writer(folder / PRIVATE)
        who = f"process {owner['pid']} on {owner['host']}" if owner else "another process"
        raise InputError(f"{folder} is being swept by {who}. Wait for it to end, or stop it.", code="locked") from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write. Readers see the old file or the new, never a part."""
    draft = path.parent / PRIVATE / path.name
    with reporting(path):
        yield draft
        draft.replace(path)


def write_ledger(folder: Path, rows: Sequence[Row]) -> None:
    runs = [{"store": row.store.name, "values": row.values, "error": row.error} for row in rows]
    with replacing(folder / SWEEP_LEDGER) as draft:
        draft.write_text(json.dumps({"sonoshape_sweep": 1, "runs": runs}, indent=1))


def sweep_status(folder: str | Path) -> dict[str, Any]:
    """Fit for JSON. Changes nothing, so it is safe on a live sweep."""
    folder = Path(folder)
    live, entries = live_writer(folder / PRIVATE) is not None, _entries(folder)
    if entries is None and not live:
        raise InputError(
            f"{folder / SWEEP_LEDGER} is missing or damaged. Call the sweep again: it keeps its finished runs.",
            code="damaged",
        )
    runs = [_status(folder, entry) for entry in entries or ()]
    counts = Counter(run["state"] for run in runs)
    return {
        "finished": bool(runs) and counts["finished"] == len(runs),
        "live": live,
        "total": len(runs),
        "counts": {state: counts[state] for state in STATES},
        "runs": runs,
    }


def _entries(folder: Path) -> list[dict[str, Any]] | None:
    try:
        ledger = json.loads((folder / SWEEP_LEDGER).read_bytes())
        runs = [{key: run[key] for key in ("store", "values", "error")} for run in ledger["runs"]]
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return runs if "sonoshape_sweep" in ledger else None


def _status(folder: Path, entry: Mapping[str, Any]) -> dict[str, Any]:
    store, error = folder / entry["store"], entry["error"]
    state, iterations = "failed" if error else "waiting", 0
    if store.exists():
        try:
            status = status_of(store)
        except InputError as damage:
            state, error = "failed", str(damage)
        else:
            iterations = status["iterations"]
            if status["state"] in ("finished", "running"):
                state, error = status["state"], ""
            elif not error:
                state = "unfinished"
    name = store.name.removesuffix(".zarr")
    return {"name": name, "state": state, "values": entry["values"], "iterations": iterations, "error": error}
