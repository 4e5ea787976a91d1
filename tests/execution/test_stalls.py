"""States in which Dask would wait for ever, on real worker processes."""

import asyncio
import os
import signal
import time
from contextlib import contextmanager
from functools import partial

import dask.config
import pytest
from cluster_support import until, write_case
from distributed import get_worker
from toy_method import Watcher, bits, toy_problem, use_toy

from sonoshape.errors import Resumable
from sonoshape.execution import run
from sonoshape.execution.cluster_engine import ClusterEngine
from sonoshape.execution.clusters import Dropped, Placement, connect, scheduler, stalls
from sonoshape.execution.engine import Graph
from sonoshape.execution.sweep import sweep

PROBLEM = toy_problem(method__iterations=7)


@contextmanager
def cluster(workers, deadline, folder):
    """Without stealing, which moves some of a paused worker's tasks by luck."""
    config = {"sonoshape.worker-deadline": deadline, "distributed.scheduler.work-stealing": False}
    with dask.config.set(config), connect(Placement(workers=workers), folder) as connection:
        yield connection


@pytest.fixture
def expected(tmp_path, monkeypatch):
    use_toy(monkeypatch)
    run.start(PROBLEM, tmp_path / "unbroken.zarr")
    return bits(tmp_path / "unbroken.zarr")


def pause_once_given_tasks(client):
    """Dask's own monitor pauses the first worker, once tasks wait there. The caller must keep the future."""

    def pause():
        worker = get_worker()
        worker.is_pausing = True
        while not worker.state.ready:
            time.sleep(0.01)
        worker.memory_manager.memory_pause_fraction = 1e-9
        while worker.status.name != "paused":
            time.sleep(0.01)

    address = min(client.nthreads())
    future = client.submit(pause, workers=[address], priority=100)
    until(lambda: client.run(lambda dask_worker: hasattr(dask_worker, "is_pausing"))[address])
    return future


def test_a_run_goes_on_without_a_paused_worker_and_ends_when_all_are(tmp_path, expected):
    with cluster(2, "2s", tmp_path) as connection:
        client, held = connection.client, []
        watcher = Watcher(2, lambda: held.append(pause_once_given_tasks(client)))
        run.start(PROBLEM, tmp_path / "run.zarr", connection, observer=watcher)
        assert bits(tmp_path / "run.zarr") == expected
        assert f"paused the worker at {min(client.nthreads())}" in watcher.warnings[0]

        def pause_all():
            client.run(lambda dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", 1e-9))
            until(lambda: {each["status"] for each in client.scheduler_info()["workers"].values()} == {"paused"})

        with pytest.raises(Resumable, match="every worker paused for 2 s, for lack of memory"):
            run.start(PROBLEM, tmp_path / "ended.zarr", connection, observer=Watcher(2, pause_all))
    run.resume(tmp_path / "ended.zarr")
    assert bits(tmp_path / "ended.zarr") == expected


def test_a_sweep_takes_its_runs_back_from_a_paused_worker(tmp_path, monkeypatch):
    with cluster(2, "2s", tmp_path) as connection:
        client, placement = connection.client, Placement(cluster=connection.client)
        held, preference = pause_once_given_tasks(client), {"workers": [min(client.nthreads())]}
        monkeypatch.setattr(client, "submit", partial(client.submit, allow_other_workers=True, **preference))
        rows = sweep(write_case(tmp_path), tmp_path / "out", vary={"method.seed": [0, 1]}, placement=placement)
        assert held.done() and [row.state for row in rows] == ["finished"] * 2


def test_a_run_goes_on_without_a_frozen_worker(tmp_path, monkeypatch, expected):
    monkeypatch.setattr(scheduler, "SILENCE_SECONDS", (1, 300))
    with cluster(2, "4s", tmp_path) as connection:
        address, pid = min(connection.client.run(os.getpid).items())
        run.start(PROBLEM, tmp_path / "run.zarr", connection, observer=Watcher(2, lambda: os.kill(pid, signal.SIGSTOP)))
        assert bits(tmp_path / "run.zarr") == expected and address not in connection.client.nthreads()


def test_workers_that_do_not_answer_each_other_end_the_run(tmp_path, monkeypatch):
    def deafen(dask_worker):
        dask_worker.handlers["get_data"] = lambda comm, **_: asyncio.Event().wait()

    use_toy(monkeypatch)
    monkeypatch.setattr(stalls, "TRANSFER_SECONDS", 0)
    with cluster(2, "0.5s", tmp_path) as connection:
        connection.client.run(deafen)
        with pytest.raises(Resumable, match="can all reach each other. The run was set back 3 times") as raised:
            run.start(PROBLEM, tmp_path / "run.zarr", connection)
    assert raised.value.code == "stalled"


def test_a_run_outlives_its_only_worker(tmp_path, expected):
    """Dask offers the tasks that waited with no worker only to the one that they preferred, which never returns."""
    with cluster(1, "10 minutes", tmp_path) as connection:
        (pid,) = connection.client.run(os.getpid).values()
        run.start(PROBLEM, tmp_path / "run.zarr", connection, observer=Watcher(2, lambda: os.kill(pid, signal.SIGKILL)))
    assert bits(tmp_path / "run.zarr") == expected


def test_a_run_goes_on_when_the_scheduler_fails_results_that_it_holds(tmp_path, expected):
    """It can, as it spreads a failure after a worker's loss, and it then blames an actor."""

    def fail_the_operator(dask_scheduler):
        (key,) = (key for key, task in dask_scheduler.tasks.items() if task.who_wants and "assemble" in key[0])
        dask_scheduler.transitions({key: "erred"}, "test")

    with cluster(1, "10 minutes", tmp_path) as connection:
        watcher = Watcher(2, lambda: connection.client.run_on_scheduler(fail_the_operator))
        run.start(PROBLEM, tmp_path / "run.zarr", connection, observer=watcher)
    assert bits(tmp_path / "run.zarr") == expected and "dropped its tasks" in watcher.warnings[0]


def test_a_task_left_waiting_on_a_failed_one_is_noticed_and_a_long_task_is_not(tmp_path):
    def fail_and_tell_nobody(key, dask_scheduler):
        task = dask_scheduler.tasks[key]
        task.processing_on.remove_from_processing(task)
        task.processing_on, task.state = None, "erred"

    with cluster(1, "10 minutes", tmp_path) as connection:
        client, graph = connection.client, Graph()
        engine, long = ClusterEngine(client), graph.add(time.sleep, 1000)
        (handle,) = engine.submit(graph, [graph.add(str, long)], connection.check)
        pulses = set()
        until(lambda: pulses.add(client.run_on_scheduler(stalls._standing, [handle.key]).pulse) or len(pulses) > 4)
        client.run_on_scheduler(fail_and_tell_nobody, long.key)
        with pytest.raises(Dropped):
            engine.fetch([handle], connection.check)
