import json
import shlex
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest
from PIL import Image
from scipy.special import hankel1, j1

from sonoshape.cli.main import main
from sonoshape.presentation import compiling
from sonoshape.presentation.progress import RunProgress

SMALL = ["--set=method.effort=quick", "--set=method.members=16", "--set=domain.nodes=400", "--set=result.pixels=512"]
COMMAND = [sys.executable, "-m", "sonoshape"]


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    options = ["--receivers", "12", "--band", "40", "300", "--frequencies", "12", "--noise", "0.03"]
    assert main(["simulate", "disc", "--out", str(folder), *options]) == 0
    return str(folder / "case.toml")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def call(capsys):
    def call(*arguments, status=0):
        capsys.readouterr()
        found, output = main(arguments), capsys.readouterr()
        assert found == status, output.err
        return output

    return call


def imported_by(*arguments):
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); from sonoshape.cli.main import main; "
    done = subprocess.run([sys.executable, "-c", code + "main()", *arguments], capture_output=True, text=True)
    return set(done.stdout.splitlines()[-1].split())


def test_help_and_a_bad_key_import_nothing_slow(case):
    assert "numpy" not in imported_by("--help")
    assert "numpy" not in imported_by("run", case, "--out", "run.zarr", "--set", "domain.radius=-1")
    assert "numpy" not in imported_by("check", case, "--set", "domain.radius=-1")
    assert "matplotlib" not in imported_by("run", case, "--out", ".", *SMALL)


def test_a_run_imports_only_what_it_needs(case):
    modules = imported_by("run", case, "--out", "run.zarr", *SMALL)
    assert Path("run.png").exists()
    assert not modules & {"matplotlib.pyplot", "distributed"}


def test_from_a_case_to_a_report(case, call):
    done = call("run", case, "--out", "run.zarr", *SMALL)
    assert "of memory" in done.err and "of disk" in done.err and "iteration 1 of at most 100 |" in done.err
    assert "Stopped" in done.out and "misfit" in done.out
    assert Image.open("run.png").format == "PNG"

    again = call("resume", "run.zarr", "--json")
    assert "already finished" in again.err
    part = json.loads(again.out)["parts"][0]
    assert [part[name]["estimate"] for name in ("area", "x", "y")] == pytest.approx([2.01, 1.3, 0.8], rel=0.1)

    assert json.loads(call("status", "run.zarr", "--json").out)["finished"] is True
    assert "finished" in call("status", "run.zarr").out
    call("report", "run.zarr", "--out", "sent/report.html")
    assert "run.zarr" in Path("sent/report.html").read_text(encoding="utf-8")
    call("export", "run.zarr", "--out", "all", "--out", "shape.svg")
    assert sorted(path.suffix for path in Path("all").iterdir()) == [".csv", ".geojson", ".nc", ".png", ".svg"]
    assert Path("shape.svg").read_text() == Path("all/run.svg").read_text()


def test_nothing_is_replaced_unasked(case, call):
    Path("run.png").write_text("a photograph")
    assert json.loads(call("run", case, "--out", "run.zarr", "--json", *SMALL).out)["picture"] == "run-2.png"
    assert "--overwrite" in call("run", case, "--out", "run.zarr", *SMALL, status=2).err
    assert "run-2.png" in call("run", case, "--out", "run.zarr", "--overwrite", *SMALL).out
    for command in (["report", "run.zarr"], ["export", "run.zarr"], ["check", case, *SMALL], ["init", case]):
        assert "run.png already exists" in call(*command, "--out", "run.png", status=2).err
    assert Path("run.png").read_text() == "a photograph"

    Path("data.csv").write_text("my measurements")
    assert "data.csv already exists" in call("simulate", "two", "--out", ".", status=2).err
    call("init", "data.csv", "--out", "data.csv", "--overwrite", status=2)
    assert Path("data.csv").read_text() == "my measurements" and not Path("case.toml").exists()


