import numpy as np
import pytest

from sonoshape.errors import InputError
from sonoshape.geometry.raster import pixel_axes
from sonoshape.geometry.shapes import NAMES, Shape, circle, error_of, named

CENTER, RADIUS = (3.0, -1.0), 0.5
X, Y = pixel_axes(CENTER, RADIUS, 400)
GRID = np.stack(np.meshgrid(X, Y), -1)


@pytest.mark.parametrize("name", NAMES)
def test_named_shapes_are_two_valued_and_inside_the_disk(name):
    shape = named(name, CENTER, RADIUS)
    assert set(np.unique(shape.source_at(GRID))) == {0, 1}
    assert max(np.hypot(*(outline - CENTER).T).max() for outline in shape.outlines) < 0.8 * RADIUS


def test_taichi_fills_half_its_circle():
    area = named("taichi", CENTER, RADIUS).source_at(GRID).mean() * (2 * RADIUS) ** 2
    assert area == pytest.approx(np.pi * (0.66 * RADIUS) ** 2 / 2, rel=0.005)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="taichi"):
        named("taiji", CENTER, RADIUS)


@pytest.mark.parametrize("values", [(0.0, 1.0), (2.0, -1.0)])
def test_error_of_too_large_a_disc_is_the_ring_between_them(values):
    truth = Shape([circle((3.1, -1.05), 0.2)], [values[1] - values[0]])
    found = np.hypot(GRID[..., 0] - 3.1, GRID[..., 1] + 1.05) < 0.22
    error = error_of(truth, np.stack([~found, found]).astype(np.float32), np.array(values), X, Y, CENTER, RADIUS)
    assert error == pytest.approx(1.1**2 - 1, abs=0.003)
