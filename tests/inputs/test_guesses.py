"""What `init` pairs, tests against the data, and asks."""

import tomllib

import numpy as np
import pytest
import soundfile
import time_domain as td
from inputs.samples import refusal, table
from scipy.io import savemat
from screening.discs import circle, field

from sonoshape.app.drafting import draft_case
from sonoshape.cli.main import main
from sonoshape.inputs.case import load_case
from sonoshape.inputs.pairing import file_orders

HERTZ, RING, DISC = np.linspace(200, 2400, 12), circle(12, 0.45), [(0.09, -0.06, 0.05)]
MICROPHONES = td.microphones(12)
PULSE = td.recorded(
    td.propagated(td.pulse(0.02, 2400), MICROPHONES, *td.point_sources(spacing=0.02)), 0.002, np.random.default_rng(0)
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def drafted(*files, **overrides):
    """The case's tables, and the code of each finding by its key."""
    draft = draft_case(files, "case.toml", overrides)
    with open("case.toml", "w") as case:
        case.write(draft.text)
    return tomllib.loads(draft.text), {finding.key: finding.code for finding in draft.findings}


IN_PLANE = {"receivers": {"offset": [0, 0, 0]}}  # which spares the test of whether a ring faces the source


def write_table(here, receivers, values, hertz=HERTZ):
    rows = [
        [f, *at, v.real, v.imag]
        for f, row in zip(hertz, values, strict=True)
        for at, v in zip(receivers, row, strict=True)
    ]
    (here / "d.csv").write_text(table("f,x,y,z,re,im", rows))


def write_spectra(here, names):
    for name, values in zip(names, field(HERTZ, RING, DISC).conj().T, strict=True):
        (here / name).write_text(table("f,re,im", np.c_[HERTZ, values.real, values.imag]))
    (here / "at.csv").write_text(table("x,y,z", RING))


def test_files_typed_in_order_keep_it_and_the_pairing_is_shown(here, capsys):
    names = [f"deg{angle}.wav" for angle in range(-120, 240, 30)]
    for name, channel in zip(names, PULSE.T, strict=True):
        soundfile.write(name, channel, td.RATE, "FLOAT")
    (here / "at.csv").write_text(table("x,y,z", MICROPHONES))
    assert main(["init", *names, "at.csv"]) == 0
    assert tomllib.loads((here / "case.toml").read_text())["data"]["file"] == names
    x, y, z = MICROPHONES[1]
    assert f"deg-90.wav 2 ({x:g}, {y:g}, {z:g})" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(("heading", "cell"), [("name", "{}"), ("file", "take 1 {}.wav")])
def test_files_are_paired_by_name(here, heading, cell):
    words = ["north", "east", "south", "west", "up", "down", "left", "right", "front", "back", "near", "far"]
    for word, channel in zip(words, PULSE.T, strict=True):
        soundfile.write(f"take 1 {word}.wav", channel, td.RATE, "FLOAT")
    rows = [[cell.format(word), *at] for word, at in zip(words, MICROPHONES, strict=True)]
    (here / "at.csv").write_text(table(f"{heading},x,y,z", rows))
    case, asked = drafted(*sorted(here.glob("*.wav")), "at.csv", **IN_PLANE)
    assert case["data"]["file"] == [f"take 1 {word}.wav" for word in words] and "data.file" not in asked


def test_a_shells_order_is_taken_for_that_of_the_numbers(here):
    numeric = [here / f"az{angle}.wav" for angle in (-100, -20, 0, 20, 100)]
    assert file_orders(sorted(numeric), None)[0] == numeric
    assert file_orders(numeric[::-1], None)[0] == numeric[::-1]


@pytest.mark.parametrize("meant", [list, sorted])
def test_the_data_choose_between_the_letters_and_the_numbers_order(here, meant):
    names = meant([f"p{number}.txt" for number in range(0, 360, 30)])
    write_spectra(here, names)
    case, asked = drafted(*sorted(names), "at.csv", **IN_PLANE)
    assert (case["data"]["file"], case["data"]["time_convention"]) == (names, "exp(+iwt)") and "data.file" not in asked


def test_a_typed_order_that_fits_badly_is_kept_and_questioned(here):
    names = [f"p{number}.txt" for number in range(12)]
    write_spectra(here, names)
    typed = [names[5 * number % 12] for number in range(12)]
    case, asked = drafted(*typed, "at.csv", **IN_PLANE)
    assert case["data"]["file"] == typed and asked["data.file"] == "file-order"


@pytest.mark.parametrize(("turn", "convention"), [(np.array, "exp(-iwt)"), (np.conj, "exp(+iwt)")])
def test_the_convention_of_a_table_on_a_ring(here, turn, convention):
    write_table(here, RING, turn(field(HERTZ, RING, DISC)))
    case, asked = drafted("d.csv")
    assert case["data"]["time_convention"] == convention and "data.time_convention" not in asked


def test_a_convention_that_a_distant_ring_cannot_tell_is_asked_for(here):
    write_table(here, 20 * RING, field(HERTZ, 20 * RING, DISC).conj())
    assert drafted("d.csv", domain={"radius": 0.3}, **IN_PLANE)[1]["data.time_convention"] == "time-convention"
    assert "data.time_convention" not in drafted("d.csv", data={"time_convention": "exp(+iwt)"}, **IN_PLANE)[1]


def test_a_flat_ring_may_face_the_source(here):
    write_table(here, RING, field(HERTZ, circle(12, 0.45, z=0.7), DISC))
    assert drafted("d.csv")[1]["receivers.offset"] == "offset-unknown"
    assert drafted("d.csv", receivers={"offset": [0, 0, 0.7]})[1] == {}
    write_table(here, RING, field(HERTZ, RING, [(0.2, -0.1, 0.05)]))
    assert drafted("d.csv")[1] == {}


def test_a_filled_array_with_wide_gaps_faces_the_source(here):
    star = np.concatenate([circle(6, radius) for radius in (0.03, 0.1, 0.3, 1.4)])
    write_table(here, star, np.ones((1, 24)) + 1j, [500])
    case, asked = drafted("d.csv")
    assert case["receivers"]["offset"][2] > 0 and asked["receivers.offset"] == "offset-unknown"


def test_a_box_takes_the_place_of_the_guessed_disk(here):
    write_table(here, RING, field(HERTZ, RING, DISC))
    assert drafted("d.csv", domain={"box": [-0.2, 0.2, -0.2, 0.1]}, **IN_PLANE)[0]["domain"] == {
        "box": [-0.2, 0.2, -0.2, 0.1]
    }


def test_a_wide_table_and_a_makers_calibration(here):
    values = field(HERTZ, RING, DISC)
    (here / "d.csv").write_text(
        table("f," + ",".join(f"m{n}" for n in range(12)), [[f, *v] for f, v in zip(HERTZ, values, strict=True)])
    )
    (here / "7001.txt").write_text('"Sens Factor =0dB"\n10 0.0\n20000 0.0\n')
    np.save("at.npy", RING.T)
    assert drafted("7001.txt", "at.npy", "d.csv")[0]["receivers"] == {"file": "at.npy", "calibration": "7001.txt"}
    assert np.allclose(np.sort(load_case("case.toml").measurement.values[0]), np.sort(values.ravel()))


@pytest.mark.parametrize("together", [True, False])
def test_positions_in_a_matlab_file(together):
    positions = {"mic_positions": MICROPHONES.T}
    savemat("a.mat", {"p": PULSE, "fs": float(td.RATE), **(positions if together else {})})
    savemat("b.mat", positions)
    assert "fill-in" not in drafted(*["a.mat", "b.mat"][: 2 - together], **IN_PLANE)[1].values()
    assert np.allclose(np.sort(load_case("case.toml").measurement.receivers, 0), np.sort(MICROPHONES, 0))


def test_a_time_series_as_text(here):
    samples = np.c_[np.arange(len(PULSE)) / td.RATE, PULSE]
    np.savetxt(
        "a.csv", samples, "%.9g", ",", header="Time (s)," + ",".join(f"CH{n}" for n in range(1, 13)), comments=""
    )
    np.savetxt("at.txt", MICROPHONES)
    assert drafted("at.txt", "a.csv", **IN_PLANE)[0]["recording"]["kind"] == "transient"


@pytest.mark.parametrize("text", ["Measured on Monday.\nGain 20 dB\n", "day,temperature\n1,20.5\n2,21\n"])
def test_an_unknown_file_is_not_taken_for_positions(here, text):
    soundfile.write("a.wav", PULSE, td.RATE)
    (here / "notes.txt").write_text(text)
    assert "notes.txt is none of the files" in refusal(drafted, "a.wav", "notes.txt")


def test_names_that_match_only_in_part_are_questioned(here):
    words = ["north", "east", "south", "west", "up", "down", "left", "right", "front", "back", "near", "far"]
    for word, channel in zip(words, PULSE.T, strict=True):
        soundfile.write(f"{word}.wav", channel, td.RATE, "FLOAT")
    rows = [[word.replace("near", "naer"), *at] for word, at in zip(words, MICROPHONES, strict=True)]
    (here / "at.csv").write_text(table("name,x,y,z", rows))
    assert drafted(*sorted(here.glob("*.wav")), "at.csv", **IN_PLANE)[1]["data.file"] == "file-order"


def test_a_short_array_of_three_channels_is_no_list_of_positions(here):
    np.save("a.npy", PULSE[800:1300, :3].T)
    (here / "at.csv").write_text(table("x,y,z", MICROPHONES[:3]))
    assert drafted("a.npy", "at.csv")[0]["data"]["file"] == "a.npy"