def test_the_wrong_convention_is_named_by_check_run_and_the_report(case, call):
    wrong = [*SMALL, "--set", "data.time_convention=exp(+iwt)", "--set", "method.iterations=1"]
    assert call("check", case, *SMALL).err == ""
    assert call("check", case, *wrong).err.count("data.time_convention") == 1
    assert call("run", case, "--out", "run.zarr", *wrong).err.count("data.time_convention") == 1
    call("report", "run.zarr")
    assert "fit much better with data.time_convention" in Path("run.html").read_text(encoding="utf-8")


def test_check_tells_what_was_understood(case, call):
    found = json.loads(call("check", case, "--json", *SMALL).out)
    assert {"name": "1", "x": 4.0, "y": 1.0, "z": 0.0} in found["receivers"]
    heard = max(hz for hz, ratio in zip(found["frequencies"], found["signal_to_noise"], strict=True) if ratio > 1.5)
    assert found["usable_band"] == [40, 300] and found["resolution"] == pytest.approx(343 / heard / 2, rel=0.1)
    assert found["cost"]["members"] == 16 and 1 <= found["cost"]["workers"] <= 16
    assert Image.open(found["picture"]).format == "PNG"


def test_an_interruption_prints_a_command_that_resumes(case, call):
    store = "it's $HOME; a run.zarr"
    endless = ["--set=method.stop=never", "--set=method.iterations=5000"]
    with subprocess.Popen([*COMMAND, "run", case, "--out", store, *SMALL, *endless], stderr=-1, text=True) as process:
        next(line for line in process.stderr if line.startswith("iteration"))
        process.send_signal(signal.SIGTERM)
        said = process.stderr.read()
    assert process.returncode == 130 and "Traceback" not in said
    command = shlex.split(said[said.index("sonoshape resume") :])
    assert Path(command[2]).samefile(store)
    assert "not finished" in call("report", store, status=2).err
    limit = json.loads(call("status", store, "--json").out)["iterations"] + 1
    assert json.loads(call(*command[1:], f"--set=method.iterations={limit}", "--json").out)["iterations"] == limit


def test_a_sweep_and_its_status(case, call):
    truth = str(Path(case).with_name("truth.json"))
    done = call("sweep", case, "--out", "grid", "--vary", "method.seed=1,2", "--truth", truth, "--json", *SMALL)
    runs = json.loads(done.out)["runs"]
    assert [(run["values"], run["state"]) for run in runs] == [({"method.seed": seed}, "finished") for seed in (1, 2)]
    assert all(run["figures"]["error"] < 0.3 for run in runs)
    assert "2 runs: 2 finished" in call("status", "grid").out
    assert "2 of them already finished" in call("sweep", case, "--out", "grid", "--vary", "method.seed=1,2", *SMALL).err


def test_simulated_data_are_the_discs_closed_form(call):
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    points = 0.5 * np.stack([np.cos(angles), np.sin(angles)], -1) + (1.2, 0.7)
    Path("disc.json").write_text(json.dumps({"outlines": [{"adds": -2, "points": points.tolist()}]}))
    call("simulate", "disc.json", "--out", "made", "--noise", "0")
    frequency, x, y, real, imag = np.loadtxt("made/data.csv", delimiter=",", skiprows=1).T
    k = 2 * np.pi * frequency / 343
    exact = -2 * 2 * np.pi * 0.5 * j1(k * 0.5) / k * hankel1(0, k * np.hypot(x - 1.2, y - 0.7))
    assert real + 1j * imag == pytest.approx(exact, abs=1e-4)
    assert len(k) == 24 * 64 and (frequency.min(), frequency.max()) == (50, 10_000)
    assert np.maximum(abs(x - 1), abs(y - 1)) == pytest.approx(3)
    assert tomllib.loads(Path("made/case.toml").read_text())["source"]["values"] == [0, -2]
    assert json.loads(Path("made/truth.json").read_text()) == json.loads(Path("disc.json").read_text())


