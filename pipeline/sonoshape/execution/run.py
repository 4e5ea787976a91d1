"""Starting a run, and resuming one."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError, NumericsFailed, Resumable, RunError, numerics
from sonoshape.execution.amendment import amended, ends_alike
from sonoshape.execution.blas import one_blas_thread
from sonoshape.execution.clusters import Connection, Demand, Placement, connect
from sonoshape.execution.driver import Driver
from sonoshape.execution.engine import Engine, LocalEngine
from sonoshape.execution.interruption import Interrupted, interruptible
from sonoshape.execution.observer import Observer, Silent
from sonoshape.execution.plan import LOWER, Plan, check_workers, plan_for, usable_workers
from sonoshape.inference.health import Diverged
from sonoshape.inference.method import Method
from sonoshape.model.methods import method_for
from sonoshape.problem import Problem
from sonoshape.provenance import shareable
from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.creation import new_store
from sonoshape.storage.groups import Damaged, read_group
from sonoshape.storage.layout import format_of, mesh_group
from sonoshape.storage.ownership import foreign_files, refuse_to_delete
from sonoshape.storage.reading import read_problem, resume_command
from sonoshape.storage.writing import Writer, check_vacant

__all__ = ["Interrupted", "Observer", "Plan", "resume", "start"]

IN_PROCESS = Placement()


def start(
    problem: Problem,
    out: str | Path,
    placement: Placement | Connection = IN_PROCESS,
    *,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> None:
    store, observer = Path(out).resolve(), observer or Silent()
    with interruptible(store), one_blas_thread(), numerics():
        check_vacant(store, overwrite)
        method = method_for(shareable(problem))
        plan = plan_for(method, placement, store)
        observer.planned(plan)
        with (
            _connected(method, placement, store, observer) as connection,
            new_store(store, method.problem, method.mesh, overwrite) as writer,
            _failures_recorded(writer),
        ):
            engine = _engine(method, plan, connection)
            if _may_be_remote(placement):
                writer.await_store()  # NFS would remember for a while that a worker had found no store
            Driver(method, writer, connection, engine, observer).run(resumed=False)


def resume(
    store: str | Path,
    placement: Placement | Connection = IN_PROCESS,
    *,
    overrides: Mapping[str, object] | None = None,
    observer: Observer | None = None,
) -> bool:
    """Return False if the run was finished already, and its result stands."""
    store, observer = Path(store).resolve(), observer or Silent()
    with interruptible(store), one_blas_thread(), numerics():
        read_problem(store)  # nothing is written to what is not an intact store
        if not overrides and _intact_result(store)[0]:
            return False
        with closing(Writer.open(store)) as writer:
            replaceable = ["result", "diagnostics", "mesh", *map(checkpoint_name, checkpoints_in(store))]
            refuse_to_delete(foreign_files(store, replaceable), "A resume")
            problem = read_problem(store)
            method = method_for(replace(problem, settings=amended(problem, overrides or {}, store)))
            result, damage = _intact_result(store)
            if result and ends_alike(problem.settings, method.problem.settings, result["stop_reason"]):
                _keep_result(writer, method, problem, result, observer)
                return False
            if damage:
                observer.warned(f"The store is damaged: {damage}. Rebuilding that from the last checkpoint.")
            _continue(writer, method, placement, observer)
    return True


def _continue(writer: Writer, method: Method, placement: Placement | Connection, observer: Observer) -> None:
    plan = plan_for(method, placement, writer.store)
    observer.planned(replace(plan, first_iteration=max(checkpoints_in(writer.store), default=0) + 1))
    with _connected(method, placement, writer.store, observer) as connection, _failures_recorded(writer):
        _mend_mesh(writer, method)
        writer.discard("result")  # first, so that it never stands beside settings that it does not follow from
        writer.write_settings(method.problem.settings)
        writer.prune(method.problem.settings.checkpoint.keep)
        writer.record(failure="")
        Driver(method, writer, connection, _engine(method, plan, connection), observer).run(resumed=True)


def _keep_result(writer: Writer, method: Method, old: Problem, result: Mapping[str, Any], observer: Observer) -> None:
    settings = method.problem.settings
    writer.write_settings(settings)
    writer.prune(settings.checkpoint.keep)
    if settings.method.iterations > old.settings.method.iterations:
        observer.warned(
            f"The run ended by its own rule at iteration {result['iterations']}, so a higher limit changes nothing. "
            "To go on regardless, also set method.stop=never."
        )


def _intact_result(store: Path) -> tuple[dict[str, Any], Damaged | None]:
    """The result's attributes, if the run is finished and all that a reader needs of it is intact."""
    if not (store / "result").exists():
        return {}, None
    try:
        read_group(store / "diagnostics")
        read_group(store / "mesh")
        return read_group(store / "result")[1], None
    except Damaged as damage:
        return {}, damage


def _mend_mesh(writer: Writer, method: Method) -> None:
    """Members are values at nodes, so they would be nonsense on any other mesh."""
    mesh = method.mesh
    try:
        points = read_group(writer.store / "mesh")[0]["points"].values
    except Damaged:
        return writer.write_group("mesh", *mesh_group(mesh))
    if points.shape != mesh.points.shape or not np.allclose(points, mesh.points, rtol=0, atol=1e-6 * mesh.spacing):
        raise InputError(
            f"{writer.store} was computed on another mesh than this version of sonoshape makes. "
            "Resume it with the version that started it, or start a new run.",
            code="other-mesh",
        )


@contextmanager
def _connected(
    method: Method, placement: Placement | Connection, store: Path, observer: Observer
) -> Iterator[Connection]:
    with connect(placement, store, Demand(usable_workers(method), observer.warned)) as connection:
        if connection.client is not None:
            check_workers(method, connection.client)
        yield connection


def _may_be_remote(placement: Placement | Connection) -> bool:
    return (placement.client if isinstance(placement, Connection) else placement.cluster) is not None


def _engine(method: Method, plan: Plan, connection: Connection) -> Engine:
    if connection.client is None:
        return LocalEngine(plan.threads)
    from sonoshape.execution.cluster_engine import ClusterEngine  # imports distributed, which is slow

    engine = ClusterEngine(connection.client)
    engine.await_worker(connection.check)
    check_workers(method, connection.client)  # a queue's workers have come only now
    return engine


@contextmanager
def _failures_recorded(writer: Writer) -> Iterator[None]:
    try:
        with numerics():
            yield
    except Exception as error:
        reason = f"The run ran out of memory. {LOWER}." if isinstance(error, MemoryError) else str(error)
        with suppress(RunError, InputError):  # as when the store could not be made
            writer.record(failure=reason or type(error).__name__)
        would_repeat = isinstance(error, Diverged | NumericsFailed)
        if isinstance(error, RunError | MemoryError) and not would_repeat and format_of(writer.store):
            cause = error if isinstance(error, RunError) else RunError(reason, code="out-of-memory")
            raise Resumable(cause, resume_command(writer.store)) from error
        raise
