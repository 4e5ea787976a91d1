from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tempered_support import field_of, measured, problem_of

from sonoshape.inference.serial import first_state, merged
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.state import State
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


@pytest.fixture(scope="module")
def fit():
    given = {
        "domain.nodes": 150,
        "method.precision": "float64",
        "source.spectrum": "smooth",
        "source.values": (0, 1, 2),
    }
    problem = problem_of(measured(field_of(), 0.3), given | {"method.effort": "standard"})
    method = tempered(problem, without=frozenset({"steepening"}))
    space = method.build_part(0)
    stored = first_state(method, space)
    forecasts = [method.forecast(space, stored, 1, method.draw(space, stored, block)) for block in method.blocks]
    state = State.of(stored)
    state = replace(state, schedule=replace(state.schedule, freedom=1000.0))
    return Fit(method.model, space, state, merged([forecast.sums for forecast in forecasts]))


def dense_system(fit):
    """The design matrix over whitened coefficients and entries, and the data that it should reproduce, in full."""
    linear, space, (precision, shift) = fit.linearised, fit.space, fit.sites.reshape(2, -1)
    by_lead = np.zeros((len(linear.residual), *fit.boundary.weight.shape))
    for pair, weights in enumerate(fit.boundary.weight):
        nodes = np.flatnonzero(weights > 0)
        by_lead[:, pair, nodes] = linear.whitened(linear.jacobian(fit.boundary.clouds(pair, nodes), nodes)).T
    sites = fit.solution.sites
    by_lead = np.concatenate([by_lead, np.diag(np.sqrt(precision))[sites].reshape(-1, *by_lead.shape[1:])])
    by_field = np.einsum("rpn,pf->rfn", by_lead, space.levels.leads)
    columns = linear.columns.values()
    others = np.pad(np.concatenate([own.responses for own in columns]).T, ((0, len(sites)), (0, 0)))
    design = np.hstack([(by_field @ space.prior.at_nodes(np.diag(fit.deviations))).reshape(len(by_field), -1), others])
    offset, entries = fit.state.phi - fit.model.hyperprior.centre, np.concatenate([own.entries for own in columns])
    of_sites = (shift - precision * fit.boundary.mean.ravel())[sites] / np.sqrt(precision[sites])
    return design, np.r_[linear.residual, of_sites] + np.tensordot(by_field, offset, 2) + others @ entries


def mean_of(fit):
    entries = [step + fit.linearised.columns[name].entries for name, step in fit.steps().items()]
    return np.concatenate([(fit.modes / fit.deviations).ravel(), *entries])


def test_the_update_is_the_exact_kalman_posterior_of_the_linearised_problem(fit):
    design, data = dense_system(fit)
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    assert mean_of(fit) == pytest.approx(covariance @ design.T @ data, abs=2e-3)
    solution, count = fit.solution, len(fit.solution.gain)
    from_prior = np.eye(count) - solution.gain @ solution.gain.T
    from_noise = solution.gain @ np.hstack([solution.of_data, solution.of_sites, solution.of_parameters])
    assert from_prior @ from_prior.T + from_noise @ from_noise.T == pytest.approx(covariance[:count, :count], abs=1e-3)
    assert fit.posterior.covariance == pytest.approx(covariance[count:, count:], abs=1e-3)


def test_the_jacobian_gives_the_same_update_in_small_pieces(fit, monkeypatch):
    monkeypatch.setattr("sonoshape.inference.tempered.kalman.CHUNK_BYTES", 50_000)
    pieces = mean_of(replace(fit))
    monkeypatch.undo()
    assert pieces == pytest.approx(mean_of(fit), abs=1e-4)


def test_leaving_a_receiver_out_equals_solving_again_without_it(fit):
    design, data = dense_system(fit)
    receivers = np.repeat(fit.linearised.data.receiver[fit.linearised.kept], 2)
    rows = np.flatnonzero(receivers == 3)
    rest = np.setdiff1d(np.arange(len(data)), rows)
    covariance = np.linalg.inv(design[rest].T @ design[rest] + np.eye(design.shape[1]))
    miss = data[rows] - design[rows] @ covariance @ design[rest].T @ data[rest]
    expected = miss @ np.linalg.solve(design[rows] @ covariance @ design[rows].T + np.eye(len(rows)), miss)
    residual = data - design @ np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ data)
    found = left_out(residual[: len(receivers)], fit.influence, receivers)[rows]
    assert found @ residual[rows] == pytest.approx(expected, rel=0.01)
    assert np.linalg.norm(found - miss) < 0.01 * np.linalg.norm(miss)
