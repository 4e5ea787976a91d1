"""The likelihood of cross-spectral matrices, against differences and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from steady_support import SETTINGS, machines, nodes_in, points_at, steady_data

from sonoshape.inputs.arrays import problem_from
from sonoshape.interfaces import Predictions, Tempering
from sonoshape.likelihood.matrices import LOADING, Matrices, Mixture, adjoint
from sonoshape.model.default import DefaultModel


@pytest.fixture(scope="module")
def fit():
    """About discs in place of the boxes, so that the gradient is not 0."""
    model = DefaultModel.of(problem_from(steady_data(machines()), SETTINGS | {"source.coherence": "independent"}))
    space = model.space()
    likelihood = model.hypotheses[1].likelihood(space.forward)
    discs = ((-0.4, -0.15), 0.33), ((0.4, 0.3), 0.22)
    phi = np.max([radius - np.linalg.norm(model.mesh.points - centre, axis=1) for centre, radius in discs], 0)
    scene = likelihood.scene({})
    sources = space.shapes.sources(phi[None, None], scene)
    predicted = likelihood.predict(sources, scene)
    predictions = Predictions(1, predicted.sum(0), predicted)
    return likelihood.linearised(predictions, sources.mean, {}, {}, Tempering(1.0, 0.0))


@pytest.fixture(scope="module")
def rim(fit):
    """Nodes on the parts' boundaries, and a cell's area at each as a cloud."""
    nodes, mesh = np.flatnonzero((fit.loads > 0.2) & (fit.loads < 0.8))[::4], fit.source.mesh
    return np.column_stack([np.full(len(nodes), mesh.node_areas.mean()), fit._places[nodes]]), nodes


def with_load(fit, node, added):
    """The mixture with more area at a node, and the same places and variances of the amplitudes."""
    changed = replace(fit, loads=fit.loads + added * (np.arange(len(fit.loads)) == node))
    vars(changed)["_places"] = fit._places
    patterns, sizes = changed._patterns
    return replace(fit.mixture, patterns=patterns * (sizes / fit._patterns[1])[..., None, None])


def counted(fit):
    return fit.mixture.averages / fit.inflation


def test_the_gradient_is_that_of_the_cost_at_fixed_variances(fit, rim):
    differences = [(with_load(fit, node, -0.01).cost - with_load(fit, node, 0.01).cost) / 0.02 for node in rim[1]]
    expected = counted(fit) * np.array(differences)
    assert len(expected) > 5 and np.linalg.norm(fit.derivatives(*rim)[1] - expected) < 0.01 * np.linalg.norm(expected)


def test_the_jacobians_products_are_the_fisher_information(fit, rim):
    changes = [(with_load(fit, node, 0.1).covariance - with_load(fit, node, -0.1).covariance) / 0.2 for node in rim[1]]
    relative = fit.mixture.inverse @ np.array(changes)
    exact = counted(fit) * np.einsum("afij,bfji->ab", relative, relative).real
    rows = fit.tangent.of_pairs(*fit._pairs(rim[0][:, 1:3], rim[1])).astype(float)
    # A change of rank two is seen through 12 by 6 random directions at each of 12 frequencies: about 15% of scatter.
    assert np.trace(rows @ rows.T) == pytest.approx(np.trace(exact), rel=0.15)
    assert np.linalg.norm(rows @ rows.T - exact) < 0.3 * np.linalg.norm(exact)


def test_the_loads_have_the_shapes_own_directivity_and_not_that_of_its_blur(fit):
    region, receivers = fit.regions[1], fit.aperture.transfer.receivers
    (radii, angles), areas = (own.T for own in nodes_in((0, 0.22, 0, 2 * np.pi)))
    exact = points_at(radii[:, None] * np.c_[np.cos(angles), np.sin(angles)] + (0.4, 0.3), receivers) @ (radii * areas)

    def gap(found):
        found = found.factors[0][..., 0]
        return np.linalg.norm(found * (np.vdot(found[0], exact[0]) / np.vdot(found[0], found[0])) - exact)

    assert gap(region) < 0.5 * gap(replace(region, places=fit.source.mesh.points[region.nodes]))


def test_a_mixture_finds_the_variances_of_an_exact_matrix():
    rng = np.random.default_rng(0)
    fields = np.exp(2j * np.pi * rng.random((5, 3, 10, 2))) / np.sqrt(2)
    patterns, variances, noise = fields @ adjoint(fields), rng.uniform(0.2, 2, (5, 3)), rng.uniform(0.05, 0.2, 5)
    factors = np.r_[3.0, np.ones(9)]
    data = Matrices.of(np.einsum("fp,fpij->fij", variances, patterns) + noise[:, None, None] * np.diag(factors), 100)
    found = Mixture.begun(data, patterns).fitted(60)
    assert found.variances * data.power[:, None] == pytest.approx(variances, rel=1e-3)
    assert found.noise * data.power == pytest.approx(noise, rel=LOADING)
    assert found.factors == pytest.approx(factors, rel=1e-3)


def test_a_pattern_that_is_slightly_wrong_gets_no_more_than_twice_the_measured_power():
    rng = np.random.default_rng(0)
    stated, other = np.exp(2j * np.pi * rng.random((2, 1, 12, 1)))
    heard = stated + 0.3 * other
    data = Matrices.of(heard @ adjoint(heard), 100)
    pattern = stated @ adjoint(stated) + 1e-3 * other @ adjoint(other)
    assert Mixture.begun(data, pattern[:, None]).fitted(60).variances.item() < 2.01
