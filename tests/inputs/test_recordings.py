import contextlib
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
import time_domain as td
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import grid, refusal, seeded
from scipy import io, signal

from sonoshape.errors import InputError
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.case import load_case
from sonoshape.inputs.recordings import signals, steady
from sonoshape.inputs.recordings.activity import activity_of
from sonoshape.settings import to_dict

MEASURED = Path(__file__).parents[3] / "shared" / "measured"
MICROPHONES, START = td.microphones(6), 0.02037
POINTS = td.point_sources(spacing=0.01)
CLEAN = td.propagated(td.pulse(START, 2400), MICROPHONES, *POINTS)
SETTINGS = {"domain.radius": 0.25, "medium.kernel": "point"}
FIXED = {"recording.gate": [0.02, 0.024], "recording.band": [500, 6000], "recording.frequencies": 12}


def rng(seed=0):
    return np.random.default_rng(seed)


def read(samples, settings=(), microphones=MICROPHONES):
    return problem_from(
        {"recording": samples, "receivers": microphones, "sample_rate": td.RATE}, SETTINGS | dict(settings)
    )


def field(measurement, points=POINTS):
    """(frequency, receiver): the closed form for point sources, outgoing under exp(-iwt)."""
    r = np.linalg.norm(measurement.receivers[:, None] - points[0], axis=2)
    return np.array(
        [(np.exp(2j * np.pi * f * r / td.SPEED) / (4 * np.pi * r)).sum(1) * points[1] for f in measurement.frequencies]
    )


def pulse_field(measurement, start=START, points=POINTS):
    return field(measurement, points) * td.pulse_spectrum(measurement.frequencies, start)[:, None]


def gap(found, exact, scale=1.0):
    """Relative, after the best positive scale where `scale` is None."""
    scale = abs(np.vdot(exact, found).real) / np.vdot(exact, exact).real if scale is None else scale
    return np.linalg.norm(found - scale * exact) / np.linalg.norm(found)


def hissing(seconds=1.5, seed=0, points=POINTS):
    return td.propagated(td.hiss(round(seconds * td.RATE) + 256, rng(seed)), MICROPHONES, *points)[256:]


def steady_gap(measurement):
    """After the source's own amplitude at each frequency, which is random."""
    exact, found = field(measurement), grid(measurement)
    exact = exact * np.exp(-1j * np.angle(exact[:, [measurement.reference]]))
    return gap(found, exact * ((found * exact.conj()).sum(1).real.clip(0) / (np.abs(exact) ** 2).sum(1))[:, None])


def test_a_pulse_in_a_24_bit_wav_needs_no_settings(tmp_path):
    problem = load_case(td.write_pulse(tmp_path, start=0.04123, seconds=0.1))
    measurement, spacing = problem.measurement, np.diff(problem.measurement.frequencies)
    assert gap(grid(measurement), pulse_field(measurement, 0.04123, td.point_sources()), None) < 0.01
    assert measurement.unknown_start and measurement.std_is_floor and measurement.reference is None
    assert problem.settings.source.spectrum == "smooth" and problem.warnings == ()
    assert 40 <= len(measurement.frequencies) <= 64 and np.allclose(spacing, spacing[0]) and spacing[0] < td.SPEED / 0.5
    assert measurement.frequencies[0] < 600 and 5000 < measurement.frequencies[-1] < 12_000


def test_steady_noise_in_a_24_bit_wav_needs_no_settings(tmp_path):
    problem = load_case(td.write_case(tmp_path, td.recorded(hissing(), 0.005, rng()), MICROPHONES))
    assert problem.settings.recording.kind == "steady" and problem.warnings == ()
    assert steady_gap(problem.measurement) < 0.02 and not problem.measurement.unknown_start


