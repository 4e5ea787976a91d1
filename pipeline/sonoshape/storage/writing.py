"""The one writer of a store. Each change is made aside, synced, and then renamed into place."""

import itertools
import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.labelled import Labelled
from sonoshape.settings import Settings
from sonoshape.storage import layout
from sonoshape.storage.arrays import METADATA
from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.diagnostics import PREVIEWS, encoded_preview, previews_array
from sonoshape.storage.files import make_folder, move, rename, reporting, write_file
from sonoshape.storage.groups import group_metadata, seal_group, write_arrays
from sonoshape.storage.lock import WriterLock
from sonoshape.storage.ownership import foreign_files, refuse_to_delete
from sonoshape.storage.progress import Progress, read_progress


class Writer:
    def __init__(
        self, store: Path, lock: WriterLock, progress: Progress, await_store: Callable[[], None] = lambda: None
    ) -> None:
        """`await_store` returns once the store exists, or raises what kept it from being made."""
        self.store, self._lock, self.await_store = store, lock, await_store
        self._serial = itertools.count()
        self.progress = progress

    @classmethod
    def open(cls, store: Path) -> Self:
        with reporting(store):
            (store / "progress").mkdir(exist_ok=True)
        return cls(store, WriterLock(store), read_progress(store))

    def close(self) -> None:
        self._lock.release()

    def write_settings(self, settings: Settings) -> None:
        """Also makes the containers for what is to come, or mends them."""
        self.await_store()
        for name, metadata in [
            ("checkpoints", group_metadata({}, {})),
            (PREVIEWS, previews_array(settings.method.iterations).metadata),
            (".", group_metadata(layout.root_attributes(settings), {})),
        ]:
            if not (self.store / name).is_dir():
                make_folder(self.store / name)
            self._write_file(f"{name}/{METADATA}", metadata)

    def record(self, **changes: Any) -> None:
        self.progress = replace(self.progress, **changes)
        self._write_file(f"progress/{METADATA}", group_metadata(self.progress.attributes, {}))

    def write_group(self, name: str, variables: Mapping[str, Labelled], attributes: Mapping[str, Any]) -> None:
        self.commit_group(name, *write_arrays(self.stage_group(), variables), attributes)

    def stage_group(self) -> Path:
        """A folder for `write_arrays`."""
        return make_folder(self._aside())

    def commit_group(
        self, name: str, staged: Path, checksums: Mapping[str, int], attributes: Mapping[str, Any]
    ) -> None:
        seal_group(staged, checksums, attributes)
        self.discard(name)
        move(staged, self.store / name)
        shutil.rmtree(staged.parent, ignore_errors=True)

    def write_preview(self, iteration: int, preview: Array) -> None:
        self._write_file(*encoded_preview(iteration, preview))

    def stage_checkpoint(self) -> Path:
        """A folder for the blocks to write to."""
        return make_folder(make_folder(self._aside()) / "phi").parent

    def commit_checkpoint(self, staged: Path, iteration: int, keep: int) -> None:
        move(staged, self.store / checkpoint_name(iteration))
        self.prune(keep)

    def prune(self, keep: int) -> None:
        for iteration in checkpoints_in(self.store)[:-keep]:
            self.discard(checkpoint_name(iteration))

    def discard(self, name: str) -> None:
        if (self.store / name).exists():
            retired = self._aside()
            with reporting(self.store / name):
                rename(self.store / name, retired)
            shutil.rmtree(retired, ignore_errors=True)

    def clear_scratch(self) -> None:
        """Drop whatever is half written."""
        with suppress(Exception):  # whoever changes the store is told
            self.await_store()
        for path in self._lock.scratch.glob("*"):
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                path.unlink()

    def _write_file(self, name: str, content: bytes | Array) -> None:
        staged = self._aside()
        write_file(staged, content)
        move(staged, self.store / name)

    def _aside(self) -> Path:
        self.await_store()
        return self._lock.scratch / str(next(self._serial))


def check_vacant(store: Path, overwrite: bool) -> None:
    """Refuse a place where a new store would destroy something unasked, or cannot be made."""
    try:
        parent = next(folder for folder in store.parents if folder.exists()) if store.parents else store
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(
                f"Cannot make {store}: {parent} is not a folder that you may write to. Choose another --out.",
                code="unwritable",
            )
        if not store.exists() or (store.is_dir() and not os.listdir(store) and store != Path.cwd()):
            return
    except OSError as error:
        raise InputError(f"Cannot make {store}: {error.strerror}. Choose another --out.", code="unwritable") from None
    if layout.format_of(store) is None:
        raise InputError(
            f"{store} exists and is not a sonoshape store, so it is never overwritten. Choose another --out.",
            code="not-a-store",
        )
    if not overwrite:
        raise InputError(
            f"{store} already exists. Continue it with `sonoshape resume`, replace it with --overwrite, "
            "or choose another --out.",
            code="exists",
        )
    refuse_to_delete(foreign_files(store), "--overwrite")
