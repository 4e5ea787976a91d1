"""What a file says about itself is used: its medium, its source's plane, and each channel's scale and start."""

import tomllib

import numpy as np
import pytest
import recording_files as rf
import time_domain as td
from inputs.samples import VALUES, grid, load, refusal, table
from recording_files import MICROPHONES, RATE, SAMPLES
from scipy import io
from screening.discs import circle, field

from sonoshape.app.drafting import draft_case
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.case import load_case, read_settings
from sonoshape.verdict import verdict_of

DISK = {"domain.radius": 0.25}
BOUNDS, VIEW = "MetaData/TestAttributes/domainBoundsM", "meta_data_device/general/field_of_view"


def read(path, keys=DISK):
    (case := path.with_name("case.toml")).write_text(f'data.file = "{path.name}"\nmedium.kernel = "point"')
    return load_case(case, keys)


def codes(problem):
    return [finding.code for finding in problem.findings]


def in_order(problem):
    return problem.measurement.receivers[np.argsort([int(name) for name in problem.measurement.names])]


def aiaa(folder, arrays=(), attributes=(), positions=MICROPHONES):
    data = {"MicrophoneData/microphoneDataPa": SAMPLES, "MetaData/ArrayAttributes/microphonePositionsM": positions}
    rate = ("MicrophoneData/microphoneDataPa", "sampleRateHz", RATE)
    rf.hdf5(folder / "a.h5", data | {"MetaData/TestAttributes/run": 1} | dict(arrays), [rate, *attributes])
    return folder / "a.h5"


def ipasc(folder, arrays, positions=MICROPHONES):
    places = {f"meta_data_device/detectors/{n:010d}/detector_position": p for n, p in enumerate(positions)}
    data = {"binary_time_series_data": SAMPLES.T, "meta_data/ad_sampling_rate": RATE}
    rf.hdf5(folder / "a.h5", data | places | arrays)
    return folder / "a.h5"


def matlab(folder, **more):
    io.savemat(folder / "a.mat", {"p": SAMPLES, "fs": RATE, "positions": MICROPHONES} | more)
    return folder / "a.mat"


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: aiaa(folder, {"MeasurementData/speedOfSoundMPerS": [[331.5]]}),
        lambda folder: aiaa(folder, (), [("MetaData/TestAttributes", "speedOfSoundMPerS", 331.5)]),
        lambda folder: ipasc(folder, {"meta_data/speed_of_sound": np.full((4, 1, 4), 331.5)}),
        lambda folder: matlab(folder, medium={"sound_speed": "331,5 m/s"}, c=256),
        lambda folder: matlab(folder, c0=331.5),
    ],
)
def test_a_files_sound_speed_is_used_unless_the_case_has_one(tmp_path, write):
    own, overruled = read(write(tmp_path)), read(write(tmp_path), DISK | {"medium.sound_speed": 343})
    assert (own.settings.medium.sound_speed, codes(own)) == (331.5, ["from-file"]) and "331.5" in own.warnings[0]
    assert (overruled.settings.medium.sound_speed, codes(overruled)) == (343, ["file-overruled"])
    assert verdict_of(own.findings + overruled.findings) == "good"
    assert "sound_speed = 331.5" in draft_case([write(tmp_path)], tmp_path / "case.toml").text


def test_a_sound_speed_in_a_comment_unknown_or_uneven(tmp_path):
    assert load(tmp_path, "# Speed of sound: 1,480 m/s\n" + table()).settings.medium.sound_speed == 1480
    assert not read(ipasc(tmp_path, {"meta_data/speed_of_sound": "None"})).findings
    uneven = read(ipasc(tmp_path, {"meta_data/speed_of_sound": [330.0, 350.0, 360.0]}))
    assert uneven.settings.medium.sound_speed == 345 and verdict_of(uneven.findings) == "doubtful"


def windy(folder, *attributes):
    said = [("machNumber", [0, 0, 0.1]), ("speedOfSoundMPerS", 340), *attributes]
    return aiaa(folder, (), [("MetaData/TestAttributes", *pair) for pair in said], MICROPHONES[:, [0, 2, 1]])


def test_a_files_flow_is_used_unless_the_case_overrules_it(tmp_path):
    keys = DISK | {"source.plane": "xz"}
    problem = read(windy(tmp_path, ("flowType", "uniform flow")), keys)
    assert problem.settings.medium.flow == (0, 0, 34) and set(codes(problem)) == {"from-file"}
    assert "Mach 0.1," in problem.warnings[0]
    assert read(windy(tmp_path), keys | {"medium.sound_speed": 300}).settings.medium.flow == (0, 0, 30)
    still = read(windy(tmp_path), keys | {"medium.flow": (0, 0, 0)})
    assert still.settings.medium.flow == (0, 0, 0) and "file-overruled" in codes(still)