def test_simulated_repeats_scatter_by_the_noise(call):
    Path("above.csv").write_text("x [mm],y [mm],z [mm]\n0,0,500\n100,0,500\n")
    options = ["--receivers", "above.csv", "--kernel", "point", "--repeats", "50", "--noise", "0.2"]
    call("simulate", "two", "--out", ".", *options)
    table = np.genfromtxt("data.csv", delimiter=",", names=True)
    assert set(table["z"]) == {0.5} and set(table["repeat"]) == set(range(1, 51))
    assert table["real"].reshape(50, -1).std(0, ddof=1).mean() == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run absent.toml --out run.zarr", "absent.toml"),
        ("run CASE --out run.zarr --set method.membrs=3", "method.members"),
        ("run CASE --out run.zarr --set domain.radius=9", "inside the source domain"),
        ("run CASE --out run.zarr --cluster absent.yaml", "absent.yaml"),
        ("run CASE --out run.zarr --set method.name=algorithm2 --set method.members=900000000", "members"),
        ("resume absent.zarr", "absent.zarr"),
        ("status absent.zarr", "absent.zarr"),
        ("report CASE", "case.toml"),
        ("export absent.zarr --out a.svg", "absent.zarr"),
        ("sweep CASE --out grid --vary method.seed=1 --vary method.seed=2", "twice"),
        ("check CASE --out picture.jpg", "PNG"),
        ("init absent.wav", "absent.wav"),
        ("simulate tachi --out made", "taichi"),
        ("simulate two --out made --band 900 100", "lower first"),
        ("simulate two --out made --band 1 nan", "finite"),
        ("simulate two --out made --frequencies 0", "frequencies"),
        ("simulate two --out made --receivers 0", "count"),
        ("simulate two --out made --noise -1", "0 or more"),
        ("simulate two --out made --radius 0", "radius"),
        ("simulate two --out made --repeats 99999999", "at most"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(case, call, arguments, words):
    output = call(*(case if word == "CASE" else word for word in arguments.split()), status=2)
    assert words in output.err and output.out == ""
    assert not list(Path().iterdir())


def test_init_finds_the_time_convention_of_a_table(call):
    call("simulate", "two", "--out", "two", "--band", "50", "1000", "--frequencies", "24", "--noise", "0.01")
    data = np.genfromtxt("two/data.csv", delimiter=",", names=True)
    for convention in ("exp(-iwt)", "exp(+iwt)"):
        np.savetxt("data.csv", data, delimiter=",", header=",".join(data.dtype.names), comments="")
        call("init", "data.csv", "--overwrite")
        assert tomllib.loads(Path("case.toml").read_text())["data"]["time_convention"] == convention
        data["imag"] *= -1

    row = data[data["y"] == data["y"].min()]  # a row cannot tell the convention from the side that the source is on
    for _ in range(2):
        np.savetxt("data.csv", row, delimiter=",", header=",".join(data.dtype.names), comments="")
        assert "CHECK THE SIDE" in call("init", "data.csv", "--overwrite").err
        assert tomllib.loads(Path("case.toml").read_text())["data"]["time_convention"] == "exp(-iwt)"
        row["imag"] *= -1


def test_compiling_is_announced_once_and_only_when_it_happens(capsys, monkeypatch):
    monkeypatch.setattr(compiling.Notice, "said", False)
    compiled = numba.njit("int64(int64)")(lambda n: n + 1)
    with RunProgress(print):
        assert compiled(1) == 2 and capsys.readouterr().err == ""
        assert numba.njit(lambda n: n + 2)(1) == numba.njit(lambda n: 3 * n)(1)
    assert capsys.readouterr().err == compiling.NOTICE + "\n"


def test_an_error_as_json_has_its_code_and_key(case, call):
    output = call("check", case, "--json", "--set", "domain.radius=-1", status=2)
    message = output.err.removeprefix("error: ").strip()
    assert json.loads(output.out) == {"error": {"code": "bad-value", "message": message, "key": "domain.radius"}}
    assert message.startswith("domain.radius")  # the case file is not at fault, so it is not named
