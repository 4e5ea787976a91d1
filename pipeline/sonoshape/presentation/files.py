"""Writing the files that users ask for: whole or not at all, and never over their other work unasked."""

import errno
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from sonoshape.errors import InputError, RunError
from sonoshape.provenance import InputFile, is_among

# Near the start of each picture and report. Those can be drawn again from their source, so they may be replaced.
SIGNATURE = "Drawn by sonoshape"


def is_drawn_by_us(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SIGNATURE.encode() in file.read(512)
    except OSError:
        return False


def require_free(
    paths: Iterable[Path], overwrite: bool, *, redraw: bool = False, inputs: Sequence[InputFile] = ()
) -> None:
    """Refuse before anything is written, so that a refusal leaves no half of a set of files."""
    paths = list(paths)
    require_spared(paths, inputs)  # first, so that no other refusal advises --overwrite in vain
    for path in paths:
        if obstacle := obstacle_to(path):
            raise InputError(f"{path} {obstacle}", code="cannot-write")
        if os.path.lexists(path) and not (overwrite or redraw and is_drawn_by_us(path)):
            message = f"{path} already exists. Choose another name, or replace it with --overwrite."
            raise InputError(message, code="already-exists")


def require_spared(paths: Iterable[Path], inputs: Sequence[InputFile]) -> None:
    for path in paths:
        if is_among(path, inputs):
            message = f"{path} is one of the input files, so it is never replaced. Choose another name or folder."
            raise InputError(message, code="would-replace-input")


def obstacle_to(path: Path) -> str | None:
    if path.is_dir():
        return "is a folder. Give the name of a file."
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        return f"cannot be written, because {folder} is a file. Choose another place."
    if not os.access(folder, os.W_OK):
        return f"cannot be written: no permission to write in {folder}. Choose another place."
    return None


def write_file(path: Path, content: str | bytes) -> None:
    draft = path.with_name(f".sonoshape-{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO) else InputError
        raise kind(f"{path} cannot be written: {error.strerror}. Choose another place.", code="cannot-write") from error


def beside(store: Path, suffix: str) -> Path:
    """run.zarr gives run.png, and noise-0.1 gives noise-0.1.png."""
    store = store if store.name not in ("", "..") else store.resolve()
    return store.with_name(store.name.removesuffix(".zarr") + suffix)


def picture_path(store: Path, inputs: Sequence[InputFile]) -> Path:
    """Beside the store, stepping aside for any file of that name that is the user's own."""
    path, copy = beside(store, ".png"), 1
    while os.path.lexists(path) and (not is_drawn_by_us(path) or is_among(path, inputs)):
        copy += 1
        path = beside(store, f"-{copy}.png")
    return path
