"""`--workers N`: single-threaded worker processes on this machine, on loopback and over TLS.

They are plain subprocesses, not those of `distributed.LocalCluster`: so a user's script needs no `__main__` guard,
their imports overlap the driver's, and they end the moment the driver does, however it dies.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sonoshape.errors import InputError, RunError
from sonoshape.execution.clusters.connection import Connection, worker_deadline

THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
IDLE_WORKER_BYTES = 150e6
FAILED_STARTS = 3  # in a row, for each worker, before giving up
FAILURE_STATUS = 1  # Python's, after an uncaught exception; a killed worker's is negative


def require_room(workers: int) -> None:
    import psutil

    most = int(psutil.virtual_memory().total / IDLE_WORKER_BYTES)
    if workers > most:
        raise InputError(
            f"{workers} workers cannot fit in this machine's memory. It has {os.cpu_count()} cores: "
            "use at most that many workers, or a cluster.",
            code="too-large",
            key="workers",
        )


class Processes:
    """Keeps a number of workers alive."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed by stop
        # Private, for the key and what the workers spill. It is the driver's to remove, since a worker may be killed.
        self.scratch = tempfile.mkdtemp(prefix="sonoshape-workers-", dir=os.environ.get("DASK_TEMPORARY_DIRECTORY"))
        self._address: str | None = None
        self._failures = 0
        self._running = [self._spawn() for _ in range(count)]

    @property
    def hopeless(self) -> bool:
        return self._failures >= FAILED_STARTS * self._count

    def account(self) -> str:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 2000))
        return f"The workers' last output:\n{self._log.read().decode(errors='replace').strip() or '(none)'}"

    def direct_to(self, address: str) -> None:
        self._address = address
        for process in self._running:
            self._tell(process)

    def replace_dead(self) -> None:
        for index, process in enumerate(self._running):
            if process.poll() is None or self.hopeless:
                continue
            self._failures = self._failures + 1 if process.returncode == FAILURE_STATUS else 0
            _end(process)
            try:
                self._running[index] = self._spawn()
            except OSError:  # out of memory or of processes: the next round tries again
                continue
            self._tell(self._running[index])

    def stop(self) -> None:
        for process in self._running:
            _end(process)
        self._log.close()
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _spawn(self) -> subprocess.Popen[bytes]:
        environment = {
            **os.environ,
            **{f"{library}_NUM_THREADS": "1" for library in THREAD_VARIABLES},
            "VECLIB_MAXIMUM_THREADS": "1",
            "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        }
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "sonoshape.execution.clusters.worker", str(self._count), self.scratch],
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            bufsize=0,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the driver, which may still need its workers to stop cleanly
        )

    def _tell(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(f"{self._address}\n".encode())


def _end(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    process.stdin.close()
    try:
        process.wait(timeout=0.5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def local_cluster(count: int) -> Iterator[Connection]:
    processes = Processes(count)
    try:
        from sonoshape.execution.clusters.inspection import inspected
        from sonoshape.execution.clusters.scheduler import own_scheduler, repeating
        from sonoshape.execution.clusters.tls import fresh_security

        options, security = {"host": "127.0.0.1", "protocol": "tls://"}, fresh_security(Path(processes.scratch))
        # Inspected before any worker joins, so that none can be lost in the middle of that.
        with own_scheduler(options, security) as (client, address), inspected(client, None, processes) as connection:
            processes.direct_to(address)
            try:
                with repeating(processes.replace_dead, 0.2):
                    # All of them, or the first would be given every block and keep it.
                    give_up = time.monotonic() + max(worker_deadline(), 60)
                    while len(client.nthreads()) < count:
                        if processes.hopeless or time.monotonic() > give_up:
                            raise RunError(f"The local workers did not start. {processes.account()}", code="no-workers")
                        time.sleep(0.02)
                    yield connection
            finally:
                processes.stop()  # first, so that the scheduler has no running task to wait for
    finally:
        processes.stop()
