import numpy as np
import pytest
from scipy import special, stats

from sonoshape.inference.tempered.selection import Evidence
from sonoshape.interfaces import Scales

PLACES = {"first": np.arange(3), "second": np.arange(3, 7), "absent": np.arange(7, 9)}


@pytest.mark.parametrize("size", [0.0, 0.3, 2.0])
def test_a_parameter_is_weighed_by_the_marginal_likelihood(size):
    rng, prior = np.random.default_rng(0), Scales(0.05, (0.25, 1.0, 4.0))
    design = rng.standard_normal((30, 9))
    data = design @ (np.repeat([0.7, size, 0], [3, 4, 2]) * rng.standard_normal(9)) + rng.standard_normal(30)

    def marginal(scale):
        columns = design * np.repeat([0.7, scale, 0], [3, 4, 2])
        return stats.multivariate_normal(cov=np.eye(30) + columns @ columns.T).logpdf(data)

    logs = np.array([marginal(0) + np.log(0.95), *(marginal(scale) + np.log(0.05 / 3) for scale in prior.sizes)])
    evidence = Evidence(design.T @ design, design.T @ data, PLACES)
    odds, scale = evidence.weighed("second", prior, {"first": 0.7, "second": 9.0, "absent": 0.0})
    assert odds == pytest.approx(special.logsumexp(logs[1:]) - logs[0])
    assert scale**2 == pytest.approx(special.softmax(logs) @ np.square([0, *prior.sizes]))


def test_two_parameters_with_one_effect_share_its_place_and_a_third_stays_out():
    rng, places = np.random.default_rng(0), {"first": np.array([0]), "second": np.array([1]), "third": np.array([2])}
    design = 10 * rng.standard_normal((30, 2))[:, [0, 0, 1]]
    evidence = Evidence(design.T @ design, design.T @ (design[:, 0] + rng.standard_normal(30)), places)
    scales, chances = evidence.selected(dict.fromkeys(places, Scales(0.01)), dict.fromkeys(places, 0.0), True)
    assert list(chances.values()) == pytest.approx([0.5, 0.5, 0]) and scales["first"] == pytest.approx(scales["second"])
    variances = evidence.posterior(scales).covariance
    assert variances[0, 0] > 0.1 and variances.sum() == pytest.approx(1 / (design[:, 0] ** 2).sum(), rel=0.01)


def test_a_parameter_that_is_certain_has_the_chance_one():
    evidence = Evidence(np.eye(1), np.zeros(1), {"stated": np.array([0])})
    assert evidence.selected({"stated": Scales(1.0, (1.0,))}, {"stated": 1.0}, True) == ({"stated": 1}, {"stated": 1})
