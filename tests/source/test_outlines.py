import numpy as np
import pytest
import shapely

from sonoshape.source.outlines import alike_outlines


@pytest.mark.parametrize(("is_disc", "variance", "area"), [(True, 1 / 4, np.pi), (False, 1 / 3, 4)])
def test_they_have_the_plain_shapes_moments_and_other_areas(is_disc, variance, area):
    outlines, grid = alike_outlines(is_disc, 1.0, 24), np.reshape(np.mgrid[-2.5:2.5:500j, -2.5:2.5:500j], (2, -1))
    for outline in outlines:
        inside = grid[:, shapely.contains_xy(outline, *grid)]
        assert inside.mean(1) == pytest.approx(0, abs=0.003)
        assert np.cov(inside) == pytest.approx(variance * np.eye(2), abs=0.004)
    assert shapely.area(outlines).min() < 0.95 * area
    assert shapely.area(alike_outlines(is_disc, 0.0, 4)) == pytest.approx(area, rel=1e-3)
