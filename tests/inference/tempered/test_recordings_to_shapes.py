"""From files to a store, through Dask."""

from pathlib import Path

import numpy as np
import pytest
import time_domain
from tempered_support import field_of, measured, problem_of

import sonoshape
from sonoshape.execution.clusters import Placement
from sonoshape.execution.run import resume, start
from sonoshape.geometry.shapes import Shape, circle, error_of
from sonoshape.inference.serial import run_serial
from sonoshape.model.methods import method_for

SCAN = Path(__file__).parents[4] / "shared" / "measured" / "two_discs.mat"
SCAN_CASE = """\
[data]
file = "{file}"
[recording]
sample_rate = 50e6
band = [0.1e6, 1e6]
[receivers]
ring = {{ radius = 0.0438, count = 512 }}
use = ["1-512 by 32"]
[medium]
sound_speed = 1500
kernel = "point"
[domain]
center = [0.0025, -0.0005]
radius = 0.009
"""


def error(result, shape, center, radius):
    probability = result["probability"]
    return error_of(shape, probability.values, result["value"].values, result.x.values, result.y.values, center, radius)


@pytest.mark.parametrize("write", [time_domain.write_pulse, time_domain.write_steady])
def test_a_wav_file_simulated_in_time_comes_back_unmirrored(write, tmp_path):
    write(tmp_path)
    result = sonoshape.run(tmp_path / "case.toml", progress=False).result
    assert error(result, Shape((np.array(time_domain.OUTLINE),), (1.0,)), (0.0, 0.0), 0.25) < 0.03
    assert result.attrs["warnings"] == [] and set(result["receiver_fault"].values) == {""}


@pytest.mark.skipif(not SCAN.exists(), reason="the measured scan is not beside the checkout")
def test_the_raw_scan_shows_its_two_discs(tmp_path):
    (tmp_path / "case.toml").write_text(SCAN_CASE.format(file=SCAN))
    result = sonoshape.run(tmp_path / "case.toml", progress=False).result
    discs = Shape((circle((2.22e-3, 0.30e-3), 1.5e-3), circle((2.41e-3, -4.23e-3), 1.5e-3)), (1.0, 1.0))
    assert error(result, discs, (0.0025, -0.0005), 0.009) < 0.1


def test_dask_on_workers_with_a_resume_gives_the_bits_of_the_numpy_loop(tmp_path):
    settings, pressure = {"source.spectrum": "smooth", "domain.nodes": 500}, measured(field_of())
    outcome, _ = run_serial(method_for(problem_of(pressure, settings)))
    start(problem_of(pressure, settings | {"method.iterations": 2}), tmp_path / "run.zarr")
    resume(tmp_path / "run.zarr", Placement(workers=2), overrides={"method.iterations": 100})
    result = sonoshape.open_run(tmp_path / "run.zarr").result
    for name, variable in outcome.variables.items():
        np.testing.assert_array_equal(result[name].values, variable.values)
