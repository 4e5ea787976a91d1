import pytest
import xarray as xr
from steady_support import SETTINGS, machines, steady_data

import sonoshape

SHORT = SETTINGS | {"method.members": 32, "method.stop": "never", "method.iterations": 4}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # four iterations do not reach a fit


def started(store, settings=SHORT, **options):
    return sonoshape.run(steady_data(machines()), store, settings=settings, progress=False, **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    run = started(tmp_path_factory.mktemp("plain") / "run.zarr")
    assert run.summary["coherence"] == "independent"
    return run


def test_two_workers_give_the_same_bits(plain, tmp_path):
    xr.testing.assert_identical(started(tmp_path / "run.zarr", workers=2).result, plain.result)


def test_a_resume_gives_the_same_bits(plain, tmp_path):
    started(tmp_path / "run.zarr", SHORT | {"method.iterations": 2})
    resumed = sonoshape.resume(tmp_path / "run.zarr", settings={"method.iterations": 4}, progress=False)
    xr.testing.assert_identical(resumed.result, plain.result)


def test_independent_parts_have_no_field_to_predict(plain):
    with pytest.raises(sonoshape.InputError) as refusal:
        plain.predict([(3.0, 0.0)], [500.0])
    assert refusal.value.code == "incoherent"
