"""The graphs of a run. Each function returns a graph and the outputs that are wanted of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dask.task_spec import TaskRef

from sonoshape.execution import tasks
from sonoshape.execution.engine import Graph, Handle
from sonoshape.execution.tasks import Report, Tree
from sonoshape.inference.serial import merged
from sonoshape.storage.checkpoints import Checkpoint, chunk_members

Job = tuple[Graph, list[TaskRef]]
MOST_FUSED = 4  # neighbouring blocks that one task sums or saves: each task costs a cluster's scheduler milliseconds


@dataclass(frozen=True)
class Shared:
    """What every task of a run is given."""

    method: Handle
    operator: Handle
    blocks: Sequence[range]


def constant_graph(value: object) -> Job:
    graph = Graph()
    return graph, [graph.add(tasks.share, value)]


def operator_graph(method: Handle, count: int) -> Job:
    graph = Graph()
    parts = [graph.add(tasks.build, method, index, place=index / count) for index in range(count)]
    return graph, [graph.add(tasks.assemble, method, *parts)]


def prior_graph(shared: Shared, store: Path, stages: Sequence[int]) -> Job:
    """Gives the report, then the blocks."""
    graph = Graph()
    common, earlier = (shared.method, shared.operator), list[TaskRef]()
    for stage, count in enumerate(stages):
        earlier = [
            graph.add(tasks.prepare, *common, stage, index, store, *earlier, place=None) for index in range(count)
        ]
    report = graph.add(tasks.start, *common, *earlier)
    blocks = [
        graph.add(tasks.draw, shared.method, shared.operator, report, members, store, place=_place(shared, index))
        for index, members in enumerate(shared.blocks)
    ]
    return graph, [report, *blocks]


def restore_graph(shared: Shared, store: Path, checkpoint: Checkpoint) -> Job:
    """Gives the report, then the blocks, then a receipt for each."""
    graph = Graph()
    report = graph.add(tasks.share, Report(checkpoint.state))
    blocks = [
        graph.add(tasks.load, members, store, checkpoint.iteration, place=_place(shared, index))
        for index, members in enumerate(shared.blocks)
    ]
    receipts = [graph.add(tasks.acknowledge, block, place=_place(shared, index)) for index, block in enumerate(blocks)]
    return graph, [report, *blocks, *receipts]


def iteration_graph(shared: Shared, report: Handle, blocks: Sequence[Handle], iteration: int, lanes: int) -> Job:
    """Gives the report, then the blocks."""
    graph = Graph()
    common = (shared.method, shared.operator)
    forecasts: list[TaskRef] = []

    def moments(tree: Tree) -> TaskRef:
        leaves = _leaves(tree)
        for index in leaves:
            forecasts.append(
                graph.add(tasks.forecast, *common, report, iteration, blocks[index], place=_place(shared, index))
            )
        first = leaves[0]
        return graph.add(
            tasks.moments, shared.method, _shifted(tree, -first), *forecasts[first:], place=_place(shared, first)
        )

    total = _reduction(graph, shared, _tree(len(blocks)), moments, lanes)
    analysis = graph.add(tasks.analyse, *common, report, iteration, total)
    new_report = graph.add(tasks.report, analysis)
    updated = [
        graph.add(tasks.update, *common, analysis, forecast, place=_place(shared, index))
        for index, forecast in enumerate(forecasts)
    ]
    return graph, [new_report, *updated]


def saving_graph(shared: Shared, blocks: Sequence[Handle], folder: Path, lanes: int) -> Job:
    graph, chunk = Graph(writes=True), chunk_members(shared.blocks)
    first = graph.add(tasks.acknowledge, blocks[0])
    receipts = [
        graph.add(tasks.save, folder, chunk, first, *(blocks[i] for i in group), place=_place(shared, group[0]))
        for group in _groups(shared, _tree(len(blocks)), lanes)
    ]
    return graph, receipts


def conclusion_graph(shared: Shared, report: Handle, blocks: Sequence[Handle], iteration: int) -> Job:
    graph = Graph()
    common = (shared.method, shared.operator, report, iteration)

    def tally(tree: Tree) -> TaskRef:
        (index,) = _leaves(tree)
        return graph.add(tasks.tally, *common, blocks[index], place=_place(shared, index))

    return graph, [graph.add(tasks.conclude, *common, _reduction(graph, shared, _tree(len(blocks)), tally, 0))]


def _reduction(graph: Graph, shared: Shared, tree: Tree, leaf: Callable[[Tree], TaskRef], lanes: int) -> TaskRef:
    """Depth first, so that only a partial sum for each level is held. Fusing changes the tasks, never the sums."""
    leaves = _leaves(tree)
    if isinstance(tree, int) or _fusable(shared, leaves, lanes):
        return leaf(tree)
    left, right = (_reduction(graph, shared, branch, leaf, lanes) for branch in tree)
    return graph.add(tasks.merge, left, right, place=_place(shared, leaves[0]))


def _groups(shared: Shared, tree: Tree, lanes: int) -> list[list[int]]:
    if isinstance(tree, int) or _fusable(shared, _leaves(tree), lanes):
        return [_leaves(tree)]
    return _groups(shared, tree[0], lanes) + _groups(shared, tree[1], lanes)


def _fusable(shared: Shared, indices: list[int], lanes: int) -> bool:
    """Only blocks that one thread would take in turn anyway, and never the whole ensemble."""
    first, last = (int(_place(shared, index) * lanes) for index in (indices[0], indices[-1]))
    return lanes > 0 and first == last and len(indices) <= min(MOST_FUSED, len(shared.blocks) - 1)


@dataclass(frozen=True)
class _Branch:
    tree: Tree

    def merge(self, other: "_Branch") -> "_Branch":
        return _Branch((self.tree, other.tree))


def _tree(count: int) -> Tree:
    """Traced from the plain loop's reduction, so that the two cannot differ."""
    return merged([_Branch(index) for index in range(count)]).tree


def _leaves(tree: Tree) -> list[int]:
    return [tree] if isinstance(tree, int) else _leaves(tree[0]) + _leaves(tree[1])


def _shifted(tree: Tree, shift: int) -> Tree:
    return tree + shift if isinstance(tree, int) else (_shifted(tree[0], shift), _shifted(tree[1], shift))


def _place(shared: Shared, index: int) -> float:
    return (index + 0.5) / len(shared.blocks)
