import json

import numpy as np
import pytest
from inputs.samples import refusal

from sonoshape.inputs.design import read_design
from sonoshape.inputs.shapes import read_shape
from sonoshape.settings import DomainSettings

DOMAIN = DomainSettings(radius=2.0, center=(10.0, 0.0))
OUTER, HOLE = [[0, 0], [3, 0], [3, 3], [0, 3]], [[1, 1], [2, 1], [2, 2], [1, 2]]
EXPORTED = [
    "region,part,value,ring,x,y",
    *(f"1,1,2.0,{n},{x},{y}" for n, ring in enumerate([OUTER, HOLE]) for x, y in ring),
]


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        'noise.std,method.name,domain.center\n0.05,algorithm2,"[0, 1.5]"\n1e-3,,',
        "Plan for Monday\n\nrun;Noise.Std;method.name;domain.center\n1;0,05;algorithm2;[0, 1.5]\n2;0,001\n",
    ],
)
def test_a_design(tmp_path, text):
    expected = [{"noise.std": 0.05, "method.name": "algorithm2", "domain.center": [0, 1.5]}, {"noise.std": 0.001}]
    assert read_design(written(tmp_path, "d.csv", text)) == expected


def test_a_design_of_one_column(tmp_path):
    assert read_design(written(tmp_path, "d.csv", "data.file\na.csv\nb.csv")) == [
        {"data.file": "a.csv"},
        {"data.file": "b.csv"},
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("noise.std,seed\n1,2", "Did you mean method.seed"),
        ("noise.std,noise.std\n1,2", "twice"),
        ("domain.center,method.seed\n[0,1],2", "row 2: 3 cells"),
        ("method.members;method.seed\n1,000;2", "row 2: method.members"),
        ("noise.std", "no runs"),
        ("1,2", "no row names settings"),
    ],
)
def test_a_bad_design_is_named(tmp_path, text, message):
    assert message in refusal(read_design, written(tmp_path, "d.csv", text))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.json", json.dumps({"outlines": [{"adds": 2, "points": OUTER}, {"adds": -2, "points": HOLE}]})),
        (
            "s.geojson",
            json.dumps(
                {
                    "type": "Feature",
                    "properties": {"value": 2},
                    "geometry": {"type": "Polygon", "coordinates": [OUTER + OUTER[:1], HOLE]},
                }
            ),
        ),
        ("s.csv", "\n".join(EXPORTED)),
    ],
)
def test_a_frame_in_each_form(tmp_path, name, text):
    shape = read_shape(written(tmp_path, name, text), DOMAIN)
    assert shape.source_at(np.array([[0.5, 0.5], [1.5, 1.5], [4, 1]])).tolist() == [2, 0, 0]


def test_a_named_shape_is_scaled_to_the_domain():
    assert read_shape("Disc", DOMAIN).source_at(np.array([[10.3, -0.2], [0.15, -0.1]])).tolist() == [1, 0]
    assert "Did you mean taichi" in refusal(read_shape, "tachi", DOMAIN)


@pytest.mark.parametrize(
    "text",
    ["[1]", "{", '{"outlines": []}', '{"outlines": [{"points": [[0, 0], [1, 1]]}]}', '{"outlines": [{"points": "a"}]}'],
)
def test_a_bad_shape_is_named(tmp_path, text):
    assert "s.json" in refusal(read_shape, written(tmp_path, "s.json", text), DOMAIN)
