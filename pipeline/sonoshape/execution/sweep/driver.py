"""The sweep: check every run, find what is missing, and run that side by side on one connection."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from dask.system import CPU_COUNT

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run
from sonoshape.execution.clusters import Connection, Placement, connect
from sonoshape.execution.interruption import interruptible
from sonoshape.execution.plan import memory_limit
from sonoshape.execution.sweep.figures import figures_of
from sonoshape.execution.sweep.ledger import SUMMARIES, Row, locked, require_usable, write_ledger
from sonoshape.execution.sweep.points import Design, Point, combinations, points_of, screened, warnings_of
from sonoshape.execution.sweep.stores import stores_for
from sonoshape.execution.sweep.tables import write_csv, write_netcdf
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.shapes import Shape
from sonoshape.inputs.case import load_case
from sonoshape.inputs.keys import flattened

MAX_CONCURRENT = 16  # each run's loop is a thread of the driver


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


@dataclass(eq=False)
class _Run:
    point: Point
    truth: Shape | None
    row: Row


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
            runs = [_Run(p, shape, _row_of(store, p, shape)) for p, store in zip(points, stores, strict=True)]
            _complete(runs, folder, placement, observer)
    return [each.row for each in runs]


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
    points = screened(points_of(lambda values: load_case(case, base | values), listed, placement, warn))
    for text in warnings_of(points):
        warn(text)
    return points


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


def _row_of(store: Path, point: Point, truth: Shape | None) -> Row:
    if not store.exists():
        return Row(store, point.values)
    try:
        return Row(store, point.values, "finished", figures=figures_of(store, truth))
    except InputError:  # no result, or a damaged one
        return Row(store, point.values, "unfinished")


def _complete(runs: Sequence[_Run], folder: Path, placement: Placement, observer: SweepObserver) -> None:
    def record() -> None:
        write_ledger(folder, [each.row for each in runs])
        write_csv(folder, [each.row for each in runs])

    def ended(row: Row) -> None:
        record()
        observer.ended(row)

    missing = [each for each in runs if each.row.state != "finished"]
    for name in SUMMARIES:  # those of an earlier call must not outlast a kill of this one
        (folder / name).unlink(missing_ok=True)
    record()
    observer.planned(len(runs), len(runs) - len(missing))
    try:
        if missing:
            with connect(placement, folder) as connection:
                _run_concurrently(missing, connection, ended)
    except BaseException:
        with suppress(RunError):
            record()
            write_netcdf(folder, [each.row for each in runs])
        raise
    write_netcdf(folder, [each.row for each in runs])


def _run_concurrently(runs: Sequence[_Run], connection: Connection, ended: Callable[[Row], None]) -> None:
    # Runs with one operator go together, while the connection still keeps it.
    ranks = {key: rank for rank, key in enumerate(dict.fromkeys(each.point.operator_key for each in runs))}
    waiting = deque(sorted(runs, key=lambda each: ranks[each.point.operator_key]))
    active: dict[Future[None], _Run] = {}
    with ThreadPoolExecutor(MAX_CONCURRENT, "sonoshape-run") as pool:
        try:
            while waiting or active:
                connection.check()
                while waiting and _has_room(connection, [*active.values(), waiting[0]]):
                    each = waiting.popleft()
                    active[pool.submit(_execute, each, connection)] = each
                for future in wait(active, 0.5, FIRST_COMPLETED).done:
                    future.result()
                    ended(active.pop(future).row)
        finally:
            connection.halt(KeyboardInterrupt)


def _has_room(connection: Connection, runs: Sequence[_Run]) -> bool:
    """A second run fills the workers during the first one's serial steps, and more fill a large cluster."""
    if len(runs) == 1:
        return True
    memory: float
    if connection.client is None:
        threads, memory = CPU_COUNT, memory_limit()
    else:
        threads, memory = connection.threads, connection.memory or math.inf  # 0: the workers state no limit
    fits = sum(each.point.memory for each in runs) <= memory / 2
    return fits and len(runs) <= min(max(threads, 2), MAX_CONCURRENT)


def _execute(each: _Run, connection: Connection) -> None:
    store = each.row.store
    try:
        if store.exists():
            # No result depends on these, and after a full disk they are what a user changes.
            run.resume(store, connection, overrides={"checkpoint": asdict(each.point.problem.settings.checkpoint)})
        else:
            run.start(each.point.problem, store, connection)
        each.row = replace(each.row, state="finished", figures=figures_of(store, each.truth))
    except BaseException as error:
        if not isinstance(error, Exception) or connection.failure is not None:  # not this run's fault
            each.row = _row_of(store, each.point, each.truth)
            raise
        reason = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
        each.row = replace(each.row, state="failed", error=reason)
