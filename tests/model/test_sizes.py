"""The estimate of memory, against what NumPy allocates."""

import tracemalloc

import numpy as np
import pytest
from tempered_support import SMALL, field_of, measured, ring

from sonoshape.errors import InputError
from sonoshape.execution import plan
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.arrays import problem_from
from sonoshape.model.methods import method_for

FEW = SMALL | {"method.iterations": 4, "method.members": 32, "noise.relative": 0.05}


def table(receivers, hz):
    return {"frequency": hz, "receivers": receivers, "pressure": measured(field_of(receivers=receivers, hz=hz))}


def scattered(rows):
    """Each row has a frequency of its own."""
    x, y = np.resize(ring(rows // 10), (rows, 2)).T
    return {"frequency": np.linspace(100, 2000, rows), "x": x, "y": y, "pressure": np.exp(1j * np.arange(rows))}


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "data",
    [table(ring(4), np.linspace(343, 343e3, 200)), table(ring(160), np.linspace(100, 1500, 160))],
    ids=["many wavelengths", "many values"],
)
def test_the_estimate_bounds_the_peak_and_is_of_its_order(data):
    run_serial(method_for(problem_from(table(ring(6), np.array([200.0, 400])), FEW)))  # loads the compiled code
    cost = (method := method_for(problem_from(data, FEW))).cost
    peak, estimate = peak_of(lambda: run_serial(method)), cost.shared + cost.task + 2 * cost.ensemble
    assert peak < estimate < 6 * peak


@pytest.mark.parametrize(
    "data", [scattered(20_000), table(ring(4), np.linspace(343, 343e3, 1000))], ids=["sparse", "waves"]
)
def test_the_refusal_comes_before_any_large_allocation(data, monkeypatch):
    monkeypatch.setattr(plan, "memory_limit", lambda: 500_000_000)

    def refused():
        with pytest.raises(InputError, match="of memory"):
            plan.plan_for(method_for(problem_from(data, FEW)))

    assert peak_of(refused) < 50_000_000


def test_the_estimate_grows_with_a_covariance_as_the_peak_does():
    def peak_and_estimate(data, settings):
        cost = (method := method_for(problem_from(data, settings))).cost
        return np.array([peak_of(lambda: run_serial(method)), cost.shared + cost.task])

    data, settings = table(ring(25), np.linspace(100, 1500, 60)), SMALL | {"method.iterations": 2, "method.members": 32}
    plain = peak_and_estimate(data, settings | {"noise.std": 1e-3})
    peak, estimate = peak_and_estimate(data | {"covariance": 1e-6 * np.eye(3000)}, settings) - plain
    assert 8 * 3000**2 < peak < estimate < 3 * peak


def test_a_run_ends_though_the_mesh_can_carry_none_of_the_waves():
    data = table(ring(4), np.linspace(200e3, 400e3, 200))
    outcome, _ = run_serial(method_for(problem_from(data, FEW | {"method.iterations": 1})))
    assert np.isfinite(outcome.variables["probability"].values).all()
