import numpy as np
import pytest
from tempered_support import HZ, error, field_of, level_of, measured, near, noise_like, ring, solved

SPECTRUM = 3e-5 * np.exp(0.7j) / (1 - 0.8j * (HZ / 600 - 600 / HZ))


def test_the_noise_is_estimated_at_each_frequency():
    field = field_of(receivers=ring(24))
    std = np.linspace(0.03, 0.2, len(HZ))[:, None] * level_of(field)
    result = solved(field + std * noise_like(field), {}, receivers=ring(24))
    assert np.abs(np.log(result["noise_level"][:, 1] / std[:, 0])).mean() < 0.2
    assert error(result) < 0.025


@pytest.mark.parametrize("delay", [0.0, 2.9e-3, -5.3e-3])
def test_a_smooth_spectrum_with_a_delay(delay):
    spectrum = SPECTRUM * np.exp(2j * np.pi * HZ * delay)
    settings = {
        "source.spectrum": "smooth",
        "medium.sound_speed_range": (342.9, 343.1),
    }  # the speed trades with the delay
    result = solved(measured(field_of() * spectrum[:, None]), settings)
    found = result["spectrum_magnitude"][:, 1] * np.exp(1j * result["spectrum_phase"][:, 1])
    assert error(result) < 0.03
    assert found * np.exp(2j * np.pi * HZ * result["delay"][1]) == pytest.approx(spectrum, rel=0.12)


def test_a_free_spectrum_finds_the_shape_and_warns_of_its_limit():
    rng = np.random.default_rng(1)
    spectrum = np.exp(rng.normal(0, 0.5, len(HZ)) + 2j * np.pi * rng.uniform(size=len(HZ)))
    result = solved(measured(field_of() * spectrum[:, None]), {"source.spectrum": "free"})
    assert error(result) < 0.08
    assert '"free"' in result["warnings"]


@pytest.mark.parametrize("settings", [{"noise.relative": 0.05}, {}, {"source.spectrum": "smooth"}])
def test_faulty_receivers_are_named_and_do_no_harm(settings):
    pressure = measured(field_of(receivers=ring(16)))
    pressure[:, [1, 6, 11]] *= (0, -1, 3)
    pressure[[2, 7, 8, 13], 14] += (30 * level_of(pressure) * noise_like(pressure, 1))[[2, 7, 8, 13], 14]
    result = solved(pressure, settings, receivers=ring(16))
    faults = {name: fault for name, fault in zip(result["receiver"], result["receiver_fault"], strict=True) if fault}
    assert faults == {"2": "dead", "7": "reversed", "12": "wrong gain", "15": "bursts"}
    assert error(result) < 0.04


def test_the_sound_speed_within_a_range():
    result = solved(measured(field_of(speed=362.0)), {"noise.relative": 0.05, "medium.sound_speed_range": (310, 380)})
    assert near(result["sound_speed"], 362.0) and np.ptp(result["sound_speed"]) < 2
    assert error(result) < 0.02


def test_a_value_within_a_range():
    discs = (((-0.35, -0.2), 0.3, 1.0), ((0.4, 0.3), 0.25, 2.4))
    settings = {"noise.relative": 0.05, "source.values": (0, 1, 2), "source.value_ranges": ((0, 0), (1, 1), (1.5, 3))}
    result = solved(measured(field_of(discs)), settings)
    assert near(result["estimated_value"][2], 2.4) and np.ptp(result["estimated_value"][2]) < 0.15
    assert error(result, discs) < 0.03


def test_the_prior_length_follows_the_size_of_the_source_unless_it_is_given():
    small, large = (measured(field_of([((0.1, 0.1), radius, 1.0)])) for radius in (0.12, 0.6))
    lengths = [solved(pressure, {"noise.relative": 0.05})["prior_length"][1] for pressure in (small, large)]
    assert lengths[1] > 1.3 * lengths[0]
    given = solved(large, {"noise.relative": 0.05, "prior.length": 0.17})
    assert "prior_length" not in given and given["steps"][-1].diagnostics["prior_length"] == pytest.approx(0.17)
