"""One run of a sweep, to its row in the summary: driven from the sweep's process, or whole in one task on a worker."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run
from sonoshape.execution.clusters import Connection
from sonoshape.execution.observer import Observer, Silent
from sonoshape.execution.sweep.figures import figures_of
from sonoshape.execution.sweep.ledger import Row
from sonoshape.execution.sweep.points import Point
from sonoshape.geometry.shapes import Shape
from sonoshape.storage.lock import SILENCE


@dataclass(eq=False)
class Entry:
    point: Point
    truth: Shape | None
    row: Row


class Stopped(BaseException):
    """The run is to go on elsewhere, or later."""


def row_of(store: Path, point: Point, truth: Shape | None) -> Row:
    if not store.exists():
        return Row(store, point.values)
    try:
        return Row(store, point.values, "finished", figures=figures_of(store, truth))
    except InputError:  # no result, or a damaged one
        return Row(store, point.values, "unfinished")


def executed(entry: Entry, connection: Connection, observer: Observer | None = None, patience: float = 0) -> Row:
    """Raises only what is not this run's fault. `patience`: seconds to wait for an earlier writer to let go."""
    store, problem, give_up = entry.row.store, entry.point.problem, time.monotonic() + patience
    while True:
        try:
            if store.exists():
                # No result depends on these, and after a full disk they are what a user changes.
                overrides = {"checkpoint": asdict(problem.settings.checkpoint)}
                run.resume(store, connection, overrides=overrides, observer=observer)
            else:
                run.start(problem, store, connection, observer=observer)
            return replace(entry.row, state="finished", figures=figures_of(store, entry.truth))
        except Exception as error:
            if connection.failure is not None:
                raise
            held = isinstance(error, InputError) and error.code in ("locked", "exists")
            if not held or time.monotonic() >= give_up:
                reason = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
                return replace(entry.row, state="failed", error=reason)
        time.sleep(0.2)
        connection.check()


@dataclass(frozen=True)
class Host:
    """What the whole runs of one sweep are given on any worker."""

    token: str
    fault: Callable[[], str | None]  # why this worker is unfit, if it is
    recall: Path  # while this file exists, each run stops at its next checkpoint


_kept: dict[str, dict[str, Any]] = {}  # in a worker: each sweep's operators
_running: list[str] = []  # in a worker: the sweep of each run under way


def whole_run(entry: Entry, host: Host) -> Row | None:
    """None if it was stopped. Dask runs it again if its worker is lost, and it then resumes."""
    if found := host.fault():  # here no driver stands between the worker and the store
        raise RunError(f"A worker {found}", code="unfit-worker")
    connection = _WithinTask(_kept.setdefault(host.token, {}))
    _running.append(host.token)
    try:
        recallable = _Recallable(host.recall, entry.point.problem.settings.checkpoint.every)
        return executed(entry, connection, recallable, patience=2 * SILENCE)
    except Stopped:
        _kept.pop(host.token, None)
        return None
    finally:
        _running.remove(host.token)


async def vacate(token: str) -> None:
    """On a worker: wait for the sweep's cancelled runs to release their stores, and drop its operators."""
    while token in _running:
        await asyncio.sleep(0.05)
    _kept.pop(token, None)


class _WithinTask(Connection):
    """One thread, until the task is cancelled, as it is when the sweep's process dies, or its worker closes."""

    def __init__(self, kept: dict[str, Any]) -> None:
        from distributed import get_worker

        super().__init__()
        self.kept, self.cores, self._worker = kept, 1, get_worker()
        self._key = self._worker.get_current_task()

    def check(self) -> None:
        task = self._worker.state.tasks.get(self._key)
        if task is None or task.state == "cancelled" or self._worker.status.name in ("closing", "closed"):
            raise Stopped


class _Recallable(Silent):
    def __init__(self, recall: Path, every: int) -> None:
        self._recall, self._every = recall, every

    def iterated(self, iteration: int, limit: int, diagnostics: Mapping[str, float]) -> None:
        if iteration % self._every == 0 and self._recall.exists():
            raise Stopped
