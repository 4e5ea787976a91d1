"""A checkpoint: the ensemble, a chunk for each block, and all else that the next iteration needs."""

import io
import math
import os
import secrets
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Block, State, Stop
from sonoshape.labelled import labelled
from sonoshape.storage import groups
from sonoshape.storage.arrays import ChunkedArray
from sonoshape.storage.files import rename, reporting, write_file

_STATE, _HISTORY = "state.", "history."


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All but the members. The default is a run's beginning."""

    iteration: int = 0
    state: State = field(default_factory=dict)
    history: Mapping[str, Array] = field(default_factory=dict)  # each (iteration,)
    stop: Stop | None = None  # the first verdict of the method's own rule, obeyed or not
    stop_iteration: int = 0


@dataclass(frozen=True)
class Form:
    """What all blocks have in common."""

    member: tuple[int, ...]  # (field, node)
    dtype: np.dtype
    transposed: bool  # members are adjacent in memory; a checkpoint keeps this, as it decides the last bits of sums

    @classmethod
    def of(cls, block: Block) -> "Form":
        return cls(block.phi.shape[1:], block.phi.dtype, bool(np.isfortran(block.phi)))


def checkpoint_name(iteration: int) -> str:
    return f"checkpoints/{iteration:06d}"


def checkpoints_in(store: Path) -> list[int]:
    try:
        return sorted(int(name) for name in os.listdir(store / "checkpoints") if name.isdecimal())
    except FileNotFoundError:
        return []


def chunk_members(blocks: Sequence[range]) -> int:
    """The largest regular chunk that no two blocks share."""
    return math.gcd(*(block.start for block in blocks)) or len(blocks[0])


def write_block(folder: Path, block: Block, chunk: int, form: Form) -> None:
    """Each chunk is renamed in, because a worker that was given up for dead may be writing the same one."""
    for name, content in _encoder(chunk, form, threading.get_ident()).encoded(block.phi, block.members.start):
        draft = folder.with_name(secrets.token_hex(8))
        write_file(draft, content)
        with reporting(folder):
            rename(draft, folder / "phi" / name)


def read_block(folder: Path, members: range) -> Block:
    return Block(members, groups.read_values(folder, "phi", members))


def seal_checkpoint(folder: Path, checkpoint: Checkpoint, blocks: Sequence[range], form: Form) -> None:
    """Complete a folder that every block has been written to."""
    state = labelled(("byte",), _packed(checkpoint), "1", "shared state and history, as a NumPy .npz archive")
    checksums = {
        "phi": groups.seal_array(folder / "phi", _ensemble_array(blocks[-1].stop, chunk_members(blocks), form)),
        "state": groups.write_array(folder / "state", state, compress=False),
    }
    attributes: dict[str, Any] = {"iteration": checkpoint.iteration, "misfit": checkpoint.history["misfit"][-1]}
    if checkpoint.stop is not None:
        stop, iteration = checkpoint.stop, checkpoint.stop_iteration
        attributes |= {"stop_reason": stop.reason, "stop_message": stop.message, "stop_iteration": iteration}
    groups.seal_group(folder, checksums, attributes)


def read_checkpoint(folder: Path) -> Checkpoint:
    attributes, packed = groups.read_attributes(folder), groups.read_values(folder, "state")
    with np.load(io.BytesIO(packed.tobytes()), allow_pickle=False) as archive:
        state, history = (
            {name.removeprefix(prefix): archive[name] for name in archive.files if name.startswith(prefix)}
            for prefix in (_STATE, _HISTORY)
        )
    stop = Stop(attributes["stop_reason"], attributes["stop_message"]) if "stop_reason" in attributes else None
    return Checkpoint(attributes["iteration"], state, history, stop, attributes.get("stop_iteration", 0))


@lru_cache(maxsize=32)
def _encoder(chunk: int, form: Form, thread: int) -> ChunkedArray:
    """Making one costs as much as encoding a block. A chunk's bytes do not depend on the array's length."""
    return _ensemble_array(2**31, chunk, form)


def _ensemble_array(members: int, chunk: int, form: Form) -> ChunkedArray:
    return ChunkedArray.create(
        (members, *form.member),
        (chunk, *form.member),
        form.dtype,
        dims=("member", "field", "node"),
        attributes={"units": "1", "long_name": "level-set function"},
        transposed=form.transposed,
    )


def _packed(checkpoint: Checkpoint) -> Array:
    """One archive and not an array each, because every file costs a sync."""
    arrays: dict[str, Any] = {_STATE + name: values for name, values in checkpoint.state.items()}
    arrays |= {_HISTORY + name: values for name, values in checkpoint.history.items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return np.frombuffer(buffer.getbuffer(), np.uint8)
