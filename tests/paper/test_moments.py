from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from trees import merged

from sonoshape.paper.moments import Moments, Predictions


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(1, 9), min_size=2, max_size=9), st.integers(0, 99), st.sampled_from([0, 1e4]))
def test_merged_moments_are_numpy_cov_for_any_split(sizes, seed, offset):
    joint = np.random.default_rng(seed).normal(offset, 1, (303, sum(sizes)))
    blocks = [Moments.of(block[:300], block[300:]) for block in np.split(joint, np.cumsum(sizes)[:-1], axis=1)]
    expected = np.cov(joint, bias=True)
    for total in (merged(blocks), reduce(Moments.merge, blocks[::-1])):
        assert np.allclose(np.r_[total.mean_state, total.mean_data], joint.mean(1), rtol=0, atol=1e-10)
        assert np.allclose(np.r_[total.cross, total.spread] / total.count, expected[:, 300:], rtol=0, atol=1e-7)


@pytest.mark.parametrize("data", [4, 50])
def test_the_analysis_is_the_exact_kalman_update_on_a_linear_problem(data):
    rng, size, members = np.random.default_rng(1), 6, 20
    mean, root, operator, observed = (rng.normal(size=s) for s in (size, (size, size), (data, size), data))
    basis = np.linalg.qr(np.column_stack([np.ones(members), rng.normal(size=(members, size))]))[0][:, 1:]
    states = mean[:, None] + np.sqrt(members) * root @ basis.T  # exactly the prior's mean and covariance
    precision = np.linalg.inv(root @ root.T)
    posterior = np.linalg.solve(precision + operator.T @ operator, precision @ mean + operator.T @ observed)

    blocks = np.split(states, [3, 11], axis=1)
    total = merged([Moments.of(block, operator @ block) for block in blocks])
    transform = merged([Predictions((operator @ block,)) for block in blocks]).transform(observed)

    updated = states + total.gain().times(observed[:, None] - operator @ states)
    assert states @ transform == pytest.approx(updated, abs=1e-8)
    assert updated.mean(1) == pytest.approx(posterior, abs=1e-8)
    assert total.mean_state + total.gain().times(observed - total.mean_data) == pytest.approx(posterior, abs=1e-8)
