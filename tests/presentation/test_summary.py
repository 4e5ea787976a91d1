import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from presentation.made_up import AREAS, CAUSES, HOSTILE, made_up, of_machines, of_operator, with_everything

from sonoshape.execution.plan import amount
from sonoshape.presentation import units
from sonoshape.presentation.console import printable, say, say_json
from sonoshape.presentation.report.page import case_text
from sonoshape.presentation.summary import parts_table, summary_of, summary_text
from sonoshape.settings import RecordingSettings, from_dict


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


def test_a_long_list_of_faults_is_cut_short():
    record = made_up()
    record.result["receiver_fault"] = ("receiver", ["noisy"] * 11 + [""])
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
    del record.result[dropped]
    assert "2 parts" in summary_text(record)
    assert len(summary_of(record)["parts"]) == 2


def test_a_count_is_not_claimed_when_no_part_has_a_place():
    record = made_up()
    record.result["probability"][:] = np.array([0.6, 0.2, 0.2])[:, None, None]
    del record.result["part_area"]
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
    ring = {"radius": number, "count": 3}
    case = from_dict({"domain": {"radius": 1}, "data": {"file": [text, "\x1b\\e\x85"]}, "receivers": {"ring": ring}})
    assert from_dict(tomllib.loads(printable(case_text(case)))) == case


def test_the_verdict_comes_first_with_its_likeliest_cause():
    record = with_everything("doubtful")
    assert summary_text(record).splitlines()[0].split(None, 1) == ["Verdict", f"doubtful. {CAUSES[0].message}"]
    assert summary_of(record)["findings"] == [
        {"code": "unexplained", "message": CAUSES[0].message, "key": "medium.sound_speed"},
        {"code": "unsettled", "message": CAUSES[1].message},
    ]
    assert summary_of(record)["warnings"] == [cause.message for cause in CAUSES]


def test_a_result_without_a_verdict_is_judged_by_its_warnings():
    assert [summary_of(made_up(warnings=said))["verdict"] for said in ((), ["odd"])] == ["good", "doubtful"]


def test_a_failed_run_claims_no_certainty():
    assert "over 99%" in summary_text(with_everything())
    text = summary_text(with_everything("failed"))
    assert "over 99%" not in text and "robability" not in text and "90%" not in text
    assert "mic 2" in summary_text(with_everything()) and "mic 2" not in text and "tilted" not in text
    assert summary_of(with_everything("failed"))["faulty_receivers"] == []


def test_a_misfit_is_proof_only_with_a_known_noise():
    record = with_everything()
    assert "8% of the data is unexplained; the noise was inferred" in summary_text(record)
    assert "fit to the noise" not in summary_text(record)
    record.result.attrs["noise_inferred"] = 0
    assert "misfit 1.02 (1 is a fit to the noise)" in summary_text(record)


def test_parts_have_their_estimated_value_rank_and_level():
    record = with_everything()
    header, *rows = parts_table(record)
    ring, _, point = (dict(zip(header, row, strict=True)) for row in rows)
    assert (ring["Value"], ring["Rank"], ring["Level (dB)"]) == ("2.25 (2.15 to 2.35)", "2", "60.00 (59.54 to 60.41)")
    assert point["Area (m²)"] == "a point, under 30 mm wide"
    part = summary_of(record)["parts"][1]
    assert part["rank"] == 1 and part["level"]["estimate"] == pytest.approx(20 * np.log10(0.04 / 20e-6))
    assert [level["estimate"] for level in part["band_levels"][:2]] == [66, None]


def test_the_arrays_errors_are_given_in_si_units_and_in_words():
    record = with_everything()
    assert summary_of(record)["estimates"]["pose_tilt_x"]["estimate"] == pytest.approx(0.02269, rel=1e-3)
    for words in ("tilted by 1.30 degrees (1.17 to 1.43)", "off by 1.20 mm", "12% of the data's"):
        assert words in summary_text(record)
    assert summary_of(record)["estimates"]["clutter_share"] == {"estimate": 0.12, "low": None, "high": None}


def test_the_parts_of_an_operator_have_ranks_but_no_sound_levels():
    header = parts_table(of_operator(with_everything()))[0]
    assert "Rank" in header and "Level (dB)" not in header


def test_a_gain_on_a_known_spectrum_is_shown():
    record = made_up()
    record.result["gain"] = ("quantile", [1.9, 2.0, 2.1])
    assert "2.00 (1.90 to 2.10) times as strong" in summary_text(record)
    assert summary_of(record)["estimates"]["gain"] == {"estimate": 2.0, "low": 1.9, "high": 2.1}


def test_independent_parts_have_their_coherence_and_their_levels_by_band():
    record = of_machines()
    summary, (header, *rows) = summary_of(record), parts_table(record)
    assert summary["coherence"] == "independent" and summary_of(made_up())["coherence"] is None
    assert [part["coherent"] for part in summary["parts"]] == [True, False, True]
    assert [row[header.index("Moves")] for row in rows] == ["as one", "incoherently", "as one"]
    lines = [" ".join(line.split()) for line in summary_text(record).splitlines()]
    assert "100 Hz, in part 60.0 (59.2 to 60.8) 66.0 (65.2 to 66.8) 50.0 (49.2 to 50.8)" in lines
    assert "160 Hz 55.4 (54.6 to 56.2) 61.4 (60.6 to 62.2) 45.4 (44.6 to 46.2)" in lines
    assert not any(line.startswith("125 Hz") for line in lines)
    assert any(line.startswith("Fit misfit 1.02 (1 is a fit to the scatter of the averages)") for line in lines)