def test_an_open_jet_is_doubtful_until_its_shear_layer_is_stated(tmp_path):
    path, keys = windy(tmp_path, ("flowType", "open jet")), DISK | {"source.plane": "xz"}
    assert verdict_of(read(path, keys).findings) == "doubtful"
    edge = {"medium.shear_layer": {"point": (0, 0.1, 0), "normal": (0, 1, 0)}}
    problem = read(path, keys | edge)
    assert problem.settings.medium.flow == (0, 0, 34) and codes(problem) == ["from-file"]


@pytest.mark.parametrize("turn", [np.array, np.transpose])
def test_a_files_bounds_give_the_offset_and_the_domain(tmp_path, turn):
    path = aiaa(tmp_path, {BOUNDS: turn([[-0.2, -0.1, 0.6], [0.3, 0.2, 0.6]])})
    problem = read(path, {})
    assert problem.settings.domain.box == (-0.2, 0.3, -0.1, 0.2) and codes(problem) == ["from-file"]
    assert np.allclose(in_order(problem), MICROPHONES - [0, 0, 0.6]) and read_settings(tmp_path / "case.toml")
    own = read(path, DISK | {"receivers.offset": [0, 0, 0.4]})
    assert own.settings.domain.box is None and set(in_order(own)[:, 2]) == {0.4} and codes(own) == ["file-overruled"]
    case = tomllib.loads(draft_case([path], tmp_path / "case.toml").text)
    assert (case["receivers"]["offset"], case["domain"]) == ([0, 0, -0.6], {"box": [-0.2, 0.3, -0.1, 0.2]})
    assert set(in_order(read(aiaa(tmp_path, {BOUNDS: turn([[0.1, 0, 0.6]] * 2)})))[:, 2]) == {-0.6}  # one point
    assert "domain.radius is missing" in refusal(read, aiaa(tmp_path), {})


def test_bounds_do_not_move_other_positions_and_a_solid_box_casts_doubt(tmp_path):
    path = aiaa(tmp_path, {BOUNDS: [[-0.2, -0.2, 0.4], [0.2, 0.2, 0.8]]})
    other = read(path, DISK | {"receivers.ring": {"radius": 0.5, "count": 6, "center": [0, 0, 0.6]}})
    assert set(in_order(other)[:, 2]) == {0.6} and codes(other) == ["file-overruled"]
    assert set(in_order(read(path))[:, 2]) == {-0.6} and "plane-guessed" in codes(read(path))


def test_a_field_of_view_in_x1_x3_is_cut_clear_of_the_detectors(tmp_path):
    row = np.c_[np.linspace(-0.2, 0.2, 6), np.full(6, 0.05), np.zeros(6)]
    problem = read(ipasc(tmp_path, {VIEW: [-0.25, 0.25, 0.05, 0.05, 0, 0.4]}, row), {})
    assert problem.settings.source.plane == "xz" and problem.settings.domain.box == (-0.25, 0.25, 0.01, 0.4)
    assert np.allclose(in_order(problem), row * [1, 0, 0])
    around = ipasc(tmp_path, {VIEW: [-0.6, 0.6, 0, 0, -0.6, 0.6]}, MICROPHONES[:, [0, 2, 1]])
    case = tomllib.loads(draft_case([around], tmp_path / "case.toml").text)
    assert case["source"]["plane"] == "xz" and case["domain"]["radius"] < 0.45


def spectra(receivers, given, spectrum="smooth"):
    hertz = np.linspace(400, 2400, 12)
    data = {"frequency": hertz, "receivers": given, "pressure": field(hertz, receivers, [(0.09, -0.12, 0.03)])}
    return problem_from(data, DISK | {"medium.kernel": "point", "source.spectrum": spectrum})


@pytest.mark.parametrize("height", [0, 0.4])
@pytest.mark.parametrize(("plane", "order", "signs"), [("xz", [0, 2, 1], [1, -1, 1]), ("yz", [2, 0, 1], 1)])
def test_an_upright_array_gives_its_plane_to_the_source(plane, order, signs, height):
    ring = circle(12, 0.45, height)
    problem = spectra(ring, ring[:, order] * signs)
    assert (problem.settings.source.plane, codes(problem)) == (plane, ["from-data"])
    assert np.allclose(in_order(problem), ring)


