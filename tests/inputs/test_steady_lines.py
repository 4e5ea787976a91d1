"""The frequencies of a steady sound, the power that they stand for, and a background."""

import numpy as np
import pytest
import soundfile
import time_domain as td
from inputs.samples import refusal
from scipy import signal

from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.case import load_case
from sonoshape.settings import to_dict

RATE, LENGTH = td.RATE, 72_000
MICROPHONES = np.c_[np.random.default_rng(1).uniform(-0.3, 0.3, (12, 2)), np.full(12, 0.6)]
SETTINGS = {"domain.radius": 0.25, "medium.kernel": "point"}


def heard(sound, place=(0.1, 0.05, 0)):
    return td.propagated(sound, MICROPHONES, np.array([place]), 1.0)[256:]


def noise(low, high, seed=0):
    sound = signal.sosfilt(
        signal.butter(8, (low, high), "bandpass", fs=RATE, output="sos"),
        np.random.default_rng(seed).standard_normal(LENGTH),
    )
    return sound / sound.std()


def tones(*hertz):
    return np.cos(2 * np.pi * np.outer(np.arange(LENGTH) / RATE, hertz)).sum(1) * np.sqrt(2 / len(hertz))


def recorded(samples, seed=1):
    return samples + 1e-5 * np.random.default_rng(seed).standard_normal(samples.shape)


def read(samples, settings=()):
    data = {"recording": recorded(samples), "receivers": MICROPHONES, "sample_rate": RATE}
    return problem_from(data, SETTINGS | dict(settings))


def band_powers(measurement):
    return np.einsum("fii->f", measurement.cross_spectra).real / len(MICROPHONES) @ measurement.bandwidths


SOUNDS = {
    "noise": lambda: noise(1000, 5000),
    "one tone": lambda: tones(2345.6),
    "harmonics": lambda: tones(*(613.3 * np.arange(1, 7))),
    "tones on noise": lambda: noise(1000, 5000) + tones(1234, 3456),
    "a tone above noise": lambda: noise(1000, 3000) + tones(9000),
    "rumble below the band": lambda: noise(1000, 5000) + 3 * noise(150, 300, 2),
    "tones below the band": lambda: noise(2500, 6000) + tones(800, 1100),
    "a tone that is too low for the domain, but not of the mains": lambda: noise(2500, 6000) + tones(333, 666),
    "dense tones on noise": lambda: noise(700, 5000) + tones(*(810 + 170.3 * np.arange(12))),
    "a narrow hump": lambda: 0.1 * noise(1000, 8000) + noise(5000, 5300, 2),
}


@pytest.mark.parametrize("name", SOUNDS)
def test_the_lines_stand_for_all_of_the_recordings_power(name):
    samples = heard(SOUNDS[name]())
    assert band_powers(read(samples).measurement).sum() == pytest.approx(np.mean(samples**2), rel=0.05)


@pytest.mark.parametrize("name", SOUNDS)
def test_the_filled_in_band_gives_the_same_lines_again(name):
    samples = heard(SOUNDS[name]())
    first = read(samples)
    again = problem_from({"recording": recorded(samples), "receivers": MICROPHONES}, to_dict(first.settings))
    assert again.measurement.frequencies == pytest.approx(first.measurement.frequencies)


@pytest.mark.parametrize("apart", [30, 60, 90])
def test_tones_whose_lobes_overlap_each_keep_their_own_power(apart):
    sounds = heard(tones(3000)), 0.3 * heard(tones(3000 + apart), (-0.15, -0.1, 0))
    found = read(sum(sounds)).measurement
    r = np.linalg.norm(found.receivers[:, None] - [(0.1, 0.05, 0), (-0.15, -0.1, 0)], axis=2)
    fields = np.exp(2j * np.pi * (3000 + np.array([0, apart])) * r / 343) / r
    unmixing = np.linalg.pinv(fields / np.sqrt(np.mean(np.abs(fields) ** 2, 0)))
    powers = (unmixing @ np.tensordot(found.bandwidths.sum(1), found.cross_spectra, 1) @ unmixing.conj().T).diagonal()
    assert found.pure_tones and powers.real == pytest.approx([np.mean(own**2) for own in sounds], rel=0.06)


def test_the_band_is_where_the_array_resolves_however_loud_the_rumble_is():
    recording = read(heard(noise(1500, 8000) + 100 * noise(100, 300, 2))).settings.recording
    assert recording.lowest < 150 and 300 < recording.band[0] < 1500 and recording.band[1] > 8000


@pytest.mark.parametrize("high", [lambda: tones(15_000), lambda: noise(14_000, 16_000, 2)], ids=["tone", "noise"])
def test_a_small_array_far_from_a_wide_domain_keeps_its_high_sounds(high):
    camera = MICROPHONES * (0.25, 0.25, 6)
    samples = recorded(td.propagated(noise(1000, 4000) + high(), camera, np.array([(0.4, 0.3, 0)]), 1.0)[1024:])
    data = {"recording": samples, "receivers": camera, "sample_rate": RATE}
    measurement = problem_from(data, SETTINGS | {"domain.radius": 2.0}).measurement
    assert band_powers(measurement).sum() == pytest.approx(np.mean(samples**2), rel=0.05)


