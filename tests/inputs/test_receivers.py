from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs.samples import POSITIONS, ROWS, assert_clean, grid, load, refusal, seeded, table

from sonoshape.inputs.files import Context
from sonoshape.inputs.keys import settings_from
from sonoshape.inputs.receivers import given_receivers, indices_of, numbered

ACOULAR = Path(__file__).parent / "acoular"


def receivers(folder, **keys):
    return given_receivers(settings_from({"domain": {"radius": 1}, "receivers": keys}).receivers, Context(folder))


def from_text(folder, text, name="p.csv"):
    (folder / name).write_text(text)
    return receivers(folder, file=name)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"ring": {"radius": 2, "count": 4, "center": [1, 0, 3]}}, [[3, 0, 3], [1, 2, 3], [-1, 0, 3], [1, -2, 3]]),
        (
            {"ring": {"radius": 20, "count": 2, "start_deg": 90, "step_deg": -90}, "unit": "mm"},
            [[0, 0.02, 0], [0.02, 0, 0]],
        ),
        ({"line": {"first": [0, 1], "last": [2, 1, 4], "count": 3}}, [[0, 1, 0], [1, 1, 2], [2, 1, 4]]),
        ({"grid": {"x": [0, 1], "y": [5, 3], "count": [2, 2], "z": 1}}, [[0, 5, 1], [1, 5, 1], [0, 3, 1], [1, 3, 1]]),
    ],
)
def test_shorthands(tmp_path, keys, expected):
    assert receivers(tmp_path, **keys).positions.tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "0.5 -2\n1.5 0.25",
        "0,5;-2;0\n1,5;0,25;0",
        "0.5, -2\n1.5, 0.25",
        "Mic;X (cm);Y (cm)\nleft;50;-200\nright;150;25",
        "name,channel,x,y\nb,2,1.5,0.25\na,1,0.5,-2",
        ",x,y\n1,1.5,0.25\n0,0.5,-2",
    ],
)
def test_tables_of_positions(tmp_path, text):
    assert from_text(tmp_path, text).positions.tolist() == [[0.5, -2, 0], [1.5, 0.25, 0]]


@seeded(40)
@given(
    st.lists(st.tuples(*[st.integers(-(10**6), 10**6)] * 3), min_size=1, max_size=12), st.randoms(use_true_random=False)
)
def test_numbered_rows_may_come_in_any_order(tmp_path, points, random):
    rows = [[number + 1, *(value / 10 for value in point)] for number, point in enumerate(points)]
    random.shuffle(rows)
    found = from_text(tmp_path, table("Channel,x [mm],y [mm],z [mm]", rows))
    assert found.positions.tolist() == [[value / 10_000 for value in point] for point in points]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("x,y\n1,2\n3,\n5,6", "p.csv", "row 3: a coordinate is missing"),
        ("1,0.5,2\n2,0.7,3", "p.csv", "header row"),
        ("name,x,y\na,1,2\na,3,4", "p.csv", "not unique"),
        ("<MicArray><pos x='1'", "p.xml", "cannot be read as XML"),
        ("<MicArray/>", "p.xml", "no pos elements"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><a><pos x="&b;" y="1"/></a>', "p.xml", "entities"),
    ],
)
def test_bad_positions_are_named(tmp_path, text, name, message):
    assert message in refusal(from_text, tmp_path, text, name)


def test_channels_by_number_name_and_run():
    assert indices_of([2, "4-5", "1-9 by 4"], numbered(9), "key") == [1, 3, 4, 0, 4, 8]
    assert indices_of(["Back", 1], ("front", "back"), "key") == [1, 0]
    assert 'no channel "0"' in refusal(indices_of, [0], numbered(9), "key")
    assert 'no channel "5-2"' in refusal(indices_of, ["5-2"], numbered(9), "key")


def test_data_may_name_receivers_that_another_file_places(tmp_path):
    np.save(tmp_path / "p.npy", POSITIONS - [1, 0])
    content = table("frequency,channel,re,im", [[row[0], n % 4 + 1, *row[3:]] for n, row in enumerate(ROWS)])
    assert_clean(load(tmp_path, content, receivers={"file": "p.npy", "offset": [1, 0]}))
    assert "gives them too" in refusal(load, tmp_path, receivers={"file": "p.npy"})


def acoular(folder, name, **receiver_keys):
    receiver_keys |= {"file": ACOULAR / "array.xml", "offset": [0, 0, -0.4]}
    tables = {"medium": {"kernel": "point"}, "domain": {"radius": 0.2}, "recording": {"band": [500, 4000]}}
    return load(folder, data={"file": ACOULAR / name}, receivers=receiver_keys, **tables).measurement


@pytest.mark.parametrize("name", ["pulse.h5", "pulse.wav"])
def test_acoulars_point_source_comes_back_where_acoular_put_it(tmp_path, name):
    measurement = acoular(tmp_path, name)
    distances = np.linalg.norm(measurement.receivers - [0.1, -0.05, 0], axis=1)
    sources = grid(measurement) * distances * np.exp(-2j * np.pi * np.outer(measurement.frequencies, distances) / 343)
    assert measurement.names[0] == "Point 4"
    np.testing.assert_allclose(sources / sources[:, :1], 1, atol=0.07)  # Acoular rounds delays to 1/16 of a sample


def test_acoulars_calibration_is_applied_as_acoular_applies_it(tmp_path):
    ours = acoular(tmp_path, "pulse.h5", calibration=ACOULAR / "calibration.xml")
    np.testing.assert_allclose(ours.values, acoular(tmp_path, "calibrated.h5").values, rtol=1e-5)
