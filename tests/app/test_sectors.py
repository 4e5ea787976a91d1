import json

import numpy as np
import pytest
from PIL import Image
from presentation.made_up import of_machines
from steady_support import RECEIVERS, SETTINGS, machines, power_of, steady_data

import sonoshape
from sonoshape.cli.main import main

SHORT = SETTINGS | {"method.members": 32, "method.stop": "never", "method.iterations": 2}
LEFT, RIGHT = {"name": "left", "box": [-1, 0, -1, 1]}, {"name": "right", "box": [0, 1, -1, 1]}
SPECTRA = {"frequency": [300.0, 400.0], "receivers": RECEIVERS, "pressure": np.ones((2, len(RECEIVERS)), complex)}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # two iterations do not reach a fit


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    store = tmp_path_factory.mktemp("sectors") / "run.zarr"
    return sonoshape.run(steady_data(machines()), store, settings=SHORT | {"result.sectors": [LEFT]}, progress=False)


def refusal(function, *arguments, **options):
    with pytest.raises(sonoshape.InputError) as caught:
        function(*arguments, **options)
    return caught.value


def test_each_half_has_its_machines_level(run):
    halves = [run.sector(sector["box"]) for sector in (LEFT, RIGHT)]
    true = [10 * np.log10(power_of(fields) / 20e-6**2) for fields in machines()]
    assert [float(half.level) for half in halves] == pytest.approx(true, abs=1)
    assert float(halves[0].power + halves[1].power) == pytest.approx(float(run.result.power_map.sum()), rel=1e-4)
    assert run.summary["sectors"][0]["level_a"] == float(halves[0].level_a)


def test_a_resume_takes_other_sectors(run, capsys):
    assert main(["resume", str(run.store), "--set", 'result.sectors=[{name="far",box=[5,6,0,1]}]']) == 2
    assert "misses the domain" in capsys.readouterr().err
    assert main(["resume", str(run.store), "--json", "--set", 'result.sectors=[{name="new",box=[0,1,-1,1]}]']) == 0
    (sector,) = json.loads(capsys.readouterr().out)["sectors"]
    assert (sector["name"], sector["level"]) == ("new", pytest.approx(float(run.sector(RIGHT["box"]).level)))


@pytest.mark.parametrize(
    ("sectors", "words"),
    [
        ([{"name": "a", "box": [0, 0, 0, 1]}], "is empty"),
        ([{"name": "a", "box": [0, 1, 1, 0]}], "is empty"),
        ([{"name": "a", "box": [0.8, 1, 0.8, 1]}], "misses the domain"),  # a corner of the disk's bounds
        ([{"name": "a", "box": [0, 1]}], "4 finite numbers"),
        ([{"box": [0, 1, 0, 1]}], "name is missing"),
        ([LEFT, LEFT], "more than once"),
    ],
)
def test_bad_sectors_are_refused_before_the_run(sectors, words):
    error = refusal(sonoshape.check, steady_data(machines()), settings=SHORT | {"result.sectors": sectors})
    assert words in str(error) and error.key.startswith("result.sectors")


def test_sectors_are_refused_where_there_will_be_no_map():
    given = {"domain.radius": 1, "result.sectors": [LEFT]}
    operator, paper = sonoshape.Operator(lambda points: points.T), {"method.name": "algorithm2"}
    assert refusal(sonoshape.run, SPECTRA, settings=SETTINGS | given).code == "no-cross-spectra"
    assert refusal(sonoshape.run, {"values": [1, 2]}, settings=given, operator=operator).code == "no-cross-spectra"
    assert refusal(sonoshape.run, SPECTRA, settings=given | paper).code == "not-for-this-method"
    assert refusal(sonoshape.Run(of_machines(), None).sector, (0, 1, -3, -2)).code == "no-power-map"


@pytest.mark.parametrize("box", [(0, 1, 0), (0, np.nan, 0, 1), "left", None, (1, 0, 0, 1), (2, 3, 0, 1)])
def test_a_bad_box_is_refused_after_the_run(run, box):
    assert refusal(run.sector, box).key == "box"


def test_the_command_lays_a_photograph_under_the_maps(run, tmp_path, capsys):
    Image.new("RGB", (40, 30), "teal").save(tmp_path / "rig.jpg")
    command = ["report", str(run.store), "--out", str(tmp_path / "report.html"), "--photo", str(tmp_path / "rig.jpg")]
    assert main(command) == 2 and "go together" in capsys.readouterr().err
    assert main([*command, "--corners", *["-1", "0.8", "1", "0.8", "1", "-0.8", "-1", "-0.8"]]) == 0
    assert 'id="photo"' in (tmp_path / "report.html").read_text(encoding="utf-8")
