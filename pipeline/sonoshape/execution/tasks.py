"""The tasks around a method's own: reports for the driver, and reading and writing blocks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.execution.engine import SKIPPED
from sonoshape.inference.health import diverged
from sonoshape.inference.method import Block, Method, Outcome, State, Step, Stop, as_stored
from sonoshape.storage.checkpoints import Form, checkpoint_name, checkpoints_in, read_block, write_block
from sonoshape.storage.groups import write_arrays


class Superseded(Exception):
    """Dask is about to redo work that a newer checkpoint holds."""


@dataclass(frozen=True, eq=False)
class Report:
    """The little that the driver sees of an iteration. The next one takes its state from here."""

    state: State
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    preview: Array | None = None
    stop: Stop | None = None


@dataclass(frozen=True, eq=False)
class Written:
    folder: Path
    checksums: Mapping[str, int]
    outcome: Outcome  # without its variables


def share(value: Any) -> Any:
    return value


def before_checkpoints(store: Path, function: Callable[..., Any], *arguments: Any) -> Any:
    _require_newest(store, 0)
    return function(*arguments)


def first_report(state: State) -> Report:
    return Report(as_stored(state))


def report(step: Step) -> Report:
    diagnostics = {name: float(value) for name, value in step.diagnostics.items()}
    return Report(as_stored(step.state), diagnostics, step.preview, step.stop)


def state_to_go_on(last: Report, may_stop: bool) -> Any:
    return SKIPPED if may_stop and last.stop else last.state


def draw(method: Method, operator: Any, first: Report, members: range) -> Block:
    return method.draw(operator, first.state, members).as_stored()


def load(members: range, store: Path, iteration: int) -> Block:
    _require_newest(store, iteration)
    return read_block(store / checkpoint_name(iteration), members)


def acknowledge(block: Block) -> Form:
    return Form.of(block)


def save(folder: Path, chunk: int, form: Form, *blocks: Block) -> Form:
    for block in blocks:
        write_block(folder, block, chunk, form)
    return form


def write_result(aside: Path, iteration: int, outcome: Outcome) -> Written:
    """The maps are large, so they do not pass through the driver."""
    if not np.isfinite(outcome.variables["probability"].values).all():
        raise diverged(f"The answer after iteration {iteration} is not finite")
    return Written(*write_arrays(aside, outcome.variables), replace(outcome, variables={}))


def _require_newest(store: Path, iteration: int) -> None:
    """Cut the graph at the newest checkpoint.

    Dask remakes a lost block from the root of its graph. A root that is run again after a newer checkpoint fails
    instead, and the driver starts afresh from that one. So no iteration has to wait for a write or read one back.
    """
    if max(checkpoints_in(store), default=0) > iteration:
        raise Superseded
