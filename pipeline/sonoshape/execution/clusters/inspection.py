"""The check on each worker as it joins, before it is given a task: the same version, and sight of the store."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, WorkerPlugin

from sonoshape.errors import RunError
from sonoshape.execution.clusters.connection import SCHEDULER_SECONDS, Connection, Supplier
from sonoshape.version import __version__

PATIENCE_SECONDS = 3.0  # a network file system may show a new file late


@contextmanager
def inspected(client: Client, marker: Path | None, supplier: Supplier | None = None) -> Iterator[Connection]:
    """A connection that hears of every unfit worker. `marker` is a new file by the store that workers must find."""
    connection = Connection(client, supplier)
    name = f"sonoshape-{uuid.uuid4().hex}"
    connection.fault = fault = _fault_finder(__version__, None if marker is None else str(marker))

    async def hear(event: tuple[float, Any]) -> None:
        connection.complaints.append(event[1]["complaint"])

    async def enlist() -> dict[str, str | None]:
        await client.register_plugin(_inspector(fault, name), name=name)
        # The plugin's events travel on their own; the workers that are here already can answer at once.
        return await client.run(fault, on_error="ignore")

    client.subscribe_topic(name, hear)
    try:
        try:
            faults = client.sync(enlist, callback_timeout=SCHEDULER_SECONDS)
        except OSError as error:
            message = f"A worker of {client.scheduler.address} did not answer ({error}). Try again."
            raise RunError(message, code="no-workers") from error
        for address, found in faults.items():
            if found:
                raise RunError(f"The worker at {address} {found}", code="unfit-worker")
        yield connection
    finally:
        if supplier is None and client.status == "running":  # a cluster that goes on without us
            with suppress(OSError, RuntimeError, ValueError):
                client.unregister_worker_plugin(name)
                client.unsubscribe_topic(name)


def inspect_scheduler(client: Client) -> None:
    """The scheduler unpickles the task graph, so it needs the package too."""
    if found := client.run_on_scheduler(_fault_finder(__version__, None)):
        raise RunError(f"The scheduler at {client.scheduler.address} {found}", code="unfit-scheduler")


# What follows is defined inside functions so that it is pickled by value: it must run where sonoshape is missing.


def _fault_finder(version: str, marker: str | None) -> Callable[[], str | None]:
    patience = PATIENCE_SECONDS

    def fault() -> str | None:
        import os
        import sys
        import time

        try:
            from sonoshape.version import __version__ as theirs
        except ImportError:
            return f"has no sonoshape. Install version {version} for {sys.executable} there."
        if theirs != version:
            return f"runs sonoshape {theirs}, and this is {version}. Install {version} for {sys.executable} there."
        if marker is None:
            return None
        folder, give_up = os.path.dirname(os.path.dirname(marker)), time.monotonic() + patience
        while not os.path.exists(marker) and time.monotonic() < give_up:
            time.sleep(0.2)
        if not os.path.exists(marker):
            return f"cannot see {folder}. Put the store on a file system that all workers share, under the same path."
        if not os.access(folder, os.W_OK):
            return f"cannot write to {folder}. Run the workers as a user who can, or put the store elsewhere."
        return None

    return fault


def _inspector(fault: Callable[[], str | None], topic: str) -> WorkerPlugin:
    class Inspector(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            if found := fault():
                worker.log_event(topic, {"complaint": f"The worker at {worker.address} {found}"})

    return Inspector()