@seeded(25)
@given(st.floats(0.002, 0.04), st.floats(-5, 5), st.booleans(), st.booleans())
def test_values_are_the_fourier_integral_whatever_the_start_offset_and_gate(start, offset, known, gated):
    samples = td.propagated(td.pulse(start, 2400), MICROPHONES, *POINTS) + offset * 1e-3
    gate = {"recording.gate": [start - 0.001, start + 0.005]} if gated else {}
    measurement = read(samples, gate | ({"recording.start": start} if known else {})).measurement
    assert gap(grid(measurement), pulse_field(measurement, 0 if known else start)) < 2e-3
    assert measurement.unknown_start != known and measurement.std.min() > 0


@pytest.mark.parametrize("samples", [CLEAN, hissing(0.5)], ids=["pulse", "steady"])
def test_the_filled_in_settings_repeat_the_reading(samples):
    first = read(td.recorded(samples, 0.01, rng()))
    again = problem_from(
        {"recording": td.recorded(samples, 0.01, rng()), "receivers": MICROPHONES}, to_dict(first.settings)
    )
    assert again.settings == first.settings and np.array_equal(again.measurement.values, first.measurement.values)


@pytest.mark.parametrize("source", ["quiet", "takes", "period"])
def test_the_noise_floor_is_the_scatter_that_the_noise_causes(source):
    noisy = CLEAN + 1e-5 * signal.lfilter([1, 0.9], 1, rng().normal(size=(5, *CLEAN.shape)), axis=1)
    samples = {"quiet": noisy[0], "takes": noisy, "period": np.concatenate(noisy)}[source]
    more = {"recording.start": START, "recording.period": 0.05 if source == "period" else None}
    measurement = read(samples, FIXED | more).measurement
    residual = (measurement.values - pulse_field(measurement, 0).ravel()) / measurement.std
    assert len(residual) == (1 if source == "quiet" else 5)
    scatter = 0.07 if source == "quiet" else 0.04  # of this figure, between seeds
    assert np.sqrt(np.mean(np.abs(residual) ** 2) / 2) == pytest.approx(1, abs=3 * scatter)


@pytest.mark.parametrize("event", ["click", "thump"])
def test_an_event_in_the_quiet_stretch_leaves_the_noise_floor_alone(event):
    """A thump, such as the tail of a trigger's crosstalk, is loud at a few frequencies and faint overall."""
    noisy, keys = CLEAN + 1e-5 * rng().normal(size=CLEAN.shape), FIXED | {"recording.band": [300, 6000]}
    offset = np.arange(len(CLEAN))[:, None] - 200
    added = {"click": 1e-3 * (offset == 0), "thump": 1.3e-5 * np.exp(-((offset / 25) ** 2))}[event]
    measurement = read(noisy + added, keys).measurement
    exact = 1e-5 * np.sqrt((signal.windows.tukey(192, 0.2) ** 2).sum() / 2) / td.RATE  # white noise through the gate
    floor = grid(measurement, measurement.std).real.mean(1) / exact
    assert floor.max() < 1.2 and floor.mean() == pytest.approx(1, abs=0.1)


def test_takes_without_a_trigger_are_aligned():
    takes = [td.propagated(td.pulse(start, 2400), MICROPHONES, *POINTS) for start in (START, 0.00712, 0.03555)]
    measurement = read(takes + 1e-7 * rng().normal(size=(3, *CLEAN.shape))).measurement
    assert max(gap(values, pulse_field(measurement).ravel()) for values in measurement.values) < 5e-3


def test_the_default_band_ends_where_the_noise_begins():
    tops = [read(td.recorded(CLEAN, noise, rng())).measurement.frequencies[-1] for noise in (0.1, 0.001)]
    assert tops[0] < 0.8 * tops[1]
    assert "stands clear of the noise" in refusal(read, rng().normal(size=(48_000, 6)))


