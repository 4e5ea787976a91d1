import numpy as np
import pytest

from sonoshape.errors import InputError
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.recordings import steady
from sonoshape.storage import layout

RATE, SPEED, LENGTH = 16_000, 343.0, 32_000
SETTINGS = {"domain.radius": 0.25, "medium.kernel": "point"}
MICROPHONES = np.c_[np.random.default_rng(1).uniform(-0.4, 0.4, (16, 2)), np.full(16, 0.3)]
SOURCES = np.c_[0.2 * np.cos(np.arange(6)), 0.2 * np.sin(np.arange(6)), np.zeros(6)]


def green(hz, receivers, sources=SOURCES):
    """(frequency, receiver, source), outgoing under exp(-iwt)."""
    r = np.linalg.norm(receivers[:, None] - sources, axis=2)
    return np.exp(2j * np.pi * hz[:, None, None] * r / SPEED) / (4 * np.pi * r)


def hiss(band=(1000, 5000)):
    """Six independent sources, each white noise of variance 1 cut to the band, and each channel's own noise."""
    rng, hz = np.random.default_rng(0), np.fft.rfftfreq(LENGTH, 1 / RATE)
    signals = np.fft.rfft(rng.standard_normal((LENGTH, 6)), axis=0) * ((hz > band[0]) & (hz < band[1]))[:, None]
    samples = np.fft.irfft(np.einsum("frs,fs->fr", green(hz, MICROPHONES).conj(), signals), axis=0)
    return samples + 0.05 * rng.standard_normal(samples.shape)


def read(settings=()):
    return problem_from({"recording": hiss(), "receivers": MICROPHONES, "sample_rate": RATE}, SETTINGS | dict(settings))


def refusal(call, *arguments):
    with pytest.raises(InputError) as caught:
        call(*arguments)
    return caught.value.code, caught.value.key


def test_matrices_are_the_closed_form_within_the_scatter_of_their_averages():
    factors = np.linspace(0.5, 2, 16)
    chosen = {"recording.band": [1200, 4800], "receivers.use": [9, 2, 5, 14, 7], "receivers.calibration": factors}
    found = read(chosen).measurement
    g, gains = green(found.frequencies, found.receivers), factors[[int(name) - 1 for name in found.names]]
    exact = 2 / RATE * (g @ g.conj().mT + 0.05**2 * np.eye(5)) * np.outer(gains, gains)
    power = np.einsum("fii->fi", exact).real
    scatter = np.abs(found.cross_spectra - exact) ** 2 / (power[:, :, None] * power[:, None])
    assert scatter.mean() * found.averages == pytest.approx(1, abs=0.2)
    column = found.cross_spectra[:, :, found.reference]
    assert found.values[0] == pytest.approx((column / np.sqrt(column[:, [found.reference]])).ravel())


def test_the_band_is_where_the_channels_share_sound_of_any_rank():
    problem = read()
    assert problem.settings.recording.kind == "steady" and problem.warnings == ()
    assert problem.settings.recording.band == pytest.approx((1000, 5000), rel=0.08)


def test_a_store_keeps_the_matrices_and_their_averages():
    problem = read({"recording.frequencies": 3})
    back = layout.problem_of(problem.settings, *layout.data_group(problem)).measurement
    assert np.array_equal(back.cross_spectra, problem.measurement.cross_spectra)
    assert back.averages == problem.measurement.averages


def test_matrices_beyond_the_limit_leave_one_coherent_source(monkeypatch):
    monkeypatch.setattr(steady, "MAX_MATRIX_VALUES", 1000)
    problem = read()
    assert problem.measurement.cross_spectra is None and [f.code for f in problem.findings] == ["not-coherent"]
    assert refusal(read, {"source.coherence": "independent"}) == ("limit", "recording.frequencies")


def test_independent_sources_need_cross_spectra_and_two_plain_values():
    independent = SETTINGS | {"source.coherence": "independent"}
    table = {"frequency": [500.0, 900.0], "receivers": MICROPHONES, "pressure": np.ones((2, 16), complex)}
    assert refusal(problem_from, table, independent) == ("no-cross-spectra", "source.coherence")
    for more in ({"source.values": [0, 1, 2]}, {"source.values": [1, 2]}, {"source.value_ranges": [[0, 0], [0, 2]]}):
        assert refusal(read, independent | more) == ("bad-value", "source.coherence")
