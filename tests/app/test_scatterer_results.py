"""One small scatterer with a reversed emitter and a dead receiver, from its data to all that shows it."""

import json

import cylinders
import numpy as np
import pytest
import xarray as xr

import sonoshape
from sonoshape.execution.sweep.figures import figures_of

CENTER, RADIUS, CONTRAST = (0.2, -0.1), 0.4, 0.8
HERTZ = np.array([90.0, 180.0, 300.0])
SETTINGS = {"domain.radius": 1.0, "source.values": [0, 1], "source.value_ranges": [[0, 0], [0.5, 1.5]]}
SETTINGS |= {"method.effort": "quick", "method.members": 32, "noise.std": 0.002}


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angles), np.sin(angles)], -1)


def series(hertz, receivers, emitters):
    return np.array(
        [cylinders.penetrable(2 * np.pi * f / 343, CENTER, RADIUS, CONTRAST, emitters, receivers).T for f in hertz]
    )


@pytest.fixture(scope="module")
def data():
    receivers, emitters = ring(12, 2.0), ring(6, 2.2)
    pressure = series(HERTZ, receivers, emitters) * [1, 1, -1, 1, 1, 1] * (np.arange(12) != 4)[:, None]
    pressure += 0.002 * np.random.default_rng(0).normal(size=(*pressure.shape, 2)) @ [1, 1j]
    names = np.array(["a", "b", "<c>", "d", "e", "f"])
    return {"frequency": HERTZ, "receivers": receivers, "emitters": emitters, "emitter": names, "pressure": pressure}


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    store = tmp_path_factory.mktemp("scatterer") / "run.zarr"
    sonoshape.run(data, store, settings=SETTINGS, progress=False)
    return sonoshape.open_run(store)


def test_check_shows_the_emitters(data):
    found = sonoshape.check(data, settings=SETTINGS)
    assert {"name": "a", "x": 2.2, "y": 0.0, "z": 0.0} in found.summary["emitters"]
    assert found.summary["resolution"] == pytest.approx(343 / 300 / 4)
    assert "penetrable, with contrast 1 (242 m/s) within 0.5 to 1.5" in repr(found)


def test_the_faults_are_named_and_do_no_harm(run):
    summary = run.summary
    assert summary["faulty_emitters"] == [{"name": "<c>", "fault": "reversed"}]
    assert summary["faulty_receivers"] == [{"name": "5", "fault": "dead"}]
    assert summary["verdict"] == "good" and summary["left_out_misfit"] < 1.3
    assert summary["estimated_values"][1]["estimate"] == pytest.approx(CONTRAST, abs=0.03)
    assert "Contrast" in repr(run) and "Source" not in repr(run)
    assert figures_of(run.store, None)["faulty_emitters"] == 1


def test_the_fit_and_the_prediction_have_emitters(run, data):
    fit = run.fit.sel(emitter=data["emitter"], receiver=[str(number) for number in range(1, 13)])
    assert np.array_equal(fit.measured.values, data["pressure"])
    places, hertz = np.array([(0.0, 3.0), (-1.5, 0.3)]), [240.0, 120.0]
    found, exact = run.predict(places, hertz).sel(emitter=data["emitter"]), series(hertz, places, data["emitters"])
    assert np.linalg.norm(found.pressure.values - exact) < 0.03 * np.linalg.norm(exact)
    with pytest.raises(sonoshape.InputError, match="up to 600 Hz"):
        run.predict(places, [700.0])


def test_the_report_and_the_exports(run, tmp_path):
    page = sonoshape.report(run, tmp_path / "run.html").read_text()
    assert 'id="emitter_fit_table"' in page and "<td>&lt;c&gt;</td>" in page and "<c>" not in page
    sonoshape.export(run, tmp_path)
    assert json.loads((tmp_path / "run.geojson").read_text())["scatterer"] == "penetrable"
    assert xr.load_dataset(tmp_path / "run.nc").emitter_fault.sel(emitter="<c>") == "reversed"
