"""When a run may call itself settled, and what it says when it may not."""

from dataclasses import replace

import numpy as np
import pytest
from tempered_support import begun, field_of, forecasts_of, measured, problem_of, ring, solved, sums_of

from sonoshape.inference.health import finite_forecast
from sonoshape.inference.serial import run_serial
from sonoshape.inference.tempered.members import forecast_of
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.tempered.weighing import MOST_ADMISSIONS, linearised_at, weighed_at
from sonoshape.inference.work import at_once
from sonoshape.model import sizes
from sonoshape.model.methods import method_for

KNOWN = {"noise.relative": 0.05}


def method_of(settings):
    return method_for(problem_of(measured(field_of()), settings))


def test_a_late_iterations_short_step_does_not_pass_for_convergence():
    space, state = begun(method := method_of(KNOWN))
    state = replace(state, phi=state.phi + 0.6)  # far too large a shape
    blocks = [method.draw(space, state.stored(), members) for members in method.blocks]
    width = linearised_at(method.model, space, state, sums_of(method, space, state), False)[0].width
    state = replace(state, schedule=replace(state.schedule, width=width))
    early, late = (method.iterated(at_once(method), [space], state.stored(), n, blocks)[0] for n in (5, 601))
    moved = [np.abs(step.state["phi"] - state.phi).max() for step in (early, late)]
    assert moved[1] <= moved[0]
    assert late.diagnostics["step"] == pytest.approx(early.diagnostics["step"])
    assert late.diagnostics["step"] > method.model.effort.tolerance and late.stop.reason == "stalled"


@pytest.mark.parametrize("change", [{"tolerance": 0.0}, {"streak": 99}], ids=["no small step", "too few small steps"])
def test_a_stalled_run_always_has_a_finding(change, monkeypatch):
    monkeypatch.setitem(sizes.EFFORTS, "quick", replace(sizes.EFFORTS["quick"], patience=14, **change))
    result = solved(measured(field_of()), KNOWN)
    assert result["steps"][-1].stop.reason == "stalled"
    assert result["codes"] & {"unsettled", "nearly-settled"}


def test_a_run_ends_once_its_fit_has_stopped_improving(monkeypatch):
    monkeypatch.setitem(sizes.EFFORTS, "quick", replace(sizes.EFFORTS["quick"], patience=60, tolerance=0.0))
    result = solved(measured(field_of()), KNOWN)
    objectives = [step.diagnostics["objective"] for step in result["steps"]]
    assert result["steps"][-1].stop.reason == "converged" and not result["codes"]
    assert min(objectives[-10:]) > min(objectives[:-10]) - 2


def test_parameters_that_come_and_go_are_not_tested_for_ever():
    space, state = begun(method := method_of(KNOWN))
    sums = sums_of(method, space, state)
    for admissions, tested in ((MOST_ADMISSIONS - 1, True), (MOST_ADMISSIONS, False)):
        state = replace(state, schedule=replace(state.schedule, admissions=admissions))
        assert (0 in weighed_at(method.model, space, state, sums, True, True).scales.values()) == tested


def test_two_members_are_called_too_few():
    assert "few-members" in solved(measured(field_of()), KNOWN | {"method.members": 2})["codes"]


@pytest.mark.parametrize("settings", [KNOWN, {}])
def test_one_receiver_is_called_too_little_and_not_a_wrong_model(settings):
    result = solved(measured(field_of(receivers=ring(1))), settings, receivers=ring(1))
    assert "too-little-data" in result["codes"] and "does not explain" not in result["warnings"]


def test_a_known_spectrum_takes_no_gain_out_of_the_spread():
    def spreads(settings):
        space, state = begun(method := method_of(settings))
        fit = linearised_at(method.model, space, state, sums_of(method, space, state), False)[2]
        own = np.concatenate([forecast.predicted for forecast in forecasts_of(method, space, state)]) * fit.scene.factor
        return fit.spread, own.var(0) / 2

    used, whole = spreads(KNOWN | {"source.amplitude": "uniform"})
    assert used == pytest.approx(whole, rel=1e-3)
    used, whole = spreads(KNOWN | {"source.amplitude": "uniform", "source.spectrum": "free"})
    assert used.sum() < 0.9 * whole.sum()


def test_members_are_found_broken_by_their_own_axis_though_others_are_as_long():
    space, state = begun(method := method_of(KNOWN))
    block, calls = method.draw(space, state.stored(), range(field_of().size)), []

    def spoilt(block):
        calls.append(forecast := forecast_of(space, view_of(method.model, space, state), block))
        forecast.predicted[5] *= np.nan if len(calls) == 1 else 1
        return forecast

    forecast, lost = finite_forecast(spoilt, block, 0, 1)
    assert forecast.predicted.shape == (field_of().size,) * 2
    assert lost == 1 and np.flatnonzero((forecast.block.phi != block.phi).any((1, 2))).tolist() == [5]


def test_lengths_and_pressures_have_their_units():
    variables = run_serial(method_of(KNOWN | {"method.iterations": 1}))[0].variables
    expected = {"predicted": "Pa", "noise": "Pa", "noise_level": "Pa", "prior_length": "m", "area": "m2"}
    assert {name: variables[name].attrs["units"] for name in expected} == expected


def test_the_parts_probabilities_come_from_all_the_members():
    result = solved(measured(field_of(), 1.5), {"noise.std": 0.15, "method.members": 97, "method.iterations": 6})
    counts = 97 * result["count_probability"]
    assert counts == pytest.approx(counts.round(), abs=1e-4) and 0 < counts.max() < 97
