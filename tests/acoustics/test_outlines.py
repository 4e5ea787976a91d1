from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special
from transfers import free, with_images

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.kernels import Tabulated
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.sources import Sources

ORIGIN = (0.0, 0.0)


def circle(radius, center=ORIGIN, points=4000):
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return radius * np.stack([np.cos(angles), np.sin(angles)], -1) + center


def disc_field(k, radius, distance):
    return 2 * np.pi * radius * special.j1(k * radius) / k * special.hankel1(0, k * distance)


def radiator(kernel, k, receivers, dtype=np.float64):
    return Radiation.of(free(kernel, k, receivers), dtype=dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("distance", [1.01, 2.0, 300.0])
def test_disc_radiates_like_its_closed_form_up_to_sixty_wavelengths_across(distance, dtype):
    k = np.array([0.05, 3.0, 40.0, 185.0])
    found = radiator("hankel", k, [[distance, 0, 0]], dtype).of_outlines([circle(0.5, (0.2, 0))], [1.0])
    assert found == pytest.approx(disc_field(k, 0.5, distance - 0.2), rel=2e-3)


def test_disc_under_a_point_receiver_radiates_like_its_closed_form():
    k, height = np.array([1.0, 20.0]), 0.4
    exact = (np.exp(1j * k * np.hypot(0.5, height)) - np.exp(1j * k * height)) / (2j * k)
    found = radiator("point", k, [[0.1, 0.2, height]]).of_outlines([circle(0.5, (0.1, 0.2))[::-1]], [1.0])
    assert found == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("receiver", [(0.5, 0.1, 0.2), (0.5, 0.3, 0.05), (0.0, 0.0, -0.3), (1.5, 0.2, 0.0)])
def test_long_edges_agree_with_a_plain_area_quadrature(receiver):
    x, y = np.linspace(-0.5, 0.5, 801), np.linspace(-0.3, 0.3, 801)
    r = np.sqrt((x - receiver[0]) ** 2 + (y[:, None] - receiver[1]) ** 2 + receiver[2] ** 2)
    exact = integrate.simpson(integrate.simpson(np.exp(30j * r) / (4 * np.pi * r), x=x), x=y)
    box = np.array([(-0.5, -0.3), (0.5, -0.3), (0.5, 0.3), (-0.5, 0.3)])
    assert radiator("point", [30], [receiver]).of_outlines([box], [1.0])[0] == pytest.approx(exact, rel=2e-3)


def test_cut_cells_converge_at_second_order():
    errors = []
    for nodes in (500, 2000, 8000):
        mesh = mesh_of(Disk(ORIGIN, 1.0), nodes)
        phi = 0.5 - np.hypot(*mesh.points.T)
        found = radiator("hankel", [6], [[2, 0, 0]]).field(Sources(mesh, phi[None, None], np.arange(2.0)))
        errors.append(abs(found[0, 0] - disc_field(6, 0.5, 2)))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.3)


def test_three_values_that_meet_and_reach_the_rim_agree_with_a_pixel_sum():
    values, mesh = np.array([0.5, -1.0, 2.0]), mesh_of(Disk(ORIGIN, 1.0), 3000)

    def fields(points):
        return np.stack([points[:, 0] + 0.3 * points[:, 1] - 0.1, points[:, 1] - 0.2 * points[:, 0] + 0.15])

    axis = (np.arange(1500) + 0.5) / 750 - 1
    pixels = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    pixels = pixels[np.hypot(*pixels.T) < 1]
    kr = 4 * np.hypot(*(pixels - (1.5, 1)).T)
    exact = values[labels_of(fields(pixels))] @ (special.j0(kr) + 1j * special.y0(kr)) / 750**2
    found = radiator("hankel", [4], [[1.5, 1, 0]]).field(Sources(mesh, fields(mesh.points)[None], values))
    assert found[0, 0] == pytest.approx(exact, rel=5e-3)


def test_a_tabulated_kernel_with_an_image_is_the_sum_of_its_paths():
    k, distances = np.array([2.0, 9.0]), np.linspace(0.5, 5, 400)
    images, factors = np.array([[[2.0, 0, 0]], [[0, 3.0, 0]]]), np.array([[1, 1], [0.5j, -0.8]])
    transfer = with_images(free("point", k, images[0]), images, factors)
    kernel = Tabulated(k, distances, special.hankel1(0, distances[:, None] * k), transfer.kernel)
    found = Radiation.of(replace(transfer, kernel=kernel), dtype=np.float64).of_outlines([circle(0.5)], [1.0])
    assert found == pytest.approx(disc_field(k, 0.5, 2) + factors[1] * disc_field(k, 0.5, 3), rel=1e-3)
