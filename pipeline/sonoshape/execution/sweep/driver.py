"""The sweep: check every run, find what is missing, and run that side by side on one connection."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run
from sonoshape.execution.clusters import Demand, Placement, connect
from sonoshape.execution.interruption import interruptible
from sonoshape.execution.sweep.dispatch import Dispatcher
from sonoshape.execution.sweep.ledger import SUMMARIES, Row, locked, require_usable, write_ledger
from sonoshape.execution.sweep.mapping import on_threads
from sonoshape.execution.sweep.one_run import Entry, row_of
from sonoshape.execution.sweep.points import Design, Point, combinations, points_of, screened, warnings_of
from sonoshape.execution.sweep.reading import Reader
from sonoshape.execution.sweep.stores import stores_for
from sonoshape.execution.sweep.tables import write_csv, write_netcdf
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.shapes import Shape
from sonoshape.inputs.keys import flattened


class SweepObserver(Protocol):
    """Called from the caller's thread."""

    def planned(self, total: int, done_before: int) -> None: ...

    def ended(self, row: Row) -> None: ...

    def warned(self, text: str) -> None: ...


class _Unobserved:
    def planned(self, total: int, done_before: int) -> None: ...

    def ended(self, row: Row) -> None: ...

    def warned(self, text: str) -> None: ...


class SweepInterrupted(run.Interrupted):
    def __str__(self) -> str:
        return f"Interrupted. To do what is missing in {self.store}, call the same sweep again."


def sweep(
    case: str | Path,
    out: str | Path,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    design: Design | None = None,
    overrides: Mapping[str, Any] | None = None,
    placement: Placement | None = None,
    truth: str | Path | Shape | None = None,
    observer: SweepObserver | None = None,
) -> list[Row]:
    """Leave a store for each run in `out`, and the summary. A run that fails is a row that says why."""
    folder, observer, placement = Path(out), observer or _Unobserved(), placement or Placement()
    with _interruptible(folder):
        require_usable(folder)
        points = _points(Path(case), vary or {}, design, overrides or {}, placement, observer.warned)
        shape = _true_shape(truth, points)
        with locked(folder):
            stores = stores_for(points, folder, observer.warned)
            rows = on_threads(lambda index: row_of(stores[index], points[index], shape), range(len(points)))
            entries = [Entry(point, shape, row) for point, row in zip(points, rows, strict=True)]
            _complete(entries, folder, placement, observer)
    return [each.row for each in entries]


@contextmanager
def _interruptible(folder: Path) -> Iterator[None]:
    try:
        with interruptible(folder):
            yield
    except run.Interrupted:
        raise SweepInterrupted(folder) from None


def _points(
    case: Path,
    vary: Mapping[str, Iterable[Any]],
    design: Design | None,
    overrides: Mapping[str, Any],
    placement: Placement,
    warn: Callable[[str], None],
) -> list[Point]:
    listed, base = combinations(vary, design), flattened(overrides)
    for key in base:
        if all(key in values for values in listed):
            warn(f"{key} is both set and swept. The swept values are used.")
    return points_of(Reader(case, base).problem, listed, placement, warn)


def _true_shape(truth: str | Path | Shape | None, points: Sequence[Point]) -> Shape | None:
    if truth is None or isinstance(truth, Shape):
        return truth
    from sonoshape.inputs.shapes import read_shape

    domains = {domain_of(d): d for d in (point.problem.settings.domain for point in points)}
    first, *others = (read_shape(truth, domain) for domain in domains.values())
    if any(not np.array_equal(shape.outlines[0], first.outlines[0]) for shape in others):
        raise InputError(
            f"The true shape {truth} is scaled to the domain, which this sweep varies. Give it as a file.",
            code="bad-truth",
        )
    return first


def _complete(entries: Sequence[Entry], folder: Path, placement: Placement, observer: SweepObserver) -> None:
    tables = _Tables(folder, entries)

    def ended(rows: Sequence[Row]) -> None:
        tables.note(changed=bool(rows))
        for row in rows:
            observer.ended(row)

    missing = [each for each in entries if each.row.state != "finished"]
    for name in SUMMARIES:  # those of an earlier call must not outlast a kill of this one
        (folder / name).unlink(missing_ok=True)
    tables.write()
    observer.planned(len(entries), len(entries) - len(missing))
    demand = Demand(sum(each.point.workers for each in missing), observer.warned, "This sweep")
    try:
        with connect(placement if missing else Placement(), folder, demand) as connection:
            points = screened([each.point for each in entries], connection)
            for text in warnings_of(points):
                observer.warned(text)
            for entry, point in zip(entries, points, strict=True):
                entry.point = point
            if missing:
                Dispatcher(missing, connection, folder).run(ended)
    except BaseException:
        with suppress(RunError):
            tables.finish()
        raise
    tables.finish()


class _Tables:
    """Rewritten as runs end, but in at most a twentieth of the time, since each has a line for every run."""

    def __init__(self, folder: Path, entries: Sequence[Entry]) -> None:
        self._folder, self._entries = folder, entries
        self._stale, self._next = False, 0.0

    def note(self, changed: bool) -> None:
        self._stale |= changed
        if self._stale and time.monotonic() >= self._next:
            self.write()

    def write(self) -> None:
        started, rows = time.monotonic(), [each.row for each in self._entries]
        write_ledger(self._folder, rows)
        write_csv(self._folder, rows)
        self._stale, self._next = False, started + 20 * (time.monotonic() - started)

    def finish(self) -> None:
        self.write()
        write_netcdf(self._folder, [each.row for each in self._entries])
