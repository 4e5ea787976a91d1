import numpy as np
import pytest

from sonoshape.source.conditioning import conditioned

PAIRS, RESIDUAL = 400, 3.0


def members(remainder):
    """Areas whose linear part has the deviation 1, and a datum that measures them with a noise of 1."""
    linear, shared = np.random.default_rng(1).standard_normal((2, PAIRS))
    gaps = np.column_stack([remainder * shared + linear, remainder * shared - linear]).ravel()
    rows = np.r_[gaps - gaps.mean(), RESIDUAL]
    return 1000 + rows[:-1, None], np.outer(rows, rows)


@pytest.mark.parametrize("remainder", [2.0, 10.0])
def test_a_measured_area_gets_the_kalman_update_of_its_remainder(remainder):
    areas, products = members(remainder)
    found, gain = conditioned(areas, np.ones(2 * PAIRS, bool), products), remainder**2 / (remainder**2 + 1)
    assert found.mean() - 1000 == pytest.approx(gain * RESIDUAL, rel=0.03)
    assert found.var() == pytest.approx((1 - gain) ** 2 * (remainder**2 + 1) + gain**2, rel=0.08)


def test_data_that_the_members_have_used_do_not_count_twice():
    areas, products = members(0.0)
    assert conditioned(areas, np.ones(2 * PAIRS, bool), products) == pytest.approx(areas)


def test_data_that_say_nothing_of_an_area_do_not_narrow_it_nor_touch_a_rival():
    rng, held = np.random.default_rng(2), np.arange(256) < 200
    areas, rows = 100 + rng.standard_normal((256, 1)), 10 * rng.standard_normal((257, 300))
    found = conditioned(areas, held, rows @ rows.T)
    assert found[held].std() > 0.97 * areas[held].std() and np.array_equal(found[~held], areas[~held])