@pytest.mark.parametrize("trouble", ["faint", "rumble", "hum"])
def test_a_pulse_is_found_in_a_long_untidy_recording(trouble):
    samples = td.recorded(np.pad(CLEAN, ((0, 45_600), (0, 0))), 0.1 if trouble == "faint" else 0.002, rng())
    samples += (
        (trouble == "rumble") * 0.002 * signal.lfilter([1], [1, -0.999], rng(1).normal(size=samples.shape), axis=0)
    )
    samples += (trouble == "hum") * 0.05 * np.sin(2 * np.pi * 50 * np.arange(48_000) / td.RATE)[:, None]
    recording = read(samples).settings.recording
    (opens, closes), delays = recording.gate, np.linalg.norm(MICROPHONES[:, None] - POINTS[0], axis=2) / td.SPEED
    assert recording.kind == "transient" and opens < START + delays.min() and START + delays.max() < closes
    assert closes - opens < 4 * np.ptp(delays)


def test_a_short_stretch_of_steady_noise_is_no_pulse():
    assert read(td.recorded(hissing(0.08), 0.005, rng())).settings.recording.kind == "steady"


def test_crosstalk_from_the_trigger_is_passed_over():
    far = 4 * MICROPHONES
    samples = (
        td.recorded(td.propagated(td.pulse(START, 2400), far, *POINTS), 0.002, rng())
        + 9 * td.pulse(START, 2400)[:, None]
    )
    problem = read(samples, microphones=far)
    assert "crosstalk" in problem.warnings[0]
    assert gap(grid(problem.measurement), pulse_field(problem.measurement), None) < 0.02


@pytest.mark.parametrize("samples", [CLEAN, hissing(0.5)], ids=["pulse", "steady"])
def test_a_dead_and_a_clipped_channel_are_reported(samples):
    samples = td.recorded(samples, 0.002, rng())
    samples[:, 0], samples[:, 4] = 0, samples[:, 4].clip(-0.1, 0.1)
    problem = read(samples)
    assert "clipped: 5 (" in problem.warnings[0] and "silent: 1." in problem.warnings[1]
    std, dead = grid(problem.measurement, problem.measurement.std).real, problem.measurement.names.index("1")
    assert np.isfinite(problem.measurement.values).all() and (std[:, dead] >= std.min(1)).all() and std.min() > 0
    assert read(samples, {"receivers.drop": [1, 5]}).warnings == ()


def test_steady_values_are_welchs_cross_spectra():
    samples = td.recorded(hissing(0.5), 0.02, rng())
    keys = {"reference": 2, "segment": 0.02, "band": [500, 5000], "frequencies": 10}
    measurement = read(samples, {"recording": keys}).measurement
    samples = samples[:, [int(name) - 1 for name in measurement.names]]
    window = signal.windows.hann(960)
    cross = signal.csd(samples[:, [measurement.reference]], samples, td.RATE, window, axis=0)[1][10:101:10]
    np.testing.assert_allclose(
        grid(measurement), cross.conj() / np.sqrt(cross[:, [measurement.reference]].real), rtol=1e-9
    )
    assert measurement.names[measurement.reference] == "2"


def test_steady_noise_from_the_coherence_is_the_scatter_that_it_causes():
    clean, keys = hissing(), {"recording": {"reference": 1, "band": [500, 4000]}}
    noise = 0.2 * clean.std() * rng().normal(size=clean.shape) * [0, 1, 1, 1, 1, 1]
    exact, noisy = read(clean, keys).measurement, read(clean + 3 * noise, keys).measurement
    residual = ((noisy.values - exact.values) / noisy.std)[0, noisy.receiver_index != noisy.reference]
    assert np.sqrt(np.mean(np.abs(residual) ** 2) / 2) == pytest.approx(1, abs=0.15)


def test_two_independent_sources_are_not_one_coherent_field():
    halves = [hissing(seed=seed, points=td.point_sources([part], 0.01)) for seed, part in enumerate(td.RECTANGLES)]
    both, coherent = td.recorded(sum(halves), 0.005, rng()), {"source.coherence": "coherent"}
    assert "not that of one coherent source" in read(both, coherent).warnings[0]
    assert read(both).warnings == read(td.recorded(hissing(), 0.05, rng()), coherent).warnings == ()


