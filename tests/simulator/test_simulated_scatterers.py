import cylinders
import numpy as np
import pytest
from scipy.special import gamma

from sonoshape.errors import RunError
from sonoshape.geometry.shapes import Shape, circle
from sonoshape.simulator import penetrable
from sonoshape.simulator.scatterer import filled, scattered_field

CENTER = (0.2, -0.1)
AROUND = 1.5 * np.column_stack([np.cos(np.arange(11)), np.sin(np.arange(11))])
EMITTERS = np.array([[1.3, 0.4], [-0.5, -2.0]])
U = np.array([(-5, -3), (5, -3), (5, 3), (4, 3), (4, -2), (-4, -2), (-4, 3), (-5, 3)]) / 10


def field(shape, contrasts, hz, emitters=EMITTERS, receivers=AROUND):
    """The sound speed is 1, so a shape that is 1 wide is `hz` wavelengths across."""
    return scattered_field(shape, contrasts, np.array([hz]), 1.0, emitters, receivers)[0]


def error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def disc(contrast=1.0):
    return Shape([circle(CENTER, 0.5)], [contrast])


@pytest.mark.parametrize("across, contrast", [(0.01, 1), (0.5, 18), (2, -0.5), (3, 2.2), (10, 0.2), (10, -0.2)])
def test_a_penetrable_cylinder_scatters_as_its_series(across, contrast):
    exact = cylinders.penetrable(2 * np.pi * across, CENTER, 0.5, contrast, EMITTERS, AROUND)
    assert error(field(disc(contrast), [0, contrast], across), exact) < 0.003


def test_layers_scatter_as_their_series_whichever_way_their_outlines_run():
    layers = Shape([circle(CENTER, 0.5), circle(CENTER, 0.2)[::-1]], [0.45, 1.55])
    exact = cylinders.layered(6 * np.pi, CENTER, [0.2, 0.5], [2, 0.45], EMITTERS, AROUND)
    assert error(field(layers, [0, 0.45, 2], 3), exact) < 0.003


@pytest.mark.parametrize("across", [0.001, 2.404826 / np.pi, 1.841184 / np.pi, 3, 10])  # two resonate inside
def test_a_soft_cylinder_scatters_as_its_series(across):
    assert error(field(disc(), None, across), cylinders.soft(2 * np.pi * across, CENTER, 0.5, EMITTERS, AROUND)) < 0.002


def test_a_small_soft_square_scatters_as_the_disc_of_its_capacity():
    square, far = Shape([np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2], [1.0]), 100 * AROUND
    exact = cylinders.soft(0.002 * np.pi, (0, 0), gamma(0.25) ** 2 / (4 * np.pi**1.5), far, far)
    assert error(field(square, None, 0.001, far, far), exact) < 1e-4


@pytest.mark.parametrize("contrasts", [None, [0, 1]])
def test_a_receiver_close_to_the_surface_hears_the_series(contrasts):
    near, k = np.array([[0.2, 0.42]]), 4 * np.pi
    series = cylinders.penetrable if contrasts else cylinders.soft
    exact = series(k, CENTER, 0.5, *(contrasts or [])[1:], EMITTERS, near)
    assert error(field(disc(), contrasts, 2, EMITTERS, near), exact) < 0.003


@pytest.mark.parametrize("contrasts", [None, [0, 1]])
def test_a_cavity_and_its_neighbour_are_reciprocal_and_lose_no_energy(contrasts):
    shape, k = Shape([U, circle((0.1, 0.5), 0.15)], [1.0, 1.0]), 3 * np.pi
    near = field(shape, contrasts, 1.5, AROUND, AROUND)
    assert error(near, near.T) < 0.001

    angles, distance = 2 * np.pi * np.arange(32) / 32, 1e5
    far = distance * np.column_stack([np.cos(angles), np.sin(angles)])
    outgoing = np.sqrt(2 / (np.pi * k * distance)) * np.exp(1j * (k * distance - np.pi / 4))
    pattern = field(shape, contrasts, 1.5, far[:3], far) / outgoing**2
    assert np.mean(abs(pattern) ** 2, axis=1) == pytest.approx(-pattern.diagonal(16).real, rel=0.003)  # optical theorem


def test_the_grids_weights_integrate_cubics_exactly():
    x, y = np.linspace(-1, 1.3, 12), np.linspace(-0.7, 1, 9)
    weights = penetrable.weights_of(Shape([np.array([(0.0, 0), (0, 0.5), (1, 0)])], [2.0]), x, y)
    assert [weights.sum(), x**3 @ weights @ y] == pytest.approx([0.5, 1 / 240], rel=1e-6)


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(penetrable, "RESTART", 3)
    with pytest.raises(RunError, match="did not converge"):
        field(disc(2.2), [0, 2.2], 2)


def test_filling_drops_a_hole_and_the_island_in_it():
    solid, had_holes = filled(Shape([circle(CENTER, radius) for radius in (0.5, 0.3, 0.1)], [1.0, -1.0, 1.0]))
    assert had_holes and len(solid.outlines) == 1 and not filled(disc())[1]
    assert np.hypot(*(solid.outlines[0] - CENTER).T) == pytest.approx(0.5, rel=1e-4)
