"""Durable files, and the messages for a disk that refuses them."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sonoshape.errors import RunError


def write_file(path: Path, *pieces: Any) -> None:
    """Write and sync. Never makes a folder: a writer that has lost its lock has lost its folder, and must fail."""
    with reporting(path), open(path, "wb") as file:
        for piece in pieces:
            file.write(piece)
        file.flush()
        os.fsync(file.fileno())


def make_folder(path: Path) -> Path:
    with reporting(path):
        path.mkdir()
    return path


def sync_folder(path: Path) -> None:
    if os.name == "nt":
        return
    with reporting(path):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
                raise
        finally:
            os.close(descriptor)


def move(source: Path, target: Path) -> None:
    """Atomic, and durable on return."""
    with reporting(target):
        os.replace(source, target)
    sync_folder(target.parent)


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"Cannot write {path}: {_cause(error)}") from error


def _cause(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"the disk is full ({error.strerror}). Free some space, or lower checkpoint.keep."
    if error.errno in (errno.ENOENT, errno.ESTALE):
        return "the store was moved or deleted, or another writer has taken it over."
    return f"{error.strerror or error}."
