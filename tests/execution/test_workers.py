"""On two real worker processes."""

import gc
import os
import pickle
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cluster_support import DEFAULT_CASE, until, write_case
from toy_method import Watcher, bits, calls, flip_bit, interrupt, toy_problem, use_toy

from sonoshape.errors import InputError
from sonoshape.execution import driver, run
from sonoshape.execution.cluster_engine import ClusterEngine
from sonoshape.execution.clusters import Placement, connect
from sonoshape.execution.engine import Handle, Held
from sonoshape.execution.tasks import Superseded
from sonoshape.inference.method import Cost
from sonoshape.inputs.case import load_case
from sonoshape.storage import layout
from sonoshape.storage.status import status_of


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with connect(Placement(workers=2), tmp_path_factory.getbasetemp()) as connection:
        yield connection


@pytest.fixture
def workers(cluster):
    until(lambda: len(cluster.client.nthreads()) == 2)
    cluster.kept.clear()
    return cluster


def in_process(tmp_path, monkeypatch, problem, **behaviour):
    use_toy(monkeypatch, **behaviour)
    run.start(problem, tmp_path / "in-process.zarr")
    return bits(tmp_path / "in-process.zarr")


def test_arrays_that_arrive_at_odd_addresses_are_aligned():
    buffers = []
    head = pickle.dumps(Held({"phi": np.arange(9.0)}), 5, buffer_callback=buffers.append)
    phi = pickle.loads(head, buffers=[memoryview(b"." + own.raw().tobytes())[1:] for own in buffers]).value["phi"]
    assert buffers and phi.flags.aligned and phi.tolist() == list(range(9))


def test_two_workers_give_the_bits_of_one_process(tmp_path, workers):
    problem = load_case(write_case(tmp_path), {"result.pixels": 512})
    run.start(problem, tmp_path / "here.zarr")
    run.start(problem, tmp_path / "there.zarr", workers)
    assert bits(tmp_path / "here.zarr") == bits(tmp_path / "there.zarr")
    assert [status_of(tmp_path / name)["workers"] for name in ("here.zarr", "there.zarr")] == [0, 2]


@pytest.mark.parametrize(("every", "dies_at"), [(1, 5), (3, 6)])
def test_a_killed_worker_costs_only_what_the_last_checkpoint_lacks(tmp_path, monkeypatch, workers, every, dies_at):
    problem, log, watcher = toy_problem(method__iterations=7, checkpoint__every=every), tmp_path / "log", Watcher()
    expected = in_process(tmp_path, monkeypatch, problem)
    use_toy(monkeypatch, log=log, dies_at=dies_at)
    run.start(problem, tmp_path / "run.zarr", workers, observer=watcher)
    assert bits(tmp_path / "run.zarr") == expected and watcher.iterations == [1, 2, 3, 4, 5, 6, 7]
    ((saved, *_),) = calls(log, "died")
    early = [call[:2] for call in calls(log, "forecast") if call[0] <= saved]
    assert saved >= 3 and len(early) == len(set(early)) == 5 * saved


def test_the_default_method_loses_a_worker_and_gives_the_same_bits(tmp_path, workers):
    def kill_one():
        address, pid = min(workers.client.run(os.getpid).items())
        os.kill(pid, signal.SIGKILL)
        until(lambda: address not in workers.client.nthreads())

    problem, watcher = load_case(write_case(tmp_path, case=DEFAULT_CASE)), Watcher(2, kill_one)
    run.start(problem, tmp_path / "here.zarr")
    run.start(problem, tmp_path / "there.zarr", workers, observer=watcher)
    assert bits(tmp_path / "there.zarr") == bits(tmp_path / "here.zarr")
    assert watcher.iterations[-1] > 2 and status_of(tmp_path / "there.zarr")["resumed_from"] == []


def test_a_failure_that_is_reported_without_its_cause_counts_as_a_lost_result(workers):
    future = workers.client.submit(abs, -1)
    future.result()
    workers.client._handle_task_erred(future.key, None, None)
    with pytest.raises(Superseded):
        ClusterEngine(workers.client).fetch([Handle(future.key, future)], lambda: None)
    future.release()


def test_no_worker_of_a_cluster_looks_for_the_store_before_it_exists(tmp_path, monkeypatch, workers):
    store, mesh_group, submit, found = tmp_path / "run.zarr", layout.mesh_group, driver.Driver._submit, []
    monkeypatch.setattr(layout, "mesh_group", lambda mesh: time.sleep(0.3) or mesh_group(mesh))
    monkeypatch.setattr(driver.Driver, "_submit", lambda *job: found.append(store.exists()) or submit(*job))
    use_toy(monkeypatch)
    run.start(toy_problem(method__iterations=1), store, workers)
    assert found and all(found)


def test_a_run_moves_between_placements_past_a_damaged_checkpoint(tmp_path, monkeypatch, workers):
    expected, store = in_process(tmp_path, monkeypatch, toy_problem(), transposed=True), tmp_path / "run.zarr"
    with pytest.raises(run.Interrupted):
        run.start(toy_problem(), store, observer=Watcher(3, interrupt))
    flip_bit(store / "checkpoints/000003/phi/c.4.0.0")
    watcher = Watcher()
    run.resume(store, workers, observer=watcher)
    assert "000003/phi/c.4.0.0 fails its checksum" in watcher.warnings[0] and bits(store) == expected


@pytest.fixture
def own_workers(tmp_path):
    """With nothing left on the scheduler from tests that killed workers."""
    with connect(Placement(workers=2), tmp_path) as connection:
        yield connection


def test_a_long_run_does_not_pile_up_tasks(tmp_path, monkeypatch, own_workers):
    workers = own_workers
    problem, counts = toy_problem(method__iterations=12), []
    expected = in_process(tmp_path, monkeypatch, problem)
    monkeypatch.setattr(driver, "LONGEST_LINEAGE", 2)
    watcher = Watcher(12, lambda: counts.append(workers.client.run_on_scheduler(count_tasks)))
    run.start(problem, tmp_path / "run.zarr", workers, observer=watcher)
    assert bits(tmp_path / "run.zarr") == expected and not watcher.warnings
    assert counts[0] < 4 * 21  # an iteration has at most 21
    workers.kept.clear()
    gc.collect()
    until(lambda: workers.client.run_on_scheduler(count_tasks) == 0)


def count_tasks(dask_scheduler):
    return len(dask_scheduler.tasks)


def test_runs_share_the_workers_and_one_operator(tmp_path, monkeypatch, workers):
    expected = in_process(tmp_path, monkeypatch, toy_problem(method__seed=2))
    use_toy(monkeypatch, log=tmp_path / "log")

    def start(seed):
        run.start(toy_problem(method__seed=seed), tmp_path / f"{seed}.zarr", workers)

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(start, range(3)))
    assert bits(tmp_path / "2.zarr") == expected != bits(tmp_path / "1.zarr")
    assert sorted(call[:2] for call in calls(tmp_path / "log", "build")) == [(0, 1), (1, 1), (2, 1)]
    assert os.getpid() not in {call[-1] for call in calls(tmp_path / "log", "forecast")}


def test_workers_that_are_too_small_are_refused(tmp_path, monkeypatch, workers):
    use_toy(monkeypatch, cost=Cost(10**14, 1, 1))
    with pytest.raises(InputError, match="Each worker needs at least 100 TB"):
        run.start(toy_problem(), tmp_path / "run.zarr", workers)
    assert os.listdir(tmp_path) == []
