"""What every `Domain` and every `Kernel` must do."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import integrate
from scipy.interpolate import BSpline
from transfers import free

from sonoshape.acoustics.kernels import Tabulated
from sonoshape.acoustics.outlines import kernel_integrals
from sonoshape.geometry.domains import distance_range, domain_of
from sonoshape.geometry.mesh import mesh_of
from sonoshape.inputs.keys import overridden, settings_from
from sonoshape.registry import KERNEL_CLASSES
from sonoshape.settings import DOMAINS

EXAMPLES = {
    "domain.radius": [0.7],
    "domain.box": [(-0.005, 0.005, 0.002, 0.008), (10, 14, -0.2, 0.2)],
    "domain.polygon": [
        [(0, 0), (1, 0), (0, 1)],
        [(0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0), (0, 0)],  # clockwise, closed, and not convex
        [(0, 0), (3, 0), (3, 2), (2, 2), (1.7, 0.5), (1, 2), (0, 2)],
    ],
}
K, R = np.array([0.3, 4.0, 25.0]), np.linspace(0.2, 3, 2001)[:, None]


def test_every_kind_of_domain_has_an_example():
    assert EXAMPLES.keys() == DOMAINS.keys()


@pytest.fixture(params=[{key: value} for key, values in EXAMPLES.items() for value in values], ids=str)
def domain(request):
    return domain_of(settings_from(overridden({}, request.param)).domain)


def test_the_rim_bounds_the_stated_area(domain):
    rim = domain.rim(spacing := domain.perimeter / 2000)
    outline, steps = shapely.Polygon(rim), np.linalg.norm(rim - np.roll(rim, 1, 0), axis=1)
    assert outline.is_valid and outline.exterior.is_ccw
    assert steps.min() > spacing / 2 and steps.max() < 1.1 * spacing
    assert (outline.area, outline.length) == pytest.approx((domain.area, domain.perimeter), rel=1e-4)
    assert np.take(outline.bounds, [0, 2, 1, 3]) == pytest.approx(domain.bounds, abs=1e-4 * domain.radius)
    assert np.linalg.norm(rim - domain.center, axis=1).max() <= domain.radius * (1 + 1e-12)


def test_distances_are_those_to_the_rim(domain):
    rim = domain.rim(spacing := domain.perimeter / 2000)
    points = domain.center + domain.radius * np.random.default_rng(0).uniform(-1.3, 1.3, (20, 15, 2))
    gaps, inside = (
        np.linalg.norm(points[..., None, :] - rim, axis=-1),
        shapely.contains_xy(shapely.Polygon(rim), *points.T).T,
    )
    assert domain.signed_distance(points) == pytest.approx(np.where(inside, -1, 1) * gaps.min(-1), abs=spacing)
    near, far = distance_range(domain, np.pad(points, ((0, 0), (0, 0), (0, 1))))
    assert np.all(near <= gaps.min(-1) + 1e-12) and np.all(far >= gaps.max(-1) - 1e-12)


@pytest.mark.parametrize("nodes", [300, 3000])
def test_the_mesh_tiles_the_domain(domain, nodes):
    mesh = mesh_of(domain, nodes)
    assert len(mesh.points) == pytest.approx(nodes, rel=0.15)
    assert mesh.areas.min() > 0 and mesh.node_areas.min() > 0
    assert mesh.areas.sum() == pytest.approx(shapely.Polygon(mesh.points[mesh.rim]).area, rel=1e-9)
    assert mesh.areas.sum() == pytest.approx(domain.area, rel=1 / nodes)


@pytest.mark.parametrize("name", KERNEL_CLASSES)
def test_a_kernels_tabulated_integral_is_that_of_its_value(name):
    transfer, step, r = free(name, K, [(2, 0, 0)]), 0.02, R[:, 0]
    expected = integrate.cumulative_simpson(transfer.radial(r) * R, x=r, axis=0, initial=0)
    knots = np.arange(-2, 160)
    integral = BSpline(step * np.arange(-4, 162), kernel_integrals(transfer, knots, step), 3)(r)
    assert np.abs(integral - integral[0] - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize("name", KERNEL_CLASSES)
def test_a_kernel_is_outgoing_and_passes_smoothly_through_zero(name):
    transfer, around = free(name, K, [(2, 0, 0)]), np.array([-1e-9, 1e-9])
    assert np.all(np.diff(np.unwrap(np.angle(transfer.radial(R[:, 0])), axis=0), axis=0) > 0)
    assert np.abs(np.diff(transfer.radial(around) * around[:, None], axis=0)).max() < 1e-6


def test_a_users_kernel_goes_on_as_the_free_field_beyond_its_table():
    transfer, r = free("point", K, [(2, 0, 0)]), np.array([0.05, 1.0, 40.0])
    own = replace(transfer, kernel=Tabulated(K, R[::4, 0], 3j * transfer.radial(R[::4, 0]), transfer.kernel))
    assert own.restricted(np.array([2, 0])).radial(r) == pytest.approx(3j * transfer.radial(r)[:, [2, 0]], rel=1e-5)
