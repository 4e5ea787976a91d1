import gc
import os
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import toy_method
import xarray as xr
from cluster_support import write_case
from scipy import sparse
from scipy.sparse.linalg import splu
from store_support import open_group
from threadpoolctl import threadpool_info, threadpool_limits
from toy_method import Toy, Watcher, bits, calls, toy_problem, use_toy

from sonoshape.errors import InputError, NumericsFailed, RunError
from sonoshape.execution import plan, run, tasks
from sonoshape.execution.clusters import Connection, Placement
from sonoshape.inference.method import Block, Cost
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.case import load_case
from sonoshape.model.methods import method_for
from sonoshape.storage.checkpoints import checkpoints_in
from sonoshape.storage.reading import read_arrays
from sonoshape.storage.status import status_of


def assert_equals_the_plain_loop(store, method):
    outcome, steps = run_serial(method)
    result, diagnostics = read_arrays(store, "result")[0], open_group(store, "diagnostics")
    assert result.keys() == outcome.variables.keys()
    for name, variable in outcome.variables.items():
        np.testing.assert_array_equal(result[name].values, variable.values)
    assert diagnostics["misfit"].values.tolist() == [step.diagnostics["misfit"] for step in steps]
    np.testing.assert_array_equal(diagnostics["preview"], np.float32([step.preview for step in steps]))


@pytest.mark.parametrize("sizes", [(22,), (5, 5, 5, 5, 2), (8, 7, 7), (1,) * 22])
def test_the_dask_run_equals_the_plain_loop(tmp_path, monkeypatch, sizes):
    use_toy(monkeypatch, sizes=sizes, stops_at=3)
    run.start(toy_problem(), tmp_path / "run.zarr")
    assert_equals_the_plain_loop(tmp_path / "run.zarr", Toy(toy_problem(), sizes=sizes, stops_at=3))


@pytest.mark.parametrize("name", ["algorithm1", "algorithm2", "tempered"])
def test_each_filter_equals_the_plain_loop_across_a_resume(tmp_path, name):
    case, settings = write_case(tmp_path), {"method.name": name, "method.members": 41, "result.pixels": 512}
    run.start(load_case(case, settings | {"method.iterations": 2}), tmp_path / "run.zarr")
    run.resume(tmp_path / "run.zarr", overrides={"method.iterations": 3})
    assert_equals_the_plain_loop(tmp_path / "run.zarr", method_for(load_case(case, settings)))


@pytest.mark.filterwarnings("error")
def test_a_finished_store(tmp_path, monkeypatch):
    use_toy(monkeypatch, transposed=True)
    store, watcher = tmp_path / "new/folder/run.zarr", Watcher()
    run.start(toy_problem(method__iterations=7, checkpoint__every=3), store, observer=watcher)
    assert watcher.iterations == [1, 2, 3, 4, 5, 6, 7] and watcher.plans[0].members == 22
    tree = xr.open_datatree(store, engine="zarr", consolidated=False).load()
    assert set(tree["checkpoints"].children) == {"000006", "000007"}
    for node in tree.subtree:
        assert all({"units", "long_name"} <= variable.attrs.keys() for variable in node.variables.values())
    phi = tree["checkpoints/000007"]["phi"]
    np.testing.assert_allclose(phi.sum("member"), tree["result"]["probability"][:, 0], atol=1e-5)
    attributes = tree["result"].attrs
    assert (attributes["iterations"], attributes["stop_reason"], attributes["unexplained"]) == (7, "iterations", 0.25)
    assert attributes["warnings"] == ["from the input", "from the method"]
    expected = {"finished": True, "iterations": 7, "resumed_from": [], "workers": 0, "state": "finished"}
    assert expected.items() <= status_of(store).items()


def test_a_run_in_process_imports_nothing_slow(tmp_path):
    program = (
        "import sys; from sonoshape.execution.run import start; from sonoshape.inputs.case import load_case;"
        "assert not {'pandas', 'xarray', 'zarr'} & sys.modules.keys();"
        f"start(load_case({str(write_case(tmp_path))!r}), {str(tmp_path / 'run.zarr')!r});"
        "print(sorted({'dask', 'dask.array', 'distributed'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "['dask']\n"


def test_the_next_iteration_computes_while_a_checkpoint_is_written_but_no_more(tmp_path, monkeypatch):
    store, second_begun, saved = tmp_path / "run.zarr", threading.Event(), {}
    forecast, write_block = Toy.forecast, tasks.write_block

    def noting(self, operator, state, iteration, block):
        saved.setdefault(iteration, max(checkpoints_in(store), default=0))
        if iteration == 2:
            second_begun.set()
        return forecast(self, operator, state, iteration, block)

    def waiting(*arguments):
        assert second_begun.wait(60)
        write_block(*arguments)

    use_toy(monkeypatch)
    monkeypatch.setattr(Toy, "forecast", noting)
    monkeypatch.setattr(tasks, "write_block", waiting)
    run.start(toy_problem(), store)
    assert saved[2] == 0 and saved[3] >= 1 and saved[4] >= 2


def test_the_reduction_holds_few_moments_at_once(tmp_path, monkeypatch):
    alive, counts = weakref.WeakValueDictionary(), []

    class Counted(toy_method.Sums):
        def __init__(self, values):
            super().__init__(values)
            alive[id(self)] = self
            counts.append(len(alive))

    monkeypatch.setattr(toy_method, "Sums", Counted)
    monkeypatch.setattr(plan, "CPU_COUNT", 2)
    use_toy(monkeypatch, sizes=(1,) * 128)
    run.start(toy_problem(method__iterations=2), tmp_path / "run.zarr")
    assert len(counts) > 700 and max(counts) <= 16


def test_old_blocks_are_freed_without_the_garbage_collector(tmp_path):
    def blocks():
        return {item for item in gc.get_objects() if type(item) is Block}  # isinstance fails on a dead weak proxy

    gc.collect()
    gc.disable()
    try:
        before, settings = blocks(), {"method.name": "tempered", "method.members": 16, "method.iterations": 4}
        run.start(load_case(write_case(tmp_path), settings | {"result.pixels": 512}), tmp_path / "run.zarr")
        assert blocks() <= before
    finally:
        gc.enable()


def test_runs_side_by_side_share_an_operator_and_one_blas_thread_each(tmp_path, monkeypatch):
    use_toy(monkeypatch, log=tmp_path / "log")
    connection = Connection()
    gc.collect()  # an earlier test's traceback may still hold the operator

    def start(seed):
        run.start(toy_problem(method__seed=seed), tmp_path / f"{seed}.zarr", connection)

    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(start, range(4)))
        assert threadpool_info() == before
    assert sorted(calls(tmp_path / "log", "build")) == [(part, 1, os.getpid()) for part in range(3)]
    for seed in range(4):
        assert_equals_the_plain_loop(tmp_path / f"{seed}.zarr", Toy(toy_problem(method__seed=seed)))


