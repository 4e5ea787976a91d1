import numpy as np
import pytest

from sonoshape.errors import InputError
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.shapes import read_shape
from sonoshape.screening.slips import screen
from sonoshape.settings import DomainSettings

BOX = {"domain.box": [-1.0, 1.0, 0.1, 0.5]}
ROW = np.array([[0.6, 0.0], [-0.6, 0.0], [0.0, 0.0]])  # inside the box's enclosing circle


def data(**more):
    return {"frequency": [100.0, 200.0], "receivers": ROW, "pressure": np.ones((2, 3), complex), **more}


def test_receivers_may_stand_just_outside_a_box():
    problem = problem_from(data(), BOX)
    assert problem.measurement.receivers[:, 0].tolist() == [-0.6, 0, 0.6]
    assert problem.measurement.normals is None and screen(problem) == ()


def test_a_receiver_inside_a_polygon_is_refused():
    with pytest.raises(InputError, match="shrink domain.polygon") as error:
        problem_from(data(), {"domain.polygon": [[0.3, -1], [1, 0], [0.3, 1]]})
    assert (error.value.code, error.value.key) == ("receiver-in-domain", "domain.polygon")


def test_normals_become_unit_vectors_in_the_receivers_order():
    problem = problem_from(data(normals=[[-3, 4], [0, 2], [1, 0]]), BOX)
    assert problem.measurement.normals.tolist() == [[0, 1], [1, 0], [-0.6, 0.8]]


def test_normals_in_a_table_of_receivers(tmp_path):
    (tmp_path / "at.csv").write_text("x,y,normal_x,normal_y\n0.6,0,-3,4\n-0.6,0,0,2\n")
    values = {"frequency": [100.0], "channel": [1, 2], "pressure": [[1j, 2j]]}
    problem = problem_from(values, BOX | {"receivers.file": str(tmp_path / "at.csv")})
    assert problem.measurement.normals.tolist() == [[0, 1], [-0.6, 0.8]] and not problem.findings


@pytest.mark.parametrize("normal", [[0, 0], [np.nan, 1]])
def test_a_normal_without_a_direction_is_refused(normal):
    with pytest.raises(InputError, match="normal_x"):
        problem_from(data(normals=[[0, 1], normal, [0, 1]]), BOX)


def test_a_strip_must_stay_out_of_the_domain():
    wide = BOX | {"receivers.aperture": 0.4}
    assert problem_from(data(normals=[[0, 1]] * 3), wide).measurement.normals is not None
    with pytest.raises(InputError, match=r"at \(0.6, 0\) is a strip") as error:
        problem_from(data(), wide)  # facing the centre, the outer strips tilt into the box
    assert error.value.key == "receivers.aperture"


def test_a_named_shape_fits_in_a_box():
    boxed = read_shape("disc", DomainSettings(box=(-1.0, 1.0, 0.1, 0.5)))
    round_ = read_shape("disc", DomainSettings(0.2, (0.0, 0.3)))
    assert np.allclose(boxed.outlines[0], round_.outlines[0])
