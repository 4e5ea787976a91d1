"""An ensemble and an operator that no task holds whole, at small sizes."""

from types import SimpleNamespace

import numpy as np
import pytest
from paper_support import changed, divide, ring, simulated
from toy_method import bits

from sonoshape.errors import InputError
from sonoshape.execution import plan, run
from sonoshape.execution.clusters import Placement, connect
from sonoshape.execution.engine import arrays_in
from sonoshape.inference.method import Block
from sonoshape.inference.serial import run_serial
from sonoshape.inference.work import at_once
from sonoshape.model.methods import method_for
from sonoshape.paper import sizes
from sonoshape.storage.reading import read_arrays


def small(members, name="algorithm1", receivers=3, nodes=200, iterations=2):
    method = {"name": name, "members": members, "iterations": iterations, "stop": "never"}
    return changed(simulated(receivers=ring(receivers)), domain={"nodes": nodes}, method=method, result={"pixels": 512})


def size(value):
    return sum(array.nbytes for array in {id(array): array for array in arrays_in(value)}.values())


def first_iteration(method, work, spoil=lambda block: block):
    operator, state = method.built(work), method.start()
    blocks = [spoil(method.draw(operator[0], state, members).as_stored()) for members in method.blocks]
    step, blocks = method.iterated(work, operator, state, 1, blocks)
    method.concluded(work, operator, step.state, 1, blocks)
    return operator, step, blocks


def recording(method, calls):
    def work(function, *arguments, place=0.0):
        calls.append((function.__name__, arguments, place))
        return function(method, *arguments)

    return work


def test_with_more_directions_than_members_no_task_is_given_half_the_ensemble(monkeypatch):
    divide(monkeypatch, "whole", block=4)
    method, calls = method_for(small(48, "algorithm2", receivers=16, nodes=2000)), []
    operator, _, blocks = first_iteration(method, recording(method, calls))
    names, held = [name for name, _, _ in calls], {id(each) for each in operator}
    given = [size([each for each in own if id(each) not in held]) for _, own, _ in calls[names.index("assemble") + 1 :]]
    assert len(operator[1].hankel.dense) > 48
    assert size(blocks) / 4 < max(given) < size(blocks) / 2


@pytest.mark.parametrize("form", ["spread", "staged"])
def test_no_task_is_given_a_large_operator_and_its_pieces_stay_in_place(form, monkeypatch):
    divide(monkeypatch, form, block=4)
    monkeypatch.setattr(sizes, "SLAB_ROWS", 16)
    method, calls = method_for(small(8, receivers=32, nodes=1000)), []
    (_, shared, *pieces), _, _ = first_iteration(method, recording(method, calls))
    assert (shared.hankel.dense is None) == (form == "staged") and len(pieces) == 32
    assert max(size(own) for name, own, _ in calls if name not in ("merge", "compress")) < size(pieces) / 4
    factors = {id(array) for array in arrays_in(pieces)}  # those two tasks sum Gram matrices, of a bounded size
    given = [size([array for array in arrays_in(own) if id(array) in factors]) for _, own, _ in calls]
    assert max(given) == max(map(size, pieces))
    homes = [{place for _, own, place in calls if any(each is piece for each in own)} for piece in pieces]
    assert homes == [{(index + 0.5) / 32} for index in range(32)]


def test_workers_may_each_have_less_memory_than_the_operator():
    def workers(limit):
        return SimpleNamespace(scheduler_info=lambda n_workers: {"workers": {"one": {"memory_limit": limit}}})

    problem = changed(small(1000, "algorithm2", nodes=200_000), measurement={"receivers": ring(1000)})
    method = method_for(problem)
    assert method.cost.spread > 16e9 and plan.memory_alone(method) > method.cost.spread
    plan.check_workers(method, workers(3e9))
    with pytest.raises(InputError, match="Each worker needs"):
        plan.check_workers(method, workers(2e8))


@pytest.mark.parametrize("form", ["whole", "staged"])
@pytest.mark.parametrize("value", [np.nan, 3e38])
def test_a_broken_member_is_replaced(form, value, monkeypatch):
    def spoil(block):
        phi = block.phi.copy()
        if 0 in block.members:
            phi[1, 0, ::2], phi[1, 0, 1::2] = value, -value
        return Block(block.members, phi)

    divide(monkeypatch, form, block=6)
    method = method_for(small(12))
    with np.errstate(all="ignore"):
        _, step, blocks = first_iteration(method, at_once(method), spoil)
    assert step.diagnostics["replaced"] == 1 and all(np.abs(block.phi).max() < 100 for block in blocks)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with connect(Placement(workers=2), tmp_path_factory.getbasetemp()) as connection:
        yield connection


@pytest.mark.parametrize(("form", "members"), [("staged", 12), ("spread", 60)])
def test_the_bits_are_the_same_everywhere(form, members, tmp_path, monkeypatch, cluster):
    divide(monkeypatch, form, block=members // 4)
    run.start(small(members), tmp_path / "here.zarr")
    run.start(small(members), tmp_path / "there.zarr", cluster)
    assert bits(tmp_path / "here.zarr") == bits(tmp_path / "there.zarr")
    result = read_arrays(tmp_path / "here.zarr", "result")[0]
    for name, variable in run_serial(method_for(small(members)))[0].variables.items():
        np.testing.assert_array_equal(result[name].values, variable.values)


def test_a_checkpoint_of_other_blocks_resumes(tmp_path, monkeypatch):
    run.start(small(60, iterations=1), tmp_path / "run.zarr")
    expected = run_serial(method_for(small(60)))[0].variables["predicted"].values
    divide(monkeypatch, "whole", block=8)
    run.resume(tmp_path / "run.zarr", overrides={"method.iterations": 2})
    found = read_arrays(tmp_path / "run.zarr", "result")[0]["predicted"].values
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)
