import numpy as np
import pytest
from transfers import free

from sonoshape.acoustics.forward import Radiation
from sonoshape.geometry.clouds import clouds_of, gaussians, label_pairs
from sonoshape.geometry.contours import contours_of, labels_of
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.raster import Raster
from sonoshape.geometry.regions import parts_of
from sonoshape.geometry.sources import Sources
from sonoshape.source.lattice_prior import LatticePrior

MESH = mesh_of(Disk((1.0, -2.0), 1.0), 2000)
UNIT = MESH.points - MESH.center
PRIOR = LatticePrior(MESH, np.float64)


def random_fields(members, fields, seed=0):
    deviations = np.sqrt(PRIOR.variances(0.15, 3))[:, None]
    draws = np.random.default_rng(seed).standard_normal((len(deviations), members * fields))
    return PRIOR.at_nodes(deviations * draws).T.reshape(members, fields, -1)


@pytest.mark.parametrize("kernel, height", [("hankel", 0.0), ("point", 0.7)])
def test_clouds_give_the_derivative_of_the_mean_field(kernel, height):
    values, receivers = np.array([0.0, 1.0, -2.0]), np.array([[2.5, -2, height], [1, 0, height]])
    phi, change = random_fields(8, 2), random_fields(1, 2, 1)
    forward = Radiation.of(free(kernel, [2, 15], receivers, MESH.domain), dtype=np.float64)
    up, down = (forward.field(Sources(MESH, phi + step * change, values)).sum(0) for step in (1e-4, -1e-4))
    found, scores = 0, np.vstack([np.zeros(len(UNIT)), change[0]])
    for (left, right), clouds in zip(label_pairs(3), clouds_of(MESH, phi, contours_of(MESH, phi, values)), strict=True):
        nodes = np.flatnonzero(clouds[:, 0] > 0)
        rows = (values[left] - values[right]) * forward.of_clouds(gaussians(MESH, clouds[nodes], nodes))
        found += (scores[left] - scores[right])[nodes] @ rows
    assert found == pytest.approx((up - down) / 2e-4, rel=0.03)


def test_pixel_counts_equal_interpolating_each_member():
    phi, raster = random_fields(9, 2), Raster.of(MESH, 200)
    labels = labels_of(np.reshape([raster.sampled(field) for field in phi.reshape(18, -1)], (9, 2, -1))).reshape(
        9, 200, 200
    )
    inner = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, 200)] * 2)) < 0.98
    expected = np.stack([(labels == label).sum(0) for label in (1, 2)])
    counts = raster.steps(contours_of(MESH, phi, [0, 1, 2])).toarray().cumsum(1).reshape(2, 200, 200)
    assert counts.min() == 0 and counts.sum(0).max() <= 9 and not counts[:, [0, -1], -1].any()
    assert (counts != expected)[:, inner].sum() <= 2


def test_parts_have_their_exact_areas_and_centroids():
    discs = np.maximum(0.3 - np.hypot(*(UNIT - (-0.5, 0.1)).T), 0.2 - np.hypot(*(UNIT - (0.1, -0.6)).T))
    phi = np.stack([discs, 5 * (UNIT[:, 0] - 0.5)])
    region, shares = parts_of(MESH, phi)
    owns = [region == part for part in range(region.max() + 1)]
    sums = np.array([[labels_of(phi)[own].mean(), *shares[own].sum(0)] for own in owns])
    sums, segment = sums[np.argsort(sums[:, 1])], np.pi / 3 - np.sqrt(3) / 4
    assert sums[:, 0].tolist() == [1, 1, 2]
    assert sums[:, 1] == pytest.approx([np.pi * 0.04, np.pi * 0.09, segment], rel=0.015)
    centroids = np.array([(0.1, -0.6), (-0.5, 0.1), (np.sqrt(3) / 4 / segment, 0)])
    assert sums[:, 2:] / sums[:, 1:2] - MESH.center == pytest.approx(centroids, abs=2e-3)