def test_a_member_that_turns_non_finite_is_replaced_and_reported(tmp_path, monkeypatch):
    use_toy(monkeypatch, spoiled=(1, 12), overflowing=(7,), log=tmp_path / "log")
    store, watcher = tmp_path / "run.zarr", Watcher()
    run.start(toy_problem(), store, observer=watcher)
    assert open_group(store, "diagnostics")["replaced"].values.tolist() == [0, 1, 2, 0]
    assert [text[:21] for text in watcher.warnings] == ["Iteration 2: 1 member", "Iteration 3: 2 member"]
    result = open_group(store, "result")
    assert "3 members turned non-finite" in result.attrs["warnings"][-1] and np.isfinite(result["probability"]).all()


def test_replacement_is_the_same_after_a_resume_and_covers_the_last_update(tmp_path, monkeypatch):
    use_toy(monkeypatch, spoiled=(1, 12))
    run.start(toy_problem(), tmp_path / "unbroken.zarr")
    run.start(toy_problem(method__iterations=2), tmp_path / "run.zarr")
    assert "2 members turned non-finite" in status_of(tmp_path / "run.zarr")["warnings"][-1]
    run.resume(tmp_path / "run.zarr", overrides={"method.iterations": 4})
    assert bits(tmp_path / "run.zarr") == bits(tmp_path / "unbroken.zarr")


@pytest.mark.parametrize(("spoiled", "reason"), [((1, 7, 12), "3 of 22 members"), ((20, 21), "members 20 to 21")])
def test_too_many_stop_the_run_with_a_reason(tmp_path, monkeypatch, spoiled, reason):
    use_toy(monkeypatch, spoiled=spoiled)
    with pytest.raises(RunError, match=f"{reason} had turned non-finite"):
        run.start(toy_problem(), tmp_path / "run.zarr")
    status = status_of(tmp_path / "run.zarr")
    assert status["state"] == "failed" and reason in status["failure"] and not (tmp_path / "run.zarr/result").exists()


@pytest.mark.parametrize(
    "size", [{"method.members": 10**9}, {"domain.nodes": 10**9}, {"domain.nodes": 10**6, "method.members": 10**6}]
)
def test_a_size_that_cannot_fit_is_refused_before_any_work(tmp_path, size):
    with pytest.raises(InputError, match="method.members|domain.nodes"):
        run.start(load_case(write_case(tmp_path), size), tmp_path / "run.zarr")
    assert sorted(os.listdir(tmp_path)) == ["case.toml", "data.csv"]


def test_the_plan_counts_each_workers_copy_and_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "memory_limit", lambda: 8 * 10**9)
    monkeypatch.setattr(plan, "CPU_COUNT", 64)
    toy = Toy(toy_problem(), cost=Cost(shared=3 * 10**9, ensemble=10**8, task=2 * 10**9))
    assert plan.plan_for(toy).threads == 2
    assert plan.plan_for(toy).disk == pytest.approx(3 * 10**8, rel=0.01)
    with pytest.raises(InputError, match="11 GB of memory, and this machine has 8.0 GB.*fewer --workers"):
        plan.plan_for(toy, Placement(workers=2))
    monkeypatch.setattr(plan, "memory_limit", lambda: 10**18)
    with pytest.raises(InputError, match="3.0 PB of disk.*checkpoint.keep"):
        plan.plan_for(Toy(toy_problem(), cost=Cost(1, 10**15, 1)), store=tmp_path / "run.zarr")


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        (lambda: splu(sparse.csc_array(np.ones((2, 2)))), "Factor is exactly singular"),
        (lambda: np.linalg.cholesky(-np.eye(2)), "LinAlgError"),
        (lambda: int(np.inf), "OverflowError"),
        (lambda: np.zeros(0)[0], "IndexError"),
    ],
)
def test_a_failure_of_the_numerics_is_a_run_error_that_keeps_the_store(tmp_path, monkeypatch, failure, words):
    store, forecast = tmp_path / "run.zarr", Toy.forecast
    use_toy(monkeypatch)
    with monkeypatch.context() as patch, pytest.raises(NumericsFailed, match=words):
        patch.setattr(Toy, "forecast", lambda *given: failure() if given[3] == 3 else forecast(*given))
        run.start(toy_problem(), store)
    status = status_of(store)
    assert (status["state"], status["iterations"]) == ("failed", 2) and words in status["failure"]
    assert run.resume(store) and status_of(store)["finished"]
