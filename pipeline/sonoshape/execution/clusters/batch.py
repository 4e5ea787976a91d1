"""Workers as jobs of a batch queue.

dask-jobqueue writes, submits and cancels the jobs. Its `adapt` is not used to replace them: it knows of a job only
through its worker, so it waits for ever for one that was cancelled in the queue or died while starting.
"""

import asyncio
import itertools
import re
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, Security

from sonoshape.errors import RunError
from sonoshape.execution.clusters import tls
from sonoshape.execution.clusters.connection import Connection
from sonoshape.execution.clusters.demand import Demand
from sonoshape.execution.clusters.inspection import inspected
from sonoshape.execution.clusters.jobs import job_for, option, path_option, scheduler_options
from sonoshape.execution.clusters.profile import Profile
from sonoshape.execution.clusters.queues import QUEUES, Queue
from sonoshape.execution.clusters.scheduler import own_scheduler, repeating
from sonoshape.execution.clusters.shared import folder_in, home_of, marker_for

DEFAULT_JOBS = 2
COMMAND_SECONDS = 120  # for the queue to take or cancel a job
FAILED_STARTS = 3  # in a row, for each job, before giving up
SILENCE_SECONDS = 120.0  # after which a job that lost its worker is replaced, whatever the queue says
ASK_SECONDS = (2.0, 60.0)  # the pause between questions about one job doubles from the first to the second


@dataclass
class Submitted:
    job: Any
    worked: float | None = None  # when it last had a worker
    asked: float = field(default_factory=time.monotonic)
    pause: float = ASK_SECONDS[0]


