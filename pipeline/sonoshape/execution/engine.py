"""Graphs of tasks, and what runs them. The engine here is Dask's threaded scheduler, inside this process."""

import copy
import os
import secrets
import socket
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from dask.local import get_async
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from dask.threaded import pack_exception
from scipy import sparse

from sonoshape.arrays import Array
from sonoshape.errors import numerics
from sonoshape.execution.allocator import reuse_freed_memory
from sonoshape.execution.blas import one_blas_thread

Check = Callable[[], None]  # called while waiting; raises to give up
WRITING_THREADS = 4
SKIPPED = Ellipsis  # a task that is given this is not run, and gives it too


@dataclass(frozen=True, eq=False)
class Held:
    """An argument or a result. Dask places and spills data by its size, and takes any dataclass for a few bytes."""

    value: Any
    processes: frozenset[str] = frozenset()  # that have worked on it or on its inputs

    def __sizeof__(self) -> int:
        return 64 + sum(array.nbytes for array in arrays_in(self.value))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays arrive as views of a message, at any address, and NumPy rounds differently on unaligned ones."""
        vars(self).update(copy.deepcopy(state))


@dataclass(frozen=True, eq=False)
class Handle:
    """Keeps a result of an earlier graph alive."""

    key: Any
    content: Any  # the result itself, or a future of it


class Graph:
    """Tasks in the order in which they should run."""

    def __init__(self, writes: bool = False, is_shared: bool = False) -> None:
        self.writes = writes  # its tasks wait on the disk, so they run beside the computing
        self.is_shared = is_shared  # other runs may use its results, which therefore live as long as their handles
        self.tasks: dict[Hashable, Task] = {}
        self.inputs: dict[Hashable, Any] = {}
        self.places: dict[Hashable, float] = {}  # from 0 to 1: tasks with close places belong on one worker
        self.urgent: set[Hashable] = set()  # to be run as soon as they can be
        self._name = secrets.token_hex(8)

    def add(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        place: float | None = 0.0,
        name: str = "",
        urgent: bool = False,
    ) -> TaskRef:
        key = (f"sonoshape_{(name or function.__name__).strip('_')}", self._name, len(self.tasks))
        if urgent or self.writes:
            self.urgent.add(key)
        self.tasks[key] = Task(key, _call, function, *map(self._argument, arguments))
        if place is not None:
            self.places[key] = place
        return TaskRef(key)

    def _argument(self, argument: Any) -> Any:
        if not isinstance(argument, Handle):
            return argument if isinstance(argument, TaskRef) else Held(argument)
        self.inputs[argument.key] = argument.content
        return TaskRef(argument.key)


class Engine(Protocol):
    @property
    def lanes(self) -> int:
        """How many threads the places are dealt out to. 0 if any thread takes any task."""

    @property
    def can_lose_results(self) -> bool:
        """If so, it also works while the driver goes on."""

    @property
    def processes(self) -> frozenset[str]:
        """The other processes that have worked on what was fetched."""

    def submit(self, graph: Graph, outputs: Sequence[TaskRef], check: Check) -> list[Handle]:
        """Takes over the graph's inputs, so that each is freed once it has been used. May return before the end."""

    def fetch(self, handles: Sequence[Handle], check: Check) -> list[Any]:
        """Wait for results, and bring them here. Raises Stalled if they will not come."""

    def failed(self, handle: Handle) -> bool: ...

    def is_ready(self, handle: Handle) -> bool: ...

    def release(self, keep: Sequence[Handle]) -> None:
        """Free all other results now, but for shared ones, even if a traceback still refers to them."""


@dataclass(frozen=True)
class LocalEngine:
    threads: int
    lanes = 0
    can_lose_results = False
    processes = frozenset[str]()

    def submit(self, graph: Graph, outputs: Sequence[TaskRef], check: Check) -> list[Handle]:
        def start(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
            check()
            return _pool(graph.writes).submit(function, *arguments)

        keys, threads = [output.key for output in outputs], WRITING_THREADS if graph.writes else self.threads
        results = get_async(start, threads, graph.tasks, keys, cache=graph.inputs, pack_exception=pack_exception)
        graph.inputs.clear()
        return [Handle(key, result) for key, result in zip(keys, results, strict=True)]

    def fetch(self, handles: Sequence[Handle], check: Check) -> list[Any]:
        return [handle.content.value for handle in handles]

    def failed(self, handle: Handle) -> bool:
        return False

    def is_ready(self, handle: Handle) -> bool:
        return True

    def release(self, keep: Sequence[Handle]) -> None:
        pass


@cache
def _pool(writes: bool) -> ThreadPoolExecutor:
    """Shared by all runs in the process, so that together they use each core once."""
    return ThreadPoolExecutor(WRITING_THREADS if writes else CPU_COUNT, "sonoshape")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a forked child has the pools, but not their threads


def this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def _call(function: Callable[..., Any], *arguments: Held) -> Held:
    values = [argument.value for argument in arguments]
    if any(value is SKIPPED for value in values):
        return Held(SKIPPED)
    processes = frozenset([this_process()]).union(*(held.processes for held in arguments))
    reuse_freed_memory()
    with one_blas_thread(), numerics():
        return Held(function(*values), processes)


def arrays_in(value: Any) -> Iterator[Array]:
    """Those in sparse matrices, and in nested dataclasses, mappings, lists and tuples."""
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, sparse.csr_array | sparse.csc_array):
        yield from (value.data, value.indices, value.indptr)
    elif is_dataclass(value) and not isinstance(value, type):
        yield from arrays_in([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Mapping):
        yield from arrays_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from arrays_in(item)
