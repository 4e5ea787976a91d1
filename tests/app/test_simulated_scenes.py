import json

import numpy as np
import pytest

import sonoshape
from sonoshape.app.given import problem_of
from sonoshape.cli.main import main

SMALL = {"center": (0, 0), "radius": 0.3, "band": (300, 3000), "frequencies": 6, "receivers": 8}


def test_a_scene_of_unequal_parts_is_the_sum_of_the_parts_at_their_true_strengths(tmp_path):
    squares = [np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * side + at for side, at in ((0.15, -0.2), (0.1, 0.05))]
    both = sonoshape.simulate(squares, scene="unequal", noise=0, out=tmp_path, **SMALL).pressure.values
    truth = json.loads((tmp_path / "truth.json").read_text())
    alone = [sonoshape.simulate(square, noise=0, **SMALL).pressure.values for square in squares]
    parts = [probe["strength"] * field for probe, field in zip(truth["probes"], alone, strict=True)]
    assert np.linalg.norm(both - sum(parts)) < 5e-3 * np.linalg.norm(both)
    assert [part["power"] for part in truth["parts"]] == pytest.approx([np.mean(abs(p) ** 2) / 2 for p in parts], 5e-3)


def test_a_steady_scene_is_the_same_recording_from_python_and_from_the_command(tmp_path, capsys):
    options = "--center 0 0 --radius 0.3 --band 300 3000 --receivers 8 --seconds 0.5 --scene machines --scene leak"
    assert main(["simulate", "two", "--out", str(tmp_path), *options.split()]) == 0
    assert "data.wav, microphones.csv, case.toml and truth.json" in capsys.readouterr().out
    data = sonoshape.simulate("two", scene=["leak", "machines"], seconds=0.5, **SMALL)
    written, held = (problem_of(given, None, None).measurement for given in (tmp_path / "case.toml", data))
    assert np.allclose(written.cross_spectra, held.cross_spectra, atol=1e-5 * abs(held.cross_spectra).max())
    powers = [part["power"] for part in json.loads((tmp_path / "truth.json").read_text())["parts"]]
    assert float((data.recording**2).mean()) == pytest.approx(sum(powers), rel=0.1)


@pytest.mark.parametrize(
    ("shape", "options", "text"),
    [
        ("two", {"scene": "fog"}, "no scene called 'fog'"),
        ("two", {"scene": 3}, "must be a name"),
        ("disc", {"scene": "unequal"}, "several parts"),
        ("two", {"scene": "tilted"}, "above the source's plane"),
        ("two", {"seconds": 1}, "for a steady sound"),
        ("two", {"scene": "steady", "noise": 0.1}, "relative"),
        ("two", {"scene": "steady", "seconds": -1}, "at least 64 samples"),
        ("two", {"scene": "echo", "kernel": sonoshape.Kernel()}, "needs the kernel"),
    ],
)
def test_a_scene_that_cannot_be_made_says_why(shape, options, text):
    with pytest.raises(sonoshape.InputError, match=text) as caught:
        sonoshape.simulate(shape, **SMALL | options)
    assert caught.value.code == "bad-argument"
