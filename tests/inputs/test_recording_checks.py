import numpy as np
import pytest
import time_domain as td
from recording_files import MICROPHONES, SAMPLES

from sonoshape.app.given import problem_of
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.case import load_case
from sonoshape.inputs.recordings import signals, steady

POINTS = td.point_sources(spacing=0.02)


def read(samples, settings=(), receivers=MICROPHONES, rate=td.RATE):
    keys = {"domain.radius": 0.25, "medium.kernel": "point"} | dict(settings)
    keys = {key: value for key, value in keys.items() if value is not None}
    return problem_from({"recording": samples, "receivers": receivers, "sample_rate": rate}, keys)


def found(problem):
    return [(finding.code, finding.key) for finding in problem.findings]


def takes(count, noise=0.01, seed=0):
    clean = td.propagated(td.pulse(0.01, 960), MICROPHONES, *POINTS)
    return clean / np.abs(clean).max() + noise * np.random.default_rng(seed).normal(size=(count, *clean.shape))


FAULTS = {
    "shifted channels": lambda take: np.roll(take, 2, axis=1),
    "two swapped": lambda take: take[:, [0, 1, 3, 2, 4, 5]],
    "one reversed": lambda take: take * [1, 1, -1, 1, 1, 1],
    "late trigger": lambda take: np.roll(take, 8, axis=0),
    "no pulse": lambda take: np.random.default_rng(1).normal(0, 0.01, take.shape),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("count", "odd"), [(2, 1), (3, 1), (5, 4)])
def test_a_take_that_differs_is_named_and_left_out(fault, count, odd):
    samples, keys = takes(count), {"recording.start": 0.01}
    samples[odd] = FAULTS[fault](samples[odd])
    problem, without = read(samples, keys), read(np.delete(samples, odd, 0), keys)
    assert found(problem) == [("take-left-out", "recording.repeats")] and f"take {odd + 1} " in problem.warnings[0]
    assert np.array_equal(problem.measurement.values, without.measurement.values)
    assert np.array_equal(problem.measurement.std, without.measurement.std)


def test_an_odd_first_take_does_not_set_the_gate_or_the_lags():
    samples = takes(4)
    samples[0], samples[2] = np.roll(samples[0], (200, 1), (0, 1)), np.roll(samples[2], -100, 0)
    problem = read(samples)
    assert "take 1 " in problem.warnings[0]
    assert np.array_equal(problem.measurement.values, read(samples[1:]).measurement.values)


def test_an_odd_pulse_of_a_train_is_left_out():
    samples = takes(4)
    samples[2] = FAULTS["shifted channels"](samples[2])
    problem = read(np.concatenate(samples), {"recording.period": 0.02})
    assert found(problem) == [("take-left-out", "recording.period")] and len(problem.measurement.values) == 3


@pytest.mark.parametrize("noise", [1e-5, 0.03, 0.5])
@pytest.mark.parametrize("count", [2, 3, 12])
def test_takes_that_differ_in_noise_and_strength_alone_are_kept(count, noise):
    keys = {"recording": {"start": 0.01, "gate": [0.01, 0.013], "band": [500, 6000]}}
    for seed in range(4):
        problem = read(takes(count, noise, seed) * np.linspace(1, 2, count)[:, None, None], keys)
        assert found(problem) == [] and len(problem.measurement.values) == count


def test_millimetres_that_are_read_as_metres_are_reported():
    problem = read(SAMPLES, receivers=1000 * MICROPHONES)
    assert found(problem) == [("length-units", "receivers.unit")] and 'receivers.unit = "mm"' in problem.warnings[0]
    assert found(read(SAMPLES, {"receivers.unit": "mm"}, 1000 * MICROPHONES)) == []
    both = read(
        SAMPLES,
        {"domain.radius": 250, "recording.kind": "transient", "recording.band": [500, 3000]},
        1000 * MICROPHONES,
    )
    assert found(both) == [("domain-too-large", "domain.radius")]


def test_a_distant_array_is_no_slip_of_units():
    assert found(read(SAMPLES, receivers=MICROPHONES + [0, 0, 200])) == []


def test_arrivals_that_cannot_fit_into_the_recording_are_reported():
    receivers = MICROPHONES * np.arange(1, 13, 2)[:, None]
    assert found(read(SAMPLES, receivers=receivers)) == [("arrivals-too-close", "receivers.unit")]


def ultrasound(radius):
    """The frequencies for a transducer of 5 MHz and 70% bandwidth, and the time that sound takes across the domain."""
    angles, times = np.arange(8) * np.pi / 4, np.arange(4000)[:, None] / 50e6
    ring = 0.04 * np.stack([np.cos(angles), np.sin(angles)], -1)
    late = times - np.linalg.norm(ring - [0.002, 0.001], axis=1) / 1500
    samples = np.exp(-((late / 1.07e-7) ** 2) / 2) * np.cos(2 * np.pi * 5e6 * late)
    samples += 1e-3 * np.random.default_rng(0).normal(size=samples.shape)
    problem = read(samples, {"domain.radius": radius, "medium.sound_speed": 1500}, ring, 50e6)
    return problem.measurement.frequencies, 2 * radius / 1500


def test_the_default_band_is_all_that_a_transducer_passes():
    frequencies, crossing = ultrasound(0.007)
    # Its power is 30 dB down at 5 -+ 3.9 MHz.
    assert frequencies[[0, -1]] == pytest.approx([1.1e6, 8.9e6], abs=0.2e6)
    assert len(frequencies) <= 128 and np.diff(frequencies).max() <= 1 / (1.5 * crossing) * 1.01


def test_the_default_band_of_a_wide_domain_stays_affordable_and_does_not_alias():
    frequencies, crossing = ultrasound(0.012)
    assert frequencies[-1] * crossing == pytest.approx(100, rel=0.01)
    assert len(frequencies) <= 128 and np.diff(frequencies).max() < 1 / crossing


def test_a_box_gives_what_the_disk_around_it_gives():
    box = read(SAMPLES, {"domain.radius": None, "domain.box": [-0.15, 0.15, -0.2, 0.2]})
    assert np.array_equal(box.measurement.frequencies, read(SAMPLES).measurement.frequencies)


def test_each_pass_through_a_long_recording_is_reported(tmp_path, monkeypatch, capsys):
    hiss = td.propagated(td.hiss(24_000, np.random.default_rng(0)), MICROPHONES, *POINTS)
    case, heard = td.write_case(tmp_path, td.recorded(hiss, 0.005, np.random.default_rng(1)), MICROPHONES), []
    load_case(case, progress=lambda *report: heard.append(report))
    assert heard == []
    for module in (signals, steady):
        monkeypatch.setattr(module, "BLOCK_VALUES", 15_000)
    load_case(case, progress=lambda *report: heard.append(report))
    averaged = [(done, total) for task, done, total in heard if task == "Averaging the spectra"]
    assert averaged == [(done, len(averaged) - 1) for done in range(len(averaged))] and len(averaged) > 5
    assert {task for task, *_ in heard} == {"Finding the sound", "Checking the channels", "Averaging the spectra"}
    problem_of(case, None, None, progress=False)
    assert capsys.readouterr().err == ""
    problem_of(case, None, None)
    assert "Averaging the spectra 100%" in capsys.readouterr().err
