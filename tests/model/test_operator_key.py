from dataclasses import replace

import numpy as np
from tempered_support import field_of, measured, problem_of

from sonoshape.model.methods import method_for
from sonoshape.problem import Paths


def test_the_key_is_short_and_tells_apart_kernels_that_differ_in_one_entry():
    problem, table = problem_of(measured(field_of()), {}), np.ones((4000, 16), complex)
    other = table.copy()
    other[2000, 8] += 1e-12

    def key(radial):
        paths = Paths(problem.measurement.receivers[None], np.ones((1, 16), complex), np.linspace(0.1, 4, 4000), radial)
        return method_for(replace(problem, paths=paths)).operator_key

    assert key(table) == key(table.copy()) != key(other)
    assert len(key(table)) < 64


def test_runs_that_differ_in_the_data_and_the_seed_alone_share_their_operator():
    first, second, third = (
        method_for(problem_of(measured(field_of(), seed=seed), {"method.seed": seed, "medium.sound_speed": speed}))
        for seed, speed in ((0, 343), (1, 343), (0, 340))
    )
    assert first.operator_key == second.operator_key != third.operator_key
