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
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from sonoshape.errors import InputError, RunError
from sonoshape.storage import files
from sonoshape.storage.files import make_folder, rename, reporting, write_file

HEARTBEAT = 1.0  # s
SILENCE = 20.0  # s without a heartbeat, after which a writer on another host is dead
LOCK = "progress/writer"


class WriterLock:
    """The lock is a folder with one entry: its holder's own folder, with the file `owner` and `scratch`."""

    def __init__(self, store: Path) -> None:
        """Take the lock, or raise InputError."""
        self.store = store
        self._token = secrets.token_hex(6)
        self._released = threading.Event()
        try:
            self._owner = self._claim(store / f"{LOCK}-{self._token}")
        except (RunError, OSError):
            if owner := live_writer(store):  # a quicker rival has swept the claim away
                raise busy(store, owner) from None
            raise
        threading.Thread(target=self._beat, name="sonoshape-heartbeat", daemon=True).start()
        for leftover in store.glob(f"{LOCK}-*"):
            shutil.rmtree(leftover, ignore_errors=True)

    @property
    def scratch(self) -> Path:
        return self.store / LOCK / self._token / "scratch"

    def release(self) -> None:
        self._released.set()
        retired = self.store / f"{LOCK}-{self._token}"
        with suppress(OSError):  # the lock may be another's by now
            rename(self.scratch.parent, retired)
            os.rmdir(self.store / LOCK)
        self._owner.close()
        shutil.rmtree(retired, ignore_errors=True)

    def _claim(self, claim: Path) -> IO[bytes]:
        with ExitStack() as undo:
            undo.callback(shutil.rmtree, claim, ignore_errors=True)
            home = make_folder(make_folder(claim) / self._token)
            make_folder(home / "scratch")
            with reporting(home):
                file = undo.enter_context(open(home / "owner", "wb"))
            if not (locked := _try_lock(file)):
                file.close()  # it is open only to hold the kernel's lock, and Windows could not rename its folders
            owner = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine(), "locked": locked}
            write_file(home / "owner", json.dumps(owner).encode())
            _evict_the_dead(self.store, now=os.stat(home / "owner").st_mtime)
            with reporting(claim):
                rename(claim, self.store / LOCK)  # fails if a rival was quicker, since the folder is then not empty
            undo.pop_all()
        return file

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self.scratch.with_name("owner"))


def live_writer(store: Path) -> dict[str, Any] | None:
    """The `host` and `pid` of the process that is writing the store, if any. Changes nothing."""
    return next(filter(None, (_living(home, time.time()) for home in _holders(store))), None)


def busy(store: Path, owner: dict[str, Any]) -> InputError:
    who = f"process {owner['pid']} on {owner['host']}"
    return InputError(
        f"{store} is being written by {who}. Wait for it to end, or stop it: a store has one writer.", code="locked"
    )


def _holders(store: Path) -> list[Path]:
    try:
        return list((store / LOCK).iterdir())
    except OSError:
        return []


def _living(home: Path, now: float) -> dict[str, Any] | None:
    try:
        with open(home / "owner", "rb") as file:
            owner = json.load(file)
            if owner["machine"] == _machine() and owner["locked"]:
                return None if _try_lock(file, shared=True) else owner
            if owner["machine"] == _machine() and files.PLATFORM == "win32" and not psutil.pid_exists(owner["pid"]):
                return None
            beat = os.fstat(file.fileno()).st_mtime
            return {**owner, "beat": beat} if now - beat < SILENCE else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _evict_the_dead(store: Path, now: float) -> None:
    """By name, so that a rival who has taken the lock meanwhile cannot be hit. `now` is the disk's own time."""
    for home in _holders(store):
        if owner := _await_verdict(home, now):
            raise busy(store, owner)
        with reporting(home), suppress(FileNotFoundError):
            rename(home, store / f"{LOCK}-{home.name}")
    with suppress(OSError):
        os.rmdir(store / LOCK)


def _await_verdict(home: Path, now: float) -> dict[str, Any] | None:
    """The owner, once its heartbeat advances. None if there is none for SILENCE seconds."""
    started = time.monotonic()
    first = owner = _living(home, now)
    while owner is not None and "beat" in owner and owner == first:
        if time.monotonic() - started > SILENCE:
            return None
        time.sleep(HEARTBEAT / 4)
        owner = _living(home, now + time.monotonic() - started)
    return owner


def _try_lock(file: IO[bytes], shared: bool = False) -> bool:
    if files.PLATFORM == "win32":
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