def test_short_segments_get_about_as_many_lines_as_they_have_bins():
    keys, bins = {"recording.segment": 0.002, "recording.band": [1000, 5000]}, 9
    assert bins <= len(read(heard(noise(1000, 5000)), keys).measurement.frequencies) < 2 * bins


@pytest.mark.parametrize(("radius", "is_cut"), [(0.25, False), (6.0, True)])
def test_sound_above_a_band_that_ends_for_its_cost_is_named(radius, is_cut):
    findings = read(heard(noise(1000, 18000)), {"domain.radius": radius}).findings
    assert ("above-the-band" in [finding.code for finding in findings]) == is_cut


def test_a_given_band_bounds_the_levels():
    low, high = heard(noise(200, 600)), heard(noise(2500, 4500, 2))
    found = band_powers(read(low + high, {"recording.band": [1500, 6000]}).measurement).sum()
    assert found == pytest.approx(np.mean(high**2), rel=0.05)
    keys = {"recording.band": [1500, 6000], "recording.lowest": 2000}
    assert "recording.lowest" in refusal(read, low, keys)


def case_with(folder, data, background):
    np.savetxt(folder / "array.csv", MICROPHONES, delimiter=",", header="x,y,z", comments="")
    keys = f'[data]\nfile = "{data}"\n[recording]\nbackground = "{background}"\n[receivers]\nfile = "array.csv"\n'
    (folder / "case.toml").write_text(keys + '[domain]\nradius = 0.25\n[medium]\nkernel = "point"\n')
    return folder / "case.toml"


def off_diagonal(matrices):
    return matrices * (1 - np.eye(matrices.shape[1]))


def test_a_recorded_background_is_subtracted(tmp_path):
    source, fan = heard(noise(1000, 5000)), (heard(noise(1000, 5000, seed), (-0.15, 0, 0)) for seed in (2, 3))
    soundfile.write(tmp_path / "on.wav", recorded(source + next(fan)), RATE, "FLOAT")
    soundfile.write(tmp_path / "off.wav", recorded(next(fan), 4), RATE, "FLOAT")
    keys = {"recording.band": [1500, 4500], "recording.frequencies": 24}
    found = load_case(case_with(tmp_path, "on.wav", "off.wav"), keys).measurement.cross_spectra
    alone = read(source, keys).measurement.cross_spectra
    assert np.linalg.norm(off_diagonal(found - alone)) < 0.25 * np.linalg.norm(off_diagonal(alone))
    assert np.linalg.eigvalsh(found).min() > -1e-3 * np.abs(found).max()
    assert "less sound than the background" in refusal(load_case, case_with(tmp_path, "off.wav", "on.wav"))


def matrices(place, hz):
    r = np.linalg.norm(MICROPHONES - place, axis=1)
    field = np.exp(2j * np.pi * hz[:, None] * r / 343) / r
    return field[:, :, None] * field[:, None].conj()


def test_matrices_less_their_background_are_taken_either_way(tmp_path):
    hz = np.linspace(1000, 5000, 9)
    source, fan = matrices((0.1, 0.05, 0), hz), matrices((-0.15, 0, 0), hz)
    np.savez(tmp_path / "on.npz", frequency=hz, cross_spectra=source + fan)
    np.savez(tmp_path / "off.npz", frequency=hz, cross_spectra=1.05 * fan)
    np.savez(tmp_path / "other.npz", frequency=hz + 1, cross_spectra=fan)
    found = load_case(case_with(tmp_path, "on.npz", "off.npz"), {"recording.time_convention": "exp(-iwt)"})
    given = problem_from({"frequency": hz, "receivers": MICROPHONES, "cross_spectra": source - 0.05 * fan}, SETTINGS)
    order = np.lexsort(MICROPHONES.T[::-1])
    for problem in (found, given):
        spectra = problem.measurement.cross_spectra
        assert off_diagonal(spectra) == pytest.approx(off_diagonal(source - 0.05 * fan)[:, order][:, :, order])
        assert np.linalg.eigvalsh(spectra).min() > 0
    assert "less its background" in given.warnings[0]
    assert "other frequencies" in refusal(load_case, case_with(tmp_path, "on.npz", "other.npz"))


@pytest.mark.parametrize("apart", [2.2, 3.6])
def test_a_short_recording_keeps_a_tone_that_is_close_to_a_louder_one(apart):
    times = np.arange(3256) / RATE
    hertz = 2000 + RATE / 1000 * np.array([0, apart])
    samples = heard(np.sin(2 * np.pi * times[:, None] * hertz) @ (1, 0.5))[:3000]
    samples = samples + 0.01 * samples.std() * np.random.default_rng(0).standard_normal(samples.shape)
    assert read(samples, {"recording.kind": "steady"}).measurement.frequencies == pytest.approx(hertz, abs=5)


def test_three_tones_within_one_bin_of_a_segment_count_once():
    step = 1 / read(heard(noise(700, 5000))).settings.recording.segment
    samples = heard(noise(700, 5000) + tones(*(2000 + step * np.array([-0.45, 0, 0.45]))))
    found = read(samples).measurement
    assert np.count_nonzero(np.abs(found.frequencies - 2000) < step / 2) == 3
    assert band_powers(found).sum() == pytest.approx(np.mean(samples**2), rel=0.05)
