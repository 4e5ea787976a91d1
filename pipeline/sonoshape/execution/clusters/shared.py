"""A private folder by the store for as long as a cluster is open: the workers' marker, keys and logs."""

import glob
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from sonoshape.errors import RunError


@contextmanager
def folder_in(parent: Path, private: bool) -> Iterator[Path]:
    prefix = f".sonoshape-cluster-{socket.gethostname()}-"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(parent, prefix)
        folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    except OSError as error:
        raise RunError(f"Cannot write to {parent}: {error.strerror}. Choose another place, or make room.") from error
    try:
        if not private:
            folder.chmod(0o755)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def marker_for(store: Path) -> Iterator[Path]:
    """A file that no other machine can have unless it shares the file system."""
    with folder_in(home_of(store), private=False) as folder:
        (folder / "marker").touch()
        yield folder / "marker"


def home_of(store: Path) -> Path:
    """Inside a sweep's folder, but beside a run's store, which may be replaced and should hold only Zarr."""
    is_sweep = (store / "sweep.json").exists()
    locked_in = store.is_dir() and not os.access(store.parent, os.W_OK)
    return store if is_sweep or locked_in else store.parent


def _remove_abandoned(parent: Path, prefix: str) -> None:
    for folder in parent.glob(f"{glob.escape(prefix)}*"):
        pid, _, rest = folder.name.removeprefix(prefix).partition("-")
        if pid.isdecimal() and "-" not in rest and not psutil.pid_exists(int(pid)):
            shutil.rmtree(folder, ignore_errors=True)
