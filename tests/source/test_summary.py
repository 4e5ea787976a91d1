from dataclasses import replace

import numpy as np
import pytest

from sonoshape.geometry.domains import Disk
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.sources import Sources
from sonoshape.source.tally import Tally

MESH, VALUES = mesh_of(Disk((0.0, 0.0), 1.0), 4000), np.array([0.0, 1.0])
X, Y = MESH.points.T
LEFT, RIGHT = 0.3 - np.hypot(X + 0.4, Y), 0.2 - np.hypot(X - 0.3, Y)
APART = np.maximum(LEFT, RIGHT)
JOINED = np.maximum(APART, np.minimum(0.04 - np.abs(Y), 0.2 - np.abs(X)))


def variables_of(*members):
    sources, mean = (Sources(MESH, np.array(phi)[:, None], VALUES) for phi in (members, [APART]))
    summary = Tally.of(sources, np.zeros(len(members), int), mean.parts, 256).summary()
    return summary.maps(MESH, VALUES, VALUES, None) | summary.chances(VALUES) | summary.intervals()


def test_parts_that_merge_in_a_member_share_its_area():
    found = {name: variable.values for name, variable in variables_of(JOINED).items()}
    assert found["count_probability"].tolist() == [0, 1]
    assert found["part_area"][:, 1].sum() == pytest.approx(found["area"][1])
    assert found["part_area"][:, 1] == pytest.approx(np.pi * np.array([0.3, 0.2]) ** 2 + 0.008, rel=0.03)
    assert found["part_x"][:, 1] == pytest.approx([-0.4, 0.3], abs=0.02)


def test_a_part_is_as_probable_as_the_map_says():
    found = variables_of(APART, APART, JOINED, LEFT)
    at_centre = found["probability"].values[1, 128, np.searchsorted(found["x"].values, 0.3)]
    assert found["part_probability"].values.tolist() == [1, 0.75] and at_centre == 0.75


def test_without_products_the_outline_shares_an_error_of_half_the_area_in_doubt():
    sources = Sources(MESH, (0.3 - np.hypot(X, Y))[None, None].repeat(200, 0), VALUES)
    summary = replace(
        Tally.of(sources, np.zeros(200, int), sources.parts, 256).summary(), doubt=0.1
    ).with_shared_error()
    assert np.log(summary.areas).std() == pytest.approx(0.05, rel=0.02)
    assert np.median(summary.parts[:, 0, 0]) == pytest.approx(np.pi * 0.3**2, rel=0.01)
