import numpy as np
import pytest
from scipy.special import gamma, kv

from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.source.matern import MaternPrior


def generators(count):
    return [np.random.default_rng([5, member]) for member in range(count)]


@pytest.mark.parametrize("nu", [1, 2, 3, 4])
def test_samples_have_the_matern_covariance(nu):
    mesh, length = mesh_of(Disk((2.0, 1.0), 1.0), 5000), 0.16 / np.sqrt(nu)
    fields = MaternPrior(mesh, nu, length).sample(generators(600))
    central = np.flatnonzero(np.hypot(*(mesh.points - mesh.center).T) < 0.5)
    covariance = fields[:, central].T @ fields[:, central] / len(fields)
    distance = np.linalg.norm(mesh.points[central, None] - mesh.points[central], axis=2) / length

    assert covariance.diagonal().mean() == pytest.approx(1, abs=0.07)
    for r in (0.5, 1, 2, 3):
        near = np.abs(distance - r) < 0.15
        matern = 2 ** (1 - nu) / gamma(nu) * distance[near] ** nu * kv(nu, distance[near])
        assert covariance[near].mean() / covariance.diagonal().mean() == pytest.approx(matern.mean(), abs=0.035)
    assert not fields[:, mesh.rim].any()


@pytest.mark.parametrize("nu", [1, 2])
def test_millimetres_behave_like_metres(nu):
    large, small = (
        MaternPrior(mesh_of(Disk((s, 0.0), s), 200), nu, 0.3 * s).sample(generators(3)) for s in (1.0, 1e-3)
    )
    assert small == pytest.approx(large, abs=1e-9)
