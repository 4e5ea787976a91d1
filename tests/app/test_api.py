import ast
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from matplotlib.figure import Figure
from presentation.made_up import made_up, of_operator

import sonoshape
from sonoshape.storage.writing import Writer

SMALL = {"method": {"effort": "quick", "members": 16}, "domain.nodes": 400, "result.pixels": 512}
SQUARE = [(0.5, 0.0), (2.0, 0.0), (2.0, 1.5), (0.5, 1.5)]


@pytest.fixture(scope="module")
def data():
    return sonoshape.simulate(SQUARE, receivers=12, band=(40, 300), frequencies=12, noise=0.03)


@pytest.fixture(scope="module")
def run(data):
    return sonoshape.run(data, settings=SMALL, progress=False)


def test_every_public_name_is_documented_and_seen_by_type_checkers():
    tree = ast.parse(Path(sonoshape.__file__).read_text())
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
    manual = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    for name in sonoshape.__all__:
        assert name in imported and getattr(sonoshape, name).__doc__ and f"`{name}" in manual
    assert not hasattr(sonoshape, "absent")


def test_simulate_run_plot(run, data):
    assert run.store is None
    assert run.result.probability.dims == ("value", "y", "x")
    assert run.result.probability.sel(value=1).sel(x=1.25, y=0.75, method="nearest") > 0.9
    area = run.summary["area"]
    assert area["low"] < area["estimate"] < area["high"] and area["estimate"] == pytest.approx(2.25, rel=0.1)
    assert run.diagnostics.sizes["iteration"] == run.summary["iterations"]
    assert run.fit.measured.sel(receiver="3").values == pytest.approx(data.pressure.sel(receiver="3").values)
    axes = run.plot(Figure().add_subplot())
    assert (axes.get_xlabel(), axes.get_xlim(), axes.get_ylim()) == ("x (m)", (-1, 3), (-1, 3))


def test_a_notebook_shows_the_picture_and_the_summary(run, data):
    assert "data:image/png" in run._repr_html_() and "Stopped" in run._repr_html_()
    check = sonoshape.check(data.pressure, settings=SMALL)
    assert "data:image/png" in check._repr_html_() and "Usable band" in repr(check)


def test_a_run_without_a_store_can_be_reported(run, tmp_path):
    assert "The data came from Python" in sonoshape.report(run, tmp_path / "a.html").read_text(encoding="utf-8")
    (path,) = sonoshape.export(run, tmp_path / "maps.nc")
    with xr.open_dataset(path) as maps:
        xr.testing.assert_equal(maps.probability, run.result.probability)


def test_files_and_any_client_give_the_same_result(run, tmp_path):
    sonoshape.simulate(SQUARE, receivers=12, band=(40, 300), frequencies=12, noise=0.03, out=tmp_path)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(processes=False, n_workers=1, dashboard_address=None, **local) as client:
        stored = sonoshape.run(tmp_path / "case.toml", tmp_path / "run.zarr", settings=SMALL, cluster=client)
    assert float(abs(stored.result.probability - run.result.probability).mean()) < 1e-4
    xr.testing.assert_identical(sonoshape.open_run(stored.store).result, stored.result)
    assert sonoshape.resume(stored.store).summary == stored.summary
    assert sonoshape.status(stored.store)["finished"]


def test_a_floor_adds_the_field_at_the_mirrored_receiver():
    scene = {"frequencies": [100, 400], "noise": 0, "radius": 1, "center": (0, 0)}
    floor = sonoshape.Kernel(images=[sonoshape.Image.plane((0, -2), (0, 1), 0.5)])
    together = sonoshape.simulate("two", receivers=[(2, 1)], kernel=floor, **scene).pressure.values
    apart = sonoshape.simulate("two", receivers=[(2, 1), (2, -5)], **scene).pressure.values
    assert together[:, 0] == pytest.approx(apart @ [1, 0.5], rel=1e-4)


