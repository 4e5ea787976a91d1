"""Every medium, with every likelihood and every parameter of the transfer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from steady_support import spiral
from tempered_support import SMALL, TWO, measured
from transfers import MEDIA, through

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import in_space
from sonoshape.acoustics.volume import VolumeOperator, projected
from sonoshape.geometry.clouds import clouds_of, gaussians
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.shapes import circle
from sonoshape.geometry.sources import Sources
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.keys import flattened
from sonoshape.interfaces import Nudge, Predictions, Tempering
from sonoshape.model.default import DefaultModel
from sonoshape.model.parameters import CHANNELS, PLACEMENT
from sonoshape.settings import MEDIA as KEYS

HZ, RECEIVERS = np.linspace(3, 14, 12) * 343 / (2 * np.pi), spiral(12)
MESH, BINARY = mesh_of(through({}, HZ, RECEIVERS).domain, 2500), np.arange(2.0)


def discs(mesh):
    return np.max([radius - np.linalg.norm(mesh.points - centre, axis=1) for centre, radius, _ in TWO], 0)[None, None]


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def setup_of(medium):
    """The keys and the receivers. "ring" is in still air, and in the source's plane."""
    turns = np.linspace(0, 5, len(RECEIVERS))
    return (
        ({}, 1.5 * np.c_[np.cos(turns), np.sin(turns), 0 * turns]) if medium == "ring" else (MEDIA[medium], RECEIVERS)
    )


@cache
def forward_in(medium):
    keys, receivers = setup_of(medium)
    return Radiation.of(through(keys, HZ, receivers), dtype=np.float64)


@pytest.fixture(params=MEDIA)
def medium(request):
    return request.param


def test_every_medium_has_an_example():
    assert {".".join(key.split(".")[:2]) for keys in MEDIA.values() for key in flattened(keys)} == KEYS.keys()


def test_tabulated_points_are_the_transfer_and_back_projection_is_their_adjoint(medium):
    forward, rng = forward_in(medium), np.random.default_rng(0)
    points, values = rng.uniform(-0.7, 0.7, (40, 2)), rng.standard_normal((len(forward.receiver), 3, 2)) @ (1, 1j)
    fields = forward.of_points(points, np.eye(len(points)))
    assert gap(fields, forward.transfer.green(in_space(points))[forward.frequency, forward.receiver].T) < 5e-3
    assert gap(forward.of_each(points)[forward.frequency, forward.receiver].T, fields) < 1e-12
    assert gap(forward.back_projected(points, values), (fields.conj() @ values).real) < 1e-12


def test_the_boundary_integral_is_the_volume_operator(medium):
    """With a boundary that passes under some receivers, where the angle about them changes by a turn."""
    forward, (x, y) = forward_in(medium), MESH.points.T
    table = projected(lambda at: forward.transfer.green(in_space(at))[forward.frequency, forward.receiver], MESH, 1.0)
    phi = np.array([[np.sin(3 * x + shift) * np.cos(4 * y) - 0.3] for shift in (0, 0.03, 0.06)])
    sources = Sources(MESH, phi, np.array([0.5, -1.0]))
    found, expected = forward.field(sources), VolumeOperator(MESH, np.ascontiguousarray(table.T)).field(sources)
    assert gap(found, expected) < 5e-3 and gap(found[2] - found[0], expected[2] - expected[0]) < 0.05


def test_clouds_give_the_derivative_by_the_level_set_function(medium):
    forward, phi, change = forward_in(medium), discs(MESH), np.cos(3 * MESH.points[:, 1]) + MESH.points[:, 0]
    up, down = (forward.field(Sources(MESH, phi + step * change, BINARY))[0] for step in (1e-5, -1e-5))
    clouds = clouds_of(MESH, phi, Sources(MESH, phi, BINARY).contours)[0]
    nodes = np.flatnonzero(clouds[:, 0] > 0)
    assert gap(change[nodes] @ forward.of_clouds(gaussians(MESH, clouds[nodes], nodes)), (up - down) / 2e-5) < 0.01


@cache
def model_in(medium):
    first, second = (forward_in(medium).of_outlines([circle(centre, 1.1 * radius)], [1]) for centre, radius, _ in TWO)
    exact, (own, receivers) = first + 2j * second, setup_of(medium)
    data = {"frequency": HZ, "receivers": receivers, "pressure": measured(exact.reshape(len(RECEIVERS), -1).T)}
    keys = {"medium.kernel": "point", "medium.sound_speed_range": (330, 360), "method.precision": "float64"}
    return DefaultModel.of(problem_from(data, SMALL | keys | own))


