from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tempered_support import begun, field_of, fit_of, measured, problem_of
from trees import merged

from sonoshape.inference.tempered.pieces import residual_of
from sonoshape.likelihood.reports import left_out
from sonoshape.model.methods import tempered
from sonoshape.source.boundary import Spread


@settings(deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=6))
def test_merged_spreads_equal_numpy_for_any_split(sizes):
    samples = 1e3 + np.random.default_rng(0).standard_normal((sum(sizes), 3, 2))
    total = merged([Spread.of(part) for part in np.split(samples, np.cumsum(sizes)[:-1])])
    assert total.mean == pytest.approx(samples.mean(0))
    assert total.variance == pytest.approx(samples.var(0), abs=1e-9)


def analysis(piece_data=500):
    given = {
        "domain.nodes": 150,
        "method.precision": "float64",
        "source.spectrum": "smooth",
        "source.values": (0, 1, 2),
    }
    problem = problem_of(measured(field_of(), 0.3), given | {"method.effort": "standard"})
    space, state = begun(tempered(problem))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sonoshape.model.sizes.PIECE_DATA", piece_data)
        patch.setattr("sonoshape.likelihood.pressures.PressureFit._absorbing", [])  # both are estimated on one piece
        patch.setattr("sonoshape.likelihood.pressures.PressureFit.carried", {})
        method = tempered(problem, without=frozenset({"steepening"}))
        return fit_of(method, space, replace(state, schedule=replace(state.schedule, freedom=1000.0)))


@pytest.fixture(scope="module")
def whole():
    return analysis()


@pytest.fixture
def fit(whole):
    return whole[0]


def dense_system(fit):
    """The design matrix over whitened coefficients and entries, and the data that it should reproduce, in full."""
    weighed, view, space, (precision, shift) = fit.weighed, fit.view, fit.space, fit.weighed.sites.reshape(2, -1)
    brief, boundary, sites = weighed.brief, weighed.boundary, np.flatnonzero(weighed.site_roots)
    rows = view.likelihood.rows(brief.weighing, view.source, view.scene, 0)
    by_lead = np.zeros((len(rows.residual), *boundary.weight.shape))
    by_lead[:, brief.pairs, brief.nodes] = rows.derivatives(brief.clouds, brief.nodes)[0].T
    by_lead = np.concatenate([by_lead, np.diag(np.sqrt(precision))[sites].reshape(-1, *by_lead.shape[1:])])
    by_field = np.einsum("rpn,pf->rfn", by_lead, space.shapes.leads)
    columns = fit.columns.values()
    others = np.pad(rows.responses[0].T, ((0, len(sites)), (0, 0)))
    design = np.hstack(
        [(by_field @ space.shapes.prior.at_nodes(np.diag(fit.deviations))).reshape(len(by_field), -1), others]
    )
    offset, entries = fit.state.phi - fit.model.hyperprior.centre, np.concatenate([own.entries for own in columns])
    of_sites = (shift - precision * boundary.mean.ravel())[sites] / np.sqrt(precision[sites])
    return design, np.r_[rows.residual, of_sites] + np.tensordot(by_field, offset, 2) + others @ entries


def mean_of(fit):
    entries = [step + fit.columns[name].entries for name, step in fit.steps().items()]
    return np.concatenate([(fit.modes / fit.deviations).ravel(), *entries])


def test_the_update_is_the_exact_kalman_posterior_of_the_linearised_problem(fit):
    design, data = dense_system(fit)
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    assert mean_of(fit) == pytest.approx(covariance @ design.T @ data, abs=2e-3)
    solution, count = fit.solution, len(fit.solution.gain)
    root = np.eye(count) - solution.gain @ solution.shrink @ solution.gain.T
    assert root @ root == pytest.approx(covariance[:count, :count], abs=1e-3)
    assert fit.posterior.covariance == pytest.approx(covariance[count:, count:], abs=1e-3)


def test_the_update_is_the_same_in_pieces_and_with_the_jacobian_computed_twice_in_chunks(whole, monkeypatch):
    monkeypatch.setattr("sonoshape.inference.tempered.pieces.CHUNK_BYTES", 10_000)
    monkeypatch.setattr("sonoshape.inference.tempered.pieces.MOST_KEPT_BYTES", 0)
    fit, sketches = analysis(piece_data=40)
    assert len(sketches) == 5 and all(sketch.jacobian is None for sketch in sketches)
    assert mean_of(fit) == pytest.approx(mean_of(whole[0]), abs=1e-4)
    found = np.concatenate([residual_of(fit.space, sketch, fit.combination).unfitted for sketch in sketches])
    expected = residual_of(fit.space, whole[1][0], whole[0].combination).unfitted
    assert np.sort(found) == pytest.approx(np.sort(expected), abs=1e-4)


def test_leaving_a_receiver_out_equals_solving_again_without_it(whole, fit):
    (design, data), left = dense_system(fit), residual_of(fit.space, whole[1][0], fit.combination)
    receivers = np.repeat(fit.view.likelihood.data.receiver, 2)
    rows = np.flatnonzero(receivers == 3)
    rest = np.setdiff1d(np.arange(len(data)), rows)
    covariance = np.linalg.inv(design[rest].T @ design[rest] + np.eye(design.shape[1]))
    miss = data[rows] - design[rows] @ covariance @ design[rest].T @ data[rest]
    expected = miss @ np.linalg.solve(design[rows] @ covariance @ design[rows].T + np.eye(len(rows)), miss)
    residual = data - design @ np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ data)
    assert left.unfitted == pytest.approx(residual[: len(receivers)], abs=2e-3)
    found = left_out(residual[: len(receivers)], left.influence, receivers)[rows]
    assert found @ residual[rows] == pytest.approx(expected, rel=0.01)
    assert np.linalg.norm(found - miss) < 0.01 * np.linalg.norm(miss)
