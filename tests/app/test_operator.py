import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import sparse, special

import sonoshape

CENTER, RADIUS = np.array([0.2, -0.1]), 0.35
WAVES = np.array([(x, y) for x in range(0, 10, 2) for y in range(-9, 10, 2)], float)
SMALL = {"domain.box": (-1, 1, -0.8, 0.8), "domain.nodes": 600, "method.effort": "quick", "result.pixels": 512}
NOISE = 0.002 * np.random.default_rng(0).standard_normal((len(WAVES), 2)) @ (1, 1j)
K = np.hypot(*WAVES.T)
VALUES = 2 * np.pi * RADIUS * special.j1(K * RADIUS) / K * np.exp(1j * WAVES @ CENTER) + NOISE  # a disc's transform


def fourier(points):
    return np.exp(1j * WAVES @ points.T)


def solved(data, weights=fourier, out=None, **settings):
    return sonoshape.run(data, out, operator=sonoshape.Operator(weights), settings=SMALL | settings, progress=False)


def error(run):
    found = run.result.probability.sel(value=1) > 0.5
    truth = np.hypot(found.x - CENTER[0], found.y - CENTER[1]) < RADIUS
    return float((found != truth).sum() / truth.sum())


@pytest.mark.parametrize("unit", [1.0, 1e-60, 1e60])
def test_complex_weights_in_any_unit_give_the_disc(unit):
    run = solved({"values": unit * VALUES, "std": unit * 0.002}, lambda points: unit * fourier(points))
    assert error(run) < 0.03 and run.summary["verdict"] == "good"
    assert run.fit.measured.values == pytest.approx(unit * VALUES, rel=1e-12, abs=0)
    assert np.sqrt(np.mean(np.abs(run.fit.predicted.values / unit - VALUES) ** 2) / 2) == pytest.approx(0.002, rel=0.25)


def test_real_values_with_sparse_weights_have_their_noise_inferred():
    def weights(points):
        return sparse.csr_array(np.concatenate([fourier(points).real, fourier(points).imag]))

    run = solved({"values": np.r_[VALUES.real, VALUES.imag]}, weights, **{"method.effort": "standard"})
    assert error(run) < 0.03 and run.fit.predicted.dtype == float
    assert float(run.fit.noise.median()) == pytest.approx(0.002, rel=0.3)


@pytest.mark.parametrize(("key", "std"), [("std", 0.1), ("relative", 0.1 * np.sqrt(np.mean(abs(VALUES) ** 2) / 2))])
def test_the_noise_may_be_a_setting(key, std):
    check = sonoshape.check(
        {"values": VALUES}, operator=sonoshape.Operator(fourier), settings=SMALL | {"noise": {key: 0.1}}
    )
    assert check._inspection.problem.measurement.std == pytest.approx(np.full(len(VALUES), std))
    assert "operator" in repr(check) and "<img" in check._repr_html_() and check.summary["findings"] == []


def test_a_mesh_too_coarse_for_the_weights_is_reported():
    operator = sonoshape.Operator(lambda points: fourier(6 * points))
    with pytest.warns(UserWarning, match="domain.nodes"):
        check = sonoshape.check({"values": VALUES, "std": 1e-4}, operator=operator, settings=SMALL)
    assert [finding["code"] for finding in check.summary["findings"]] == ["coarse-mesh"]


@pytest.mark.filterwarnings("ignore:The ensemble had not settled")
def test_a_fresh_process_resumes_on_workers_and_reports_without_the_weights(tmp_path):
    data = {"values": 8 * VALUES, "std": 0.016}
    whole = solved(data, lambda points: 8 * fourier(points))
    solved(data, lambda points: 8 * fourier(points), tmp_path / "run.zarr", **{"method.iterations": 2})
    script = (
        "import sonoshape; sonoshape.resume('run.zarr', settings={'method.iterations': 100}, workers=2);"
        "sonoshape.report('run.zarr', 'report.html'); sonoshape.export('run.zarr', 'files')"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert sonoshape.open_run(tmp_path / "run.zarr").result.probability.equals(whole.result.probability)
    assert "operator" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(list((tmp_path / "files").iterdir())) == 5
    assert xr.open_zarr(tmp_path / "run.zarr", group="data", consolidated=False)["operator"].dtype == np.complex64
    with pytest.raises(sonoshape.InputError) as refusal:
        whole.predict([(3, 0)], [100])
    assert refusal.value.code == "not-for-an-operator"


@pytest.mark.parametrize(
    ("change", "code", "key"),
    [
        ({"data": VALUES}, "bad-data", "values"),
        ({"data": {"values": VALUES, "frequency": K}}, "bad-data", "values"),
        ({"data": {"values": VALUES.reshape(5, -1)}}, "bad-data", "values"),
        ({"data": {"values": []}}, "bad-data", "values"),
        ({"data": {"values": 0 * VALUES}}, "bad-data", "values"),
        ({"data": {"values": np.r_[VALUES[1:], np.nan]}}, "bad-data", "values"),
        ({"data": {"values": VALUES, "std": [1, 2]}}, "bad-data", "std"),
        ({"data": {"values": VALUES, "std": 0}}, "bad-data", "std"),
        ({"data": {"values": VALUES, "std": 1}, "settings": {"noise.std": 1}}, "alternatives", "noise.std"),
        ({"data": {"values": VALUES[1:]}}, "bad-operator", "operator"),
        ({"data": {"values": VALUES.real}}, "bad-operator", "operator"),
        ({"operator": fourier}, "bad-operator", "operator"),
        ({"operator": sonoshape.Operator(np.ones((50, 600)))}, "bad-operator", "operator"),
        ({"operator": sonoshape.Operator(lambda points: fourier(points).T)}, "bad-operator", "operator"),
        ({"operator": sonoshape.Operator(lambda points: fourier(points.T))}, "bad-operator", "operator"),
        ({"operator": sonoshape.Operator(lambda points: 0 * fourier(points))}, "bad-operator", "operator"),
        (
            {"operator": sonoshape.Operator(lambda p: np.where(p[:, 0] > 0.9, np.inf, fourier(p)))},
            "bad-operator",
            "operator",
        ),
        ({"kernel": sonoshape.Kernel()}, "alternatives", "kernel"),
        ({"settings": {"domain.nodes": 10**11}}, "limit", "domain.nodes"),
        ({"settings": {"method.name": "algorithm1"}}, "not-for-this-method", "method.name"),
        ({"settings": {"source.spectrum": "smooth"}}, "not-for-an-operator", "source.spectrum"),
        ({"settings": {"medium.sound_speed": 1500}}, "not-for-an-operator", "medium.sound_speed"),
        ({"settings": {"receivers.aperture": 0.1}}, "not-for-an-operator", "receivers.aperture"),
        ({"settings": {"recording.band": (1, 2)}}, "not-for-an-operator", "recording.band"),
    ],
)
def test_bad_input_is_refused_by_name(change, code, key):
    arguments = {"data": {"values": VALUES}, "operator": sonoshape.Operator(fourier)} | change
    with pytest.raises(sonoshape.InputError) as refusal:
        sonoshape.run(**arguments | {"settings": SMALL | change.get("settings", {})})
    assert (refusal.value.code, refusal.value.key) == (code, key)