def test_a_source_that_is_switched_on_and_off_is_steady_while_on():
    samples = np.pad(hissing(0.5), ((48_000, 12_000), (0, 0)))
    recording = read(td.recorded(samples, 0.005, rng())).settings.recording
    assert recording.kind == "steady" and recording.gate == pytest.approx((1.0, 1.5), abs=0.005)


def test_further_pulses_are_named():
    samples = td.recorded(np.concatenate([0.7 * CLEAN, CLEAN, 0.05 * CLEAN, 0.8 * CLEAN]), 0.002, rng())
    (warning,) = read(samples).warnings
    assert "holds 3 pulses" in warning and "loudest, at 0.07" in warning and "recording.period" in warning
    assert read(samples, {"recording.period": 0.05}).warnings == read(samples, FIXED).warnings == ()


def humming(lines, length=72_000):
    phases = 2 * np.pi * np.outer(np.arange(length + 256) / td.RATE, lines) + rng(3).uniform(0, 7, len(lines))
    return td.propagated(np.cos(phases) @ rng(4).uniform(0.2, 1, len(lines)), MICROPHONES, *POINTS)[256:]


HARMONICS = 293.7 * np.arange(1, 17)


@pytest.mark.parametrize("sound", [hissing, lambda: humming(HARMONICS)], ids=["noise", "tones"])
@pytest.mark.parametrize("length", [300, 9000], ids=["bang", "rattle"])
def test_a_loud_event_over_a_steady_sound_is_reported_and_can_be_passed_over(sound, length):
    samples = sound()
    samples[12_000 : 12_000 + length] += 30 * samples.std() * rng(1).normal(size=(length, 1)) * [1, -1, 1, 1, -1, 1]
    samples = td.recorded(samples, 1e-4, rng())
    assert "holds a steady sound, and a louder one from 0.2" in read(samples).warnings[0]
    problem = read(samples, {"recording.kind": "steady"})
    assert steady_gap(problem.measurement) < 0.02 and "s is used" in problem.warnings[0]


def test_a_peak_of_tones_at_the_recordings_end_does_not_stand_out():
    beats = np.cos(2 * np.pi * np.outer(np.arange(-5990, 10), np.arange(4, 12)) / 44).sum(1, keepdims=True)
    channel = np.ones(1)
    recording = signals.Recording("beats", 1.0, 6000, ("1",), lambda *ends: beats[slice(*ends)], channel, 0 * channel)
    assert activity_of(recording, range(6000), 352).contrast == pytest.approx(1, abs=0.02)


def test_mains_hum_beside_a_pulse_is_no_steady_source():
    samples = td.recorded(np.pad(CLEAN, ((0, 45_600), (0, 0))), 0.002, rng())
    samples += 0.01 * np.sin(2 * np.pi * np.outer(np.arange(48_000) / td.RATE, [50, 100, 150, 250])).sum(1)[:, None]
    assert read(samples).warnings == ()


@pytest.mark.parametrize(
    ("lines", "noise"), [(HARMONICS, 0.005), (HARMONICS, 0.3), ([700, 1130.5, 1900, 3111, 5000], 0), ([3000], 0.005)]
)
def test_tones_are_taken_at_their_own_frequencies(lines, noise):
    samples = td.recorded(humming(lines), noise, rng())
    problem = read(samples)
    frequencies = problem.measurement.frequencies
    assert np.abs(frequencies[:, None] - lines).min(1).max() < 0.5
    assert len(frequencies) == len(lines) or (noise > 0.1 and len(frequencies) >= 6)
    assert steady_gap(problem.measurement) < 0.01 + noise / 2 and problem.settings.source.spectrum == "free"
    assert any("only 1 tone" in warning for warning in problem.warnings) == (len(lines) == 1)
    again = problem_from({"recording": samples, "receivers": MICROPHONES}, to_dict(problem.settings))
    assert np.array_equal(again.measurement.values, problem.measurement.values)


