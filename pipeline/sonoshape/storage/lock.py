"""One writer at a time, on any host that sees the store.

On the writer's own machine, the kernel's file lock tells at once whether it lives. File locks cannot be trusted between
hosts, so there its heartbeat tells. A writer judged dead may only be frozen, and its workers may outlive it. Therefore
every change to the store goes through a scratch folder inside the lock, which the next writer takes away.
"""

import json
import os
import secrets
import shutil
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from sonoshape.errors import InputError
from sonoshape.storage.files import make_folder, reporting, write_file

HEARTBEAT = 1.0  # s
SILENCE = 20.0  # s without a heartbeat, after which a writer on another host is dead
LOCK = "progress/writer"


class WriterLock:
    def __init__(self, store: Path) -> None:
        """Take the lock, or raise InputError."""
        self.store = store
        self._token = secrets.token_hex(6)
        self._released = threading.Event()
        claim = make_folder(store / f"{LOCK}-{self._token}")
        try:
            self._owner = _sign(claim / "owner")
            make_folder(claim / self._token)
            self._replace_dead_writer(claim)
        except BaseException:
            if hasattr(self, "_owner"):
                self._owner.close()
            shutil.rmtree(claim, ignore_errors=True)
            raise
        threading.Thread(target=self._beat, name="sonoshape-heartbeat", daemon=True).start()
        for leftover in store.glob(f"{LOCK}-*"):
            shutil.rmtree(leftover, ignore_errors=True)

    @property
    def scratch(self) -> Path:
        return self.store / LOCK / self._token

    def release(self) -> None:
        self._released.set()
        if self.scratch.exists():  # or else the lock is another's by now
            retired = self.store / f"{LOCK}-{self._token}"
            with suppress(OSError):
                os.rename(self.store / LOCK, retired)
            self._owner.close()
            shutil.rmtree(retired, ignore_errors=True)
        self._owner.close()

    def _replace_dead_writer(self, claim: Path) -> None:
        owner = _await_verdict(self.store, now=(claim / "owner").stat().st_mtime)
        if owner is None:
            with reporting(claim), suppress(FileNotFoundError):
                os.rename(self.store / LOCK, f"{claim}-dead")
            with suppress(OSError):  # fails if a rival was quicker, since its folder is not empty
                return os.rename(claim, self.store / LOCK)
        raise busy(self.store, owner or {})

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                if self.scratch.exists():
                    os.utime(self.store / LOCK / "owner")


def live_writer(store: Path, now: float | None = None) -> dict[str, Any] | None:
    """The `host` and `pid` of the process that is writing the store, if any. Changes nothing."""
    try:
        with open(store / LOCK / "owner", "rb") as file:
            owner = json.load(file)
            if owner["machine"] == _machine() and owner["locked"]:
                return None if _try_lock(file, shared=True) else owner
            beat = os.fstat(file.fileno()).st_mtime
            return {**owner, "beat": beat} if (now or time.time()) - beat < SILENCE else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def busy(store: Path, owner: dict[str, Any]) -> InputError:
    who = f"process {owner['pid']} on {owner['host']}" if owner else "another process"
    return InputError(f"{store} is being written by {who}. Wait for it to end, or stop it: a store has one writer.")


def _await_verdict(store: Path, now: float) -> dict[str, Any] | None:
    """Watch a distant writer until its heart beats, or has been silent for too long. `now` is the disk's own time."""
    started = time.monotonic()
    first = owner = live_writer(store, now)
    while owner is not None and "beat" in owner and owner == first:
        if time.monotonic() - started > SILENCE:
            return None
        time.sleep(HEARTBEAT / 4)
        owner = live_writer(store, now + time.monotonic() - started)
    return owner


def _sign(path: Path) -> IO[bytes]:
    with reporting(path):
        file = open(path, "wb")  # noqa: SIM115 (open for as long as the lock is held)
    try:
        owner = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine(), "locked": _try_lock(file)}
        write_file(path, json.dumps(owner).encode())
    except BaseException:
        file.close()
        raise
    return file


def _try_lock(file: IO[bytes], shared: bool = False) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _machine() -> str:
    """Names the running kernel: containers on it share its file locks, and two hosts may share a name."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()
