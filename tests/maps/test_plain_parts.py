"""Steady sounds from parts that a map of power misdraws: strips, wide pistons, and parts that share a signal."""

import numpy as np
import pytest
from steady_support import HZ, RECEIVERS, SETTINGS, error_from, nodes_in, points_at, power_of, spiral, steady_data
from tempered_support import SPEED, result_of

from sonoshape.inputs.arrays import problem_from
from sonoshape.model.default import DefaultModel
from sonoshape.start.bodies import Body
from sonoshape.start.parts import Cloud, Regions


def solved(*arguments):
    return result_of(problem_from(steady_data(*arguments), SETTINGS))


def piston(box, receivers=RECEIVERS):
    nodes, areas = nodes_in(box)
    return points_at(nodes, receivers) @ areas[:, None] / areas.sum()


def places(result):
    return np.column_stack([result["part_x"][:, 1], result["part_y"][:, 1]])[np.argsort(result["part_rank"])]


def test_a_strip_that_is_thinner_than_the_mesh_is_one_part_of_its_length():
    aside = spiral() * (0.5, 0.5, 1) + (-0.9, 0, 0)  # from there only its ends are heard
    result = solved([source := piston((-0.3, 0.7, 0.185, 0.215), aside)], aside)
    rows, columns = np.nonzero(result["probability"][1] > 0.5)
    assert places(result) == pytest.approx(np.array([[0.2, 0.2]]), abs=0.005) and not result["codes"]
    assert np.ptp(result["x"][columns]) == pytest.approx(1, abs=0.02) and np.ptp(result["y"][rows]) < 0.08
    assert result["part_area"][0, 0] < 0.03 < result["part_area"][0, 2]
    assert result["part_power"][0, 1] == pytest.approx(power_of(source), rel=0.05)


def test_a_wide_piston_that_shows_only_its_corners_is_drawn_whole():
    aside, box = spiral() * (0.5, 0.5, 1) + (-1.0, -0.8, 0), (-0.1, 0.65, -0.05, 0.55)
    sources = [piston(box, aside), 0.1 * points_at([(-0.6, -0.4)], aside)]
    result = solved(sources, aside)
    assert error_from(result, [box]) < 0.15
    assert result["part_power"][:, 1] == pytest.approx([power_of(own) for own in sources], rel=0.1)


def test_a_machine_that_is_no_box_and_no_ellipse_is_one_part_and_so_is_a_faint_one_beside_it():
    boxes = (-0.1, 0.7, -0.1, 0.2), (0.4, 0.7, 0.2, 0.65), (-0.7, -0.35, -0.6, -0.25)
    sources = [(0.24 * piston(boxes[0]) + 0.135 * piston(boxes[1])) / 0.375, 0.2 * piston(boxes[2])]
    result = solved(sources)
    assert error_from(result, boxes) < 0.15 and not result["codes"]
    assert result["part_power"][:, 1] == pytest.approx([power_of(own) for own in sources], rel=0.1)


def test_a_bodys_axes_are_those_of_the_box_with_its_area_and_proportions():
    corners = (np.array([-2 - 1j, 2 - 1j, 2 + 1j, 1j, -2 + 1j]) * np.exp(0.5j) + 3)[:, None].view(float)
    body = Body(corners, np.empty(0))
    assert body.centre == pytest.approx([3, 0])
    assert np.abs(body.axes @ (1, 1j) * np.exp(-0.5j)) == pytest.approx([2, 1])
    assert body.depths(np.array([(3, 0), (3, 0) + 5 * body.axes[1]])) == pytest.approx([1, -4])


def test_a_lone_piston_is_a_rival_of_a_coherent_picture_that_has_only_its_edges():
    model = DefaultModel.of(problem_from(steady_data([piston((-0.2, 0.6, -0.3, 0.3))]), SETTINGS))
    coherent, (x, y) = model.hypotheses[0], model.mesh.points.T
    u, v = coherent._coarse.points.T
    edges = coherent._search({}, False).given((np.abs(np.abs(u - 0.2) - 0.4) < 0.1) & (np.abs(v) < 0.3))
    pictured, plain = coherent.guesses([[coherent._found(edges, {})]])
    inside = (np.abs(x - 0.2) < 0.4) & (np.abs(y) < 0.3)
    assert np.count_nonzero((plain.phi[0] > 0) != inside) < 0.2 * inside.sum()
    assert plain.fit.unexplained < pictured.fit.unexplained / 2


