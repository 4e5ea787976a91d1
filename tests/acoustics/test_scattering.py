"""The inversion's solvers against the exact series and an independent solver, and their derivatives."""

from functools import cache

import cylinders
import numpy as np
import pytest
from scipy import special

from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.acoustics.scattering.hankel import incident
from sonoshape.acoustics.scattering.nodal import nodal_fields
from sonoshape.acoustics.scattering.penetrable import Penetrable
from sonoshape.acoustics.scattering.soft import Soft
from sonoshape.acoustics.scattering.views import Views
from sonoshape.geometry.clouds import clouds_of, gaussians, round_gaussians
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.shapes import Shape
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Scene
from sonoshape.likelihood.shadows import hidden_share, shadow_findings
from sonoshape.simulator.scatterer import scattered_field
from sonoshape.source.solid import Solid

DISK = Disk((0.0, 0.0), 1.0)
MESH = mesh_of(DISK, 5000)
X, Y = MESH.points.T
PLACES = np.geomspace(1.2, 9, 12) * np.exp(2.4j * np.arange(12))
XY = np.column_stack([PLACES.real, PLACES.imag])
CENTER, RADIUS = np.array([0.1, -0.05]), 0.7
OFFSETS = np.linalg.norm(MESH.points - CENTER, axis=1)
DRAWN = np.sqrt(Sources(MESH, (RADIUS - OFFSETS)[None, None], np.arange(2.0)).loads.sum() / np.pi)  # the mesh's disc
BEAN = (0.45 - np.hypot(X - 0.1, 1.3 * Y + 0.9 * X**2))[None, None]


@cache
def forward_of(solver, *ks):
    """For every pair of places."""
    k, emitter, receiver = (grid.ravel() for grid in np.meshgrid(ks, PLACES, PLACES, indexing="ij"))
    return ScatteringForward(solver, Views(k.real, emitter, receiver), DISK)


def field(solver, k, fields, values=(0, 1)):
    sources = Sources(MESH, np.array(fields)[None], np.array(values, float))
    return forward_of(solver, k).field(sources).reshape(len(PLACES), -1)


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def box(left, right, bottom, top):
    return np.min([X - left, right - X, Y - bottom, top - Y], 0)


def test_the_tabulated_field_of_an_emitter_is_scipys():
    z = np.geomspace(1e-4, 1e4, 4000)
    found = incident(1.0, np.zeros(1, complex), z + 0j, np.complex128, np.ones(len(z), complex))[0]
    assert found == pytest.approx(np.r_[special.hankel1(0, z), -special.hankel1(1, z)], rel=5e-5)


@pytest.mark.parametrize("across", [0.05, 1, 3, 6.3, 10])
@pytest.mark.parametrize("contrast", [0.01, -0.3, 0.45, 2.0])
def test_a_penetrable_cylinder_has_its_series(contrast, across):
    k = np.pi * across / RADIUS
    exact = cylinders.penetrable(k, CENTER, DRAWN, contrast, XY, XY)
    assert gap(field(Penetrable, k, [RADIUS - OFFSETS], (0, contrast)), exact) < 0.01


@pytest.mark.parametrize("ka", [0.1, 3, 10 * np.pi, *special.jn_zeros(0, 2), special.jn_zeros(7, 5)[-1]])
def test_a_soft_cylinder_has_its_series_even_where_its_inside_resonates(ka):
    exact = cylinders.soft(ka / RADIUS, CENTER, DRAWN, XY, XY)
    assert gap(field(Soft, ka / RADIUS, [RADIUS - OFFSETS]), exact) < 0.003


@pytest.mark.parametrize("core", [0.3, 0.68])
def test_nested_contrasts_have_their_series(core):
    exact = cylinders.layered(12.0, CENTER, [core, RADIUS], [2.0, 0.45], XY, XY)
    fields = RADIUS - OFFSETS, RADIUS + core - 2 * OFFSETS
    assert gap(field(Penetrable, 12.0, fields, (0, 0.45, 2.0)), exact) < 0.01


def test_two_touching_labels_of_one_contrast_are_one_cylinder():
    fields = RADIUS - OFFSETS + np.minimum(X, 0) / 1e3, RADIUS - OFFSETS - np.maximum(X, 0) / 1e3
    exact = cylinders.penetrable(9.0, CENTER, RADIUS, 1.0, XY, XY)
    assert gap(field(Penetrable, 9.0, fields, (0, 1, 1)), exact) < 0.01


def simulated(outlines, jumps, contrasts, k):
    return scattered_field(Shape(outlines, jumps), contrasts, np.array([k / (2 * np.pi)]), 1.0, XY, XY)[0]


def test_touching_contrasts_agree_with_the_simulator():
    arc = 0.5 * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 100))
    half, disc = np.column_stack([arc.real, arc.imag]), 0.5 - np.hypot(X, Y)
    found = field(Penetrable, 8.0, [disc + np.minimum(X, 0) / 1e3, disc - np.maximum(X, 0) / 1e3], (0, 1.5, -0.3))
    assert gap(found, simulated([half, -half], [1.5, -0.3], [0, 1.5, -0.3], 8.0)) < 0.01


def test_a_soft_wall_that_is_thinner_than_its_elements_agrees_with_the_simulator():
    sources = Sources(MESH, (0.008 - np.hypot(np.maximum(np.abs(X) - 0.6, 0), Y))[None, None], np.arange(2.0))
    corners = sources.contours.ends[:, 0]
    outline = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    assert gap(field(Soft, 10.0, sources.phi[0]), simulated([outline], [1.0], None, 10.0)) < 0.01


