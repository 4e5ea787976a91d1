import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "fuzz_readers.py"))


def test_damaged_cases_are_read_or_refused(script):
    counts = script["fuzz"](range(100))
    assert set(counts) == {"read", "refused"} and min(counts.values()) >= 10


def test_a_traceback_counts_as_a_fault(script, monkeypatch):
    monkeypatch.setattr("sonoshape.inputs.case.existing", lambda path: 1 / 0)
    assert script["outcome"](Path("case.toml")).startswith("ZeroDivisionError at ")
