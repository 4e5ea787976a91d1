"""Points and strips beside the level set, against quadrature and differences."""

from dataclasses import replace

import numpy as np
import pytest
from steady_support import HZ, SETTINGS, nodes_in, points_at, steady_data
from tempered_support import SPEED

from sonoshape.inputs.arrays import problem_from
from sonoshape.interfaces import Nudge, Predictions, Tempering
from sonoshape.likelihood.matrices import Mixture
from sonoshape.likelihood.patterns import normalised
from sonoshape.likelihood.points import fields_of, size_profile
from sonoshape.model.default import DefaultModel

TOP = 2 * np.pi * HZ[-1] / SPEED
ROWS = {"points": np.array([[0.41, 0.3, 0.05]]), "strips": np.array([[-0.3, -0.2, 0.3, 0.01, 0.02]])}


@pytest.fixture(scope="module")
def fit():
    """Of a strip and a small incoherent square, from slightly wrong entries."""
    (strip, areas), square = nodes_in((-0.6, 0.0, -0.23, -0.17)), nodes_in((0.34, 0.46, 0.24, 0.36))[0]
    data = steady_data([points_at(strip) @ areas[:, None] / areas.sum(), points_at(square[::5]) / 7])
    model = DefaultModel.of(problem_from(data, SETTINGS | {"source.coherence": "independent"}))
    space = model.space()
    likelihood = model.hypotheses[1].likelihood(space.forward)
    sources = space.shapes.sources(-np.ones((1, 1, len(model.mesh.points))), scene := likelihood.scene(ROWS))
    predicted = likelihood.predict(sources, scene)
    predictions = Predictions(1, predicted.sum(0), predicted)
    return likelihood.linearised(predictions, sources.mean, ROWS, dict.fromkeys(ROWS, 1.0), Tempering(1.0, 0.0))


def test_a_move_of_the_array_undoes_that_of_a_point_in_the_curvature_even_with_short_segments():
    data, values = steady_data([points_at(ROWS["points"][:, :2])]), {"points": ROWS["points"]}
    problem = problem_from(data, SETTINGS | {"source.coherence": "independent"})
    settings = replace(problem.settings, recording=replace(problem.settings.recording, segment=0.02))
    model = DefaultModel.of(replace(problem, settings=settings))
    likelihood = model.hypotheses[1].likelihood(model.forward)
    sources = model.space().shapes.sources(-np.ones((1, 1, len(model.mesh.points))), scene := likelihood.scene(values))
    predicted = likelihood.predict(sources, scene)
    tangent = likelihood.linearised(
        Predictions(1, predicted[0], predicted), sources.mean, values, {}, Tempering(1.0, 0.0)
    ).tangent
    moved = tangent.along(np.ones((1, len(tangent.kept))), Nudge((0.02 / TOP, 0, 0)))[0, :-1] * TOP / 0.02
    assert np.linalg.norm(moved + tangent.by_places(ROWS["points"])[0, :-1]) < 1e-3 * np.linalg.norm(moved)


def gap(found, exact):
    """At the worst frequency, after the best factor."""
    found, exact = (own[..., 0] / np.linalg.norm(own, axis=1) for own in (found, exact))
    return np.sqrt(np.abs(1 - np.abs((found * exact.conj()).sum(1)) ** 2)).max()


@pytest.mark.parametrize("width", [0.001, 0.02, 0.06, 0.2])
def test_a_strips_field_is_that_of_its_box(fit, width):
    nodes, areas = nodes_in((-0.4, 0.4, -width, width))
    turned = nodes @ [[0.8, 0.6], [-0.6, 0.8]] + (0.1, -0.2)
    found = fields_of(fit.aperture, np.array([[0.1, -0.2, 0.32, 0.24, TOP * width**2]]))
    fields = points_at(turned, fit.aperture.transfer.receivers)
    assert gap(found[0], fields @ areas[:, None]) < 2e-3
    apart, exact = (
        np.einsum("nfi,nfj->fij", found[1:, ..., 0], found[1:, ..., 0].conj()),
        fields * areas @ fields.conj().mT,
    )
    assert gap(*(own.reshape(len(own), -1, 1) for own in (apart, exact))) < 2e-3


def test_a_points_field_is_that_of_its_disc(fit):
    (radii, angles), areas = (own.T for own in nodes_in((0, 0.1, 0, 2 * np.pi)))
    nodes = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)] + (0.3, 0.1)
    exact = points_at(nodes, fit.aperture.transfer.receivers) @ (radii * areas)[:, None]
    sized, bare = (fields_of(fit.aperture, np.array([[0.3, 0.1, TOP * radius**2]]))[0] for radius in (0.1, 0))
    curvature = TOP * 0.1**2 / (4 * 1.2)  # the mean phase that a far-field directivity leaves out
    assert gap(sized, exact) < curvature / 2 < 0.05 < gap(bare, exact)


@pytest.mark.parametrize("coherent", [True, False])
def test_the_likeliest_disc_has_the_sources_radius_whether_or_not_that_moves_as_one(coherent):
    radius = 2.7 / TOP
    (radii, angles), areas = (own.T for own in nodes_in((0, radius, 0, 2 * np.pi)))
    fields = points_at(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    data = steady_data([fields @ (radii * areas)[:, None] if coherent else fields * np.sqrt(radii * areas)], noise=1.0)
    aperture, matrices = DefaultModel.of(problem_from(data, SETTINGS)).hypotheses[1]._thin
    point = normalised(aperture.spot(np.zeros(2), 0.0))[0][:, :1]
    mixture = Mixture.begun(matrices, np.concatenate([point, aperture.diffuse[:, None]], 1)).fitted(10)
    tried, costs = size_profile(aperture, mixture, [0], np.zeros(2))
    assert tried[costs.argmin()] == pytest.approx(radius, rel=0.01)


@pytest.mark.parametrize("name", ROWS)
def test_the_gradient_by_the_entries_is_that_of_the_cost(fit, name):
    def cost(step):
        patterns, sizes = replace(fit, scene=fit.likelihood.scene(ROWS | {name: ROWS[name] + step}))._patterns
        return replace(fit.mixture, patterns=patterns * (sizes / fit._patterns[1])[..., None, None]).cost

    steps = 1e-3 * np.eye(ROWS[name].shape[1])
    expected = fit.mixture.averages / fit.inflation * np.array([cost(-step) - cost(step) for step in steps]) / 2e-3
    assert np.linalg.norm(fit.tangent.by_places(ROWS[name])[:, -1] - expected) < 0.03 * np.linalg.norm(expected)


def test_the_information_on_a_receivers_phase_is_that_of_its_definition(fit):
    mixture = fit.mixture
    turns = (1j * (own[:, None] - own) * mixture.signal for own in np.eye(mixture.data.receivers))
    each = [np.einsum("fij,fji", *2 * [mixture.inverse @ own]).real for own in turns]
    assert mixture.phase_information == pytest.approx(np.mean(each), rel=1e-4)
