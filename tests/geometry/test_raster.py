import numpy as np
import pytest
from matplotlib.tri import LinearTriInterpolator, Triangulation

from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.raster import Raster


@pytest.mark.parametrize(("nodes", "pixels"), [(20, 301), (200, 96), (200, 513), (5000, 7), (5000, 96), (3001, 255)])
def test_pixels_agree_with_matplotlib(nodes, pixels):
    mesh = mesh_of(Disk((0.003, -2.0), 0.02), nodes)
    field = np.random.default_rng(0).normal(size=len(mesh.points))
    raster = Raster.of(mesh, pixels)
    x, y = np.meshgrid(raster.x, raster.y)
    expected = LinearTriInterpolator(Triangulation(*mesh.points.T, mesh.triangles), field)(x, y)

    found = raster.sampled(field, np.nan)

    inside = np.isfinite(found)
    assert np.array_equal(inside, ~np.ma.getmaskarray(expected))
    assert np.abs(found - expected).max() < 1e-4
    assert np.abs(raster.sampled(np.ones(len(field))) - inside).max() < 1e-5
    assert raster.sampled(field > 1).min() >= -1e-6
