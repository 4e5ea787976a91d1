"""The engine for a `distributed` client."""

import asyncio
import concurrent.futures
import itertools
import time
from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

import dask
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker, secede

from sonoshape.errors import RunError
from sonoshape.execution.clusters.connection import SCHEDULER_SECONDS, Dropped
from sonoshape.execution.clusters.stalls import Watch
from sonoshape.execution.engine import Check, Graph, Handle
from sonoshape.execution.tasks import Superseded

POLL_SECONDS = 0.2
_runs = itertools.count()
_turns = itertools.count()


class ClusterEngine:
    can_lose_results = True

    def __init__(self, client: Client) -> None:
        self.client = client
        self.lanes = 0
        self.processes = frozenset[str]()
        self._rotation = next(_runs)  # so that runs side by side do not all analyse on one worker
        self._workers: list[str] = []
        self._futures: WeakValueDictionary[Any, Future] = WeakValueDictionary()

    def await_worker(self, check: Check) -> None:
        while not self._refresh(check):
            time.sleep(POLL_SECONDS)

    def submit(self, graph: Graph, outputs: Sequence[TaskRef], check: Check) -> list[Handle]:
        tasks = graph.tasks
        if graph.writes:
            tasks = {key: Task(key, _beside, task.func, *task.args) for key, task in tasks.items()}
        else:
            self._refresh(check)
        # First come, first served, which keeps the depth-first order that bounds a reduction's memory.
        priorities = {key: 1 if key in graph.urgent else -next(_turns) for key in tasks}
        # Every task needs a list: the scheduler fails on None, and the graphs that follow then wait for ever.
        homes = {key: self._home(graph.places[key]) if key in graph.places else [] for key in tasks}
        keys = [output.key for output in outputs]
        with dask.annotate(priority=priorities.get, workers=homes.get, allow_other_workers=True):
            futures = self.client.get(tasks, keys, sync=False)
        graph.inputs.clear()
        if not graph.is_shared:
            self._futures.update(zip(keys, futures, strict=True))
        return [Handle(key, future) for key, future in zip(keys, futures, strict=True)]

    def fetch(self, handles: Sequence[Handle], check: Check) -> list[Any]:
        """A plain gather would wait for ever once there is no worker. One that is given up ends with `release`."""

        async def gather() -> Any:
            return await self.client.gather([handle.content for handle in handles], asynchronous=True)

        check()
        loop: Any = self.client.loop
        watch = Watch(self.client)
        gathering = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([gathering], POLL_SECONDS).done:
                check()
                watch.check([handle.key for handle in handles])
            check()
            self.processes = self.processes.union(*(held.processes for held in gathering.result()))
            return [held.value for held in gathering.result()]
        except AttributeError:
            # After a worker's loss, the scheduler can report a failure whose cause it has forgotten, and gather trips.
            if any(handle.content.status == "error" and handle.content.exception() is None for handle in handles):
                raise Superseded("a result was lost") from None
            raise
        except RunError:
            raise
        except RuntimeError as error:
            # Not a task's, which would be a RunError. After a worker's loss, the scheduler can fail a result it holds.
            raise Dropped(f"A worker was lost, and the scheduler dropped its tasks ({error}).") from None
        except KilledWorker as error:
            raise RunError(
                f"Workers died again and again in the task {error.task}, most likely for lack of memory. "
                "Give each worker more, or lower method.members or domain.nodes."
            ) from None
        except (concurrent.futures.CancelledError, asyncio.CancelledError):
            raise RunError("The scheduler cancelled the run's tasks: it was restarted or closed.") from None

    def failed(self, handle: Handle) -> bool:
        return handle.content.status in ("error", "cancelled")

    def is_ready(self, handle: Handle) -> bool:
        return handle.content.status == "finished"

    def release(self, keep: Sequence[Handle]) -> None:
        for key in set(self._futures) - {handle.key for handle in keep}:
            if (future := self._futures.pop(key, None)) is not None:
                future.release()

    def _home(self, place: float) -> list[str]:
        """A preference only: another worker takes the task if this one is gone."""
        workers = self._workers
        return [workers[(self._rotation + int(place * len(workers))) % len(workers)]] if workers else []

    def _refresh(self, check: Check) -> bool:
        """Workers come and go. Returns whether there is one."""
        check()
        try:
            threads = self.client.nthreads(callback_timeout=SCHEDULER_SECONDS)
        except (OSError, RuntimeError) as error:
            raise RunError(f"The connection to the Dask scheduler was lost ({error}).") from None
        self._workers, self.lanes = sorted(threads), sum(threads.values())
        return bool(threads)


def _beside(function: Any, *arguments: Any) -> Any:
    secede()  # gives the worker's thread to the next task while this one waits on the disk
    return function(*arguments)
