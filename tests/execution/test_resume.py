import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import xarray as xr
from cluster_support import CLUSTER, PATIENCE, SONOSHAPE, completed, running, until, write_case, write_launcher
from store_support import open_group
from toy_method import Watcher, bits, flip_bit, interrupt, toy_problem, use_toy

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run, tasks
from sonoshape.storage.checkpoints import read_block
from sonoshape.storage.reading import read_settings
from sonoshape.storage.status import status_of


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def unbroken(tmp_path, monkeypatch):
    use_toy(monkeypatch, transposed=True)
    run.start(toy_problem(), tmp_path / "unbroken.zarr")
    return bits(tmp_path / "unbroken.zarr")


def stop_after(iteration, store, problem=None):
    with pytest.raises(run.Interrupted, match=f"sonoshape resume {store}"):
        run.start(problem or toy_problem(), store, observer=Watcher(iteration, interrupt))


def files_of(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def test_every_state_that_a_crash_can_leave_opens_and_resumes(store, unbroken, monkeypatch):
    """Only renames change a store, so a copy after each of them gives all the states."""
    copies, turn = [], threading.Lock()

    def copying(rename):
        def renamed(source, target):
            with turn:
                rename(source, target)
                if store.exists() and not ("writer" in str(source) and "writer" in str(target)):
                    copies.append(store.with_name(f"{len(copies)}.zarr"))
                    shutil.copytree(store, copies[-1], ignore=shutil.ignore_patterns("writer*"))

        return renamed

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", copying(os.rename))
        patch.setattr(os, "replace", copying(os.replace))
        run.start(toy_problem(method__iterations=3), store)
        run.resume(store, overrides={"method.iterations": 4})
    assert {status_of(copy)["iterations"] for copy in copies} == {0, 1, 2, 3, 4}
    for copy in copies:
        xr.open_datatree(copy, engine="zarr", consolidated=False, chunks=None)
        run.resume(copy, overrides={"method.iterations": 4})
        assert bits(copy) == unbroken


def test_sigkill_at_random_moments(tmp_path):
    script = Path(__file__).parents[2] / "scripts/kill_test.py"
    settings = ["--kills=3", "--set=method.iterations=12", "--set=result.pixels=512"]
    done = completed([sys.executable, script, write_case(tmp_path), *settings])
    assert done.returncode == 0 and "3 of 3 killed runs" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(("number", "placement"), [(signal.SIGTERM, ["--workers=1"]), (signal.SIGINT, [])])
def test_a_signal_leaves_a_clean_store_and_prints_the_resume_command(store, number, placement):
    arguments = ["run", write_case(store.parent), "--out", store, "--set=method.iterations=100000", *placement]
    with running([*SONOSHAPE, *arguments], stderr=subprocess.PIPE) as process:
        until(lambda: process.poll() is not None or (store.exists() and status_of(store)["iterations"] >= 2))
        assert status_of(store)["writer"]["pid"] == process.pid
        with pytest.raises(InputError, match=f"being written by process {process.pid}"):
            run.resume(store)
        process.send_signal(number)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode > 0 and f"sonoshape resume {store}" in errors and "Traceback" not in errors
    assert sorted(os.listdir(store / "progress")) == ["preview", "zarr.json"]
    assert open_group(store, "diagnostics").sizes["iteration"] == status_of(store)["iterations"]


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_arrives_in_a_finaliser_still_stops_the_run(store, monkeypatch):
    class Signalled:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def signal_and_wait():
        Signalled()
        until(lambda: False, 30)

    use_toy(monkeypatch)
    with pytest.raises(run.Interrupted):
        run.start(toy_problem(), store, observer=Watcher(1, signal_and_wait))
    assert status_of(store)["state"] == "stopped"


def test_a_copy_of_a_live_store_resumes_anywhere(tmp_path, store, unbroken):
    copy = tmp_path / "it's a [copy] $HOME" / 'of "run"'

    def take_copy():
        until(lambda: status_of(store)["iterations"] == 2)
        shutil.copytree(store, copy, ignore=shutil.ignore_patterns("scratch", "diagnostics"))
        assert status_of(copy)["state"] == "stopped" and run.resume(copy)

    run.start(toy_problem(), store, observer=Watcher(2, take_copy))
    assert bits(copy) == bits(store) == unbroken and status_of(copy)["resumed_from"] == [2]


def test_the_driver_script_submitted_again_ignores_no_setting(tmp_path, store):
    def submit(*arguments):
        environment = {**os.environ, "SONOSHAPE": str(write_launcher(tmp_path))}
        return completed(["bash", CLUSTER / "driver.sbatch", write_case(tmp_path), store, *arguments], env=environment)

    store.mkdir()  # as a job script may
    assert submit("--set", "method.members=20").returncode == 0
    refused = submit("--set", "method.members=30")
    assert refused.returncode == 2 and "method.members cannot change" in refused.stderr
    assert submit("--set", "method.members=20", "--set", "method.iterations=4").returncode == 0
    assert status_of(store)["iterations"] == 4


def test_resuming_twice_and_then_a_finished_run(store, unbroken):
    stop_after(1, store)
    with pytest.raises(run.Interrupted):
        run.resume(store, observer=Watcher(3, interrupt))
    watcher = Watcher()
    assert run.resume(store, observer=watcher) and bits(store) == unbroken
    assert watcher.iterations == [4] and watcher.plans[0].first_iteration == 4
    before = files_of(store)
    assert not run.resume(store) and files_of(store) == before
    assert status_of(store)["resumed_from"] == [1, 3]


@pytest.mark.parametrize("name", ["phi/c.2.0.0", "phi/zarr.json", "state/c.0", "zarr.json"])
@pytest.mark.parametrize("damage", [flip_bit, Path.unlink])
def test_a_damaged_checkpoint_is_named_and_skipped(store, unbroken, name, damage):
    stop_after(3, store)
    damage(store / "checkpoints/000003" / name)
    watcher = Watcher()
    run.resume(store, observer=watcher)
    assert f"checkpoints/000003/{name}" in watcher.warnings[0] and "back to iteration 2" in watcher.warnings[0]
    assert bits(store) == unbroken and status_of(store)["resumed_from"] == [2]
    assert open_group(store, "result").attrs["warnings"][-1] == watcher.warnings[0]
    assert status_of(store)["findings"][-1]["code"] == "damaged-checkpoint"


def test_a_checkpoint_that_only_a_worker_cannot_see_is_kept(store, unbroken, monkeypatch):
    stop_after(3, store)
    with monkeypatch.context() as patch, pytest.raises(RunError, match="here it is intact"):
        patch.setattr(tasks, "read_block", lambda folder, members: read_block(store / "unmounted", members))
        run.resume(store)
    assert status_of(store)["checkpoints"] == [2, 3]


def test_with_every_checkpoint_damaged_it_starts_again(store, unbroken):
    stop_after(3, store)
    for chunk in store.glob("checkpoints/*/phi/c.0.0.0"):
        flip_bit(chunk)
    watcher = Watcher()
    run.resume(store, observer=watcher)
    assert "from the prior" in watcher.warnings[1] and watcher.iterations == [1, 2, 3, 4] and bits(store) == unbroken


@pytest.mark.parametrize("name", ["result/probability/c.0.0.0", "diagnostics/misfit/c.0", "mesh/points/c.0.0"])
def test_a_damaged_result_is_rebuilt(store, unbroken, name):
    run.start(toy_problem(), store)
    flip_bit(store / name)
    with pytest.raises(InputError, match=f"{name} fails its checksum. To rebuild it: sonoshape resume"):
        open_group(store, name.split("/")[0])
    assert status_of(store)["finished"] != name.startswith("result")
    watcher = Watcher()
    assert run.resume(store, observer=watcher) and name in watcher.warnings[0] and watcher.iterations == []
    assert bits(store) == unbroken and "points" in open_group(store, "mesh")


def test_losing_the_progress_group_does_not_change_the_result(store, unbroken):
    stop_after(2, store)
    shutil.rmtree(store / "progress")
    run.resume(store)
    assert bits(store)["result", "probability"] == unbroken["result", "probability"]
    assert "lack 2 of their previews" in status_of(store)["warnings"][-1]


@pytest.mark.parametrize("syncs", range(1, 170, 12))
def test_a_disk_that_fills_at_any_moment(store, unbroken, monkeypatch, syncs):
    count = itertools.count()

    def filling(descriptor):
        if next(count) >= syncs:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(RunError, match="the disk is full") as caught:
        patch.setattr(os, "fsync", filling)
        run.start(toy_problem(), store)
    if store.exists():
        assert f"sonoshape resume {store}" in str(caught.value)
        run.resume(store)
        assert bits(store) == unbroken
    else:
        assert os.listdir(store.parent) == ["unbroken.zarr"]


def test_a_real_full_disk(tmp_path, unbroken):
    (disk := tmp_path / "disk").mkdir()
    mounting = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mounting, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")

    def fill():
        with pytest.raises(OSError), open(disk / "other", "wb", buffering=0) as file:
            while True:
                file.write(bytes(4096))

    try:
        with pytest.raises(RunError, match="the disk is full"):
            run.start(toy_problem(), disk / "run.zarr", observer=Watcher(2, fill))
        (disk / "other").unlink()
        assert run.resume(disk / "run.zarr") and bits(disk / "run.zarr") == unbroken
    finally:
        subprocess.run(["umount", disk], check=True)


def test_an_extended_run_equals_one_with_the_higher_limit(store, unbroken):
    run.start(toy_problem(method__iterations=1, checkpoint__every=5), store)
    assert run.resume(store, overrides={"method.iterations": 4, "method.seed": 0, "checkpoint.keep": 1})
    assert bits(store) == unbroken and status_of(store)["checkpoints"] == [4]
    assert read_settings(store).method.iterations == 4


def test_a_run_that_its_rule_ended_goes_on_only_without_the_rule(tmp_path, store, monkeypatch):
    use_toy(monkeypatch, stops_at=2)
    run.start(toy_problem(method__stop="never", method__iterations=5), tmp_path / "never.zarr")
    run.start(toy_problem(), store)
    watcher = Watcher()
    assert not run.resume(store, overrides={"method.iterations": 5}, observer=watcher)
    assert "method.stop=never" in watcher.warnings[0] and status_of(store)["stop_reason"] == "converged"
    assert run.resume(store, overrides={"method.stop": "never"}) and bits(store) == bits(tmp_path / "never.zarr")
    with pytest.raises(InputError, match="method.stop cannot be switched on.*iteration 2"):
        run.resume(store, overrides={"method.stop": "auto"})


def test_other_pixels_need_no_iteration(store, unbroken):
    run.start(toy_problem(), store)
    watcher = Watcher()
    assert run.resume(store, overrides={"result.pixels": 1024}, observer=watcher)
    assert watcher.iterations == [] and open_group(store, "result").sizes["y"] == 2


@pytest.mark.parametrize(
    ("key", "value"),
    [("medium.sound_speed", 1500), ("data.file", "b.csv"), ("method.members", 50), ("method.iterations", 1)],
)
def test_a_change_that_would_falsify_the_run_is_refused(store, unbroken, key, value):
    run.start(toy_problem(), store)
    before = files_of(store)
    with pytest.raises(InputError, match=f"^{key} "):
        run.resume(store, overrides={key: value})
    assert files_of(store) == before