@pytest.mark.parametrize("solver", [Penetrable, Soft])
def test_emitter_and_receiver_can_change_places(solver):
    smooth, cornered = (field(solver, 14.0, phi) for phi in (BEAN[0], np.maximum(BEAN[0], box(-0.7, -0.2, 0.35, 0.6))))
    assert gap(smooth, smooth.T) < 0.002 and gap(cornered, cornered.T) < 0.01


@pytest.mark.parametrize("solver", [Penetrable, Soft])
def test_clouds_give_the_derivative_by_the_level_set_function(solver):
    forward, change, values = forward_of(solver, 3.0, 9.0), np.cos(3 * Y) + X, np.array([0.0, 1.0])
    up, down = (forward.field(Sources(MESH, BEAN + step * change, values))[0] for step in (2e-3, -2e-3))
    clouds = clouds_of(MESH, BEAN, (source := Sources(MESH, BEAN, values)).contours)[0]
    nodes = np.flatnonzero(clouds[:, 0] > 0)
    found = change[nodes] @ forward.linearised(source).of_clouds(gaussians(MESH, clouds[nodes], nodes))
    assert gap(found, (up - down) / 4e-3) < 0.03


def test_a_weighted_source_is_the_derivative_by_the_contrast():
    forward = forward_of(Penetrable, 3.0, 9.0)
    up, down = (forward.field(Sources(MESH, BEAN, np.array([0, 1 + step])))[0] for step in (0.005, -0.005))
    found = forward.weighted(Sources(MESH, BEAN, np.arange(2.0)), np.ones((len(X), 1)))[0]
    assert gap(found, (up - down) / 0.01) < 0.01


@pytest.mark.parametrize("solver", [Penetrable, Soft])
def test_back_projection_is_the_adjoint_of_points_and_a_selection_keeps_its_own_data(solver):
    forward, rng = (
        forward_of(solver, 3.0, 9.0).linearised(Sources(MESH, BEAN, np.arange(2.0))),
        np.random.default_rng(0),
    )
    points, values = rng.uniform(-0.7, 0.7, (30, 2)), rng.standard_normal((288, 3, 2)) @ (1, 1j)
    fields, kept = forward.of_clouds(round_gaussians(points, 1.0, 0.0)), np.array([3, 50, 150, 287])
    assert gap(forward.back_projected(points, values), (fields.conj() @ values).real) < 1e-5
    assert gap(forward.selected(kept).of_points(points, np.eye(30)), fields[:, kept]) < 1e-5


def test_the_starts_nodal_solver_has_the_series():
    mesh, views = mesh_of(DISK, 1100), forward_of(Penetrable, 6.0).views
    picture = (0.5 + (0.5 - np.linalg.norm(mesh.points - CENTER, axis=1)) / mesh.spacing).clip(0, 1)
    found = nodal_fields(mesh, views, picture, views.k**2)[0]
    assert gap(found, cylinders.penetrable(6.0, CENTER, 0.5, 1.0, XY, XY).ravel()) < 0.03


def test_a_solid_loses_its_holes_and_keeps_its_cavities():
    ring = 0.1 - np.abs(np.hypot(X, Y) - 0.5)
    phi = np.array([[ring], [np.minimum(ring, -box(0, 1, -0.1, 0.1))]])
    areas = Solid(MESH, 2).sources(phi, Scene(np.arange(2.0), np.ones(1))).loads.sum(1)
    assert areas == pytest.approx([np.pi * 0.6**2, 2 * np.pi * 0.5 * 0.2 - 0.2**2], rel=0.01)


def test_the_far_side_of_an_obstacle_is_hidden_from_echoes_on_one_side():
    source, k = Sources(MESH, (RADIUS - OFFSETS)[None, None], np.arange(2.0)), np.full(24, 20.0)
    shares = []
    for arc in (2 * np.pi, 0.3):
        places = 4 * np.exp(1j * arc * np.arange(24) / 24)
        forward = ScatteringForward(Soft, Views(k, places, places), DISK)
        shares.append(hidden_share(forward, source, 20 / np.abs(forward.field(source)[0])))
    assert shares[0] == 0 and 0.3 < shares[1] < 0.6


@pytest.mark.parametrize(("degrees", "codes"), [(300, []), (220, ["hidden-outline"])])
def test_an_obstacle_with_no_view_of_its_back_is_doubted_however_clean_the_data(degrees, codes):
    source = Sources(MESH, (RADIUS - OFFSETS)[None, None], np.arange(2.0))
    places = 4 * np.exp(1j * np.radians(np.linspace(0, degrees, 24)))
    forward = ScatteringForward(Soft, Views(np.full(24, 20.0), places, places), DISK)
    found = shadow_findings(forward, source, np.full(24, 1e12), np.c_[places.real, places.imag])
    assert [finding.code for finding in found] == codes


@pytest.mark.parametrize(("gap", "codes"), [(0.3, []), (0.03, ["hidden-outline"])])
def test_parts_with_no_way_between_them_may_be_one_wall(gap, codes):
    source = Sources(MESH, (0.25 - np.hypot(np.abs(X) - 0.25 - gap / 2, Y))[None, None], np.arange(2.0))
    places = 4 * np.exp(2j * np.pi * np.arange(24) / 24)
    forward = ScatteringForward(Soft, Views(np.full(24, 12.0), places, places), DISK)
    found = shadow_findings(forward, source, np.full(24, 1e12), np.c_[places.real, places.imag])
    assert len(source.parts.labels) == 2 and [finding.code for finding in found] == codes
