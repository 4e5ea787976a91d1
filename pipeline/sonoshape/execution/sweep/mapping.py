"""The steps before a sweep's runs, for many runs at once."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from dask.system import CPU_COUNT

from sonoshape.errors import numerics
from sonoshape.execution.blas import one_blas_thread
from sonoshape.execution.clusters import Connection
from sonoshape.execution.engine import Graph

THREADS = min(CPU_COUNT, 8)  # each may hold a recording, or a result's maps
Item = TypeVar("Item")
Result = TypeVar("Result")


def on_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Raises the error of the first item that has one."""

    def call(item: Item) -> Result:
        with one_blas_thread(), numerics():
            return function(item)

    with one_blas_thread(), ThreadPoolExecutor(THREADS, "sonoshape-sweep") as pool:
        return list(pool.map(call, items))


def on_cluster(function: Callable[[Item], Result], items: Sequence[Item], connection: Connection) -> list[Result]:
    """A few are done here, where they need not wait for a worker."""
    if connection.client is None or len(items) <= THREADS:
        return on_threads(function, items)
    from sonoshape.execution.cluster_engine import ClusterEngine

    engine, graph = ClusterEngine(connection.client), Graph()
    outputs = [graph.add(prepare_run, partial(function, item), place=None) for item in items]
    return engine.fetch(engine.submit(graph, outputs, connection.check), connection.check)


def prepare_run(call: Callable[[], Any]) -> Any:
    return call()
