"""What every `Forward` must do, and the radial fast path against the volume operator and closed forms."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, special
from transfers import free

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import in_space
from sonoshape.acoustics.volume import VolumeOperator, projected
from sonoshape.geometry.clouds import clouds_of, gaussians, round_gaussians
from sonoshape.geometry.domains import Polygon
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.sources import Sources
from sonoshape.registry import KERNEL_CLASSES

BOX = Polygon.of_box((-1, 1, -0.6, 0.6))
MESH, K = mesh_of(BOX, 3000), np.array([1.0, 4.0, 9.0])
RECEIVERS = np.array([(1.02, 0.1, 0), (-0.3, 0.61, 0), (0.5, -2.0, 0), (-4.0, 1.0, 0)])  # two just outside the box
RECEIVER, FREQUENCY = np.indices((4, 3)).reshape(2, -1)[:, [0, 1, 2, 3, 5, 7, 9, 10]]  # ragged
CENTER, RADIUS = np.array([0.3, -0.05]), 0.4
OFFSETS = np.linalg.norm(MESH.points - CENTER, axis=1)
DISC, BINARY = (RADIUS - OFFSETS)[None, None], np.array([0.0, 1.0])
SHADING = np.exp(0.8 * MESH.points[:, 0] - MESH.points[:, 1])


@cache
def forward_of(kind, kernel="hankel", aperture=None):
    transfer = free(kernel, K, RECEIVERS, BOX).widened(aperture, np.array([(1, 0), (0, 1), (0.6, 0.8), (0, 1)]))
    if kind == "radial":
        return Radiation.of(transfer, (RECEIVER, FREQUENCY), np.float64)
    table = projected(lambda points: transfer.green(in_space(points))[FREQUENCY, RECEIVER], MESH)
    return VolumeOperator(MESH, np.ascontiguousarray(table.T))


@pytest.fixture(params=["radial", "volume"])
def kind(request):
    return request.param


def disc_field(points):
    k = K[FREQUENCY]
    distances = np.linalg.norm(points[..., RECEIVER, :2] - CENTER, axis=-1)
    return 2 * np.pi * RADIUS * special.j1(k * RADIUS) / k * special.hankel1(0, k * distances)


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_a_disc_has_its_closed_form(kind):
    assert gap(forward_of(kind).field(Sources(MESH, DISC, BINARY))[0], disc_field(RECEIVERS)) < 3e-3


def test_a_disc_with_a_parabolic_amplitude_has_its_closed_form(kind):
    k = K[FREQUENCY]
    exact = disc_field(RECEIVERS) * 2 * special.jv(2, k * RADIUS) / (k * RADIUS * special.j1(k * RADIUS))
    found = forward_of(kind).field(Sources(MESH, DISC, BINARY, 2 - (OFFSETS / RADIUS) ** 2))[0]
    assert gap(found, exact + disc_field(RECEIVERS)) < 5e-3


def test_a_strip_averages_the_closed_form(kind):
    along = np.array([(0, 1, 0), (-1, 0, 0), (-0.8, 0.6, 0), (-1, 0, 0)])
    exact = disc_field(RECEIVERS + 0.5 * ((np.arange(400) + 0.5) / 400 - 0.5)[:, None, None] * along).mean(0)
    assert gap(forward_of(kind, aperture=0.5).field(Sources(MESH, DISC, BINARY))[0], exact) < 3e-3


def test_a_source_that_fills_the_box_agrees_with_simpsons_rule_just_outside_it(kind):
    x, y = np.linspace(-1, 1, 601), np.linspace(-0.6, 0.6, 401)
    kr = K[FREQUENCY, None, None] * np.abs(x + 1j * y[:, None] - (RECEIVERS @ (1, 1j, 0))[RECEIVER, None, None])
    exact = integrate.simpson(integrate.simpson(special.j0(kr) + 1j * special.y0(kr), x=x), x=y)
    by_contour, by_background = Sources(MESH, 1 + 0 * DISC, BINARY), Sources(MESH, -1 + 0 * DISC, BINARY[::-1])
    for sources in (by_contour, by_background):
        assert forward_of(kind).field(sources)[0] == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("kernel", KERNEL_CLASSES)
@pytest.mark.parametrize(("values", "amplitude"), [((0, 1), None), ((0, 1), SHADING), ((0.5, -1, 2), None)])
def test_the_fast_path_is_the_volume_operator(kernel, values, amplitude):
    x, y = MESH.points.T
    phi = np.array([[np.sin(3 * x + shift) * np.cos(4 * y) - 0.3, x - y - 0.4 + shift] for shift in (0, 0.03, 0.06)])
    sources = Sources(MESH, phi[:, : len(values) - 1], np.array(values, float), amplitude)
    radial, volume = (forward_of(kind, kernel).field(sources) for kind in ("radial", "volume"))
    assert radial.shape == (3, len(RECEIVER)) and gap(radial, volume) < 5e-3
    assert gap(radial[2] - radial[0], volume[2] - volume[0]) < 0.02


def test_weighted_sources_are_sources_with_an_amplitude(kind):
    forward, nodal = forward_of(kind), np.column_stack([np.ones(len(SHADING)), SHADING])
    expected = [forward.field(Sources(MESH, DISC, BINARY, amplitude))[0] for amplitude in (None, SHADING)]
    assert gap(forward.weighted(Sources(MESH, DISC, BINARY), nodal), np.array(expected)) < 1e-3


def test_clouds_give_the_derivative_by_the_level_set_function(kind):
    forward, change = forward_of(kind), np.cos(3 * MESH.points[:, 1]) + MESH.points[:, 0]
    up, down = (forward.field(Sources(MESH, DISC + step * change, BINARY))[0] for step in (1e-5, -1e-5))
    clouds = clouds_of(MESH, DISC, Sources(MESH, DISC, BINARY).contours)[0]
    nodes = np.flatnonzero(clouds[:, 0] > 0)
    assert gap(change[nodes] @ forward.of_clouds(gaussians(MESH, clouds[nodes], nodes)), (up - down) / 2e-5) < 0.01


def test_back_projection_is_the_adjoint_of_point_sources(kind):
    forward, rng = forward_of(kind), np.random.default_rng(0)
    points, values = rng.uniform(-0.5, 0.5, (30, 2)), rng.standard_normal((len(RECEIVER), 3, 2)) @ (1, 1j)
    fields = forward.of_points(points, np.eye(len(points)))
    assert gap(forward.back_projected(points, values), (fields.conj() @ values).real) < 1e-12
    assert gap(forward.of_clouds(round_gaussians(points, 1.0, 0.0)), fields) < 3e-3


def test_a_selection_keeps_its_own_data(kind):
    forward, kept, sources = forward_of(kind), np.array([0, 1, 3, 7]), Sources(MESH, DISC, BINARY)
    some = forward.selected(kept).moved(None, 1.0)
    assert some.field(sources) == pytest.approx(forward.field(sources)[:, kept], rel=1e-3)
    assert some.wavenumbers == pytest.approx(forward.wavenumbers[kept])
    assert some.strength == pytest.approx(forward.strength[kept], rel=0.3)


def test_strength_and_wavenumbers_describe_the_weights(kind):
    forward, far = forward_of(kind), RECEIVER >= 2
    weights = free("hankel", K, RECEIVERS, BOX).green(in_space(MESH.points))[FREQUENCY, RECEIVER]
    assert forward.strength == pytest.approx(np.mean(np.abs(weights) ** 2, 1), rel=0.4)
    assert forward.wavenumbers[far] == pytest.approx(K[FREQUENCY][far], rel=0.05)


def test_a_moved_array_in_a_slower_medium_is_another_array():
    shifts, sources = np.random.default_rng(0).uniform(0, 0.2, (4, 3)) * (1, 1, 0), Sources(MESH, DISC, BINARY)
    other = Radiation.of(free("hankel", 2**0.25 * K, RECEIVERS + shifts, BOX), (RECEIVER, FREQUENCY), np.float64)
    assert forward_of("radial").moved(shifts, 2**0.25).field(sources) == pytest.approx(other.field(sources), rel=1e-9)
