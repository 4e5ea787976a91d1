"""Noticing that a cluster which has workers will never finish what is awaited. Dask itself would wait for ever.

After a worker's loss it can leave a task waiting on failed ones, or for the worker that is gone. It leaves tasks with a
worker that it has paused, and one that cannot reach another asks again without end. No cause is assumed here: work has
stalled if no task that it needs is being computed, and none has ended.
"""

import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from distributed import Client

from sonoshape.execution.clusters.connection import PAUSED_ADVICE, SCHEDULER_SECONDS, Dropped, Stalled, worker_deadline

ASK_SECONDS = (0.5, 10.0)  # the pause between questions grows with the wait, from the first to the second
TRANSFER_SECONDS = 60.0  # are allowed for a graph or a result to travel, however short the deadline


@dataclass(frozen=True)
class Standing:
    pulse: tuple[int, float]  # changes while the work goes on
    is_dropped: bool  # no worker has any of it, nor will be given any
    paused: list[str]  # the workers that hold its tasks, and are paused
    holders: list[str]  # all that hold its tasks


class Watch:
    """Of one wait."""

    def __init__(self, client: Client) -> None:
        self._client, self._deadline = client, worker_deadline()
        self._began = self._asked = self._moved = time.monotonic()
        self._last: object = None

    def check(self, keys: Collection[Any]) -> None:
        """Raise Stalled if these tasks have. Cheap enough for any loop."""
        now, (least, most) = time.monotonic(), ASK_SECONDS
        if now - self._asked < max(least, min((now - self._began) / 4, self._deadline / 8, most)):
            return
        try:
            found = self._client.run_on_scheduler(_standing, list(keys), callback_timeout=SCHEDULER_SECONDS)
        except (OSError, RuntimeError):  # the connection's own check tells of a lost scheduler
            return
        self._asked = time.monotonic()
        if (found, set(keys)) != self._last:
            self._last, self._moved = (found, set(keys)), self._asked
        elif found.is_dropped:
            raise Dropped("A worker was lost, and the scheduler dropped its tasks.")
        elif found.paused and now - self._moved > self._deadline / 2:
            raise Stalled(f"Dask has paused the worker at {found.paused[0]} for lack of memory. {PAUSED_ADVICE}")
        elif now - self._moved > (seconds := max(self._deadline, TRANSFER_SECONDS)):
            where = f"the worker at {found.holders[0]}" if found.holders else "the scheduler"
            raise Stalled(
                f"Nothing has been computed for {seconds:g} s, with the work at {where}. "
                "See its log, and check that the workers and the scheduler can all reach each other."
            )


def _standing(keys: list[Any], dask_scheduler: Any) -> Standing:
    """On the scheduler, between two of its steps. It only reads."""
    needed, unseen = set(), [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
    while unseen:
        if (task := unseen.pop()) not in needed and task.state != "memory":
            needed.add(task)
            unseen.extend(task.dependencies)
    states = {task.state for task in needed}
    running = {worker for worker in dask_scheduler.workers.values() if worker.status.name == "running"}
    if not running:  # the connection's deadline decides
        return Standing((0, time.time()), False, [], [])
    holders = {task.processing_on for task in needed if task.processing_on} | (running if "queued" in states else set())
    # A worker may be busy with another's task, which ours then follow.
    beat = max((worker.last_seen for worker in holders if worker.executing), default=0.0)
    is_dropped = not holders and bool(states & {"waiting", "no-worker"})
    paused = [worker.address for worker in holders if worker.status.name == "paused"]
    return Standing((len(needed), beat), is_dropped, sorted(paused), sorted(worker.address for worker in holders))
