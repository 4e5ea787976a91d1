"""Which runs go next, and how: whole, a task each, while they can fill the cluster; otherwise spread over it."""

import math
import queue
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dask.system import CPU_COUNT

from sonoshape.errors import RunError
from sonoshape.execution.clusters import Connection, Stalled
from sonoshape.execution.plan import memory_limit
from sonoshape.execution.sweep.ledger import PRIVATE, Row
from sonoshape.execution.sweep.one_run import Entry, Host, executed, row_of, vacate, whole_run

if TYPE_CHECKING:
    from sonoshape.execution.clusters.stalls import Watch

POLL_SECONDS = 0.5
BACKLOG = 2  # whole runs with the scheduler for each thread, so that none waits for this process
MEMORY_SHARE = 0.7  # of a worker's limit, for its whole runs: Dask pauses it at 0.8
OVERLAP = 4  # spread runs could together use this many times the threads, since each also has serial steps
RECALL_SECONDS = 10.0  # for which half the threads idle before whole runs are spread
GRACE_SECONDS = 10.0  # for cancelled runs to release their stores


class Dispatcher:
    def __init__(self, entries: Sequence[Entry], connection: Connection, folder: Path) -> None:
        # Runs with one operator go together, while it is still kept.
        ranks = {key: rank for rank, key in enumerate(dict.fromkeys(each.point.operator_key for each in entries))}
        self._waiting = sorted(entries, key=lambda each: ranks[each.point.operator_key])
        self._connection = connection
        self._host = Host(secrets.token_hex(8), connection.fault, folder.resolve() / PRIVATE / "recall")
        self._drivers = ThreadPoolExecutor(len(entries), "sonoshape-run")
        self._whole: dict[Any, Entry] = {}  # by Dask's future
        self._spread: dict[Any, Entry] = {}  # by the future of a thread here
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._too_large: set[Entry] = set()
        self._room: tuple[object, float] = (None, 0.0)  # the cluster's size, and the least memory for a thread then
        self._filled = time.monotonic()  # when whole runs last filled the cluster
        self._watch: Watch | None = None  # on the whole runs. A spread run has its own
        self._stalls = 0  # since a run last ended

    def run(self, ended: Callable[[Sequence[Row]], None]) -> None:
        """`ended` is called at every poll, with the rows of the runs that have ended since the last."""
        try:
            while self._waiting or self._whole or self._spread:
                self._connection.check()
                self._take_back_stalled()
                self._start_more()
                ended([row for future in self._completed() if (row := self._collect(future))])
        finally:
            self._stop()

    def _take_back_stalled(self) -> None:
        if not self._whole or (client := self._connection.client) is None:
            return
        from sonoshape.execution.clusters.stalls import Watch  # imports distributed, which is slow

        self._watch = self._watch or Watch(client)
        try:
            self._watch.check([future.key for future in self._whole])
        except Stalled as stall:
            self._stalls += 1
            if self._stalls >= stall.tries:
                raise
            client.cancel(list(self._whole))
            self._waiting[:0] = self._whole.values()
            self._whole.clear()

    def _start_more(self) -> None:
        """The two kinds never mix: a spread run's every step would wait behind a whole run."""
        threads, room = self._connection.threads, self._room_for_a_thread()
        fitting = [each for each in self._waiting if each.point.memory <= room and each not in self._too_large]
        if self._connection.client is not None and not threads:
            self._filled = time.monotonic()
        elif 2 * (len(fitting) + len(self._whole)) > threads and not self._spread:
            self._filled = time.monotonic()
            self._host.recall.unlink(missing_ok=True)
            for entry in fitting[: max(BACKLOG * threads - len(self._whole), 0)]:
                self._track(self._whole, self._submit(entry), entry)
        elif self._whole:
            if time.monotonic() - self._filled > RECALL_SECONDS:
                with suppress(OSError):  # they then finish where they are
                    self._host.recall.touch()
        elif 2 * len(fitting) <= threads:
            while self._waiting and self._has_room(entry := self._waiting[0]):
                self._track(self._spread, self._drivers.submit(executed, entry, self._connection), entry)

    def _submit(self, entry: Entry) -> Any:
        assert self._connection.client is not None
        key = f"sonoshape_run-{secrets.token_hex(16)}"
        # A worker has another working folder.
        located = replace(entry, row=replace(entry.row, store=entry.row.store.resolve()))
        return self._connection.client.submit(partial(whole_run, located, self._host), key=key)

    def _track(self, active: dict[Any, Entry], future: Any, entry: Entry) -> None:
        self._waiting.remove(entry)
        active[future] = entry
        future.add_done_callback(self._done.put)

    def _room_for_a_thread(self) -> float:
        """In bytes, on the worker that has least. 0 without workers."""
        client, size = self._connection.client, (self._connection.threads, self._connection.memory)
        if client is not None and size != self._room[0]:
            workers = client.scheduler_info(n_workers=-1)["workers"].values()
            shares = ((worker["memory_limit"] or math.inf) / worker["nthreads"] for worker in workers)
            self._room = size, MEMORY_SHARE * min(shares, default=0)
        return self._room[1]

    def _has_room(self, entry: Entry) -> bool:
        if not self._spread:
            return True
        connection, points = self._connection, [each.point for each in self._spread.values()]
        memory: float
        if connection.client is None:
            threads, memory = CPU_COUNT, memory_limit()
        else:
            threads, memory = connection.threads, connection.memory or math.inf  # 0: the workers state no limit
        fits = entry.point.memory + sum(point.memory for point in points) <= memory / 2
        wanted = len(points) < threads and sum(point.workers for point in points) < OVERLAP * threads
        return fits and (wanted or len(points) == 1)

    def _completed(self) -> list[Any]:
        with suppress(queue.Empty):
            return [self._done.get(timeout=POLL_SECONDS), *(self._done.get() for _ in range(self._done.qsize()))]
        return []

    def _collect(self, future: Any) -> Row | None:
        """None if the run is not over."""
        if future in self._spread:
            row, entry = future.result(), self._spread.pop(future)
        elif future not in self._whole:  # taken back
            return None
        else:
            row, entry = self._outcome(future), self._whole.pop(future)
            row = row and replace(row, store=entry.row.store)
        if row is None:
            self._waiting.insert(0, entry)
        else:
            self._stalls = 0
        entry.row = row or row_of(entry.row.store, entry.point, entry.truth)
        return row

    def _outcome(self, future: Any) -> Row | None:
        from distributed import KilledWorker

        async def result() -> Row | None:
            return await future

        self._connection.check()
        if future.cancelled():
            raise RunError("The scheduler cancelled the sweep's tasks: it was restarted or closed.")
        try:
            return future.client.sync(result, callback_timeout=GRACE_SECONDS)
        except KilledWorker:
            self._too_large.add(self._whole[future])
        except TimeoutError:  # its worker was lost just now, and the store tells how far it came
            pass
        finally:
            future.release()
        return None

    def _stop(self) -> None:
        self._connection.halt(KeyboardInterrupt)
        self._drivers.shutdown()
        if (client := self._connection.client) is not None and client.status == "running":
            with suppress(OSError, RuntimeError):
                client.cancel(list(self._whole))
                client.run(vacate, self._host.token, on_error="ignore", callback_timeout=GRACE_SECONDS)
        with suppress(OSError):
            self._host.recall.unlink()
        for future, entry in (self._whole | self._spread).items():
            returned = future in self._spread and future.exception() is None
            entry.row = future.result() if returned else row_of(entry.row.store, entry.point, entry.truth)
