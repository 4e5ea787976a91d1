import asyncio
import json
import multiprocessing
import os
import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from store_support import open_group
from toy_method import MESH, flip_bit, toy_problem

from sonoshape.errors import InputError, RunError
from sonoshape.inference.method import PREVIEW_PIXELS, Block
from sonoshape.problem import Paths
from sonoshape.settings import DomainSettings
from sonoshape.storage import layout, lock
from sonoshape.storage.checkpoints import Form, write_block
from sonoshape.storage.creation import new_store
from sonoshape.storage.diagnostics import diagnostics_group
from sonoshape.storage.reading import read_problem
from sonoshape.storage.status import status_of
from sonoshape.storage.writing import Writer


def create(store, problem=None, overwrite=False):
    with new_store(store, problem or toy_problem(), MESH, overwrite):
        pass


@pytest.fixture
def store(tmp_path):
    create(tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


@pytest.mark.parametrize("everything", [False, True])
def test_the_store_gives_back_the_whole_problem(tmp_path, everything):
    problem, rng = toy_problem(), np.random.default_rng(0)
    if everything:
        extras = {"std_is_floor": True, "unknown_start": True, "reference": 0}
        measurement = replace(problem.measurement, std=rng.random(3), covariance=rng.random((6, 6)), **extras)
        paths = Paths(rng.random((2, 3, 3)), 1j * rng.random((2, 1)), np.arange(4.0), 1j * rng.random((4, 1)))
        problem = replace(problem, measurement=measurement, paths=paths)
    create(tmp_path / "run.zarr", problem)
    read = read_problem(tmp_path / "run.zarr")
    assert (read.settings, read.warnings) == (problem.settings, problem.warnings)
    np.testing.assert_equal(vars(read.measurement), vars(problem.measurement))
    np.testing.assert_equal(read.paths and vars(read.paths), problem.paths and vars(problem.paths))
    assert os.listdir(tmp_path) == ["run.zarr"]


def test_a_store_is_replaced_only_when_asked(store):
    with pytest.raises(InputError, match="already exists.*resume.*--overwrite"):
        create(store, toy_problem(method__seed=5))
    assert read_problem(store).settings.method.seed == 0
    create(store, toy_problem(method__seed=5), overwrite=True)
    assert read_problem(store).settings.method.seed == 5
    assert os.listdir(store.parent) == ["run.zarr"]


@pytest.mark.parametrize("target", ["thesis", "thesis/zarr.json", "thesis/zarr.json/run.zarr"])
def test_what_is_not_a_store_is_never_replaced(tmp_path, target):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/zarr.json").write_text('{"attributes": {}}')
    with pytest.raises(InputError, match="Choose another --out"):
        create(tmp_path / target, overwrite=True)
    assert (tmp_path / "thesis/zarr.json").read_text() == '{"attributes": {}}'


def test_a_live_writer_is_not_joined_or_overwritten(store):
    with closing(Writer.open(store)):
        assert status_of(store)["state"] == "running"
        for second in (lambda: Writer.open(store), lambda: create(store, overwrite=True)):
            with pytest.raises(InputError, match=f"being written by process {os.getpid()}"):
                second()
    assert status_of(store)["state"] == "stopped"
    assert os.listdir(store.parent) == ["run.zarr"]
    assert sorted(os.listdir(store / "progress")) == ["preview", "zarr.json"]


def test_a_writer_on_another_host_is_refused_while_its_heart_beats(store, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    with closing(Writer.open(store)):
        monkeypatch.setattr(lock, "_machine", lambda: "another host")
        with pytest.raises(InputError, match="being written"):
            Writer.open(store)


@pytest.mark.parametrize("silent_for", [3600, 0])
def test_a_silent_writer_is_replaced_and_can_do_no_harm(store, monkeypatch, silent_for):
    monkeypatch.setattr(lock.WriterLock, "_beat", lambda self: None)
    monkeypatch.setattr(lock, "SILENCE", 30 if silent_for else 0.3)
    frozen = Writer.open(store)
    staged, block = frozen.stage_checkpoint(), Block(range(2), np.ones((2, 1, 3)))
    os.utime(next(store.glob(f"{lock.LOCK}/*/owner")), (time.time() - silent_for,) * 2)
    monkeypatch.setattr(lock, "_machine", lambda: "another host")
    with closing(Writer.open(store)):
        for late in (
            lambda: write_block(staged, block, 2, Form.of(block)),
            lambda: frozen.commit_checkpoint(staged, 1, keep=2),
            lambda: frozen.write_group("result", {}, {}),
            lambda: frozen.discard("mesh"),
        ):
            with pytest.raises(RunError, match="another writer"):
                late()
        frozen.close()
        assert status_of(store)["state"] == "running"
    assert status_of(store)["checkpoints"] == [] and "points" in open_group(store, "mesh")


@pytest.mark.parametrize("dead_holder", [False, True] * 5)
def test_of_rivals_for_the_lock_one_gets_it(store, dead_holder):
    if dead_holder:
        (store / lock.LOCK / "dead/scratch").mkdir(parents=True)
    writers, start = [], threading.Barrier(6, timeout=60)

    def compete():
        start.wait()
        try:
            writers.append(Writer.open(store))
        except InputError as error:
            writers.append(error)

    threads = [threading.Thread(target=compete, daemon=True) for _ in range(6)]
    [thread.start() for thread in threads]
    [thread.join(60) for thread in threads]
    winners = [writer for writer in writers if isinstance(writer, Writer)]
    assert len(writers) == 6 and len(winners) == 1
    winners[0].record(failure="")
    winners[0].close()


def test_the_caller_goes_on_while_the_store_is_made_and_rivals_are_refused(tmp_path, monkeypatch):
    store, go, mesh_group = tmp_path / "run.zarr", threading.Event(), layout.mesh_group
    monkeypatch.setattr(layout, "mesh_group", lambda mesh: go.wait(60) and mesh_group(mesh))
    with new_store(store, toy_problem(), MESH, False) as writer:
        assert not store.exists()
        with pytest.raises(InputError) as refusal:
            create(store)
        go.set()
        writer.record(resumed_from=(7,))
        assert refusal.value.code == "locked" and status_of(store)["resumed_from"] == [7]
    assert status_of(store)["state"] == "stopped" and os.listdir(tmp_path) == ["run.zarr"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_the_store(store):
    child = multiprocessing.get_context("fork").Process(target=create, args=(store, toy_problem(method__seed=5), True))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0 and read_problem(store).settings.method.seed == 5


def test_a_running_event_loop_is_no_obstacle(store):
    async def as_in_a_notebook():
        return read_problem(store)

    assert asyncio.run(as_in_a_notebook()).measurement.names == ("left", "mïddle", "")


def test_diagnostics_have_their_units_and_previews_cover_a_box():
    history = {name: np.ones(1) for name in ("boundary_width", "prior_length", "step")}
    variables = diagnostics_group(history, [np.zeros((PREVIEW_PIXELS,) * 2)], DomainSettings(box=(0, 6, 0, 8)))
    assert [variables[name].attrs["units"] for name in history] == ["m", "m", "1"]
    assert variables["x"].values[[0, -1]] == pytest.approx([-2 + 5 / PREVIEW_PIXELS, 8 - 5 / PREVIEW_PIXELS])


def test_a_newer_format_is_refused(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(metadata))
    for read in (read_problem, status_of):
        with pytest.raises(InputError, match="format 99.*Upgrade"):
            read(store)


@pytest.mark.parametrize("name", ["zarr.json", "data/pressure/c.0.0"])
def test_damage_to_the_problem_is_never_passed_over(store, name):
    flip_bit(store / name)
    with pytest.raises(InputError, match=f"{name} fails its checksum. Restore"):
        read_problem(store)


def test_wrong_paths_and_unfinished_runs_are_explained(store):
    with pytest.raises(InputError, match="does not exist"):
        status_of(store.with_name("other.zarr"))
    with pytest.raises(InputError, match="not a sonoshape store"):
        status_of(store.parent)
    with pytest.raises(InputError, match="not finished.*sonoshape resume"):
        open_group(store, "result")
