import numpy as np
import pytest

from sonoshape.likelihood.gauge import unlike

ALONG, RATES = np.linspace(-1, 1, 9), np.linspace(1, 10, 6)
MOVE = 100 * np.outer(ALONG, RATES).reshape(1, -1)  # a delay that grows along the array


def responses(rates):
    rows = 100 * np.kron(np.eye(9), rates)
    return np.column_stack([rows, rows @ np.random.default_rng(0).standard_normal(rows.shape[1])])


def test_clocks_lose_their_trend_along_the_array_and_nothing_else():
    clocks = responses(RATES)
    assert unlike(MOVE, clocks) == pytest.approx(clocks - np.outer(ALONG, ALONG @ clocks) / (ALONG @ ALONG))


def test_phases_keep_theirs_in_a_wide_band():
    assert unlike(MOVE, phases := responses(np.ones(6))) == pytest.approx(phases)
