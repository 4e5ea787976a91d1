import pytest

from sonoshape.inference.work import FAN_OUT, reduced, relayed


class Plan:
    """Each task is its number."""

    def __init__(self):
        self.inputs = []

    def __call__(self, function, *arguments, place=0.0):
        self.inputs.append(arguments)
        return len(self.inputs) - 1


@pytest.mark.parametrize("count", [1, 8, 9, 64, 65, 1000])
def test_a_result_reaches_every_place_and_no_task_serves_many(count):
    plan = Plan()
    senders = relayed(plan, plan(None), count)
    takers = [*senders, *(source for inputs in plan.inputs for source in inputs)]
    assert len(senders) == count and max(map(takers.count, takers)) <= FAN_OUT
    assert all(len(inputs) == 1 for inputs in plan.inputs[1:])


@pytest.mark.parametrize("fan", [2, 4])
@pytest.mark.parametrize("count", [1, 2, 5, 33])
def test_a_reduction_takes_each_leaf_once_and_in_order(count, fan):
    def work(function, *arguments, place=0.0):
        assert 2 <= len(arguments) <= fan
        return [leaf for branch in arguments for leaf in branch]

    assert reduced(work, lambda index: [index], count, fan) == list(range(count))
