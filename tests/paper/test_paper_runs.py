import pickle

import numpy as np
import pytest
from paper_support import CENTER, RADIUS, SHAPE, changed, error, overhead, rescaled, ring, simulated

from sonoshape.errors import InputError
from sonoshape.geometry.shapes import Shape, circle, named
from sonoshape.inference.serial import run_serial
from sonoshape.model.methods import method_for
from sonoshape.problem import Paths


def run(problem):
    return run_serial(method_for(problem))


def found(outcome):
    return outcome.variables["probability"].values.argmax(0)


def warnings_of(outcome):
    return [finding.message for finding in outcome.findings]


def differ(a, b):
    return (found(a) != found(b)).sum() / (found(a) > 0).sum()


def test_both_algorithms_find_the_shape_and_stop_at_the_noise():
    (first, steps), (second, _) = (run(changed(simulated(), method={"name": f"algorithm{n}"})) for n in (1, 2))
    assert error(first) < 0.2
    assert differ(first, second) < 0.002
    assert steps[-1].stop.reason == "discrepancy"
    assert first.figures["misfit"] == pytest.approx(1, abs=0.15)
    assert first.findings == ()
    variables = first.variables
    truth = SHAPE.source_at(np.stack(np.meshgrid(variables["x"].values, variables["y"].values), -1))
    assert np.sum((variables["mean_source"].values > 0.5) != truth) < 0.2 * truth.sum()
    assert "mean_source" not in second.variables
    assert np.all(variables["probability"].values.sum(0) == 1)


def test_the_figures_follow_from_the_stored_fit():
    problem = simulated(wavenumbers=np.geomspace(1, 80, 16))  # the top ones are beyond the mesh
    outcome, _ = run(problem)
    residual = problem.measurement.values[0] - outcome.variables["predicted"].values
    misfit = np.sqrt(np.mean(np.abs(residual / outcome.variables["noise"].values) ** 2) / 2)
    unexplained = np.linalg.norm(residual) / np.linalg.norm(problem.measurement.values)
    assert outcome.figures == pytest.approx({"misfit": misfit, "unexplained": unexplained})


def test_single_and_double_precision_agree():
    single, double = (run(changed(simulated(), method={"precision": p}))[0] for p in ("float32", "float64"))
    assert differ(single, double) < 0.002
    assert single.figures == pytest.approx(double.figures, rel=1e-3)


def test_the_units_of_length_and_pressure_do_not_matter():
    problem = simulated()
    data = problem.measurement
    small = {"frequencies": data.frequencies * 1e3, "values": data.values * 1e-6, "std": data.std * 1e-6}
    loud = {"spectrum": data.spectrum * 1e9, "values": data.values * 1e9, "std": data.std * 1e9}
    expected = run(problem)[0]
    assert differ(expected, run(changed(rescaled(problem, 1e-3, 1e-3), measurement=small))[0]) < 0.002
    assert differ(expected, run(changed(problem, measurement=loud))[0]) < 0.002


def test_a_background_and_three_values():
    shape = Shape([circle(CENTER, 0.6), circle((0.4, -0.1), 0.3)], [1.0, 1.5])
    outcome, _ = run(
        simulated(shape, receivers=ring(16), wavenumbers=np.linspace(1, 12, 12), values=(0.5, 1.5, 3.0), std=0.01)
    )
    assert error(outcome, shape) < 0.15


def test_an_array_above_the_source_with_an_echo_and_missing_pairs():
    receivers, k = overhead(16), np.linspace(2, 14, 8)
    paths = Paths(np.stack([receivers, receivers * (1, 1, 2)]), np.stack([np.ones(8), 0.8 * np.exp(0.2j * k)]))
    problem = simulated(receivers=receivers, wavenumbers=k, kernel="point", paths=paths, relative=0.1)
    data = problem.measurement
    kept = np.random.default_rng(0).random(128) < 0.8
    parts = {name: getattr(data, name)[..., kept] for name in ("frequency_index", "receiver_index", "values", "std")}
    assert error(run(changed(problem, measurement=parts))[0]) < 0.2


