"""The one writer of a store. Each change is made aside, synced, and then renamed into place."""

import glob
import itertools
import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError, RunError
from sonoshape.geometry.mesh import Mesh
from sonoshape.labelled import Labelled
from sonoshape.problem import Problem
from sonoshape.settings import Settings
from sonoshape.storage import layout
from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.diagnostics import PREVIEWS, preview_name, previews_metadata
from sonoshape.storage.files import make_folder, move, reporting, write_file
from sonoshape.storage.groups import METADATA, group_metadata, write_chunk, write_group
from sonoshape.storage.lock import WriterLock, live_writer
from sonoshape.storage.progress import Progress, read_progress


class Writer:
    def __init__(self, lock: WriterLock, progress: Progress) -> None:
        self._lock = lock
        self._serial = itertools.count()
        self.progress = progress

    @classmethod
    def open(cls, store: Path) -> Self:
        with reporting(store):
            (store / "progress").mkdir(exist_ok=True)
        return cls(WriterLock(store), read_progress(store))

    @classmethod
    def create(cls, store: Path, problem: Problem, mesh: Mesh, overwrite: bool) -> Self:
        """The store appears whole and already locked, or not at all."""
        check_vacant(store, overwrite)
        with ExitStack() as undo:
            draft = _new_draft(store)
            undo.callback(shutil.rmtree, draft, ignore_errors=True)
            make_folder(draft / "progress")
            writer = cls(WriterLock(draft), Progress())
            undo.callback(writer.close)
            writer.write_group("data", *layout.data_group(problem))
            writer.write_group("mesh", *layout.mesh_group(mesh))
            writer.write_settings(problem.settings)
            writer.record()
            if overwrite and layout.format_of(store) is not None:
                _remove_store(store)
            _install(draft, store)
            writer._lock.store = store
            undo.pop_all()
        return writer

    @property
    def store(self) -> Path:
        return self._lock.store

    def close(self) -> None:
        self._lock.release()

    def write_settings(self, settings: Settings) -> None:
        """Also makes the containers for what is to come, or mends them."""
        for name, metadata in [
            ("checkpoints", group_metadata({}, {})),
            (PREVIEWS, previews_metadata(settings.method.iterations)),
            (".", group_metadata(layout.root_attributes(settings), {})),
        ]:
            if not (self.store / name).is_dir():
                make_folder(self.store / name)
            self._write_file(f"{name}/{METADATA}", metadata)

    def record(self, **changes: Any) -> None:
        self.progress = replace(self.progress, **changes)
        self._write_file(f"progress/{METADATA}", group_metadata(asdict(self.progress), {}))

    def write_group(self, name: str, variables: Mapping[str, Labelled], attributes: Mapping[str, Any]) -> None:
        staged = make_folder(self._aside())
        write_group(staged, variables, attributes)
        self.discard(name)
        move(staged, self.store / name)

    def write_preview(self, iteration: int, preview: Array) -> None:
        staged = self._aside()
        write_chunk(staged, np.asarray(preview, np.float32))
        move(staged, self.store / preview_name(iteration))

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
                os.rename(self.store / name, retired)
            shutil.rmtree(retired, ignore_errors=True)

    def clear_scratch(self) -> None:
        """Drop whatever is half written."""
        for path in self._lock.scratch.glob("*"):
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                path.unlink()

    def _write_file(self, name: str, content: bytes) -> None:
        staged = self._aside()
        write_file(staged, content)
        move(staged, self.store / name)

    def _aside(self) -> Path:
        return self._lock.scratch / str(next(self._serial))


def check_vacant(store: Path, overwrite: bool) -> None:
    """Refuse a place where a new store would destroy something unasked, or cannot be made."""
    try:
        parent = next(folder for folder in store.parents if folder.exists()) if store.parents else store
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(
                f"Cannot make {store}: {parent} is not a folder that you may write to. Choose another --out."
            )
        if not store.exists() or (store.is_dir() and not os.listdir(store) and store != Path.cwd()):
            return
    except OSError as error:
        raise InputError(f"Cannot make {store}: {error.strerror}. Choose another --out.") from None
    if layout.format_of(store) is None:
        raise InputError(
            f"{store} exists and is not a sonoshape store, so it is never overwritten. Choose another --out."
        )
    if not overwrite:
        raise InputError(
            f"{store} already exists. Continue it with `sonoshape resume`, replace it with --overwrite, "
            "or choose another --out."
        )


def _draft_name(store: Path) -> Path:
    return store.with_name(f".{store.name}.{secrets.token_hex(4)}.partial")


def _new_draft(store: Path) -> Path:
    with reporting(store.parent):
        store.parent.mkdir(parents=True, exist_ok=True)
    for abandoned in store.parent.glob(f".{glob.escape(store.name)}.{'[0-9a-f]' * 8}.partial"):
        if live_writer(abandoned) is None:
            shutil.rmtree(abandoned, ignore_errors=True)
    return make_folder(_draft_name(store))


def _remove_store(store: Path) -> None:
    """Under its lock, and by a rename, so that no half of a store is ever left under its name."""
    retired = _draft_name(store)
    with closing(Writer.open(store)):
        move(store, retired)
    shutil.rmtree(retired, ignore_errors=True)


def _install(draft: Path, store: Path) -> None:
    try:
        move(draft, store)
    except RunError:
        check_vacant(store, overwrite=False)  # a rival may have made it meanwhile
        raise
