import numpy as np
import pytest
from tempered_support import field_of, level_of, measured, noise_like, solved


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


def test_a_wrong_value_is_not_explained():
    result = solved(measured(2.5 * field_of(), 0.02), {"noise.relative": 0.02})
    assert "does not explain" in result["warnings"]


def test_a_shape_on_the_rim_is_reported():
    assert "rim" in solved(measured(field_of([((0.72, 0.0), 0.3, 1.0)])), {"noise.relative": 0.05})["warnings"]


def test_area_intervals_are_about_as_wide_as_the_estimates_scatter():
    disc = [((0.1, -0.2), 0.4, 1.0)]
    std = np.broadcast_to(0.2 * level_of(field_of(disc)), field_of().shape)
    areas = np.array(
        [solved(measured(field_of(disc), 0.2, seed), {"method.members": 256}, std=std)["area"] for seed in range(12)]
    )
    scatter, claimed = np.sqrt(np.mean((areas[:, 1] - np.pi * 0.16) ** 2)), np.ptp(areas, axis=1).mean() / 3.29
    assert 0.55 < claimed / scatter < 1.8
