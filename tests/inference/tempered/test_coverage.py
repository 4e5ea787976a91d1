"""90% intervals must hold the truth about nine times in ten, for each kind of source."""

import numpy as np
import pytest
from scipy.stats import binom
from steady_support import HZ, RECEIVERS, SETTINGS, nodes_in, points_at, power_of, steady_data
from tempered_support import SMALL, field_of, level_of, measured, problem_of, result_of

from sonoshape.inputs.arrays import problem_from

CENTRES = np.array([(-0.4, -0.2), (0.4, 0.3)])


def discs(rng, seed, centres):
    radii = rng.uniform((0.28, 0.18), (0.34, 0.24))
    field = field_of([(centre, radius, 1.0) for centre, radius in zip(centres, radii, strict=True)])
    std = np.broadcast_to(0.15 * level_of(field), field.shape)
    settings = SMALL | {"method.effort": "standard", "method.seed": seed}
    return problem_of(measured(field, 0.15, seed), settings, std=std), "part_area", np.pi * radii**2


def boxes_of(rng, centres):
    halves = rng.uniform(0.18, 0.3, (2, 2))
    boxes = np.stack([centres - halves, centres + halves], -1).reshape(2, 4)
    return [points_at(nodes) @ areas[:, None] for nodes, areas in map(nodes_in, boxes)], 4 * halves.prod(1)


def boxes_of_unknown_spectrum(rng, seed, centres):
    fields, areas = boxes_of(rng, centres)
    data = {"frequency": HZ, "receivers": RECEIVERS, "pressure": measured(sum(fields)[..., 0], 0.15, seed)}
    return problem_from(data, SETTINGS | {"source.spectrum": "smooth", "medium.sound_speed": 343}), "part_area", areas


def machines(rng, seed, centres):
    fields, areas = boxes_of(rng, centres)
    return (
        problem_from(steady_data(fields, noise=1, seed=seed), SETTINGS | {"medium.sound_speed": 343}),
        "part_area",
        areas,
    )


def points(rng, seed, centres):
    fields = [rng.uniform(0.5, 1) * points_at(own[None]) for own in centres]
    problem = problem_from(steady_data(fields, noise=1, seed=seed), SETTINGS | {"medium.sound_speed": 343})
    return problem, "part_power", [power_of(own) for own in fields]


@pytest.mark.parametrize(("kind", "runs"), [(discs, 16), (boxes_of_unknown_spectrum, 10), (machines, 10), (points, 10)])
def test_ninety_percent_intervals_cover_ninety_percent(kind, runs):
    """Those of two distant parts are nearly independent. True ones pass 99 times in 100, and those of 70% seldom."""
    hits = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        centres = CENTRES + rng.uniform(-0.05, 0.05, (2, 2))
        problem, size, sizes = kind(rng, seed, centres)
        result = result_of(problem)
        order = np.argsort(result["part_x"][:2, 1])
        for name, truth in ((size, sizes), ("part_x", centres[:, 0]), ("part_y", centres[:, 1])):
            hits += list((result[name][order, 0] < truth) & (truth < result[name][order, 2]))
    least = binom.ppf(0.01, len(hits), 0.9)
    assert len(hits) == 6 * runs and binom.sf(least - 1, len(hits), 0.7) < 0.06
    assert sum(hits) >= least
