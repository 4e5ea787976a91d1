import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.case import load_case


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return importlib.import_module


def written(script, folder, kind):
    script("random_cases").write_case(folder, kind, seed=3, index=0, channels=12)
    return load_case(folder / "case.toml"), json.loads((folder / "truth.json").read_text())


def test_every_scene_is_read_without_a_warning_and_lies_inside_its_domain(script, tmp_path):
    cases = script("random_cases")
    for kind in cases.kinds_in(["field", "steady", "world"]):
        problem, truth = written(script, tmp_path / kind, kind)
        corners = np.concatenate([outline["points"] for outline in truth["outlines"]])
        assert domain_of(problem.settings.domain).signed_distance(corners).max() < 0, kind
        assert problem.warnings == () and (problem.measurement.cross_spectra is not None) == (
            kind in cases.STEADY or "machines" in kind
        )


def test_the_truth_scores_as_right_and_a_shifted_louder_answer_does_not(script, tmp_path):
    scores, (problem, truth) = script("scores"), written(script, tmp_path, "machines")
    left, right, bottom, top = domain_of(problem.settings.domain).bounds
    x, y, band = np.linspace(left, right, 200), np.linspace(bottom, top, 200), problem.measurement.frequencies[[0, -1]]
    parts, powers = truth["parts"][::-1], scores.true_powers(truth, band)[::-1]

    def answer(shift, gain):
        inside = scores.shape_of(truth).source_at(np.stack(np.meshgrid(x - shift, y), -1))
        at, around = np.array([part["at"] for part in parts]), np.array([-1e-4, 0, 1e-4])
        return {
            **{"x": x, "y": y, "value": np.array([0.0, 1.0]), "probability": np.stack([1 - inside, inside])},
            "area": sum(part["area"] for part in parts) * (1 + around),
            "part_x": at[:, :1] + shift + around,
            "part_y": at[:, 1:] + around,
            "part_value": np.ones(len(parts)),
            "part_power": gain * np.outer(powers, 1 + around),
            "count_probability": np.eye(5)[len(parts)],
            "receiver": np.array(["1", "2"]),
            "receiver_fault": np.array(["", "noisy" if shift else ""]),
        }

    row = scores.scored(problem, answer(0, 1), truth, 0.1)
    assert row["error"] == 0 and row["count"] and not any(row["area"] + row["centroid"] + row["power"])
    assert row["faults"] == row["blamed"] == []
    row = scores.scored(problem, answer((right - left) / 20, 2), truth, 0.1)
    assert (row["faults"], row["blamed"], row["power_db"]) == (["shape"], ["2"], [3.01] * len(parts))
    assert not any(scores.held([row], "power")) and np.mean(scores.held([row], "centroid")) == 0.5
    assert [scores.outcome_of(row | {"verdict": own}) for own in ("good", "doubtful")] == ["silently wrong", "warned"]


def test_every_scatterer_is_read_without_a_warning_and_states_what_is_known_of_it(script, tmp_path):
    for name, kind in script("random_scatterers").SCATTERERS.items():
        problem, truth = written(script, tmp_path / name, name)
        source, contrasts = problem.settings.source, sorted({outline["adds"] for outline in truth["outlines"]})
        assert problem.warnings == () and 6 <= len(problem.measurement.emitters) <= 8, name
        assert (problem.settings.scatterer.kind == "soft") == name.startswith("soft")
        assert len(contrasts) == max(len(kind.contrasts), 1) and (source.values == (0, *contrasts)) == kind.known
        if not kind.known:
            assert source.value_ranges[1][0] < contrasts[0] < source.value_ranges[1][1]


@pytest.mark.parametrize(
    ("kind", "index"), [("phased", 1), ("two-troubles", 0)], ids=["delays like a tilt", "a faint part beside clutter"]
)
def test_a_wrong_basin_that_fits_nearly_as_well_loses(script, kind, index):
    trials = script("trials")
    row = trials.trial(trials.Job(kind, 290, index))
    assert (row["outcome"], row["verdict"]) == ("right", "good") and row["error"] < 0.04


@pytest.mark.parametrize(
    ("job", "code"),
    [(("plate", 291, 0), "faint-edge"), (("noisy", 302, 2), "unresolved")],
    ids=["a plate that is loud only around its drive", "a hole under the noise"],
)
def test_what_the_data_cannot_show_is_doubted(script, job, code):
    trials = script("trials")
    assert code in trials.trial(trials.Job(*job))["codes"]
