from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sonoshape.inference.tempered.checks import left_out
from sonoshape.inference.tempered.sums import Spread
from tempered_support import field_of, measured, problem_of

from sonoshape.inference.serial import merged
from sonoshape.inference.tempered.filter import Tempered
from sonoshape.inference.tempered.kalman import Kalman


@settings(deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=6))
def test_merged_spreads_equal_numpy_for_any_split(sizes):
    samples = 1e3 + np.random.default_rng(0).standard_normal((sum(sizes), 3, 2)) @ (1, 1j)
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
    method = Tempered.of(problem_of(measured(field_of(), 0.3), given | {"method.effort": "standard"}))
    space = method.build_part(0)
    state = method.start(space)
    forecasts = [method.forecast(space, state, 1, method.draw(space, state, block)) for block in method.blocks]
    return method.fit(space, dict(state, freedom=np.array(1000.0)), merged([f.sums for f in forecasts]))


def dense_system(fit):
    """The design matrix over whitened coefficients and the data that it should reproduce, written out in full."""
    linear, space = fit.linearisation, fit.space
    by_lead = np.zeros((len(linear.residual), *linear.site_roots.shape))
    for pair, nodes, piece in linear.jacobian():
        by_lead[:, pair, nodes] = piece.T
    sites = np.flatnonzero(linear.site_roots)
    by_lead = np.concatenate([by_lead, np.diag(linear.site_roots.ravel())[sites].reshape(-1, *by_lead.shape[1:])])
    by_field = np.einsum("rpn,pf->rfn", by_lead, space.leads)
    others = np.pad(linear.responses, ((0, len(sites)), (0, 0)))
    design = np.hstack([(by_field @ space.prior.at_nodes(np.diag(fit.deviations))).reshape(len(by_field), -1), others])
    offset, pull = fit.shared.phi - fit.hyperprior.centre, fit.unknowns.pull(fit.shared.vector)
    data = np.concatenate([linear.residual, linear.site_residual.ravel()[sites]])
    return design, data + np.tensordot(by_field, offset, 2) + others @ pull, offset, pull


def test_the_update_is_the_exact_kalman_posterior_of_the_linearised_problem(fit):
    design, data, offset, pull = dense_system(fit)
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    solution = Kalman(fit.space, fit.linearisation, 512, fit.deviations, offset, pull).solution(0 * fit.fronts.weight)
    assert solution.mean == pytest.approx(covariance @ design.T @ data, abs=2e-3)
    from_prior, from_noise = (
        np.eye(len(covariance)) - solution.gain @ solution.gain.T,
        solution.gain @ solution.noise_map,
    )
    assert from_prior @ from_prior.T + from_noise @ from_noise.T == pytest.approx(covariance, abs=1e-3)


def test_the_jacobian_gives_the_same_update_in_small_pieces(fit, monkeypatch):
    monkeypatch.setattr("sonoshape.inference.tempered.kalman.CHUNK_BYTES", 50_000)
    pieces = replace(fit).solution.mean
    monkeypatch.undo()
    assert pieces == pytest.approx(fit.solution.mean, abs=1e-4)


def test_leaving_a_receiver_out_equals_solving_again_without_it(fit):
    design, data, _, _ = dense_system(fit)
    rows = np.arange(len(fit.linearisation.residual)).reshape(len(fit.weights), -1)[3]
    rest = np.setdiff1d(np.arange(len(data)), rows)
    covariance = np.linalg.inv(design[rest].T @ design[rest] + np.eye(design.shape[1]))
    miss = data[rows] - design[rows] @ covariance @ design[rest].T @ data[rest]
    in_noise = np.tile(fit.weights[3] ** 2 * fit.noise.reference[3, : fit.weights.shape[1]], 2)
    expected = miss / in_noise @ np.linalg.solve(design[rows] @ covariance @ design[rows].T + np.eye(len(rows)), miss)
    residual = data - design @ np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ data)
    at_optimum = replace(fit)
    vars(at_optimum)["kalman"] = copy(fit.kalman)
    at_optimum.kalman.residual = residual[: 2 * fit.weights.size]
    found = left_out(at_optimum, 0 * fit.table.values).misfits[3]
    assert found**2 * len(rows) == pytest.approx(expected, rel=0.01)
