import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation

from sonoshape.geometry.mesh import disk_mesh
from sonoshape.geometry.raster import interpolation, pixel_axes


@pytest.mark.parametrize(("nodes", "pixels"), [(20, 301), (200, 96), (200, 513), (5000, 7), (5000, 96), (3001, 255)])
def test_pixels_agree_with_matplotlib(nodes, pixels):
    mesh = disk_mesh((0.003, -2.0), 0.02, nodes)
    field = np.random.default_rng(0).normal(size=len(mesh.points))
    x, y = np.meshgrid(*pixel_axes(mesh.center, mesh.radius, pixels))
    expected = LinearTriInterpolator(Triangulation(*mesh.points.T, mesh.triangles), field)(x, y)

    matrix, inside = interpolation(mesh, pixels)

    assert np.array_equal(inside, np.hypot(x - 0.003, y + 2) < 0.02)
    assert np.abs((matrix @ field).reshape(pixels, pixels) - expected).max() < 1e-4
    assert np.abs(matrix.sum(1) - inside.ravel()).max() < 1e-5
    assert matrix.data.min() >= 0