def fit_at(medium, hypothesis, values):
    model = model_in(medium)
    likelihood = model.hypotheses[hypothesis].likelihood(model.forward)
    scene = likelihood.scene(values)
    source = model.subject.shapes(model.study).sources(discs(model.mesh), scene)
    predicted = likelihood.predict(source, scene)
    sums = Predictions(1, predicted[0], predicted)
    return likelihood.linearised(sums, source, values, dict.fromkeys(values, 0.0), Tempering(1.0, 0.0))


NAMES = ["sound_speed", "pose", "flow", "positions", "gain_error", "phase_error", "clock_error"]
OF_RINGS = ["pose", "pose_step"]
STEP = 0.06  # in deviations. A smaller difference is lost in the rounding of cross-spectra, which are single precision


def stepped(medium, hypothesis, name, given):
    """The fit away from the parameter's initial value, a step, the responses to it, and the values beside it."""
    rng, first = np.random.default_rng(0), fit_at(medium, hypothesis, given)
    if not (parameter := next((own for own in first.likelihood.parameters if own.name == name), None)):
        assert name == "flow" and model_in(medium).problem.settings.medium.flow
        pytest.skip("a stated flow is not tested against the data")
    columns = parameter.linearised(given.get(name, parameter.initial), first.source)
    value = columns.moved(0.2 * rng.standard_normal(len(columns.entries)))
    fit, step = fit_at(medium, hypothesis, given | {name: value}), rng.standard_normal(len(columns.entries))
    columns = parameter.linearised(value, fit.source)
    beside = [given | {name: columns.moved(size * step)} for size in (STEP / 2, -STEP / 2)]
    return fit, step @ columns.responses(fit.tangent), beside


def test_every_parameter_of_the_transfer_is_tested():
    assert len({*NAMES, *OF_RINGS}) == 1 + len(PLACEMENT) + len(CHANNELS)


@pytest.mark.parametrize("name", NAMES)
def test_the_chain_rule_of_pressures_gives_their_derivative(medium, name):
    _, found, beside = stepped(medium, 0, name, {})
    up, down = (fit_at(medium, 0, values).predicted for values in beside)
    assert gap(found, (up - down) / STEP) < 0.02


@pytest.mark.parametrize("name", OF_RINGS)
def test_it_does_so_for_a_ring(name):
    test_the_chain_rule_of_pressures_gives_their_derivative("ring", name)


def test_a_motion_of_the_source_gives_the_derivative_of_its_field(medium):
    tangent, motion = fit_at(medium, 0, {}).tangent, np.array([0.3, -0.5, 0.8])

    def field(step):
        rings = (np.array(circle(centre, radius)) for centre, radius, _ in TWO)
        return tangent.forward.of_outlines([own + step * (motion[:2] + motion[2] * own) for own in rings], [1, 1])

    assert gap(motion @ tangent.motions, (field(0.004) - field(-0.004)) / 0.008) < 0.03


@pytest.mark.parametrize("name", [*NAMES, "points", "strips"])
def test_the_chain_rule_of_cross_spectra_gives_their_derivative_and_the_gradient(medium, name):
    given = {"points": np.array([(0.5, -0.5, 0.05)]), "strips": np.array([(-0.1, -0.7, 0.2, 0.05, 0.06)])}
    fit, found, beside = stepped(medium, 1, name, given)

    def mixture_at(values):
        """With the same variances of the sources."""
        patterns, sizes = fit_at(medium, 1, values)._patterns
        return replace(fit.mixture, patterns=patterns * (sizes / fit._patterns[1])[..., None, None])

    up, down = map(mixture_at, beside)
    change = (up.covariance - down.covariance) / STEP
    rows = (fit.tangent.left @ change @ fit.tangent.right.conj().swapaxes(1, 2)).ravel().view(float)
    assert gap(found[:-1], rows) < 0.03
    # The gradient is a sum of terms of both signs, so its error is measured by its standard deviation.
    gradient = (down.cost - up.cost) / STEP / fit.inflation
    assert found[-1] == pytest.approx(gradient, rel=0.03, abs=0.03 * np.linalg.norm(rows))


def test_a_shift_of_independent_shapes_undoes_that_of_the_array_and_a_flow_carries_them_upstream():
    fit = fit_at("free", 1, {"flow": np.zeros(2)})
    radius, step = fit.source.mesh.radius, 1e-3
    shifted = fit._whitened(fit.tangent.along(np.full((1, len(fit.tangent.kept)), radius / step), Nudge((step, 0, 0))))
    assert gap(fit._motions[0, :-1], -shifted[0, :-1]) < 0.003
    assert (fit.carried["flow"].diagonal() < 0).all() and np.abs(fit.carried["flow"][[0, 1], [1, 0]]).max() < 0.02
