"""An open cluster, and the watch on its workers."""

import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from sonoshape.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

DEADLINE_KEY = "sonoshape.worker-deadline"
DEFAULT_DEADLINE = "10 minutes"
POLL_SECONDS = 0.5
SCHEDULER_SECONDS = 300  # of silence, after which the scheduler counts as lost
PAUSED_ADVICE = "Give the workers more, or lower method.members or domain.nodes."


class Stalled(RunError):
    """The cluster has workers, and does not compute what is awaited. Submitting that anew may help."""

    code = "stalled"
    tries = 3  # in a row, that bring nothing


class Dropped(Stalled):
    """It is noticed at once, and is common where jobs are pre-empted."""

    tries = 10


class Supplier(Protocol):
    """What starts and replaces the workers of a cluster that sonoshape owns."""

    @property
    def hopeless(self) -> bool:
        """Whether waiting longer for a worker is useless."""

    def account(self) -> str:
        """What is known about why there is no worker."""


class Connection:
    """Several runs may share one, each from its own thread."""

    def __init__(self, client: "Client | None" = None, supplier: Supplier | None = None) -> None:
        self.client = client  # None: tasks run in this process
        self.complaints: list[str] = []  # about unfit workers, as they join
        self.threads = self.memory = 0  # of all workers together, at the last check; memory in bytes
        self.kept: dict[str, Any] = {}  # operators by key, for the next run on this connection
        self.cores: int | None = None  # that a run in this process may use; None: all
        self.fault: Callable[[], str | None] = lambda: None  # called on a worker: why it is unfit
        self._supplier = supplier
        self._deadline = 0.0 if client is None else worker_deadline()
        self._lock = threading.Lock()
        self._polled = float("-inf")
        self._had_workers = time.monotonic()
        self._failure: str | None = None
        self._halt: type[BaseException] | None = None

    @property
    def failure(self) -> str | None:
        """Why the cluster is of no more use, if a check found so."""
        return self.complaints[0] if self.complaints else self._failure

    def halt(self, reason: type[BaseException]) -> None:
        """Stop the runs on this connection, in whichever thread: their next check raises `reason`."""
        self._halt = reason

    def check(self) -> None:
        """Raise RunError if a worker is unfit, the scheduler is gone, or no worker has been at hand for too long.

        Cheap enough for any loop. Call it before trusting results: a complaint arrives before its worker's results.
        """
        if self._halt is not None:
            raise self._halt
        if self.client is None:
            return
        with self._lock:
            if self.failure is None and time.monotonic() - self._polled >= POLL_SECONDS:
                self._failure = self._poll(self.client)
                self._polled = time.monotonic()
        if self.failure is not None:
            raise RunError(self.failure, code="unfit-worker" if self.complaints else "no-workers")

    def _poll(self, client: "Client") -> str | None:
        lost = "The connection to the Dask scheduler was lost. See the scheduler's log, and start it again."
        if client.status != "running" or client.scheduler is None:
            return lost
        try:
            for sample in (5, -1):  # all of them only if the first few are paused
                totals = client.sync(client.scheduler.identity, n_workers=sample, callback_timeout=SCHEDULER_SECONDS)
                if at_hand := any(map(_is_at_hand, totals["workers"].values())):
                    break
        except (OSError, RuntimeError):
            return lost
        self.threads, self.memory = totals["total_threads"], totals["total_memory"]
        if at_hand:
            self._had_workers = time.monotonic()
            return None
        if self._supplier is not None and self._supplier.hopeless:
            return f"No worker could be started.\n{self._supplier.account()}"
        if time.monotonic() - self._had_workers < self._deadline:
            return None
        if any(worker["status"] == "paused" for worker in totals["workers"].values()):
            return f"Dask has kept every worker paused for {self._deadline:g} s, for lack of memory. {PAUSED_ADVICE}"
        account = self._supplier.account() if self._supplier else f"Start workers for {client.scheduler.address}."
        return f"There has been no worker for {self._deadline:g} s. {DEADLINE_ADVICE}\n{account}"


def _is_at_hand(worker: dict[str, Any]) -> bool:
    """A paused worker finishes the task that it has, which may free its memory."""
    return worker["status"] == "running" or bool(worker["metrics"].get("task_counts", {}).get("executing"))


DEADLINE_ADVICE = f"To wait longer, set {DEADLINE_KEY} in the profile or in Dask's configuration."


def worker_deadline() -> float:
    """In seconds, from Dask's configuration, of which an open profile is part."""
    import dask.config

    return seconds_of(dask.config.get(DEADLINE_KEY, DEFAULT_DEADLINE), "Dask's configuration")


def seconds_of(deadline: object, source: str) -> float:
    from dask.utils import parse_timedelta

    try:
        seconds = float(parse_timedelta(str(deadline)))
    except (ValueError, KeyError, IndexError):
        seconds = 0.0
    if not seconds > 0:
        raise InputError(
            f'{source}: {DEADLINE_KEY} is {deadline!r}. Give a duration, such as "90s" or "2 hours".',
            code="bad-profile",
            key=DEADLINE_KEY,
        )
    return seconds