def test_warnings_point_at_the_callers_line(data):
    with pytest.warns(UserWarning, match="time_convention") as caught:
        sonoshape.check(data.assign(pressure=np.conj(data.pressure)), settings=SMALL)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "call",
    [
        lambda data: sonoshape.run(data, settings={"method.nme": "algorithm2"}),
        lambda data: sonoshape.run(data, settings="method.seed=1"),
        lambda data: sonoshape.run(data, workers=0),
        lambda data: sonoshape.sweep(data, "grid"),
        lambda data: sonoshape.report(data, "report.html"),
        lambda data: sonoshape.simulate([1, 2, 3]),
        lambda data: sonoshape.simulate("two", receivers=[(1, 1)]),
        lambda data: sonoshape.simulate("two", frequencies=[-1.0]),
    ],
)
def test_bad_input_raises_input_error(data, call):
    with pytest.raises(sonoshape.InputError):
        call(data)


@pytest.fixture(scope="module")
def stored(data, tmp_path_factory):
    settings = SMALL | {"method.iterations": 2, "method.stop": "never"}
    with pytest.warns(UserWarning):
        return sonoshape.run(data, tmp_path_factory.mktemp("run") / "run.zarr", settings=settings, progress=False)


def test_members_are_kept_without_a_store(run):
    members = run.members
    assert members.phi.dims == ("member", "field", "node")
    centre, outside = (np.hypot(members.x - x, members.y - y).values.argmin() for x, y in ((1.25, 0.75), (0, 2)))
    assert (members.phi[:, 0, centre] > 0).all() and (members.phi[:, 0, outside] < 0).all()


def test_members_are_those_that_the_result_names(stored):
    result = stored.result.drop_dims("member", errors="ignore").drop_dims("part").assign_coords(member=[5, 2])
    result = result.assign(member_area=("member", [3.0, 4.0]), member_part_area=(("member", "part"), [[3.0], [4.0]]))
    members = sonoshape.Run(replace(stored._record, result=result), stored.store).members
    last = xr.open_zarr(stored.store, group="checkpoints/000002", consolidated=False, chunks=None)
    assert np.array_equal(members.phi, last.phi.values[[5, 2]])
    assert (members.area.sel(member=2), members.part_area.dims) == (4, ("member", "part"))


def test_members_are_not_taken_from_a_later_run(stored):
    earlier = replace(stored._record, result=stored.result.assign_attrs(iterations=1))
    with pytest.raises(sonoshape.InputError, match="has changed"):
        _ = sonoshape.Run(earlier, stored.store).members


def test_the_fit_of_an_operator_is_by_datum():
    fit = sonoshape.Run(of_operator(made_up()), None).fit
    assert fit.sizes == {"datum": 90} and float(((fit.measured - fit.predicted) / fit.noise).std()) == pytest.approx(
        1, abs=0.2
    )


def test_only_a_store_that_is_kept_is_offered_for_resuming(data, monkeypatch, tmp_path):
    def full(*_):
        raise sonoshape.RunError("The disk is full.", code="disk-full")

    monkeypatch.setattr(Writer, "stage_checkpoint", full)
    with pytest.raises(sonoshape.RunError, match="sonoshape resume"):
        sonoshape.run(data, tmp_path / "run.zarr", settings=SMALL, progress=False)
    with pytest.raises(sonoshape.RunError) as failure:
        sonoshape.run(data, settings=SMALL, progress=False)
    assert (str(failure.value), failure.value.code) == ("The disk is full.", "disk-full")


def test_a_script_needs_no_main_guard_for_workers(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sonoshape\nprint('began')\n"
        "data = sonoshape.simulate('disc', receivers=8, band=(40, 200), frequencies=6)\n"
        f"print(sonoshape.run(data, settings={SMALL | {'method.iterations': 1}}, workers=1).summary['iterations'])"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["began", "1"], done.stderr
