import tomllib
from pathlib import Path

import numpy as np
import pytest
import soundfile
import time_domain as td
from inputs.samples import ROWS, refusal, table

from sonoshape.app.drafting import draft_case
from sonoshape.inputs.case import load_case

ACOULAR = Path(__file__).parent / "acoular"
MICROPHONES = td.microphones(12)
PULSE = td.recorded(
    td.propagated(td.pulse(0.02, 2400), MICROPHONES, *td.point_sources(spacing=0.01)), 0.002, np.random.default_rng(0)
)


def drafted(files, case, overrides=None):
    text = draft_case(files, case, overrides).text
    case.parent.mkdir(exist_ok=True)
    case.write_text(text)
    assert "Guessed" in text
    return load_case(case)


@pytest.mark.parametrize("kind", ["transient", "steady"])
def test_a_wav_and_its_positions_run_unedited(tmp_path, kind):
    td.write_pulse(tmp_path) if kind == "transient" else td.write_steady(tmp_path, seconds=0.7)
    problem = drafted([tmp_path / "positions.csv", tmp_path / "recording.wav"], tmp_path / "new" / "case.toml")
    settings = problem.settings
    assert (settings.recording.kind, settings.medium.kernel, settings.source.spectrum) == (kind, "point", "smooth")
    assert np.linalg.norm(np.subtract(td.OUTLINE, settings.domain.center), axis=1).max() < settings.domain.radius
    assert problem.warnings == ()


def test_a_guessed_sound_speed_gets_a_range_and_a_stated_one_none(tmp_path):
    td.write_pulse(tmp_path)
    files = [tmp_path / "positions.csv", tmp_path / "recording.wav"]
    guessed, stated = (drafted(files, tmp_path / "new.toml", keys) for keys in ({}, {"medium.sound_speed": 340.0}))
    assert (guessed.settings.medium.sound_speed_range, stated.settings.medium.sound_speed_range) == ((331, 355), None)


def test_files_per_channel_are_put_in_natural_order(tmp_path):
    whole = load_case(td.write_case(tmp_path, PULSE, MICROPHONES)).measurement
    for number, channel in enumerate(PULSE.T, 1):
        soundfile.write(tmp_path / f'mic "[{number}]".wav', channel, td.RATE, "PCM_24")
    np.savetxt(tmp_path / "bare.txt", 1000 * MICROPHONES[:, :2], "%.1f")
    keys = {"recording.band": whole.frequencies[[0, -1]].tolist(), "domain.radius": 0.25, "domain.center": [0, 0]}
    problem = drafted([*sorted(tmp_path.glob("mic*")), tmp_path / "bare.txt"], tmp_path / "new.toml", keys)
    assert problem.settings.receivers.unit == "mm" and np.allclose(problem.measurement.values, whole.values, 1e-6, 0)


def test_whole_recordings_are_takes(tmp_path):
    td.write_case(tmp_path, PULSE, MICROPHONES)
    soundfile.write(tmp_path / "second.wav", np.roll(PULSE, 99, 0), td.RATE)
    assert (
        len(drafted([*tmp_path.glob("*.wav"), tmp_path / "positions.csv"], tmp_path / "new.toml").measurement.values)
        == 2
    )


def test_acoulars_files(tmp_path):
    files = [ACOULAR / name for name in ("calibration.xml", "pulse.h5", "array.xml")]
    settings = drafted(files, tmp_path / "case.toml", {"receivers.offset": [0, 0, 0.4]}).settings
    assert settings.receivers.calibration.endswith("calibration.xml")
    assert np.hypot(*np.subtract((0.1, -0.05), settings.domain.center)) < settings.domain.radius


@pytest.mark.parametrize(
    "positions",
    [
        [(x, -2, 0) for x in range(5)],
        [(x, 0, 0) for x in range(5)],
        [(x, y, 0) for x in range(5) for y in range(5)],
        [(0, 0, 1), (1, 0, 1)],
        [(0, 0, 0)],
    ],
    ids=["row", "row through the origin", "flat", "above", "one"],
)
def test_a_table_runs_unedited_for_any_array(tmp_path, positions):
    (tmp_path / "d.csv").write_text(table("f,x,y,z,re,im", [[100, *point, 1, 1] for point in positions]))
    (tmp_path / "a.csv").write_text("f,re,im\n100,2,0")
    measurement = drafted([tmp_path / "a.csv", tmp_path / "d.csv"], tmp_path / "case.toml").measurement
    assert len(measurement.receivers) == len(positions) and measurement.spectrum == [2]


def test_what_the_files_cannot_tell_is_left_to_fill_in(tmp_path):
    np.save(tmp_path / "scan.npy", PULSE)
    text = draft_case([tmp_path / "scan.npy"], tmp_path / "case.toml").text
    assert tomllib.loads(text)["data"]["file"] == "scan.npy"
    assert all(
        "FILL IN" in line for line in text.splitlines() if line.startswith(("# sample_rate", "# file", "# radius"))
    )
    assert text.count("FILL IN") == 4


def test_files_that_make_no_case_are_refused(tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(table(rows=ROWS))
    assert "both look like" in refusal(draft_case, [tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "case.toml")
    assert "Give either" in refusal(draft_case, [ACOULAR / "array.xml"], tmp_path / "case.toml")


@pytest.mark.parametrize("trouble", ["holds 2 pulses", "crosstalk"])
def test_a_doubtful_guess_is_reported_by_init_and_again_by_the_run(tmp_path, trouble):
    far, pulse = 4 * MICROPHONES, td.pulse(0.02, 2400)
    samples = td.recorded(td.propagated(pulse, far, *td.point_sources(spacing=0.01)), 0.002, np.random.default_rng(0))
    td.write_case(
        tmp_path, (samples + 9 * pulse[:, None]) / 10 if trouble == "crosstalk" else np.tile(samples, (2, 1)), far
    )
    files, keys = [tmp_path / "positions.csv", tmp_path / "recording.wav"], {"domain.radius": 0.25}
    heard = [finding.message for finding in draft_case(files, tmp_path / "mine.toml", keys).findings]
    assert trouble in heard[0] and trouble in drafted(files, tmp_path / "mine.toml", keys).warnings[0]
