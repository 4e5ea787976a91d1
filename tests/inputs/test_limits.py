"""Each stated limit from both sides, with the limits lowered."""

import runpy
import sys
import tracemalloc
from pathlib import Path

import pytest

from sonoshape.errors import InputError
from sonoshape.inputs.case import load_case
from sonoshape.screening.slips import screen

pytest.importorskip("resource")
SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "check_limits.py"))
LIMITS, write_case = SCRIPT["LIMITS"], SCRIPT["write_case"]


@pytest.mark.parametrize("name", LIMITS)
def test_input_is_read_at_a_limit_and_refused_just_over_it(tmp_path, monkeypatch, name):
    limit = LIMITS[name]
    keys = write_case(tmp_path, limit, limit.lowered, False)
    expected = load_case(tmp_path / "case.toml", keys).measurement.values  # which also imports all that has the limit
    constant, modules = limit.holders()
    for module in modules:
        monkeypatch.setattr(module, constant, limit.lowered)

    assert (load_case(tmp_path / "case.toml", keys).measurement.values == expected).all()
    with pytest.raises(InputError, match="limit|pulses"):
        load_case(tmp_path / "case.toml", write_case(tmp_path, limit, limit.lowered, True))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_a_whole_run_at_a_limit_under_the_caps():
    holds, what = SCRIPT["attempt"]("sparse", over=False, lowered=True, memory=16, seconds=250)
    assert holds and what.startswith("ran"), what


def test_an_attempt_that_takes_too_long_fails():
    assert SCRIPT["attempt"]("rows", over=True, lowered=True, memory=16, seconds=0.01) == (False, "no answer in 0.01 s")


def test_a_sparse_table_is_not_made_dense(tmp_path):
    write_case(tmp_path, LIMITS["sparse"], 3000, False)
    screen(load_case(tmp_path / "case.toml"))  # imports take memory too
    tracemalloc.start()
    try:
        screen(load_case(tmp_path / "case.toml"))
        assert tracemalloc.get_traced_memory()[1] < 3000**2
    finally:
        tracemalloc.stop()
