"""The graphs of a run, from the method's plans. Each function returns a graph and the outputs that are wanted of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from dask.task_spec import TaskRef

from sonoshape.execution import tasks
from sonoshape.execution.engine import Graph, Handle
from sonoshape.execution.tasks import Report
from sonoshape.inference.method import Method
from sonoshape.inference.work import Work, place_of
from sonoshape.storage.checkpoints import Checkpoint, chunk_members

Job = tuple[Graph, list[TaskRef]]
MOST_SAVED = 4  # neighbouring blocks that one task saves: each task costs a cluster's scheduler milliseconds


@dataclass(frozen=True)
class Shared:
    """What every task of a run is given."""

    planner: Method
    method: Handle  # the same on the workers
    operator: Sequence[Handle]

    @property
    def blocks(self) -> Sequence[range]:
        return self.planner.blocks


def constant_graph(value: object) -> Job:
    graph = Graph()
    return graph, [graph.add(tasks.share, value)]


def operator_graph(planner: Method, method: Handle) -> Job:
    graph = Graph(is_shared=True)
    return graph, list(planner.built(_work(graph, method)))


def prior_graph(shared: Shared, store: Path) -> Job:
    """Gives the report, then the blocks."""
    graph = Graph()
    work = _work(graph, shared.method, store)
    report = graph.add(tasks.first_report, shared.planner.started(work, shared.operator))
    blocks = [
        work(tasks.draw, shared.operator[0], report, members, place=place_of(index, len(shared.blocks)))
        for index, members in enumerate(shared.blocks)
    ]
    return graph, [report, *blocks]


def restore_graph(shared: Shared, store: Path, checkpoint: Checkpoint) -> Job:
    """Gives the report, then the blocks, then the form of each."""
    graph, count = Graph(), len(shared.blocks)
    report = graph.add(tasks.share, Report(checkpoint.state))
    blocks = [
        graph.add(tasks.load, members, store, checkpoint.iteration, place=place_of(index, count))
        for index, members in enumerate(shared.blocks)
    ]
    forms = [graph.add(tasks.acknowledge, block, place=place_of(index, count)) for index, block in enumerate(blocks)]
    return graph, [report, *blocks, *forms]


def iteration_graph(shared: Shared, report: Handle, blocks: Sequence[Handle], iteration: int) -> Job:
    """Gives the report, then the blocks. All its tasks are skipped if the last report ends the run."""
    graph = Graph()
    state = graph.add(tasks.state_to_go_on, report, shared.planner.problem.settings.method.stop != "never")
    step, updated = shared.planner.iterated(_work(graph, shared.method), shared.operator, state, iteration, blocks)
    return graph, [graph.add(tasks.report, step, urgent=True), *updated]


def saving_graph(shared: Shared, blocks: Sequence[Handle], folder: Path, lanes: int) -> Job:
    """Only blocks that one thread would take in turn anyway share a task, and never the whole ensemble."""
    graph, chunk, count = Graph(writes=True), chunk_members(shared.blocks), len(blocks)
    form, most = graph.add(tasks.acknowledge, blocks[0]), min(MOST_SAVED, count - 1 or 1) if lanes else 1
    groups = groupby(range(count), lambda index: (int(place_of(index, count) * lanes), index // most))
    return graph, [
        graph.add(tasks.save, folder, chunk, form, *(blocks[index] for index in group), place=place_of(group[0], count))
        for group in (list(group) for _, group in groups)
    ]


def conclusion_graph(shared: Shared, report: Handle, blocks: Sequence[Handle], iteration: int, aside: Path) -> Job:
    graph = Graph()
    state = graph.add(tasks.state_to_go_on, report, False)
    outcome = shared.planner.concluded(_work(graph, shared.method), shared.operator, state, iteration, blocks)
    return graph, [graph.add(tasks.write_result, aside, iteration, outcome)]


def _work(graph: Graph, method: Handle, root_of: Path | None = None) -> Work:
    """With `root_of`, the tasks are roots of that store's run."""

    def work(function: Callable[..., Any], *arguments: Any, place: float | None = 0.0) -> TaskRef:
        called = function if root_of is None else partial(tasks.before_checkpoints, root_of, function)
        return graph.add(called, method, *arguments, place=place, name=function.__name__)

    return work
