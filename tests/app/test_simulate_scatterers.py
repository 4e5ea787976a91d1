import json

import cylinders
import numpy as np
import pytest

import sonoshape
from sonoshape.cli.main import main
from sonoshape.geometry.shapes import circle
from sonoshape.inputs.case import load_case

SMALL = {"band": (100, 300), "frequencies": 2, "receivers": 5}
CENTER, RADIUS = (1.3, 0.8), 0.8  # of "disc"


def series(kind, hz, emitter, receiver, contrast=1.0):
    k, places = 2 * np.pi * hz / 343, (np.array([emitter]), np.array([receiver]))
    if kind == "soft":
        return cylinders.soft(k, CENTER, RADIUS, *places).item()
    return cylinders.penetrable(k, CENTER, RADIUS, contrast, *places).item()


@pytest.mark.parametrize(
    "kind, contrast, options, pairs, said",
    [
        ("penetrable", -0.3, "--emitters emitters.csv", 10, "2 emitters, 5 receivers"),
        ("soft", 1, "--repeats 2", 40, "8 emitters, 5 receivers"),
        ("penetrable", 0.5, "--pulse-echo", 5, "5 receivers in pulse-echo"),
    ],
)
def test_the_written_case_reads_back_as_the_series(tmp_path, monkeypatch, capsys, kind, contrast, options, pairs, said):
    monkeypatch.chdir(tmp_path)
    truth = {"outlines": [{"adds": contrast, "points": circle(CENTER, RADIUS).tolist()}]}
    (tmp_path / "disc.json").write_text(json.dumps(truth))
    (tmp_path / "emitters.csv").write_text("x,y\n5,1\n-2,3\n")
    command = f"simulate disc.json --out made --scatterer {kind} --band 100 300 --frequencies 2 --receivers 5 --noise 0"
    assert main([*command.split(), *options.split()]) == 0 and said in capsys.readouterr().out

    problem = load_case(tmp_path / "made/case.toml")
    data = problem.measurement
    assert problem.settings.scatterer.kind == kind and problem.settings.source.values == (0, contrast)
    rows = (
        data.frequencies[data.frequency_index],
        data.emitters[data.emitter_index],
        data.receivers[data.receiver_index],
    )
    exact = np.array([series(kind, *row, contrast) for row in zip(*rows, strict=True)])
    assert len(exact) == 2 * pairs and abs(data.values - exact).max() < 0.003 * abs(exact).max()
    assert np.array_equal(rows[1], rows[2]) == ("echo" in options)
    assert [o["adds"] for o in json.loads((tmp_path / "made/truth.json").read_text())["outlines"]] == [contrast]


@pytest.mark.parametrize("echo", [False, True])
def test_the_dataset_labels_each_value_with_its_emitter(echo):
    data = sonoshape.simulate("disc", scatterer="soft", pulse_echo=echo, noise=0, **SMALL)
    assert data.pressure.dims == ("frequency", "receiver", *["emitter"] * (not echo))
    one = data.isel(frequency=1, receiver=3, emitter=2, missing_dims="ignore")
    exact = series("soft", 300, (one.emitter_x, one.emitter_y), (one.x, one.y))
    assert one.pressure.item() == pytest.approx(exact, rel=0.003)
    assert len(sonoshape.check(data).summary["emitters"]) == (5 if echo else 8)


def test_relative_noise_is_a_share_of_the_scattered_field():
    exact, noisy = (
        sonoshape.simulate("disc", scatterer="soft", relative_noise=share, repeats=40, **SMALL).pressure
        for share in (0, 0.1)
    )
    others = "repeat", "emitter", "receiver"
    assert np.sqrt((abs(noisy - exact) ** 2).sum(others) / (abs(exact) ** 2).sum(others)).values == pytest.approx(
        0.1, rel=0.05
    )


def test_a_soft_ring_is_filled_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="holes were filled"):
        sonoshape.simulate("ring", scatterer="soft", out=tmp_path, **SMALL)
    assert len(json.loads((tmp_path / "truth.json").read_text())["outlines"]) == 1


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"scatterer": "rigid"}, "not 'rigid'"),
        ({"scatterer": None, "emitters": 4}, "for a scatterer"),
        ({"scatterer": None, "pulse_echo": True}, "for a scatterer"),
        ({"emitters": 4, "pulse_echo": True}, "its own emitter"),
        ({"kernel": "point"}, "hankel"),
        ({"kernel": sonoshape.Kernel()}, "hankel"),
        ({"scene": "echo"}, "no scene"),
        ({"emitters": 0}, "0 emitters"),
        ({"emitters": [(1, 2)]}, r"emitter 1 at \(1, 2\) lies inside"),
        ({"emitters": [(5, 2, 1)]}, "emitter needs z = 0"),
        ({"emitters": [(5, np.nan)]}, "emitters must hold finite"),
        ({"band": (50, 10_000)}, "46.6 wavelengths across"),
        ({"shape": [circle((1, 1), 1), circle((1.5, 1), 1)]}, "no contrast"),
        ({"shape": circle((1, 1), 1.999), "emitters": [(3.001, 1)]}, "m from the scatterer"),
    ],
)
def test_what_does_not_apply_is_refused(options, cause):
    with pytest.raises(sonoshape.InputError, match=cause):
        sonoshape.simulate(**{"shape": "disc", "scatterer": "soft"} | SMALL | options)


def test_a_contrast_that_no_sound_speed_has_is_refused(tmp_path):
    (tmp_path / "shape.csv").write_text("x,y,adds\n0,0,-1\n1,0,-1\n1,1,-1\n")
    with pytest.raises(sonoshape.InputError, match="contrast -1"):
        sonoshape.simulate(tmp_path / "shape.csv", scatterer="penetrable", **SMALL)


def test_the_emitters_file_is_never_replaced(tmp_path):
    (tmp_path / "data.csv").write_text("x,y\n5,1\n")
    with pytest.raises(sonoshape.InputError, match="data.csv"):
        sonoshape.simulate(
            "disc", scatterer="soft", emitters=tmp_path / "data.csv", out=tmp_path, overwrite=True, **SMALL
        )
    assert (tmp_path / "data.csv").read_text() == "x,y\n5,1\n"