@pytest.mark.parametrize(("spectrum", "code"), [("flat", "from-data"), ("smooth", "plane-guessed")])
def test_an_array_on_a_wall_may_still_hear_a_source_on_the_floor(spectrum, code):
    wall = circle(12, 0.3)[:, [0, 2, 1]] + [0, 0.5, 0.4]
    problem = spectra(wall, wall, spectrum)
    assert problem.settings.source.plane == "xy" and codes(problem) == [code] and np.allclose(in_order(problem), wall)


def test_init_names_the_plane_of_an_upright_array(tmp_path):
    draft = draft_case([matlab(tmp_path, positions=MICROPHONES[:, [0, 2, 1]])], tmp_path / "case.toml")
    (tmp_path / "case.toml").write_text(draft.text)
    assert np.allclose(in_order(load_case(tmp_path / "case.toml")), MICROPHONES)


def test_the_channels_own_starts_are_honoured_to_a_fraction_of_a_sample(tmp_path):
    starts = np.array([0, 7.3, -11.5, 30, 0.4, -2]) / RATE
    sources = td.point_sources(spacing=0.02)
    channels = [
        td.propagated(td.pulse(0.005 - start, 480), MICROPHONES[[n]], *sources) for n, start in enumerate(starts)
    ]
    keys = DISK | {"recording.band": [1000, 6000], "recording.gate": [0.004, 0.009], "recording.window": "rectangular"}
    late = read(matlab(tmp_path, p=np.hstack(channels), t0_us=1e6 * starts), keys | {"recording.start": 11.5 / RATE})
    clean = td.propagated(td.pulse(0.005, 480), MICROPHONES, *sources)
    exact = read(matlab(tmp_path, p=clean), keys | {"recording.start": 0}).measurement.values
    assert np.abs(late.measurement.values - exact).max() < 1e-3 * np.abs(exact).max() and codes(late) == ["from-file"]


def test_tdms_channels_have_their_own_units_and_times(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    def write(units, early):
        with TdmsWriter(tmp_path / "a.tdms") as writer:
            for n, channel in enumerate(SAMPLES.T):
                stamp = np.datetime64("2020-05-04T10:00:00") + np.timedelta64(0 if n == 2 and early else 500, "us")
                said = {"wf_increment": 1 / RATE, "wf_start_time": stamp, "unit_string": units[n % 2]}
                samples = np.roll(channel, 24 * (n == 2 and early)) * (1000 if units[n % 2] == "mV" else 1)
                writer.write_segment([ChannelObject("g", f"ai{n}", samples, said)])
        keys = {"receivers.ring": {"radius": 0.5, "count": 6}, "recording.start": 5e-4 * early}
        keys |= {"recording.gate": [0.004 + 5e-4 * early, 0.009 + 5e-4 * early], "recording.band": [1000, 6000]}
        return read(tmp_path / "a.tdms", DISK | keys)

    exact = write(["V", "V"], False).measurement.values
    assert np.abs(write(["V", "mV"], True).measurement.values - exact).max() < 1e-2 * np.abs(exact).max()
    assert codes(write(["V", "Pa"], False)) == ["units-differ"]


@pytest.mark.parametrize(
    ("heading", "cell", "volts_per_pascal"),
    [
        ("sensitivity [dB re 1 V/µPa]", -180, 1e-3),
        ("Sensitivity (dB re 1V/uPa)", -200, 1e-4),
        ("RVS dB re V/uPa", -160, 1e-2),
        ("sensitivity", -180, 1e-3),
        ("sensitivity_db", -180, 1e-3),
        ("sensitivity [dBV/Pa]", -40, 1e-2),
        ("sensitivity", -40, 1e-2),
        ("sensitivity [mV/MPa]", 450, 4.5e-7),
        ("sensitivity [mV/Pa]", -50, -0.05),
        ("sensitivity", -0.05, -0.05),
    ],
)
def test_a_sensitivity_in_any_of_its_units(tmp_path, heading, cell, volts_per_pascal):
    for key, rows in (("channel", [1, 2, 3, 4]), ("frequency", [10, 10_000]))[: 1 + (volts_per_pascal > 0)]:
        (tmp_path / "cal.csv").write_text(table(f"{key},{heading}", [[row, cell] for row in rows]), "utf-8")
        problem = load(tmp_path, receivers={"calibration": "cal.csv"})
        np.testing.assert_allclose(grid(problem.measurement), VALUES / volts_per_pascal)


def test_sensitivities_of_unclear_unit_are_refused(tmp_path):
    (tmp_path / "cal.csv").write_text("channel,sensitivity\n1,-170\n2,-170\n3,0.05\n4,-170")
    assert "row 4" in refusal(load, tmp_path, receivers={"calibration": "cal.csv"})
