import numpy as np
import pytest
from scipy.special import hankel1
from tempered_support import HZ, SPEED, TWO, error, field_of, level_of, measured, near, noise_like, ring, solved

from sonoshape.geometry.shapes import Shape, error_of
from sonoshape.model import coherent

KNOWN = {"noise.relative": 0.05}


@pytest.fixture(scope="module")
def two():
    return solved(measured(field_of()), KNOWN)


def test_two_discs_are_found_and_the_run_stops_by_itself(two):
    assert error(two) < 0.015
    assert two["steps"][-1].stop.reason == "converged"
    assert two["figures"]["misfit"] == pytest.approx(1, abs=0.1)
    assert two["figures"]["left_out_misfit"] == pytest.approx(1, abs=0.15)
    assert two["warnings"] == "" and set(two["receiver_fault"]) == {""}
    assert two["probability"].sum(0) == pytest.approx(1)


def test_parts_are_counted_and_measured(two):
    centres, radii = np.array([disc[0] for disc in TWO]), np.array([disc[1] for disc in TWO])
    assert two["count_probability"][2] > 0.9
    assert near(two["part_area"], np.pi * radii**2) and near(two["area"], np.pi * (radii**2).sum())
    assert near(two["part_x"], centres[:, 0]) and near(two["part_y"], centres[:, 1])
    assert np.ptp(two["area"]) < 0.02 * two["area"][1]


def test_double_precision_agrees(two):
    double = solved(measured(field_of()), KNOWN | {"method.precision": "float64"})
    assert np.abs(double["probability"][1] - two["probability"][1]).sum() < 1e-3 * two["probability"][1].sum()


def test_millimetres_and_megahertz_give_the_same_shape(two):
    small = solved(1e-6 * measured(field_of()), KNOWN | {"domain.radius": 1e-3}, receivers=ring() / 1e3, hz=HZ * 1e3)
    assert np.abs(small["probability"][1] - two["probability"][1]).sum() < 1e-3 * two["probability"][1].sum()


@pytest.mark.parametrize(
    "values, discs",
    [
        ((0, 1, 2), (((-0.35, -0.2), 0.3, 1), ((0.4, 0.3), 0.22, 2))),  # the higher value borders the background
        ((0, 1, 2), (((0, 0), 0.6, 1), ((0.15, 0.1), 0.25, 1))),
        ((0, 1, -1), (((-0.35, -0.2), 0.3, 1), ((0.4, 0.3), 0.2, -1))),
        ((0, 1), (((0, 0), 0.6, 1), ((0.1, 0.1), 0.3, -1))),  # a hole
        ((0, -2), (((0.5, 0.4), 0.09, -2),)),  # small and negative
    ],
)
def test_values_in_any_arrangement(values, discs):
    result = solved(measured(field_of(discs)), KNOWN | {"source.values": values})
    assert error(result, discs) < 0.03


def test_a_background_that_is_not_zero():
    result = solved(measured(field_of([*TWO, ((0, 0), 1.0, 0.5)])), KNOWN | {"source.values": (0.5, 1.5)})
    assert error(result) < 0.03


def test_high_frequencies_place_the_boundary_well_within_a_cell(two):
    hz = np.geomspace(2, 200, 48) * SPEED / (2 * np.pi)
    result = solved(measured(field_of(hz=hz)), KNOWN | {"domain.nodes": 4000, "result.pixels": 2048}, hz=hz)
    mean_offset = error(result) * (0.3**2 + 0.2**2) / (2 * (0.3 + 0.2))
    assert mean_offset < 0.03 / 50  # the mesh's spacing is 0.03
    assert error(result) < error(two) / 2


