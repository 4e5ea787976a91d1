"""Whole runs in stated media and with wrong arrays. The data come from the formulas here, not from the transfer."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from steady_support import BOXES, HZ, RECEIVERS, SETTINGS, error_from, nodes_in, spiral, steady_data
from tempered_support import SPEED, measured, near, result_of

import sonoshape
from sonoshape.inputs.arrays import problem_from

MACH, FLOOR = np.array([0.15, 0, 0]), {"point": (0, -1.8, 0), "normal": (0, 1, 0), "factor": 0.9}
WINDY_FLOOR = {"medium.flow": MACH * SPEED, "medium.walls": [FLOOR]}
TILT = Rotation.from_rotvec([0.04, -0.03, 0])
TILTED = TILT.apply(RECEIVERS - RECEIVERS.mean(0)) + RECEIVERS.mean(0) + (0, 0, 0.05)


def green(places, receivers, mach=0 * MACH, floor=0.0, speed=SPEED, hz=HZ):
    """(frequency, receiver, point)"""
    total, thin = 0, 1 - mach @ mach
    for factor, ends in ((1, receivers), (floor, receivers * (1, -1, 1) - (0, 3.6, 0))):
        steps = ends[:, None] - np.pad(places, ((0, 0), (0, 1)))
        reach = np.sqrt((steps @ mach) ** 2 + thin * (steps**2).sum(-1))
        total += factor * np.exp(2j * np.pi * hz[:, None, None] / speed * (reach - steps @ mach) / thin) / reach
    return total / (4 * np.pi)


def boxes(receivers=RECEIVERS, **medium):
    return [green(nodes, receivers, **medium) @ areas[:, None] for nodes, areas in map(nodes_in, BOXES)]


def spectra(fields):
    return {"frequency": HZ, "receivers": RECEIVERS, "pressure": measured(sum(fields)[..., 0], 0.03)}


def assert_tilt_found(result):
    found = [result[name][1] for name in ("pose_tilt_x", "pose_tilt_y", "pose_distance")]
    assert found == pytest.approx([0.04, -0.03, 0.05], abs=0.006)


def test_independent_parts_in_a_wind_over_a_floor_under_a_tilted_array():
    result = result_of(problem_from(steady_data(boxes(TILTED, mach=MACH, floor=0.9)), SETTINGS | WINDY_FLOOR))
    assert result["figures"]["coherence"] == "independent" and error_from(result) < 0.05
    assert_tilt_found(result)


def test_a_flow_that_is_not_stated_is_found_and_named():
    result = result_of(problem_from(spectra(boxes(mach=MACH * 2 / 3)), SETTINGS | {"medium.sound_speed": SPEED}))
    assert "flow" in result["codes"] and result["flow_x"][1] == pytest.approx(0.1 * SPEED, rel=0.25)
    assert abs(result["flow_y"][1]) < 0.02 * SPEED


def test_independent_parts_tell_the_sound_speed_and_each_channels_gain():
    gains = 10 ** (np.random.default_rng(0).normal(0, 1.5, (len(RECEIVERS), 1)) / 20)
    data = steady_data([gains * own for own in boxes(speed=331.0)])
    result = result_of(problem_from(data, SETTINGS | {"medium.sound_speed_range": (320, 365)}))
    assert result["sound_speed"][1] == pytest.approx(331, abs=1.5) and error_from(result) < 0.05
    assert result["gain_error"][1] == pytest.approx(20 * np.log10(gains).std(), rel=0.15)


def test_a_small_incoherent_part_tells_the_speed_only_as_well_as_the_wavefronts_curvature_does():
    stated, box, tolerance = RECEIVERS * (1, 1, 3), (0.33, 0.67, 0.33, 0.67), 0.015
    (nodes, areas), true = nodes_in(box), stated + np.random.default_rng(1).normal(0, tolerance, stated.shape)
    keys = {"receivers.position_tolerance": tolerance, "medium.sound_speed_range": (SPEED - 30, SPEED + 30)}
    data = steady_data([green(nodes, true) * np.sqrt(areas)], stated, noise=0.01)
    result = result_of(problem_from(data, SETTINGS | keys))
    paths = np.linalg.norm(stated - (0.5, 0.5, 0), axis=1)
    curvature = np.linalg.lstsq(np.c_[(stated[:, :2] - 0.5) / paths[:, None], paths**0], paths)[1][0]
    deviation = (curvature / (tolerance * SPEED) ** 2 + 12 / 60**2) ** -0.5
    assert np.ptp(result["sound_speed"]) / 3.29 == pytest.approx(deviation, rel=0.2)
    assert near(result["sound_speed"], SPEED) and near(result["part_x"], 0.5) and near(result["part_y"], 0.5)


def test_a_large_array_of_microphones_has_its_channels_errors_too():
    many, places = spiral(140), np.array([(-0.3, 0.2)])
    phases = np.random.default_rng(0).normal(0, 0.1, (len(many), 1))
    result = result_of(problem_from(steady_data([np.exp(1j * phases) * green(places, many)], many), SETTINGS))
    assert result["phase_error"][1] == pytest.approx(phases.std(), rel=0.15) and near(result["part_x"], places[:, 0])


def test_a_points_interval_allows_for_the_arrays_tilt():
    places, tolerance = np.array([(-0.3, 0.2), (0.45, -0.35)]), {"receivers.pose_tolerance": 0.05}
    exact, tilted = (
        result_of(problem_from(steady_data([green(places, receivers)]), SETTINGS | keys))
        for receivers, keys in ((RECEIVERS, {}), (TILTED, tolerance))
    )
    assert near(tilted["pose_tilt_y"], -0.03) and near(tilted["pose_distance"], 0.05)
    assert near(tilted["part_x"][np.argsort(tilted["part_x"][:, 1])], places[:, 0])
    assert np.all(np.ptp(tilted["part_x"], axis=1) > 1.5 * np.ptp(exact["part_x"], axis=1))


def test_a_users_own_floor_leaves_the_pose_to_be_inferred():
    kernel = sonoshape.Kernel(images=[sonoshape.Image.plane(**FLOOR)])
    result = result_of(problem_from(spectra(boxes(TILTED, floor=0.9)), SETTINGS, kernel))
    assert error_from(result) < 0.05
    assert_tilt_found(result)


def test_parts_with_their_own_delays_under_a_tilted_array_are_not_taken_for_one_source_with_clutter():
    hz = np.linspace(HZ[0], 1.7 * HZ[-1], 36)
    first, second = boxes(TILTED, hz=hz)
    data = spectra([first, second * np.exp(2j * np.pi * hz * 1e-3)[:, None, None]]) | {"frequency": hz}
    result = result_of(problem_from(data, SETTINGS | {"source.spectrum": "smooth"}))
    assert error_from(result) < 0.1


def test_a_small_source_with_a_free_spectrum_is_not_lost_in_the_members_spread():
    box = (0.5, 0.7, 0.2, 0.4)
    nodes, areas = nodes_in(box)
    result = result_of(problem_from(steady_data([green(nodes, RECEIVERS) @ areas[:, None]], noise=0.01), SETTINGS))
    assert error_from(result, [box]) < 0.25


def test_each_channels_clock_is_found():
    late = np.random.default_rng(1).normal(0, 7e-5, (len(RECEIVERS), 1))
    data = spectra([own * np.exp(2j * np.pi * HZ[:, None, None] * late) for own in boxes()])
    result = result_of(problem_from(data, SETTINGS | {"method.effort": "standard", "method.members": 64}))
    assert result["clock_error"][1] == pytest.approx(np.sqrt(np.mean(late**2)), rel=0.1) and error_from(result) < 0.05


def test_a_tolerance_is_honoured_on_a_small_straight_array():
    line = np.column_stack([np.linspace(-1.5, 1.5, 5), np.full(5, -1.3), np.zeros(5)])
    data = {"frequency": HZ, "receivers": line, "pressure": measured(sum(boxes(line))[..., 0])}
    tolerances = {"receivers.pose_tolerance": 0.01, "receivers.gain_tolerance_db": 1, "receivers.clock_tolerance": 1e-5}
    result = result_of(problem_from(data, SETTINGS | tolerances | {"method.iterations": 2}))
    assert {"pose_scale", "gain_error", "clock_error"} <= result.keys()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("method", "wrong", "missed"), [("tempered", 0.05, 0.03), ("algorithm2", 0.2, 0.15)])
def test_each_method_finds_the_shape_in_the_media_and_predicts_through_them(method, wrong, missed):
    settings = SETTINGS | WINDY_FLOOR | {"method.name": method, "noise.relative": 0.03}
    run = sonoshape.run(spectra(boxes(mach=MACH, floor=0.9)), settings=settings, progress=False)
    assert error_from({name: run.result[name].values for name in ("x", "y", "probability")}) < wrong
    elsewhere, hz = np.array([(2.0, 0.5, 0.6), (-0.2, -1.0, 2.0)]), np.array([600.0, 300.0])
    exact = sum(boxes(elsewhere, mach=MACH, floor=0.9, hz=hz))[..., 0]
    assert np.linalg.norm(run.predict(elsewhere, hz).pressure.values - exact) < missed * np.linalg.norm(exact)


@pytest.mark.parametrize("scene", [(), "one-mode"])
def test_simulate_takes_the_media_and_passes_them_on(scene, tmp_path):
    left, right, bottom, top = BOXES[0]
    corners, (nodes, areas) = [(left, bottom), (right, bottom), (right, top), (left, top)], nodes_in(BOXES[0])
    given = {"receivers": RECEIVERS, "frequencies": HZ, "kernel": "point", "center": (0, 0), "radius": 1, "noise": 0}
    data = sonoshape.simulate(corners, settings=WINDY_FLOOR, scene=scene, out=tmp_path, **given)
    areas = areas * np.sin(np.pi * (nodes - (left, bottom)) / (right - left, top - bottom)).prod(1) ** bool(scene)
    exact = green(nodes, np.column_stack([data.x, data.y, data.z]), MACH, 0.9) @ areas
    assert np.linalg.norm(data.pressure.values - exact) < 3e-3 * np.linalg.norm(exact)
    for case in (data, tmp_path / "case.toml"):
        said = repr(sonoshape.check(case, settings={"noise.relative": 0.05}))
        assert "flow (51.45, 0, 0) m/s; wall, factor 0.9, from (0, -1.8, 0) m" in said


def test_what_a_model_cannot_honour_is_refused():
    def key_of(function, *arguments, **more):
        with pytest.raises(sonoshape.InputError) as raised:
            function(*arguments, **more)
        return raised.value.key

    data, own = spectra(boxes()), sonoshape.Kernel(images=[sonoshape.Image.plane(**FLOOR)])
    assert key_of(sonoshape.run, data, settings=SETTINGS | WINDY_FLOOR, kernel=own) == "medium.flow"
    paper = {"method.name": "algorithm2", "receivers.gain_tolerance_db": 1}
    assert key_of(sonoshape.run, data, settings=SETTINGS | paper) == "method.name"
    assert key_of(sonoshape.simulate, "disc", settings={"noise.std": 1}) == "noise.std"
    operator, dipole = sonoshape.Operator(np.transpose), {"domain.radius": 1, "source.dipole": (1, 0)}
    assert key_of(sonoshape.run, {"values": [1, 2]}, settings=dipole, operator=operator) == "source.dipole"