def test_every_repeat_is_used_and_they_beat_one_recording():
    problem = simulated(std=0.08, repeats=12)
    outcome, steps = run(problem)
    single, _ = run(changed(problem, measurement={"values": problem.measurement.values[:1]}))
    assert len(steps) >= 12
    assert error(outcome) < 0.8 * error(single)


def test_stop_never_runs_to_the_limit_and_stays_finite():
    outcome, steps = run(changed(simulated(), domain={"nodes": 200}, method={"members": 40, "stop": "never"}))
    assert len(steps) == 100
    assert outcome.figures["misfit"] < steps[0].diagnostics["misfit"]


def test_understated_noise_is_seen_outside_the_compressed_data_and_not_fitted():
    problem = simulated(receivers=ring(24), wavenumbers=np.geomspace(1, 10, 24), std=0.05)
    outcome, steps = run(changed(problem, measurement={"std": problem.measurement.std / 4}))
    assert len(steps) < 8
    assert outcome.figures["misfit"] == pytest.approx(4, rel=0.1)
    assert any("fits the data poorly" in warning for warning in warnings_of(outcome))


def test_data_that_no_shape_explains_stall_with_a_warning():
    problem = simulated()
    outcome, steps = run(changed(problem, measurement={"values": problem.measurement.values.conj()}))
    assert steps[-1].stop.reason == "stalled"
    assert any("fits the data poorly" in warning for warning in warnings_of(outcome))


@pytest.mark.parametrize(("repeats", "how"), [(1, "guessed"), (3, "repeats")])
def test_without_a_noise_level_it_estimates_one_and_says_so(repeats, how):
    outcome, _ = run(changed(simulated(std=0.01, repeats=repeats), measurement={"std": None}))
    assert error(outcome) < 0.3
    assert any(how in warning and "noise.std" in warning for warning in warnings_of(outcome))


def test_a_mesh_too_coarse_for_every_frequency_says_so():
    outcome, _ = run(simulated(wavenumbers=np.array([100.0, 200.0])))
    assert any("domain.nodes" in warning for warning in warnings_of(outcome))
    assert not found(outcome).any()


def test_data_drowned_in_noise_give_no_shape():
    outcome, _ = run(simulated(named("disc", CENTER, RADIUS), std=1e3))
    assert any("No source" in warning for warning in warnings_of(outcome))


@pytest.mark.parametrize(
    "tables",
    [
        {"source": {"spectrum": "smooth"}},
        {"source": {"value_ranges": ((0, 0), (1, 2))}},
        {"medium": {"sound_speed_range": (330, 350)}},
        {"measurement": {"unknown_start": True}},
        {"measurement": {"reference": 0}},
    ],
)
def test_unknowns_that_the_paper_cannot_estimate_are_refused(tables):
    with pytest.raises(InputError, match="tempered"):
        method_for(changed(simulated(), **tables))


@pytest.mark.parametrize(("members", "nodes"), [(2, 200), (41, 200), (1000, 5000), (10_000, 50_000), (1000, 10**6)])
def test_blocks_are_even_in_number_and_bounded_in_bytes(members, nodes):
    blocks = method_for(changed(simulated(), domain={"nodes": nodes}, method={"members": members})).blocks
    assert [member for block in blocks for member in block] == list(range(members))
    assert len(blocks) % 2 == 0
    assert len({len(block) for block in blocks[:-1]}) == 1
    assert 4 * nodes * len(blocks[0]) <= 2**27


def test_the_operator_is_shared_by_runs_that_differ_in_the_ensemble_alone():
    problem = simulated()
    method = method_for(problem)
    same = changed(problem, method={"seed": 3, "members": 10, "name": "algorithm1"}, prior={"nu": 2})
    others = [
        simulated(std=0.02),
        simulated(receivers=ring(10, 2.0)),
        changed(problem, medium={"sound_speed": 340.0}),
        changed(problem, source={"thresholds": (0.2,)}),
        changed(problem, method={"precision": "float64"}),
    ]
    assert method_for(same).operator_key == pickle.loads(pickle.dumps(method)).operator_key
    assert len({method_for(each).operator_key for each in [problem, *others]}) == 6
    assert method_for(method.problem).problem.settings == method.problem.settings
