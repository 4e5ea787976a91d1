"""A user's files inside a store are never deleted."""

import shutil

import pytest
import xarray as xr
from cluster_support import write_case
from toy_method import flip_bit

import sonoshape
from sonoshape.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # an iteration or two fit poorly


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("owned")
    sonoshape.run(write_case(folder), folder / "run.zarr", settings={"method.iterations": 1}, progress=False)
    return folder / "run.zarr"


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run.zarr")


def overwrite(store, case=None):
    case = case or write_case(store.parent)
    sonoshape.run(case, store, settings={"method.iterations": 2}, overwrite=True, progress=False)


def refused(action, store):
    """The message, having checked that nothing changed."""
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    with pytest.raises(InputError) as refusal:
        action(store)
    assert refusal.value.code == "foreign-file"
    assert {path: path.read_bytes() for path in store.rglob("*") if path.is_file()} == before
    return str(refusal.value)


@pytest.mark.parametrize(
    "name",
    [
        "report.html",
        ".notes",
        "figures/zarr.json",
        "result/outlines.csv",
        "result/probability/notes.txt",
        "result/mine/c.0",
        "checkpoints/best/zarr.json",
        "progress/log",
    ],
)
def test_overwriting_names_the_file_that_it_would_delete(store, name):
    (store / name).parent.mkdir(exist_ok=True)
    (store / name).write_text("mine")
    assert str(store / name) in refused(overwrite, store)


def test_an_array_that_the_user_added_is_kept(store):
    xr.Dataset({"mine": 1.5}).to_zarr(store, group="result", mode="a", consolidated=False)
    assert "result/mine/" in refused(overwrite, store)


def test_inputs_inside_the_store_are_kept(store):
    case = write_case(store)
    assert f"{case} and 1 more" in refused(lambda store: overwrite(store, case), store)


def test_a_resume_deletes_none_either(store):
    def extend(store):
        sonoshape.resume(store, settings={"method.iterations": 2}, progress=False)

    (store / "result/notes.txt").write_text("mine")
    assert "result/notes.txt" in refused(extend, store)
    (store / "result/notes.txt").rename(store / "notes.txt")
    extend(store)
    assert sonoshape.status(store)["iterations"] == 2 and (store / "notes.txt").read_text() == "mine"


def test_damage_a_dead_writers_drafts_and_a_file_managers_litter_are_no_obstacle(store):
    flip_bit(store / "result/zarr.json")
    (store / ".DS_Store").touch()
    (store / "progress/writer/dead/scratch").mkdir(parents=True)
    (store / "progress/writer/dead/scratch/7").touch()
    overwrite(store)
    assert sonoshape.status(store)["iterations"] == 2