class Jobs:
    """Keeps a number of jobs in the queue."""

    def __init__(self, count: int, queue: Queue, make_job: Callable[[str], Any], logs: Path | None) -> None:
        self._count, self._queue, self._make_job, self._logs = count, queue, make_job, logs
        self._names = (f"sonoshape-{number}" for number in itertools.count())
        self._submitted: list[Submitted] = []
        self._latest: Any = None  # the last job that was offered to the queue
        self._ended: tuple[str, str] | None = None  # the last that ended without a worker: its id, the queue's words
        self._refusal: str | None = None
        self._failures = 0  # since a job last brought a worker
        self._proven = False
        self._next_try = 0.0

    @property
    def hopeless(self) -> bool:
        """Once the profile has worked, a failure is likelier to be the queue's and to pass: the deadline decides."""
        return not self._proven and not self._submitted and self._failures >= FAILED_STARTS * self._count

    def start(self) -> None:
        self._fill()
        if not self._submitted:
            raise RunError(f"The queue refused the job.\n{self.account()}", code="job-refused")

    def tend(self, workers: Collection[str]) -> None:
        """Replace the jobs that are lost, given the names of the workers that are present."""
        for entry in list(self._submitted):
            if any(re.fullmatch(rf"{entry.job.name}(-\d+)?", name) for name in workers):
                if entry.worked is None:
                    self._failures, self._proven = 0, True
                entry.worked, entry.pause = time.monotonic(), ASK_SECONDS[0]
            elif self._is_lost(entry):
                _cancel(entry.job)
                self._submitted.remove(entry)
        if time.monotonic() >= self._next_try:
            self._fill()

    def stop(self) -> None:
        while self._submitted:
            _cancel(self._submitted.pop().job)

    def account(self) -> str:
        ids = [entry.job.job_id for entry in self._submitted[:3]]
        answers = [self._refusal, self._ended and self._ended[1], *(self._queue.ask(job_id)[0] for job_id in ids)]
        sections = {
            "The queue says": "\n".join(filter(None, answers)) or "(nothing)",
            "The job script": self._latest.job_script(),
            "The end of a job's log": self._log_of([self._ended[0], *ids] if self._ended else ids),
        }
        return "\n".join(f"{title}:\n{_indented(text)}" for title, text in sections.items() if text)

    def _is_lost(self, entry: Submitted) -> bool:
        now = time.monotonic()
        if entry.worked is not None and now - entry.worked > SILENCE_SECONDS:
            return True
        if now - entry.asked < entry.pause:
            return False
        entry.asked, entry.pause = now, min(2 * entry.pause, ASK_SECONDS[1])
        words, ended = self._queue.ask(entry.job.job_id)
        if ended and entry.worked is None:
            self._ended = (entry.job.job_id, words)
            self._failed()
        return ended

    def _fill(self) -> None:
        while len(self._submitted) < self._count:
            self._latest = job = self._make_job(next(self._names))
            entry = Submitted(job)
            try:
                asyncio.run(asyncio.wait_for(job.start(), COMMAND_SECONDS))
            except (RuntimeError, ValueError, OSError) as error:
                self._refusal = str(error).strip() or f"(no answer in {COMMAND_SECONDS} s)"
                self._failed()
                return
            self._refusal = None
            self._submitted.append(entry)

    def _failed(self) -> None:
        """Back off, so that jobs which keep failing beside working ones do not flood the queue."""
        self._failures += 1
        self._next_try = time.monotonic() + min(2.0 ** min(self._failures // self._count, 20) - 1, 600)

    def _log_of(self, ids: list[str]) -> str:
        if self._logs is None or not ids:
            return ""
        for job_id in ids:
            with suppress(OSError):
                files = [file for file in self._logs.iterdir() if re.search(rf"(?<!\d){job_id}(?!\d)", file.name)]
                if text := "".join(file.read_text(errors="replace") for file in sorted(files)).strip():
                    return "\n".join(text.splitlines()[-15:])
        return f"(none: if a job has started, check that the nodes can see {self._logs.parent})"


def _cancel(job: Any) -> None:
    with suppress(OSError):
        asyncio.run(asyncio.wait_for(job.close(), COMMAND_SECONDS))


def _indented(text: str) -> str:
    return "\n".join(f"    {line}" for line in text.strip().splitlines() if line.strip())


@contextmanager
def batch_cluster(profile: Profile, count: int | None, store: Path, demand: Demand) -> Iterator[Connection]:
    with ExitStack() as stack:
        stack.enter_context(profile.applied())
        marker = stack.enter_context(marker_for(store))
        shared = path_option(profile, "shared-temp-directory") or home_of(store)
        private = stack.enter_context(folder_in(shared, private=True))
        security, logs = _security(profile, private), _log_folder(profile, private)
        preload = tls.write_preload(private) if security.require_encryption else None
        protocol = "tls://" if security.require_encryption else "tcp://"
        client, address = stack.enter_context(
            own_scheduler({"protocol": protocol, **scheduler_options(profile)}, security)
        )
        jobs = Jobs(
            _job_count(profile, count, demand),
            QUEUES[str(profile.queue)],
            lambda name: job_for(profile, address, name, security, logs, preload),
            logs,
        )
        connection = stack.enter_context(inspected(client, marker, jobs))
        # On a thread of their own, because the caller's may be running an event loop, as in a notebook.
        stack.callback(_off_thread, jobs.stop)
        _off_thread(jobs.start)
        stack.enter_context(repeating(lambda: _tend(jobs, client), 1.0))
        yield connection


def _job_count(profile: Profile, count: int | None, demand: Demand) -> int:
    asked, cores = count or dask.config.get("sonoshape.jobs", None), option(profile, "cores")
    if asked is None:
        return min(DEFAULT_JOBS, demand.needed(cores))
    return demand.granted(int(asked), "jobs", cores)


def _off_thread(action: Callable[[], None]) -> None:
    with ThreadPoolExecutor(1) as pool:
        pool.submit(action).result()


def _tend(jobs: Jobs, client: Client) -> None:
    jobs.tend([str(worker.name) for worker in list(client.cluster.scheduler.workers.values())])


def _security(profile: Profile, private: Path) -> Security:
    if not dask.config.get("sonoshape.tls", True):
        return Security(require_encryption=False)
    return tls.configured_security(tls.ROLES, profile.source) if tls.is_configured() else tls.fresh_security(private)


def _log_folder(profile: Profile, private: Path) -> Path | None:
    chosen = path_option(profile, "log-directory")
    # Queues differ in which characters they take, so under any other name the logs go where the queue puts them.
    return chosen or (private / "logs" if re.fullmatch(r"[\w./+-]+", str(private)) else None)
