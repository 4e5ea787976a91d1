"""No command replaces a file that a run was made from."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr
from presentation.made_up import made_up

import sonoshape
from sonoshape.app.given import problem_of
from sonoshape.cli.main import main
from sonoshape.presentation.exports import export_files
from sonoshape.presentation.files import SIGNATURE, picture_path
from sonoshape.provenance import InputFile, fingerprint_of, input_files, is_among
from sonoshape.settings import DataSettings

TINY = ["--set=method.members=8", "--set=domain.nodes=200", "--set=result.pixels=512", "--set=method.iterations=1"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    sonoshape.simulate("disc", receivers=8, band=(40, 200), frequencies=6, out=folder)
    assert main(["run", str(folder / "case.toml"), "--out", str(folder / "data.zarr"), *TINY]) == 0
    return folder


@pytest.fixture
def refused(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def refused(victim, *arguments):
        before = Path(victim).read_bytes()
        assert main([str(argument) for argument in arguments]) == 2
        said = capsys.readouterr().err
        assert "one of the input files" in said and "--overwrite" not in said
        assert Path(victim).read_bytes() == before

    return refused


def test_from_another_folder_with_only_the_store(original, refused):
    store = original / "data.zarr"
    refused(original / "data.csv", "export", store, "--out", original)
    refused(original / "data.csv", "export", store, "--out", original, "--overwrite")
    refused(original / "case.toml", "report", store, "--out", original / "case.toml", "--overwrite")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_under_another_name(original, refused, link):
    link(original / "data.csv", "alias.png")
    refused("alias.png", "export", original / "data.zarr", "--out", "alias.png", "--overwrite")
    refused("alias.png", "check", original / "case.toml", "--out", "alias.png", "--overwrite")


def test_after_the_folder_has_moved(original, refused):
    shutil.copytree(original, "moved")
    refused("moved/data.csv", "export", "moved/data.zarr", "--out", "moved", "--overwrite")


def test_a_store_holds_no_folder_of_its_inputs_and_spares_one_that_was_edited(original, refused, tmp_path, capsys):
    lab = shutil.copytree(original, tmp_path / "confidential lab", ignore=shutil.ignore_patterns("*.zarr"))
    header, *rows = (lab / "data.csv").read_text().splitlines()
    (lab / "data.csv").write_text("\n".join([f"{header},humidity", *(f"{row},40" for row in rows)]))  # for a warning
    named = f"--set=data.file={json.dumps(str(lab / 'data.csv'))}"
    assert main(["run", str(lab / "case.toml"), "--out", "data.zarr", named, *TINY]) == 0
    assert capsys.readouterr().err.count("humidity") == 1
    assert any("data.csv" in text and "humidity" in text for text in sonoshape.status("data.zarr")["warnings"])
    assert not [
        file for file in Path("data.zarr").rglob("*") if file.is_file() and b"confidential" in file.read_bytes()
    ]
    assert main(["resume", "data.zarr", named]) == 0
    assert main(["resume", "data.zarr", f"--set=data.file={json.dumps(str(original / 'data.csv'))}"]) == 2
    capsys.readouterr()
    (lab / "data.csv").write_text("corrected since")
    refused(lab / "data.csv", "export", "data.zarr", "--out", lab, "--overwrite")


def test_an_earlier_store_spares_an_edited_input_by_its_path(tmp_path):
    (path := tmp_path / "data.csv").write_text("x,y")
    recorded = [InputFile(str(path), fingerprint_of(path))]
    path.write_text("corrected since")
    assert is_among(path, recorded) and not is_among(Path(__file__), recorded)


def test_another_file_of_the_same_name_is_replaced(original, tmp_path):
    (tmp_path / "data.csv").write_text("an earlier export")
    sonoshape.export(original / "data.zarr", tmp_path / "data.csv", overwrite=True)
    assert (tmp_path / "data.csv").read_text().startswith("region,")


def test_simulate_spares_its_shape_and_its_receivers(original, refused):
    shutil.copy(original / "truth.json", ".")
    refused("truth.json", "simulate", "truth.json", "--out", ".", "--overwrite")
    Path("data.csv").write_text("x,y\n9,9\n")
    refused("data.csv", "simulate", "two", "--receivers", "data.csv", "--out", ".", "--overwrite")


def test_a_sweep_spares_its_design(original, refused):
    Path("summary.csv").write_text("method.seed\n1\n")
    refused("summary.csv", "sweep", original / "case.toml", "--design", "summary.csv", "--out", ".")


def test_the_picture_steps_aside_for_an_input_that_has_since_changed(tmp_path):
    (tmp_path / "run.png").write_text("x,y")
    inputs = input_files([tmp_path / "run.png"])
    (tmp_path / "run.png").write_text(SIGNATURE)
    assert picture_path(tmp_path / "run.zarr", inputs).name == "run-2.png"


def test_a_store_that_recorded_no_files_goes_by_their_names(tmp_path):
    record = made_up()
    settings = replace(record.problem.settings, data=DataSettings("lab/ru*.csv"))
    (tmp_path / "run.csv").write_text("my measurements")
    with pytest.raises(sonoshape.InputError, match="one of the input files"):
        export_files(replace(record, problem=replace(record.problem, settings=settings)), [tmp_path], overwrite=True)


def test_the_file_behind_a_dataset_is_an_input(tmp_path):
    data = sonoshape.simulate("disc", receivers=8, frequencies=3)
    data.assign(real=data.pressure.real, imag=data.pressure.imag).drop_vars("pressure").to_netcdf(
        tmp_path / "data.nc", engine="h5netcdf"
    )
    problem = problem_of(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"), None, None)
    assert problem.inputs == input_files([tmp_path / "data.nc"])
