import numpy as np
import pytest
from scipy import special
from sonoshape.acoustics.sensitivity import CloudFields, clouds_of, label_pairs

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radiator import Radiator
from sonoshape.geometry.contours import contours_of, labels_of
from sonoshape.geometry.mesh import disk_mesh
from sonoshape.geometry.raster import interpolation
from sonoshape.geometry.regions import parts_of, pixel_counts
from sonoshape.source.lattice_prior import LatticePrior

MESH = disk_mesh((1.0, -2.0), 1.0, 2000)
UNIT = MESH.points - MESH.center
PRIOR = LatticePrior(MESH, np.float64)


def random_fields(members, fields, seed=0):
    deviations = np.sqrt(PRIOR.variances(0.15, 3))[:, None]
    draws = np.random.default_rng(seed).standard_normal((len(deviations), members * fields))
    return PRIOR.at_nodes(deviations * draws).T.reshape(members, fields, -1)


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
    modal, nodal = rng.standard_normal((len(PRIOR.wavenumbers), 2)), rng.standard_normal((len(UNIT), 3))
    assert PRIOR.at_nodes(modal).T @ nodal == pytest.approx(modal.T @ PRIOR.transposed(nodal))


@pytest.mark.parametrize("kernel, height", [("hankel", 0.0), ("point", 0.7)])
def test_clouds_give_the_derivative_of_the_mean_field(kernel, height):
    values, receivers = np.array([0.0, 1.0, -2.0]), np.array([[2.5, -2, height], [1, 0, height]])
    physics, phi, change = (
        Physics.direct(kernel, np.array([2.0, 15.0]), receivers),
        random_fields(8, 2),
        random_fields(1, 2, 1),
    )
    radiator, fields = Radiator(physics, MESH.center, 1.0), CloudFields(physics, MESH, np.float64)
    up, down = (radiator.of_contours(contours_of(MESH, phi + step * change, values)).sum(0) for step in (1e-4, -1e-4))
    found, scores = 0, np.vstack([np.zeros(len(UNIT)), change[0]])
    for (left, right), clouds in zip(label_pairs(3), clouds_of(MESH, phi, contours_of(MESH, phi, values)), strict=True):
        nodes = np.flatnonzero(clouds[:, 0] > 0)
        rows = fields.of(clouds[nodes], nodes, np.full((2, 2), values[left] - values[right]))
        found += np.tensordot((scores[left] - scores[right])[nodes], rows[:, :, 0] + 1j * rows[:, :, 1], 1)
    assert found == pytest.approx((up - down) / 2e-4, rel=0.03)


def test_pixel_counts_equal_interpolating_each_member():
    phi, (sample, _) = random_fields(9, 2), interpolation(MESH, 200)
    labels = labels_of((sample @ phi.reshape(18, -1).T).T.reshape(9, 2, -1)).reshape(9, 200, 200)
    inner = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)) < 0.98
    expected = np.stack([(labels == label).sum(0) for label in (1, 2)])
    assert (pixel_counts(MESH, phi, 200) != expected)[:, inner].sum() <= 2


def test_parts_have_their_exact_areas_and_centroids():
    discs = np.maximum(0.3 - np.hypot(*(UNIT - (-0.5, 0.1)).T), 0.2 - np.hypot(*(UNIT - (0.1, -0.6)).T))
    _, sums = parts_of(MESH, np.stack([discs, 5 * (UNIT[:, 0] - 0.5)]))
    sums, segment = sums[np.argsort(sums[:, 1])], np.pi / 3 - np.sqrt(3) / 4
    assert sums[:, 0].tolist() == [1, 1, 2]
    assert sums[:, 1] == pytest.approx([np.pi * 0.04, np.pi * 0.09, segment], rel=0.015)
    centroids = np.array([(0.1, -0.6), (-0.5, 0.1), (np.sqrt(3) / 4 / segment, 0)])
    assert sums[:, 2:] / sums[:, 1:2] - MESH.center == pytest.approx(centroids, abs=2e-3)