def test_repeats_are_averaged_and_narrow_the_answer():
    takes = np.array([measured(field_of(), 0.2, seed) for seed in range(9)])
    std = np.broadcast_to(0.2 * level_of(field_of()), takes.shape)
    one, nine = solved(takes[0], {}, std=std[0]), solved(takes, {}, std=std)
    assert np.ptp(one["area"]) / np.ptp(nine["area"]) == pytest.approx(3, rel=0.35)
    assert nine["figures"]["misfit"] == pytest.approx(1, abs=0.1)


def test_pairs_need_not_form_a_full_table():
    pressure = measured(field_of())
    pressure[np.random.default_rng(0).uniform(size=pressure.shape) < 0.3] = np.nan
    assert error(solved(pressure, KNOWN)) < 0.025


def test_a_covariance_lets_noise_common_to_all_receivers_cancel():
    field = field_of()
    own, common = 0.03 * level_of(field), 0.6 * level_of(field)
    pressure = field + own * noise_like(field) + common * noise_like(own, seed=1)
    count = field.shape[1]
    part = np.kron(np.diag(own.ravel() ** 2), np.eye(count)) + np.kron(
        np.diag(common.ravel() ** 2), np.ones((count,) * 2)
    )
    full = solved(pressure, {}, covariance=np.kron(np.eye(2), part))
    diagonal = solved(pressure, {}, std=np.broadcast_to(np.hypot(own, common), field.shape))
    assert error(full) < 0.025 and error(full) < error(diagonal) / 2


@pytest.mark.parametrize("members", [2, 7])
def test_any_number_of_members_runs(members):
    result = solved(measured(field_of()), KNOWN | {"method.members": members, "method.iterations": 4})
    assert np.isfinite(result["probability"]).all() and result["count_probability"].sum() == pytest.approx(1)


def test_a_part_that_the_start_misses_makes_the_fit_poor(monkeypatch):
    first_fields = coherent.first_fields

    def without_the_smaller_disc(coarse, source, *others):
        return first_fields(coarse, source * (coarse.points[:, 0] < 0.1), *others)

    monkeypatch.setattr(coherent, "first_fields", without_the_smaller_disc)
    result = solved(measured(field_of()), KNOWN)
    assert result["steps"][0].preview[:, 58:].max() < 0.2
    assert "poor-fit" in result["codes"]


def test_corners_and_a_hole_at_standard_effort():
    corners = np.array([(-0.55, -0.5), (0.6, -0.5), (0.6, -0.1), (0.1, -0.1), (0.1, 0.55), (-0.55, 0.55)])
    hole = np.array([(-0.38, -0.25), (-0.1, -0.25), (-0.1, 0.15), (-0.38, 0.15)])
    boxes = (((-0.55, -0.5), (0.1, 0.55), 1), ((0.1, -0.5), (0.6, -0.1), 1), (hole[0], hole[2], -1))
    hz, receivers, (places, weights) = np.linspace(100, 1900, 24), ring(20), np.polynomial.legendre.leggauss(32)
    field = 0
    for low, high, jump in boxes:  # by Gauss quadrature, which the forward model does not use
        x, y = (np.linspace(low, high, 3)[1] + np.outer(places, np.subtract(high, low)) / 2).T
        distances = np.abs(x + 1j * y[:, None] - (receivers @ (1, 1j))[:, None, None])
        kernel = hankel1(0, np.multiply.outer(2 * np.pi * hz / SPEED, distances))
        field = field + jump * np.prod(np.subtract(high, low)) / 4 * (kernel @ weights @ weights)
    standard = {"method.effort": "standard", "domain.nodes": None}

    result = solved(measured(field), KNOWN | standard, receivers=receivers, hz=hz)

    maps = (result[name] for name in ("probability", "value", "x", "y"))
    assert error_of(Shape((corners, hole), (1.0, -1.0)), *maps, (0.0, 0.0), 1.0) < 0.02
    assert near(result["area"], 0.65 * 1.05 + 0.5 * 0.4 - 0.28 * 0.4) and result["count_probability"][1] > 0.9
    assert result["steps"][-1].stop.reason == "converged" and result["codes"] == set()
