import numpy as np
import pytest
from tempered_support import error, field_of, level_of, measured, noise_like, ring, solved


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    "settings", [{"noise.std": 0.01}, {}, {"source.spectrum": "smooth"}, {"source.spectrum": "free"}]
)
def test_pure_noise_gives_no_confident_shape(settings, seed):
    result = solved(0.01 * noise_like(field_of(), seed), settings)
    assert result["probability"][1].max() < 0.9
    assert "say too little" in result["warnings"]


def test_data_drowned_in_noise_leave_the_domain_in_doubt():
    result = solved(field_of() + 30 * noise_like(field_of()), {"noise.std": 30.0})
    assert 0.05 < result["probability"][1].max() < 0.8
    assert "say too little" in result["warnings"]


@pytest.mark.parametrize("settings", [{"noise.relative": 0.02}, {}])
def test_a_source_outside_the_domain_is_not_explained(settings):
    result = solved(measured(field_of([((2.6, 1.0), 0.3, 1.0)]), 0.02), settings)
    assert "does not explain" in result["warnings"]


def test_a_wrong_value_is_taken_for_the_parts_strength_unless_the_amplitude_is_stated():
    pressure, noise = measured(2.5 * field_of(), 0.02), {"noise.relative": 0.02}
    result = solved(pressure, noise)
    assert error(result) < 0.02 and result["figures"]["amplitude"] == "by-part"
    assert "does not explain" in solved(pressure, noise | {"source.amplitude": "uniform"})["warnings"]


def test_a_shape_on_the_rim_is_reported():
    assert "rim" in solved(measured(field_of([((0.72, 0.0), 0.3, 1.0)])), {"noise.relative": 0.05})["warnings"]


def test_area_intervals_hold_the_truth_and_are_of_the_order_of_the_cramer_rao_bound():
    field, grown = (field_of([((0.1, -0.2), radius, 1.0)]) for radius in (0.4, 0.40001))
    std = np.broadcast_to(0.2 * level_of(field), field.shape)
    bound = np.pi * (0.40001**2 - 0.4**2) / np.linalg.norm((grown - field) / std)  # if all but the radius were known
    runs = [solved(measured(field, 0.2, seed), {"method.effort": "standard"}, std=std) for seed in range(8)]
    areas = np.array([run["area"] for run in runs])
    assert 1 < np.ptp(areas, axis=1).mean() / 3.29 / bound < 4
    assert ((areas[:, 0] < np.pi * 0.16) & (np.pi * 0.16 < areas[:, 2])).sum() >= 6


def test_an_error_that_neighbouring_receivers_share_is_not_chased():
    receivers = ring(192)
    angles = np.arctan2(*receivers.T[::-1])
    late = np.exp(1j * np.linspace(0.04, 0.4, 16)[:, None] * np.sin(11 * angles + 3 * np.sin(2 * angles)))
    result = solved(measured(field_of(receivers=receivers) * late, 0.02), {}, receivers=receivers)
    assert result["steps"][-1].diagnostics["noise_inflation"] > 3
    assert error(result) < 0.06


def test_a_run_that_is_cut_short_says_so():
    assert "not settled" in solved(measured(field_of()), {"method.iterations": 2})["warnings"]


def test_many_blamed_receivers_put_the_model_in_doubt():
    pressure = measured(field_of(receivers=ring(24)))
    pressure[:, [1, 6, 11, 15, 20]] *= -1
    result = solved(pressure, {"noise.relative": 0.05}, receivers=ring(24))
    assert "taking 5 of the 24 receivers for faulty" in result["warnings"]