def test_a_body_that_the_map_lacks_is_found_beside_its_peaks():
    sources = [0.2 * points_at([(-0.6, -0.5)]), 0.3 * piston((0.0, 0.7, 0.0, 0.5))]
    model = DefaultModel.of(problem_from(steady_data(sources), SETTINGS))
    peak = Cloud(np.linalg.norm(model.mesh.points - (-0.6, -0.5), axis=1).argsort()[:3], np.ones(3))
    _, body = Regions(model.mesh, [peak], *model.hypotheses[1]._thin, 0.1).parts()
    assert body.centre == pytest.approx([0.35, 0.25], abs=0.02)
    assert np.hypot(*body.axes.T) == pytest.approx([0.35, 0.25], abs=0.02)


def test_a_small_incoherent_source_fits_and_stays_in_place_under_a_wrong_array():
    true = RECEIVERS + 0.004 * np.random.default_rng(1).standard_normal(RECEIVERS.shape)
    result = solved([points_at(nodes_in((0.27, 0.33, 0.07, 0.13))[0][::5], true)], RECEIVERS, 0.01)
    assert places(result) == pytest.approx(np.array([[0.3, 0.1]]), abs=0.005) and not result["codes"]


def test_parts_that_share_a_signal_beside_an_independent_one_have_their_levels_and_a_finding():
    at = np.array([(-0.5, -0.3), (0.5, 0.0), (0.0, 0.55)])
    first, second, third = (gain * points_at([place]) for place, gain in zip(at, (1, 0.7, 0.5), strict=True))
    result = solved([first + second * np.exp(1j * HZ / 50)[:, None, None], third])
    assert places(result) == pytest.approx(at, abs=0.02) and "shared-signal" in result["codes"]
    assert np.sort(result["part_power"][:, 1]) == pytest.approx(list(map(power_of, (third, second, first))), rel=0.15)


@pytest.mark.parametrize(("receivers", "scale"), [(RECEIVERS, 0.02), (spiral(6), 1)])
def test_waves_far_longer_than_the_domain_and_six_receivers_still_give_a_sources_power(receivers, scale):
    nearer = receivers * scale  # and so, beside the domain, as if the waves were longer
    source = points_at([(0.3 * scale, 0.1 * scale)], nearer)
    result = result_of(problem_from(steady_data([source], nearer), SETTINGS | {"domain.radius": scale}))
    assert result["part_power"][:, 1].sum() == pytest.approx(power_of(source), rel=0.1)


def hiss(box):
    nodes, areas = nodes_in(box)
    return points_at(nodes) * np.sqrt(areas / areas.sum())


@pytest.mark.parametrize("line", [(), (0.15, 0.6, 0.495, 0.505)])
def test_a_loud_incoherent_plate_is_no_wider_than_it_is_with_or_without_a_short_line_beside_it(line):
    sources = [hiss(own) for own in ((-0.5, -0.2, -0.45, -0.2), line) if own]
    result = solved(sources, RECEIVERS, 0.01)
    assert result["part_area"][0, 1] == pytest.approx(0.3 * 0.25, rel=0.1)
    assert result["part_power"][:, 1] == pytest.approx([power_of(own) for own in sources], rel=0.1)


def test_an_incoherent_line_is_a_strip_with_its_ends():
    result = solved([source := hiss((-0.6, 0.7, 0.39, 0.41))])
    rows, columns = np.nonzero(result["probability"][1] > 0.5)
    assert places(result) == pytest.approx(np.array([[0.05, 0.4]]), abs=0.005) and not result["codes"]
    assert np.ptp(result["x"][columns]) == pytest.approx(1.3, abs=0.02) and np.ptp(result["y"][rows]) < 0.08
    assert result["part_power"][0, 1] == pytest.approx(power_of(source), rel=0.05) and not result["part_coherent"].any()


def test_tiny_pistons_that_are_no_discs_do_not_carry_the_sound_speed_and_their_places_away():
    true, deviations = np.array([(0.5, -0.6), (-0.6, -0.2), (-0.1, 0.7)]), []
    boxes = [(x - 0.04, x + 0.04, y - 0.02, y + 0.02) for x, y in true]
    for rng in map(np.random.default_rng, range(3)):
        moved, gains = RECEIVERS + rng.normal(0, 0.005, (32, 3)), np.exp(rng.normal(0, 0.05, (32, 2)) @ [[1], [1j]])
        sources = [size * gains * piston(box, moved) for size, box in zip((1, 0.7, 0.3), boxes, strict=True)]
        result = solved(sources, RECEIVERS, 0.02)
        order = np.argsort(result["part_rank"])
        ends = np.vstack([result["part_x"][order], result["part_y"][order], result["sound_speed"]])
        deviations.append((ends[:, 1] - [*true.T.ravel(), SPEED]) / np.ptp(ends, 1) * 3.29)
    assert np.sqrt(np.mean(np.square(deviations))) < 2  # with exact fields assumed it is over 3
