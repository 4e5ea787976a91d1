"""What a run will need, and the refusal of one that cannot fit."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import psutil
from dask.system import CPU_COUNT

from sonoshape.errors import InputError
from sonoshape.execution.clusters import Connection, Placement
from sonoshape.inference.method import PREVIEW_PIXELS, Method

if TYPE_CHECKING:
    from distributed import Client

PROCESS_BYTES = 200_000_000  # Python and its libraries
MESH_BYTES_PER_NODE = 800  # at the peak of the triangulation
STORED_BYTES_PER_NODE = 64
LOWER = "Lower method.members, domain.nodes or result.pixels"


@dataclass(frozen=True)
class Plan:
    method: str
    members: int
    nodes: int
    blocks: int
    data: int  # real values
    iterations: int  # at most
    memory: int  # bytes, over all processes
    disk: int  # bytes, at the peak
    threads: int  # tasks that compute at once
    first_iteration: int = 1
    workers: int = 1  # the most that it can use, of one thread each


def plan_for(method: Method, placement: Placement | Connection | None = None, store: Path | None = None) -> Plan:
    """Raise InputError if the run cannot fit this machine's memory or the store's disk. Builds nothing."""
    settings, placement = method.problem.settings, placement or Placement()
    processes, threads, here = _resources(method, placement)
    memory, disk = _memory(method, processes, threads), _disk(method)
    needed, limit = memory if here else _driver_memory(method), memory_limit()
    if needed > limit:
        fewer = "use fewer --workers" if processes and here else "spread the run over a --cluster"
        raise InputError(
            f"This run needs about {amount(needed)} of memory, and this machine has {amount(limit)}. "
            f"{LOWER} ({_sizes(method)}){f', or {fewer}' if here else ''}."
        )
    if store is not None:
        _check_disk(method, disk, store)
    return Plan(
        method=settings.method.name,
        members=method.blocks[-1].stop,
        nodes=_nodes(method),
        blocks=len(method.blocks),
        data=2 * len(method.problem.measurement.frequency_index),
        iterations=settings.method.iterations,
        memory=memory,
        disk=disk,
        threads=threads,
        workers=usable_workers(method),
    )


def usable_workers(method: Method) -> int:
    """Of one thread each. More would idle."""
    return len(method.blocks)


def memory_alone(method: Method) -> int:
    """Of a whole run on one thread."""
    return _memory(method, 0, 1)


def check_workers(method: Method, client: "Client") -> None:
    """A worker can spill members and pieces of the operator to its disk, but must hold what is shared and one task."""
    limits = [worker["memory_limit"] for worker in client.scheduler_info(n_workers=-1)["workers"].values()]
    needed, limit = method.cost.shared + method.cost.task, min(filter(None, limits), default=0)
    if 0 < limit < needed:
        raise InputError(
            f"Each worker needs at least {amount(needed)} of memory, and one has {amount(limit)}. "
            f"Give the workers more, or use fewer. Or: {LOWER.lower()} ({_sizes(method)})."
        )


def memory_limit() -> int:
    """The least of the machine's memory and the limits of a container, a batch job or ulimit."""
    limits = [psutil.virtual_memory().total]
    for path in _cgroup_limits():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def amount(size: float) -> str:
    scale, unit = next(((s, u) for s, u in ((1e15, "PB"), (1e12, "TB"), (1e9, "GB")) if size >= s), (1e6, "MB"))
    return f"{size / scale:,.{1 if size < 10 * scale else 0}f} {unit}"


def _resources(method: Method, placement: Placement | Connection) -> tuple[int, int, bool]:
    """Worker processes, computing threads, and whether all are known to be on this machine."""
    cores = CPU_COUNT
    if isinstance(placement, Connection):
        cores = placement.cores or cores
        if placement.client is not None:
            return max(placement.threads, 1), max(placement.threads, 1), False
    elif placement.cluster is not None or placement.workers is not None:
        workers = min(int(placement.workers or 1), usable_workers(method))
        return workers, workers, placement.cluster is None
    room = (memory_limit() - _memory(method, 0, 0)) // max(method.cost.task, 1)
    return 0, int(max(1, min(cores, room))), True


def _memory(method: Method, workers: int, threads: int) -> int:
    """The ensemble counts twice: the next one is made while this one is being written."""
    cost = method.cost
    copies = workers * PROCESS_BYTES + max(workers, 1) * cost.shared
    return int(_driver_memory(method) + copies + cost.spread + threads * cost.task + 2 * cost.ensemble)


def _driver_memory(method: Method) -> int:
    """A covariance is copied on its way to the store or to the workers."""
    return (
        PROCESS_BYTES + MESH_BYTES_PER_NODE * _nodes(method) + 2 * (_result_bytes(method) + _covariance_bytes(method))
    )


def _covariance_bytes(method: Method) -> int:
    covariance = method.problem.measurement.covariance
    return 0 if covariance is None else covariance.nbytes


def _disk(method: Method) -> int:
    """The maps of the result are left out: most of their pixels are alike, and they compress to little."""
    settings, measurement = method.problem.settings, method.problem.measurement
    iterations = settings.method.iterations
    checkpoints = min(settings.checkpoint.keep + 1, -(-iterations // settings.checkpoint.every))
    previews = 2 * min(iterations, 100) * 4 * PREVIEW_PIXELS**2  # a high limit is no forecast of the run's length
    data = 2 * measurement.values.nbytes + _covariance_bytes(method)
    return int(checkpoints * method.cost.ensemble + previews + data + STORED_BYTES_PER_NODE * _nodes(method))


def _check_disk(method: Method, needed: int, store: Path) -> None:
    """What the store holds already counts as free: it is reused, or replaced."""
    free = shutil.disk_usage(next(path for path in (store, *store.parents) if path.exists())).free
    if needed > free and needed > (free := free + sum(f.stat().st_size for f in store.rglob("*") if f.is_file())):
        keep = method.problem.settings.checkpoint.keep
        raise InputError(
            f"This run needs about {amount(needed)} of disk space at {store}, and only {amount(free)} is to be had: "
            f"the disk is too full. Free some space, or lower checkpoint.keep (now {keep}), method.members or "
            f"domain.nodes ({_sizes(method)})."
        )


def _result_bytes(method: Method) -> int:
    settings = method.problem.settings
    return 4 * (len(settings.source.values) + 1) * (settings.result.pixels or 0) ** 2


def _nodes(method: Method) -> int:
    return method.problem.settings.domain.nodes or 0


def _sizes(method: Method) -> str:
    return f"now {method.problem.settings.method.members} members and {_nodes(method)} nodes"


def _cgroup_limits() -> Iterator[Path]:
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                    yield Path("/sys/fs/cgroup", controllers, folder, name)
