"""From files to a store, through Dask."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tempered_support
import time_domain
from tempered_support import field_of, measured, problem_of, result_of, ring

import sonoshape
from sonoshape.execution.clusters import Placement
from sonoshape.execution.run import resume, start
from sonoshape.geometry.shapes import Shape, circle, error_of
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.arrays import problem_from
from sonoshape.model.methods import method_for

SCAN = Path(__file__).parents[4] / "shared" / "measured" / "two_discs.mat"
LETTER = SCAN.with_name("letter-t") / "case.toml"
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


@pytest.mark.parametrize("is_echo", [True, False])
def test_an_echo_that_one_receiver_alone_hears_is_no_noise_of_its_channel(is_echo):
    microphones, rng = time_domain.microphones(), np.random.default_rng(0)
    clean = time_domain.propagated(
        time_domain.pulse(0.02, 2400), microphones, *time_domain.point_sources(spacing=0.005)
    )
    clean[:, 3] += 8 * np.roll(clean[:, 3], 9) if is_echo else np.abs(clean).max() * rng.standard_normal(len(clean))
    data = {"recording": time_domain.recorded(clean, 0.002, rng), "receivers": microphones, "sample_rate": 48_000}
    result = result_of(problem_from(data, {"domain.radius": 0.25, "medium.kernel": "point", "domain.nodes": 2000}))
    assert ("model-error" in result["codes"]) == is_echo


@pytest.mark.skipif(not SCAN.exists(), reason="the measured scan is not beside the checkout")
def test_the_raw_scan_shows_its_two_discs(tmp_path):
    (tmp_path / "case.toml").write_text(SCAN_CASE.format(file=SCAN))
    result = sonoshape.run(tmp_path / "case.toml", progress=False).result
    discs = Shape((circle((2.22e-3, 0.30e-3), 1.5e-3), circle((2.41e-3, -4.23e-3), 1.5e-3)), (1.0, 1.0))
    assert error(result, discs, (0.0025, -0.0005), 0.009) < 0.1


@pytest.mark.skipif(not LETTER.exists(), reason="the measured scan is not beside the checkout")
def test_the_echoes_in_a_scan_do_not_pass_for_independent_parts():
    settings = {"method.effort": "quick", "method.iterations": 1, "result.pixels": 512}
    attributes = sonoshape.run(LETTER, settings=settings, progress=False).result.attrs
    assert "with frequency" not in attributes["amplitude_text"] and attributes["verdict"] == "doubtful"


def test_a_dense_array_is_started_from_some_receivers_and_fitted_to_all(monkeypatch):
    monkeypatch.setattr("sonoshape.model.sizes.SCOUT_RECEIVERS", 16)
    monkeypatch.setattr("sonoshape.model.sizes.SCOUT_DATA", 100)
    receivers, gains = ring(64), 10 ** (np.random.default_rng(0).standard_normal(64) / 20)
    settings = {"source.spectrum": "smooth", "receivers.gain_tolerance_db": 1.0}
    problem = problem_of(measured(field_of(receivers=receivers) * gains), settings, receivers)
    model, result = method_for(problem).model, result_of(problem)
    assert (len(model.scout.problem.measurement.receivers), model.pieces) == (16, 2)
    assert tempered_support.error(result) < 0.05 and len(result["receiver"]) == 64
    assert result["gain_error"][1] == pytest.approx(1, abs=0.25)


def test_dask_on_workers_with_a_resume_gives_the_bits_of_the_numpy_loop(tmp_path):
    """With the data in three pieces, and an amplitude, whose mean field a process works out once."""
    settings = {"source.spectrum": "smooth", "source.amplitude": "varying", "domain.nodes": 500}
    pressure, problem_of = (
        measured(field_of(receivers=ring(90))),
        partial(tempered_support.problem_of, receivers=ring(90)),
    )
    assert method_for(problem_of(pressure, settings)).model.pieces == 3
    outcome, _ = run_serial(method_for(problem_of(pressure, settings)))
    start(problem_of(pressure, settings | {"method.iterations": 2}), tmp_path / "run.zarr")
    resume(tmp_path / "run.zarr", Placement(workers=2), overrides={"method.iterations": 100})
    result = sonoshape.open_run(tmp_path / "run.zarr").result
    for name, variable in outcome.variables.items():
        np.testing.assert_array_equal(result[name].values, variable.values)
