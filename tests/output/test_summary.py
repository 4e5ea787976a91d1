import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output.made_up import AREAS, HOSTILE, made_up

from sonoshape.execution.plan import amount
from sonoshape.presentation import units
from sonoshape.presentation.case_file import toml_of
from sonoshape.presentation.console import say, say_json
from sonoshape.presentation.summary import summary_of, summary_text
from sonoshape.settings import RecordingSettings


def test_summary_names_faults_and_gives_intervals():
    text = summary_text(made_up())
    assert "mic 2 (reversed)" in text
    assert "2 parts with probability 93%; area 2.01 m² (1.91 to 2.11)" in text
    assert "300 µs (285 to 315)" in text


@pytest.mark.parametrize(("closes", "note"), [(0.105, "after the first sample"), (0.2, "any multiple of 10 ms")])
def test_a_short_gate_settles_which_delay_is_meant(closes, note):
    record = made_up()
    measurement = replace(record.problem.measurement, frequencies=100.0 * np.arange(1, 21), unknown_start=True)
    case = replace(record.problem.settings, recording=RecordingSettings(kind="transient", gate=(0.1, closes)))
    assert note in summary_text(
        replace(record, problem=replace(record.problem, settings=case, measurement=measurement))
    )


def test_a_long_list_of_faults_is_cut_short(monkeypatch):
    record = made_up()
    monkeypatch.setattr(type(record), "faults", dict.fromkeys(range(11), "noisy"))
    assert summary_text(record).count("(noisy)") == 8 and "and 3 more" in summary_text(record)
    assert len(summary_of(record)["faulty_receivers"]) == 11


def test_the_papers_algorithms_get_no_uncertainty():
    record = made_up("algorithm2", radius=0.009)
    summary, text = summary_of(record), summary_text(record)
    assert [part["area"]["estimate"] for part in summary["parts"]] == pytest.approx(AREAS * 0.009**2, rel=0.01)
    assert summary["area"]["low"] is summary["parts"][0]["probability"] is summary["count_probability"] is None
    assert "robability" not in text and "90%" not in text and "mm²" in text
    assert summary.keys() == summary_of(made_up()).keys()


@pytest.mark.parametrize(
    "dropped", ["area", "count_probability", "part_area", "receiver_fault", "spectrum_magnitude", "delay"]
)
def test_each_estimate_is_optional(dropped):
    record = made_up()
    del record.result.variables[dropped]
    assert "2 parts" in summary_text(record)
    assert len(summary_of(record)["parts"]) == 2


def test_a_count_is_not_claimed_when_no_part_has_a_place():
    record = made_up()
    record.result["probability"][:] = np.array([0.6, 0.2, 0.2])[:, None, None]
    del record.result.variables["part_area"]
    assert "no part can be placed" in summary_text(record)


def test_json_is_strict(capsys):
    say_json({"a": np.array([1.5, np.nan]), "b": (np.float32(np.inf), np.int64(2), True)})
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail) == {"a": [1.5, None], "b": [None, 2, True]}


def test_a_name_cannot_steer_the_terminal(capsys):
    say(summary_text(made_up(names=["a", HOSTILE[3]])))
    assert "マイク\ufffd[2J (reversed)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (units.length(0.0015), "1.5 mm"),
        (units.length(35.0), "35 m"),
        (units.band(50, 1e6), "50 Hz to 1 MHz"),
        (amount(1.234e9), "1.2 GB"),
        (units.interval(1499.21, 1500.04, 1500.93), "1500.0 (1499.2 to 1500.9)"),
        (units.interval(-0.0123, -0.00001, 0.0119), "0.000 (-0.012 to 0.012)"),
        (units.interval(2, 2, 2), "2"),
        (units.interval(np.nan, np.nan, np.nan), "unknown"),
        (units.coordinate(500_045.0, 30, units.ONE), "500045"),
        (units.coordinate(-1e-17, 0.009, units.length_unit(0.009)), "0"),
        (units.percent(1.0), "over 99%"),
    ],
)
def test_numbers_read_well(text, expected):
    assert text == expected


@settings(derandomize=True, max_examples=60)
@given(st.text(), st.floats(allow_nan=False))
def test_settings_survive_as_toml(text, number):
    tables = {"data": {"file": [text], "ring": {"radius": number, "count": 3}}}
    assert tomllib.loads(toml_of(tables)) == tables
