"""What the data cannot decide must be in the intervals, in the map or in the verdict."""

from dataclasses import replace

import numpy as np
import pytest
from steady_support import RECEIVERS, SETTINGS, machines, nodes_in, points_at, power_of, spiral, steady_data
from tempered_support import HZ, SMALL, SPEED, TWO, begun, error, field_of, measured, near, problem_of, result_of, ring

from sonoshape.geometry.shapes import Shape
from sonoshape.inference.method import Block
from sonoshape.inference.tempered.modes import drawn, with_rivals
from sonoshape.inference.tempered.state import State
from sonoshape.inputs.arrays import problem_from
from sonoshape.labelled import labelled
from sonoshape.model.common_errors import widened
from sonoshape.model.methods import method_for
from sonoshape.simulator.scatterer import scattered_field
from sonoshape.verdict import NOTES

BLIND, STATED = {"source.spectrum": "smooth"}, {"medium.sound_speed": SPEED}
AREA, X = sum(np.pi * radius**2 for _, radius, _ in TWO), [centre[0] for centre, _, _ in TWO]


def solved(field, settings, receivers=None, hz=HZ, noise=0.02):
    return result_of(problem_of(measured(field, noise), settings, receivers, hz))


def is_good(result):
    return not result["codes"] - NOTES


def test_from_afar_the_default_sound_speed_leaves_the_size_open():
    far = ring(24, 12.0)
    result = solved(field_of(receivers=far, speed=350.0), BLIND, far)
    assert near(result["sound_speed"], 350.0) and near(result["area"], AREA) and near(result["part_x"], X)
    assert np.ptp(result["area"]) / AREA == pytest.approx(2 * np.ptp(result["sound_speed"]) / SPEED, rel=0.35)


def test_only_a_speed_that_nobody_stated_and_no_time_tells_has_a_range():
    cases = BLIND, BLIND | STATED, {}, {"method.name": "algorithm2", "method.effort": "standard"}
    ranges = [problem_of(field_of(), own).settings.medium.sound_speed_range for own in cases]
    assert ranges == [(331, 355), None, None, None]


def test_a_stated_sound_speed_is_mended():
    result = solved(field_of(speed=351.0), STATED)
    assert near(result["sound_speed"], 351.0) and error(result) < 0.015 and is_good(result)


def test_a_stated_sound_speed_that_is_far_off_is_doubted():
    assert "array-errors" in solved(field_of(speed=366.0), BLIND | STATED | {"receivers.pose_tolerance": 0})["codes"]


@pytest.mark.parametrize(("radius", "speed"), [(2.06, SPEED), (2.025, SPEED), (2.0, SPEED / 1.03)])
def test_a_rings_radius_and_the_sound_speed_cannot_be_told_apart_so_the_intervals_hold_both(radius, speed):
    result = solved(field_of(receivers=ring(24, radius), speed=speed), BLIND | STATED, ring(24, 2.0))
    assert {"sound_speed", "pose_scale"} <= result.keys()
    assert near(result["area"], AREA) and near(result["part_x"], X)


def test_a_stated_speed_that_no_data_can_test_keeps_a_doubt_and_one_that_they_confirm_does_not():
    blind, timed = solved(field_of(speed=SPEED / 1.005), BLIND | STATED), solved(field_of(), STATED)
    assert near(blind["area"], AREA) and near(blind["part_x"], X) and is_good(blind)
    assert np.ptp(timed["area"]) < np.ptp(blind["area"]) / 2


def test_a_speed_beyond_its_range_settles_on_the_bound():
    result = solved(field_of(speed=356.0), {"medium.sound_speed_range": (330, 353), "source.amplitude": "uniform"})
    assert result["sound_speed"][1] == pytest.approx(353, abs=0.5) and "unsettled" not in result["codes"]


def test_a_level_is_no_surer_than_the_gains_of_the_receivers_that_hear_it():
    problem = problem_of(field_of(), {})
    even = problem.measurement
    narrow = replace(problem, measurement=replace(even, values=even.values * (even.receiver_index == 0)))
    names = "part_power", "part_level", "gain_error"
    result = {name: labelled(("quantile",), np.full(3, 0.5), "1", "") for name in names}
    each, few = (np.ptp(widened(own, result)["part_level"].values) / 3.29 for own in (problem, narrow))
    assert few == pytest.approx(0.5, rel=0.01) and each < 2 * few / np.sqrt(len(even.receivers))
    dead = result | {"gain_error": labelled(("quantile",), np.full(3, 7.0), "1", "")}
    assert np.ptp(widened(problem, dead)["part_level"].values) / 3.29 < 1


def test_waves_too_long_for_a_hole_make_the_outline_doubtful_and_short_ones_do_not():
    annulus = [((0.1, 0.0), 0.45, 1.0), ((0.1, 0.0), 0.25, -1.0)]
    assert "unresolved" in solved(field_of(annulus, hz=HZ / 6), BLIND | STATED, hz=HZ / 6)["codes"]
    result = solved(field_of(annulus), STATED)
    assert is_good(result) and error(result, annulus) < 0.03


