"""Stores that earlier versions wrote. If one fails, mend the code and not the fixture."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cluster_support import DISC_CENTER, DISC_RADIUS
from store_support import open_group
from toy_method import Watcher

from sonoshape.execution.run import resume
from sonoshape.storage.groups import read_attributes, seal_group
from sonoshape.storage.reading import read_problem
from sonoshape.storage.status import status_of

ARCHIVES = sorted(Path(__file__).with_name("fixtures").glob("*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda archive: archive.stem)
def store(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


def test_each_format_is_among_them():
    wanted = {f"format{number}-{method}" for number in (1, 2) for method in ("algorithm2", "tempered")}
    assert wanted <= {archive.stem for archive in ARCHIVES}


def test_it_opens_whole(store):
    assert status_of(store)["finished"] and read_problem(store).measurement.values.shape == (1, 48)
    for group in ("data", "mesh", "checkpoints/000002", "diagnostics", "result"):
        ours, theirs = open_group(store, group), xr.open_zarr(store, group=group, consolidated=False)
        assert ours.variables.keys() == theirs.variables.keys() and ours.data_vars
        for name in ours.variables:
            np.testing.assert_array_equal(ours[name].values, theirs[name].values)


def test_it_resumes_from_its_checkpoint_to_the_true_shape(store):
    before, watcher = open_group(store, "diagnostics")["misfit"].values, Watcher()
    assert resume(store, overrides={"method.iterations": 20}, observer=watcher)
    assert watcher.iterations[0] == 3 and not watcher.warnings and status_of(store)["resumed_from"] == [2]
    misfits = open_group(store, "diagnostics")["misfit"].values
    assert misfits[:2].tolist() == before.tolist() and misfits[-1] < before[-1]
    assert_is_the_disc(store)


def test_a_run_that_was_killed_while_estimating_the_spectrum_resumes_to_the_true_shape(tmp_path):
    """Version 0.1.0 wrote it, for the disc with source.spectrum = "smooth", until SIGKILL. It is still locked."""
    store, watcher = tmp_path / "run.zarr", Watcher()
    shutil.unpack_archive(Path(__file__).with_name("fixtures") / "killed/format1-smooth-spectrum.zip", store)
    for owner in store.glob("progress/writer/*/owner"):
        os.utime(owner, (0, 0))  # its heartbeat's time, which unpacking made recent
    before = status_of(store)
    assert (before["state"], before["iterations"]) == ("stopped", 3)
    assert resume(store, observer=watcher) and watcher.iterations[0] == 4 and not watcher.warnings
    assert status_of(store)["resumed_from"] == [3] and "spectrum_magnitude" in open_group(store, "result")
    assert_is_the_disc(store)


def resumed(name, folder):
    shutil.unpack_archive(Path(__file__).with_name("fixtures") / f"array/{name}.zip", folder)
    assert resume(folder, overrides={"method.iterations": 10}, observer=Watcher())
    return open_group(folder, "result")


def test_points_that_were_placed_beside_the_filter_go_on_as_its_parameter(tmp_path):
    """It has a range of sound speeds, which independent parts then ignored."""
    result = resumed("format2-points", tmp_path)
    assert np.sort(result["part_x"][:, 1]) == pytest.approx([-0.3, 0.45], abs=0.01)
    assert result["sound_speed"][1] == pytest.approx(343, abs=3)


def test_images_that_were_kept_without_their_turns_go_on_as_mirror_images(tmp_path):
    """It has a tolerance on the positions, which a user's kernel then switched off."""
    result = resumed("format2-floor", tmp_path)
    assert result["area"][1] == pytest.approx(np.pi * (0.3**2 + 0.2**2), rel=0.03) and "position_error" in result


def test_the_rule_of_stopping_opens_by_its_former_name(tmp_path):
    shutil.unpack_archive(ARCHIVES[0], tmp_path)
    attributes = read_attributes(tmp_path)
    attributes["settings"]["method"]["stop"] = "discrepancy"
    seal_group(tmp_path, {}, attributes)
    assert read_problem(tmp_path).settings.method.stop == "auto"


def assert_is_the_disc(store):
    result = open_group(store, "result")
    disc = np.hypot(result.x - DISC_CENTER[0], result.y - DISC_CENTER[1]) < DISC_RADIUS
    assert ((result["probability"][1] > 0.5) != disc).sum() < 0.15 * disc.sum()
