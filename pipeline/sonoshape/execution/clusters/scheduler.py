"""A scheduler inside the driver's process, for the clusters that sonoshape starts."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask.config
from distributed import Client, Scheduler, Security, SpecCluster

from sonoshape.errors import RunError
from sonoshape.execution.clusters.connection import worker_deadline

# Without an address, Dask's HTTP server opens a port on every interface, even with the dashboard off.
PRIVATE_HTTP = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
ALLOWED_FAILURES = 10  # deaths of workers under one task; Dask's 3 is soon reached where jobs are pre-empted
SILENCE_SECONDS = (15.0, 300.0)  # the least and the most after which a worker counts as lost. A task may hold the GIL


@contextmanager
def own_scheduler(options: Mapping[str, Any], security: Security) -> Iterator[tuple[Client, str]]:
    """Gives a client, and the address that workers are to call."""
    defaults = {**PRIVATE_HTTP, "port": 0, "allowed_failures": ALLOWED_FAILURES, "security": security}
    least, most = SILENCE_SECONDS
    if worker_deadline() / 2 < most:  # Dask looks only once in each such span
        defaults["worker_ttl"] = max(worker_deadline() / 2, least)
    spec = {"cls": Scheduler, "options": {**defaults, **options}}
    with dask.config.set({"distributed.scheduler.http.routes": []} if not options.get("dashboard") else {}):
        try:
            cluster = SpecCluster(scheduler=spec, security=security, silence_logs=logging.CRITICAL)
        except RuntimeError as error:
            raise RunError(f"The Dask scheduler could not start: {error.__cause__ or error}") from error
    with cluster, Client(cluster, security=security, set_as_default=False) as client:
        if not options.get("dashboard"):
            client.run_on_scheduler(_close_http)
        yield client, cluster.scheduler.contact_address or cluster.scheduler.address


def _close_http(dask_scheduler: Scheduler) -> None:
    """Dask always opens that port, and it asks for no key."""
    dask_scheduler.http_server.stop()


@contextmanager
def repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call `action` from a thread for as long as the block lasts."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, name="sonoshape-workers", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