def test_long_waves_of_a_known_spectrum_give_the_area_and_no_gain():
    disc = [((0.2, 0.0), 0.25, 1.0)]
    result = solved(
        field_of(disc, hz=HZ / 8), STATED | {"noise.relative": 0.02, "method.effort": "standard"}, hz=HZ / 8
    )
    assert result["figures"]["amplitude"] == "uniform" and "gain" not in result
    assert result["area"][1] == pytest.approx(np.pi * 0.25**2, rel=0.02)


def test_a_soft_obstacles_narrow_notch_is_in_the_map_and_in_the_area():
    outline = np.array([(-4, -4), (4, -4), (4, 4), (1.5, 4), (1.5, -2), (-1.5, -2), (-1.5, 4), (-4, 4)]) / 10
    hz, emitters, receivers = np.array([2.0, 4.0, 6.0, 8.0]) * SPEED / (2 * np.pi), ring(8, 2.0), ring(16, 1.7)
    field = scattered_field(Shape([outline], [1.0]), None, hz, SPEED, emitters, receivers)
    pressure = measured(field.reshape(len(hz), -1), 0.03).reshape(field.shape).swapaxes(1, 2)
    data = {"frequency": hz, "emitters": emitters, "receivers": receivers, "pressure": pressure}
    result = result_of(problem_from(data, SMALL | {"scatterer.kind": "soft", "method.effort": "standard"}))
    assert result["probability"][0, len(result["y"]) // 2, len(result["x"]) // 2] > 0.05
    assert result["area"][0] < 0.64 - 0.18 < result["area"][2]


def test_rivals_share_the_members_by_their_evidence_and_survive_a_checkpoint():
    method = method_for(problem_of(measured(field_of()), {"method.members": 200}))
    space, first = begun(method)
    other = replace(first, phi=0.3 - np.linalg.norm(method.mesh.points - (0.3, -0.5), axis=1)[None])
    state = State.of(with_rivals([first, first, other, other], [0.0, 1.0, 5 * np.log(3), 6.0]).stored())
    assert [own.schedule.share for own in state.rivals] == [pytest.approx(0.25)]
    block = method.draw(space, state.stored(), range(200))
    own, rival = drawn(method.model, space, state, block)
    assert own[0].tolist() == [*range(150)] and rival[0].tolist() == [*range(150, 200)]
    assert rival[2].mean(0) == pytest.approx(other.phi, abs=1e-5)
    part = [phi for *_, phi in drawn(method.model, space, state, Block(range(140, 160), block.phi[140:160]))]
    assert np.concatenate(part) == pytest.approx(np.concatenate([own[2], rival[2]])[140:160], abs=1e-5)


def test_the_residuals_picture_shows_what_the_values_cannot_draw():
    plain, lacking = (
        solved(field_of([*TWO, *more]), STATED | {"source.amplitude": "uniform"}, noise=0.05)
        for more in ([], [((0.2, -0.55), 0.15, -1.0)])
    )
    assert np.abs(plain["residual_image"]).max() < 0.06 and is_good(plain)
    row, column = np.unravel_index(lacking["residual_image"].argmin(), lacking["image"].shape)
    assert np.hypot(lacking["x"][column] - 0.2, lacking["y"][row] + 0.55) < 0.15
    assert lacking["residual_image"].min() < 0.5 * lacking["image"].min() and not is_good(lacking)


def test_errors_that_do_not_focus_in_the_domain_only_widen_the_intervals():
    receivers = ring(192)
    angles = np.arctan2(*receivers.T[::-1])
    late = np.exp(1j * np.linspace(0.02, 0.2, 16)[:, None] * np.sin(11 * angles + 3 * np.sin(2 * angles)))
    result = solved(field_of(receivers=receivers) * late, STATED, receivers)
    assert result["codes"] == {"wider-intervals"} and near(result["area"], AREA)


def test_a_small_l_that_moves_as_one_is_no_box():
    limbs = (0.1, 0.5, 0.1, 0.28), (0.1, 0.28, 0.28, 0.5)
    source = sum(points_at(nodes) @ areas[:, None] for nodes, areas in map(nodes_in, limbs))
    result = result_of(problem_from(steady_data([source], noise=0.02), SETTINGS | STATED))
    x, y = (np.abs(result[axis] - 0.42).argmin() for axis in "xy")
    assert result["probability"][1, y, x] < 0.5
    assert result["area"][1] == pytest.approx(0.4 * 0.18 + 0.18 * 0.22, rel=0.2)


def test_a_level_allows_for_the_gain_that_the_channels_have_in_common():
    gains = 10 ** ((np.random.default_rng(1).normal(0, 1.5, (len(RECEIVERS), 1)) + 0.3) / 20)
    result = result_of(problem_from(steady_data([gains * own for own in machines()]), SETTINGS | STATED))
    assert near(result["part_power"], [power_of(own) for own in machines()])


def test_the_phases_of_a_large_array_do_not_carry_points_away():
    receivers, places = spiral(160) * (0.5, 0.5, 2.5), np.array([(-0.55, 0.3), (0.6, -0.4)])
    phases = np.exp(0.05j * np.random.default_rng(0).standard_normal((160, 1)))
    result = result_of(problem_from(steady_data([phases * points_at(places, receivers)], receivers, 0.01), SETTINGS))
    assert near(result["part_x"][np.argsort(result["part_x"][:, 1])], places[:, 0])
    assert near(result["sound_speed"], SPEED) and "unsettled" not in result["codes"]