@pytest.mark.parametrize(("lines", "spectrum"), [([50, 100, 150, 200, 250, 350], "smooth"), ([2500], "free")])
def test_tones_over_a_broadband_source_leave_it_broadband(lines, spectrum):
    hiss, tones = hissing(), humming(lines)
    problem = read(td.recorded(hiss / hiss.std() + 2 * tones / tones.std(), 0.005, rng()))
    assert len(problem.measurement.frequencies) >= 48 and problem.settings.source.spectrum == spectrum


def test_the_drive_signal_as_a_reference():
    drive = td.hiss(48_000, rng())
    samples = np.c_[drive, td.propagated(drive, MICROPHONES, *POINTS)]
    measurement = read(samples, {"recording.reference": 1, "receivers.drop": 1}).measurement
    sources = grid(measurement) / field(measurement)
    assert measurement.reference is None and measurement.unknown_start and "1" not in measurement.names
    assert gap(grid(measurement), field(measurement) * np.abs(np.median(sources.real, axis=1))[:, None]) < 0.03


def test_a_response_curve_is_taken_out_of_a_steady_recording(tmp_path):
    samples = hissing() * [1, -2, 1, 1, 1, 1]
    rows = [f"{c},{f},{2 if c == 2 else 1},{180 * (c == 2) + 30}" for c in range(1, 7) for f in (0, 24_000)]
    (tmp_path / "cal.csv").write_text("\n".join(["channel,frequency,magnitude,phase_deg", *rows]))
    keys = {"recording.reference": 2, "receivers.calibration": tmp_path / "cal.csv"}
    assert "Set data.time_convention" in refusal(read, samples, keys)
    assert steady_gap(read(samples, keys | {"data.time_convention": "exp(+iwt)"}).measurement) < 0.02


def test_a_long_recording_is_read_in_blocks(tmp_path, monkeypatch):
    case = td.write_case(tmp_path, td.recorded(hissing(), 0.005, rng()), MICROPHONES)
    whole, sizes, real_read = load_case(case), [], soundfile.read
    for module in (signals, steady):
        monkeypatch.setattr(module, "BLOCK_VALUES", 30_000)
    monkeypatch.setattr(soundfile, "read", lambda *a, **k: sizes.append(k["stop"] - k["start"]) or real_read(*a, **k))
    np.testing.assert_allclose(load_case(case).measurement.values, whole.measurement.values, rtol=1e-9)
    assert max(sizes) <= 5000


