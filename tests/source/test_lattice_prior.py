import numpy as np
import pytest
from scipy import special

from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.source.lattice_prior import LatticePrior

MESH = mesh_of(Disk((1.0, -2.0), 1.0), 2000)
UNIT = MESH.points - MESH.center
PRIOR = LatticePrior(MESH, np.float64)


@pytest.mark.parametrize("nu", [1, 3])
def test_the_prior_has_the_matern_correlation(nu):
    basis = PRIOR.at_nodes(np.diag(np.sqrt(PRIOR.variances(0.12, nu))))
    distance = np.hypot(*UNIT.T)
    covariance, near = basis @ basis[distance.argmin()], (distance > 0.01) & (distance < 0.8)
    r = distance[near] / 0.12
    matern = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    assert covariance[near] / covariance.max() == pytest.approx(matern, abs=0.02)
    assert covariance.max() == pytest.approx(1, abs=0.03)


def test_the_transpose_is_the_transpose():
    rng = np.random.default_rng(0)
    modal, nodal = rng.standard_normal((len(PRIOR.shares), 2)), rng.standard_normal((len(UNIT), 3))
    assert PRIOR.at_nodes(modal).T @ nodal == pytest.approx(modal.T @ PRIOR.transposed(nodal, len(modal)))
