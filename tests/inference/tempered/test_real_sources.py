"""Sources and arrays outside the paper's model. The data come from the closed form of discs."""

import numpy as np
import pytest
from scipy import special
from tempered_support import HZ, SPEED, TWO, error, field_of, measured, near, noise_like, ring, solved

from sonoshape.errors import Finding
from sonoshape.verdict import verdict_of

NOISE = {"noise.relative": 0.05}
RECEIVERS = ring(20)
K = 2 * np.pi * HZ[:, None] / SPEED


def strength_at(result, x, y):
    return result["strength"][np.abs(result["y"] - y).argmin(), np.abs(result["x"] - x).argmin()]


def verdict(result):
    return verdict_of(Finding(code, "") for code in result["codes"])


def each_field():
    return [field_of([disc], RECEIVERS) for disc in TWO]


def test_each_part_has_its_strength_and_its_power():
    large, small = each_field()
    result = solved(measured(large + 0.4 * small), NOISE, receivers=RECEIVERS)
    assert (result["figures"]["amplitude"], verdict(result)) == ("by-part", "good") and error(result) < 0.05
    assert strength_at(result, *TWO[1][0]) / strength_at(result, *TWO[0][0]) == pytest.approx(0.4, rel=0.1)
    powers = [np.mean(np.abs(field) ** 2) / 2 for field in (large, 0.4 * small)]
    assert result["part_power"][:, 1] == pytest.approx(powers, rel=0.1) and list(result["part_rank"]) == [1, 2]


def test_a_stated_amplitude_overrides_the_data():
    large, small = each_field()
    result = solved(measured(large + 0.4 * small), NOISE | {"source.amplitude": "uniform"}, receivers=RECEIVERS)
    assert result["figures"]["amplitude"] == "uniform" and set(np.unique(result["strength"])) == {0, 1}
    assert verdict(result) != "good"


def test_a_smooth_amplitude_is_not_taken_for_holes():
    radii, weights = special.roots_sh_legendre(24)
    points = (0.5 * radii[:, None] * np.exp(2j * np.pi * np.arange(64) / 64)).ravel()
    areas = np.repeat(0.25 * radii * weights * 2 * np.pi / 64, 64) * np.exp(1.2 * points.real)
    field = special.hankel1(0, K[..., None] * np.abs((RECEIVERS @ (1, 1j))[:, None] - points)) @ areas
    result = solved(measured(field), NOISE, receivers=RECEIVERS)
    assert result["figures"]["amplitude"] == "varying" and error(result, [((0, 0), 0.5, 1.0)]) < 0.05
    assert strength_at(result, 0.3, 0) / strength_at(result, -0.3, 0) == pytest.approx(np.exp(0.72), rel=0.15)


def test_a_rings_radius_is_found():
    result = solved(measured(field_of(receivers=1.015 * RECEIVERS)), NOISE, receivers=RECEIVERS)
    assert result["pose_scale"][1] == pytest.approx(0.015, abs=0.002) and near(result["pose_scale"], 0.015)
    assert error(result) < 0.05 and not any(result["receiver_fault"])


def test_errors_of_all_channels_are_measured_and_no_receiver_is_blamed():
    gains, phases = np.random.default_rng(1).normal(0, [[1.0], [0.12]], (2, len(RECEIVERS)))
    field = field_of(receivers=RECEIVERS) * 10 ** (gains / 20) * np.exp(1j * phases)
    result = solved(measured(field), NOISE, receivers=RECEIVERS)
    assert result["gain_error"][1] == pytest.approx(np.sqrt(np.mean(gains**2)), rel=0.3)
    assert result["phase_error"][1] == pytest.approx(np.sqrt(np.mean(phases**2)), rel=0.3)
    assert error(result) < 0.05 and not any(result["receiver_fault"])


def test_a_stated_tolerance_widens_the_intervals():
    data = measured(field_of(receivers=RECEIVERS))
    exact, loose = (
        solved(data, NOISE | {"receivers.position_tolerance": metres}, receivers=RECEIVERS) for metres in (0.0, 0.02)
    )
    assert "position_error" in loose and "position_error" not in exact
    assert np.ptp(loose["part_x"][0]) > 2 * np.ptp(exact["part_x"][0]) and near(loose["part_x"][0], TWO[0][0][0])


def test_sound_from_outside_is_clutter():
    field, outside = field_of(receivers=RECEIVERS), special.hankel1(0, K * np.hypot(*(RECEIVERS - (2.5, 1.5)).T))
    outside *= 0.4 * np.linalg.norm(field, axis=1, keepdims=True) / np.linalg.norm(outside, axis=1, keepdims=True)
    data = measured(field + outside)
    result = solved(data, NOISE, receivers=RECEIVERS)
    assert result["clutter_share"][1] == pytest.approx(np.sum(abs(outside) ** 2) / np.sum(abs(data) ** 2), rel=0.15)
    assert error(result) < 0.05 and not any(result["receiver_fault"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_band_without_low_frequencies_gives_no_bulls_eyes(sign):
    hz, receivers = np.linspace(14, 30, 16) * SPEED / (2 * np.pi), ring(32)
    data = measured(sign * field_of(receivers=receivers, hz=hz))
    result = solved(data, NOISE | {"source.spectrum": "smooth"}, receivers=receivers, hz=hz)
    assert error(result) < 0.05 and result["count_probability"].argmax() == 2


def test_a_single_frequency_is_enough():
    hz, receivers = np.array([7 * SPEED / (2 * np.pi)]), ring(48)
    data = measured(field_of(receivers=receivers, hz=hz), 0.01)
    result = solved(data, {"noise.relative": 0.01}, receivers=receivers, hz=hz)
    assert error(result) < 0.2 and result["count_probability"].argmax() == 2


def test_wide_receivers_average_the_field():
    places, weights = special.roots_legendre(12)
    along = RECEIVERS[:, ::-1] * (-1, 1) / 1.6
    field = sum(w / 2 * field_of(receivers=RECEIVERS + 0.4 * s * along) for s, w in zip(places, weights, strict=True))
    assert np.linalg.norm(field[-1] - field_of(receivers=RECEIVERS)[-1]) > 0.15 * np.linalg.norm(field[-1])
    result = solved(measured(field), NOISE | {"receivers.aperture": 0.8}, receivers=RECEIVERS)
    assert error(result) < 0.05 and result["figures"]["misfit"] < 1.15 and verdict(result) == "good"


@pytest.mark.parametrize("settings", [{}, {"source.spectrum": "smooth"}], ids=["known", "blind"])
def test_noise_alone_fails(settings):
    assert verdict(solved(noise_like(field_of(receivers=RECEIVERS)), settings, receivers=RECEIVERS)) == "failed"
