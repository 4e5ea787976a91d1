"""Keeps a run going after every worker has been lost at once.

Tasks prefer the worker that holds their block. Dask honours `allow_other_workers` except for a task that had to wait
with no worker at all: that one it offers only to the workers it prefers, which never return.
"""

from typing import Any

from distributed import SchedulerPlugin


class Rescue(SchedulerPlugin):
    async def start(self, scheduler: Any) -> None:
        self._tasks = scheduler.tasks

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if finish == "no-worker" and (task := self._tasks[key]).loose_restrictions:
            task.worker_restrictions = task.host_restrictions = None  # an unknown worker's name is taken for a host's
