"""Durable files, and the messages for a disk that refuses them."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sonoshape.errors import RunError

PLATFORM: str = sys.platform
RENAME_SECONDS = 5.0  # on Windows, for a reader or a virus scanner to close a file that is in the way


def write_file(path: Path, content: Any) -> None:
    """Write and sync. Never makes a folder: a writer that has lost its lock has lost its folder, and must fail."""
    with reporting(path), open(path, "wb") as file:
        file.write(content)
        file.flush()
        _sync(file.fileno())


def make_folder(path: Path) -> Path:
    with reporting(path):
        path.mkdir()
    return path


def sync_folder(path: Path) -> None:
    if PLATFORM == "win32":
        return
    with reporting(path):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
                raise
        finally:
            os.close(descriptor)


def move(source: Path, target: Path) -> None:
    """Atomic, and durable on return."""
    with reporting(target):
        rename(source, target)
    sync_folder(target.parent)


def rename(source: Path, target: Path) -> None:
    """Windows refuses while anyone has the file open, or any file in the folder."""
    give_up = time.monotonic() + RENAME_SECONDS
    while PLATFORM == "win32" and not target.is_dir() and time.monotonic() < give_up:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.01)
    os.replace(source, target)


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        code, cause = _cause(error)
        raise RunError(f"Cannot write {path}: {cause}", code=code) from error


def _sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache, which may write a later rename first."""
    if PLATFORM == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]
            return
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):  # not every file system has it
                raise
    os.fsync(descriptor)


def _cause(error: OSError) -> tuple[str, str]:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "disk-full", f"the disk is full ({error.strerror}). Free some space, or lower checkpoint.keep."
    if error.errno in (errno.ENOENT, errno.ESTALE):
        return "store-lost", "the store was moved or deleted, or another writer has taken it over."
    return "unwritable", f"{error.strerror or error}."
