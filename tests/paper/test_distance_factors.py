import numpy as np
import pytest
from scipy.special import hankel1, j1
from transfers import free, with_images

from sonoshape.acoustics.forward import Radiation
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of, triangle_rule
from sonoshape.paper.distance_factors import factors_of
from sonoshape.paper.level_set import LevelSet

K, CENTER, A = np.array([2.0, 5.0, 9.0]), np.array([0.13, -0.21]), 0.5
CLOSED_FORMS = {
    "hankel": ((2.13, -0.21, 0.0), 2 * np.pi * A * j1(K * A) / K * hankel1(0, 2.0 * K)),
    "point": ((*CENTER, 0.4), (np.exp(1j * K * np.hypot(A, 0.4)) - np.exp(0.4j * K)) / (2j * K)),  # on the disc's axis
}


def disc_error(kernel, nodes):
    receiver, exact = CLOSED_FORMS[kernel]
    mesh = mesh_of(Disk((0.0, 0.0), 1.0), nodes)
    source = LevelSet.of(mesh, (0, 1), (0,), np.float64).source(A - np.hypot(*(mesh.points - CENTER).T)[:, None])
    table, band = next(factors_of(mesh, Radiation.of(free(kernel, K, [receiver]), dtype=np.float64)))
    return np.linalg.norm(table @ band @ source[:, 0] - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("kernel", CLOSED_FORMS)
def test_a_disc_converges_to_its_closed_form_at_second_order(kernel):
    nodes = np.array([500, 2000, 8000, 32000])
    errors = [disc_error(kernel, count) for count in nodes]
    assert errors[-1] < 1e-3
    assert -np.polyfit(np.log(nodes) / 2, np.log(errors), 1)[0] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("kernel", "receiver"), [("hankel", (1.2, 0.3, 0)), ("point", (0.2, 0.1, 0.5)), ("point", (0, 0, 9))]
)
@pytest.mark.parametrize("phase", [0.3, 3.0, 10.0])
def test_every_column_matches_a_fine_direct_quadrature(kernel, receiver, phase):
    mesh = mesh_of(Disk((0.0, 0.0), 1.0), 150)
    k, images = phase / mesh.spacing, np.array([[receiver], [np.add(receiver, (0.7, 0.4, 0))]])
    transfer = with_images(free(kernel, [k], [receiver]), images, [[1], [0.5j]])
    places, shares = triangle_rule(40)
    points = np.einsum("qc,tcx->tqx", places, mesh.points[mesh.triangles])
    expected = np.zeros(len(mesh.points), complex)
    for image, factor in zip(images[:, 0], (1, 0.5j), strict=True):
        r = np.sqrt(((points - image[:2]) ** 2).sum(-1) + image[2] ** 2)
        values = hankel1(0, k * r) if kernel == "hankel" else np.exp(1j * k * r) / (4 * np.pi * r)
        np.add.at(expected, mesh.triangles, factor * mesh.areas[:, None] * (values * shares @ places))

    table, band = next(factors_of(mesh, Radiation.of(transfer, dtype=np.float64)))

    found = (table @ band)[0]
    assert np.abs(found - expected).max() < 3e-3 * mesh.node_areas.max() * np.abs(values).max()


def test_the_triangle_rule_integrates_a_monomial():
    places, shares = triangle_rule(0.1)
    assert shares @ (places[:, 0] ** 2 * places[:, 1] ** 3) == pytest.approx(2 * 2 * 6 / 5040)
