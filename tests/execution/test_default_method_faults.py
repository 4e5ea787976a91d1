"""Kills and damage, with the default method and through the public interface. test_workers.py has the lost worker."""

import shutil
import signal
import sys
from pathlib import Path

import pytest
from cluster_support import DEFAULT_CASE, completed, write_case
from toy_method import bits, flip_bit

import sonoshape

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The command line, killed when the checkpoint of iteration 3 is written but not yet in place.
DOOMED = """
import os, signal, sys
from sonoshape.cli.main import main
replace = os.replace
os.replace = lambda old, new: signal.raise_signal(signal.SIGKILL) if str(new).endswith("000003") else replace(old, new)
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The spectrum is estimated, so that the state holds more than the members."""
    folder = tmp_path_factory.mktemp("faults")
    case = write_case(folder, case=DEFAULT_CASE + '[source]\nspectrum = "smooth"\n')
    sonoshape.run(case, folder / "unbroken.zarr", progress=False)
    killed = completed([sys.executable, "-c", DOOMED, "run", case, "--out", folder / "killed.zarr"])
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    return folder


def resumed(lab, store):
    """The status after a resume that gave the unbroken run's bits."""
    sonoshape.resume(store, progress=False)
    assert bits(store) == bits(lab / "unbroken.zarr")
    return sonoshape.status(store)


def test_a_killed_run_resumes_to_the_same_bits(lab, tmp_path):
    store = shutil.copytree(lab / "killed.zarr", tmp_path / "run.zarr")
    assert sonoshape.status(store)["state"] == "stopped"
    status = resumed(lab, store)
    assert status["resumed_from"] == [2] and status["findings"] == sonoshape.status(lab / "unbroken.zarr")["findings"]


@pytest.mark.parametrize(("name", "damage"), [("phi/c.0.0.0", Path.unlink), ("state/c.0", flip_bit)])
def test_a_damaged_checkpoint_costs_one_iteration(lab, tmp_path, name, damage):
    store = shutil.copytree(lab / "killed.zarr", tmp_path / "run.zarr")
    damage(store / "checkpoints/000002" / name)
    status = resumed(lab, store)
    (finding,) = (finding for finding in status["findings"] if finding["code"] == "damaged-checkpoint")
    assert status["resumed_from"] == [1] and f"000002/{name}" in finding["message"]


def test_a_damaged_result_is_rebuilt_from_the_last_checkpoint(lab, tmp_path):
    store = shutil.copytree(lab / "unbroken.zarr", tmp_path / "run.zarr")
    flip_bit(store / "result/probability/c.0.0.0")
    assert "damaged-result" in [finding["code"] for finding in sonoshape.status(store)["findings"]]
    status = resumed(lab, store)
    assert status["resumed_from"] == [status["iterations"]]