def save_v73(path, samples):
    """As MATLAB does: HDF5 behind a header of 512 bytes, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan/p"], file["Fs"], file["note"] = samples.T, [[float(td.RATE)]], np.zeros((20_000, 1), "u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_channels(path, samples):
    for number, channel in zip((1, 2, 3, 10, 11, 20), samples.T, strict=True):
        soundfile.write(str(path).replace("*", str(number)), channel, td.RATE)


SAVERS = {
    "a.flac": lambda path, samples: soundfile.write(path, samples, td.RATE, "PCM_24"),
    "a.WAV": lambda path, samples: soundfile.write(path, samples, td.RATE, "FLOAT", format="WAVEX"),
    "ch*.wav": save_channels,
    "a.mat": lambda path, samples: io.savemat(path, {"scan": {"p": samples.T, "fs": td.RATE}, "t": np.arange(2400.0)}),
    "b.mat": save_v73,
    "a.npz": lambda path, samples: np.savez(path, p=samples, sample_rate=td.RATE),
    "a.npy": lambda path, samples: np.save(path, samples.T),
}
STEPS = (td.recorded(CLEAN, 0.002, rng()) * 2**15).round() / 2**15  # what every format holds exactly


def saved(folder, name):
    SAVERS[name](folder / name, STEPS)
    return td.write_case(folder, STEPS, MICROPHONES), {
        "data.file": name,
        "recording.sample_rate": td.RATE if name == "a.npy" else None,
    }


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_values(tmp_path, name):
    problem = load_case(*saved(tmp_path, name))
    assert problem.warnings == () and np.allclose(problem.measurement.values, read(STEPS).measurement.values, 1e-9, 0)


@seeded(60)
@given(st.sampled_from([name for name in SAVERS if "*" not in name]), st.floats(0, 1))
def test_a_file_that_was_cut_short_is_refused_or_reported(tmp_path, name, share):
    case, keys = saved(tmp_path, name)
    os.truncate(tmp_path / name, int(share * 0.7 * (tmp_path / name).stat().st_size))
    with contextlib.suppress(InputError):
        assert "cut short" in load_case(case, keys).warnings[0]


def test_further_takes_from_files(tmp_path):
    case = td.write_case(tmp_path, STEPS, MICROPHONES)
    for number in (1, 2, 3):
        soundfile.write(tmp_path / f"take{number}.wav", np.roll(STEPS, 100 * number, 0), td.RATE)
    values = load_case(case, {"data.file": "take1.wav", "recording.repeats": "take*.wav"}).measurement.values
    assert len(values) == 3 and gap(values[2], values[0]) < 1e-6


@pytest.mark.parametrize(
    ("samples", "keys", "message"),
    [
        (STEPS[:, :5], {}, "has 5 channels"),
        (STEPS[:, :5], {"receivers.drop": 9}, 'no channel "9"'),
        (0 * STEPS, {}, "silent"),
        (np.where(STEPS[7, 2] == STEPS, np.nan, STEPS), {}, "is nan at sample"),
        (STEPS + 1j, {}, "complex"),
        (STEPS, {"recording.gate": [20, 24]}, "lasts 0.05 s"),
        (STEPS, {"recording.band": [100, 30_000]}, "nothing above 24000"),
        (STEPS, {"recording.quiet": [0.01, 0.03]}, "overlaps the gate"),
        (STEPS, {"recording.start": 1}, "ends before"),
        (STEPS, {"recording.period": 1}, "not 1."),
        (STEPS, {"recording.start": 0, "recording.reference": 1}, "for a steady source"),
        (STEPS, {"recording.segment": 1}, "recording.segment must"),
        (STEPS, {"domain.radius": 0.6}, "lies inside"),
        (STEPS, {"method.name": "algorithm1"}, "cannot estimate a recording's spectrum"),
        (STEPS, {"method.name": "algorithm1", "source.spectrum": "flat"}, "set recording.start"),
        (STEPS, {"method.name": "algorithm1", "recording.kind": "steady"}, "reference channel"),
    ],
)
def test_a_bad_recording_is_named(samples, keys, message):
    assert message in refusal(read, samples, keys)


def test_what_a_file_leaves_open_is_asked_for(tmp_path):
    case, _ = saved(tmp_path, "a.npy")
    np.savez(tmp_path / "two.npz", before=STEPS, after=STEPS)
    np.save(tmp_path / "square.npy", np.ones((40, 50)))
    for name, key in [
        ("a.npy", "recording.sample_rate"),
        ("two.npz", "recording.variable"),
        ("square.npy", "recording.layout"),
    ]:
        assert key in refusal(load_case, case, {"data.file": name})


@pytest.mark.skipif(not MEASURED.exists(), reason="the measured scan is not beside the checkout")
def test_a_raw_scan_gives_the_spectra_that_were_made_from_it_elsewhere():
    case = MEASURED / "two-discs-blind" / "case.toml"
    keys = {
        "data.file": "../two_discs.mat",
        "recording": {"sample_rate": 50e6, "gate": [22e-6, 37e-6], "band": [1e5, 1e6], "frequencies": 37},
        "receivers": {"ring": {"radius": 0.0438, "count": 512}, "use": "1-512 by 32"},
    }
    assert gap(load_case(case, keys).measurement.values, load_case(case).measurement.values, 1 / 50e6) < 0.02
