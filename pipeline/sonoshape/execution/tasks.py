"""What the tasks do: a method's functions, with the checks and the bookkeeping around them."""

import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference import health
from sonoshape.inference.method import Analysis, Block, Method, Outcome, State, Stop
from sonoshape.storage.checkpoints import Form, checkpoint_name, checkpoints_in, read_block, write_block

Tree = int | tuple["Tree", "Tree"]  # the order of a reduction, with indices for leaves


class Superseded(Exception):
    """Dask is about to redo work that a newer checkpoint holds."""


@dataclass(frozen=True, eq=False)
class Report:
    """The little that the driver sees of an iteration. The next one takes its state from here."""

    state: State
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    preview: Array | None = None
    stop: Stop | None = None
    processes: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Share:
    """Some blocks' forecast, moments or tally."""

    value: Any
    replaced: int
    processes: frozenset[str]


@dataclass(frozen=True, eq=False)
class Receipt:
    form: Form
    process: str


def this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def share(value: Any) -> Any:
    return value


def build(method: Method, index: int) -> Any:
    return method.build_part(index)


def assemble(method: Method, *parts: Any) -> Any:
    return method.assemble(list(parts))


def prepare(method: Method, operator: Any, stage: int, index: int, store: Path, *earlier: Any) -> Any:
    _require_newest(store, 0)
    return method.prepare(operator, stage, index, earlier)


def start(method: Method, operator: Any, *earlier: Any) -> Report:
    return Report(_as_stored(method.start(operator, earlier)))


def draw(method: Method, operator: Any, report: Report, members: range, store: Path) -> Block:
    _require_newest(store, 0)
    return _contiguous(method.draw(operator, report.state, members))


def load(members: range, store: Path, iteration: int) -> Block:
    _require_newest(store, iteration)
    return read_block(store / checkpoint_name(iteration), members)


def acknowledge(block: Block) -> Receipt:
    return Receipt(Form.of(block), this_process())


def save(folder: Path, chunk: int, first: Receipt, *blocks: Block) -> Receipt:
    for block in blocks:
        write_block(folder, block, chunk, first.form)
    return Receipt(first.form, this_process())


def forecast(method: Method, operator: Any, report: Report, iteration: int, block: Block) -> Share:
    return Share(*health.finite_forecast(method, operator, report.state, iteration, block), frozenset([this_process()]))


def moments(method: Method, tree: Tree, *forecasts: Share) -> Share:
    if isinstance(tree, tuple):
        return merge(moments(method, tree[0], *forecasts), moments(method, tree[1], *forecasts))
    leaf = forecasts[tree]
    return Share(method.moments(leaf.value), leaf.replaced, leaf.processes)


def merge(left: Share, right: Share) -> Share:
    return Share(left.value.merge(right.value), left.replaced + right.replaced, left.processes | right.processes)


def analyse(method: Method, operator: Any, report: Report, iteration: int, total: Share) -> Share:
    health.check_losses(total.replaced, method.blocks[-1].stop, iteration)
    return Share(method.analyse(operator, report.state, iteration, total.value), total.replaced, total.processes)


def report(analysed: Share) -> Report:
    analysis: Analysis = analysed.value
    step = analysis.step
    diagnostics = {name: float(value) for name, value in step.diagnostics.items()} | {"replaced": analysed.replaced}
    return Report(_as_stored(step.state), diagnostics, step.preview, step.stop, analysed.processes)


def update(method: Method, operator: Any, analysed: Share, predicted: Share) -> Block:
    return _contiguous(method.update(operator, analysed.value, predicted.value))


def tally(method: Method, operator: Any, report: Report, iteration: int, block: Block) -> Share:
    block, replaced = health.finite_block(block, method.problem.settings.method.seed, iteration + 1)
    return Share(method.tally(operator, report.state, block), replaced, frozenset([this_process()]))


def conclude(method: Method, operator: Any, report: Report, iteration: int, total: Share) -> Share:
    health.check_losses(total.replaced, method.blocks[-1].stop, iteration)
    outcome: Outcome = method.conclude(operator, report.state, total.value)
    if not np.isfinite(outcome.variables["probability"].values).all():
        raise health.Diverged(f"The answer after iteration {iteration} is not finite: the filter has diverged.")
    return Share(outcome, total.replaced, total.processes)


def _require_newest(store: Path, iteration: int) -> None:
    """Cut the graph at the newest checkpoint.

    Dask remakes a lost block from the root of its graph. A root that is run again after a newer checkpoint fails
    instead, and the driver starts afresh from that one. So no iteration has to wait for a write or read one back.
    """
    if max(checkpoints_in(store), default=0) > iteration:
        raise Superseded


def _contiguous(block: Block) -> Block:
    """As it comes back from a checkpoint: the layout of an array decides the last bits of its sums and products."""
    return Block(block.members, np.asarray(block.phi, order="F" if np.isfortran(block.phi) else "C"))


def _as_stored(state: State) -> State:
    return {name: np.array(value, order="A") for name, value in state.items()}
