"""Making a store. It appears whole and already locked, or not at all."""

import glob
import secrets
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sonoshape.errors import RunError
from sonoshape.geometry.mesh import Mesh
from sonoshape.problem import Problem
from sonoshape.storage import layout
from sonoshape.storage.files import make_folder, move, reporting
from sonoshape.storage.lock import WriterLock, busy, live_writer
from sonoshape.storage.progress import Progress
from sonoshape.storage.writing import Writer, check_vacant


@contextmanager
def new_store(store: Path, problem: Problem, mesh: Mesh, overwrite: bool) -> Iterator[Writer]:
    """Refuses at once. The store is then made in the background, and the writer's first change waits for it.

    Importing zarr and xarray takes most of that time, and the caller can compute meanwhile.
    """
    check_vacant(store, overwrite)
    with ExitStack() as stack:
        draft = _new_draft(store)
        stack.callback(shutil.rmtree, draft, ignore_errors=True)
        make_folder(draft / "progress")
        lock = WriterLock(draft)
        stack.callback(lock.release)
        if overwrite and layout.format_of(store) is not None:
            _remove_store(store)
        thread = stack.enter_context(ThreadPoolExecutor(1, "sonoshape-store"))
        made = thread.submit(_fill_and_install, lock, store, problem, mesh)
        yield Writer(store, lock, Progress(), made.result)
        made.result()


def _fill_and_install(lock: WriterLock, store: Path, problem: Problem, mesh: Mesh) -> None:
    writer = Writer(lock.store, lock, Progress())
    writer.write_group("data", *layout.data_group(problem))
    writer.write_group("mesh", *layout.mesh_group(mesh))
    writer.write_settings(problem.settings)
    writer.record()
    with suppress(OSError):
        store.rmdir()  # Windows renames nothing onto a folder, not even an empty one
    try:
        move(writer.store, store)
    except RunError:
        if writer.store.exists():
            check_vacant(store, overwrite=False)  # a rival may have made it meanwhile
        raise
    finally:
        if not writer.store.exists():
            lock.store = store


def _draft_name(store: Path) -> Path:
    return store.with_name(f".{store.name}.{secrets.token_hex(4)}.partial")


def _new_draft(store: Path) -> Path:
    with reporting(store.parent):
        store.parent.mkdir(parents=True, exist_ok=True)
    for draft in store.parent.glob(f".{glob.escape(store.name)}.{'[0-9a-f]' * 8}.partial"):
        if (owner := live_writer(draft)) is None:
            shutil.rmtree(draft, ignore_errors=True)
        elif "beat" not in owner:  # known to live; of two rivals on different hosts, the later rename fails
            raise busy(store, owner)
    return make_folder(_draft_name(store))


def _remove_store(store: Path) -> None:
    """Under its lock, and by a rename, so that no half of a store is ever left under its name."""
    retired = _draft_name(store)
    with closing(Writer.open(store)):
        move(store, retired)
    shutil.rmtree(retired, ignore_errors=True)
