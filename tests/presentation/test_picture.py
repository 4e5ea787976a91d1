import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageColor
from presentation.made_up import DISC, HOSTILE, POINT, RING, in_polygon, made_up, of_operator, with_everything

from sonoshape.execution.plan import Plan
from sonoshape.presentation import inspection_picture, maps, picture, plots, views
from sonoshape.presentation.inspection import Inspection

CENTER, RADIUS = np.array([1.0, -3.0]), 2.0


def colours_of(record, figure=None):
    """A function from a place, in radii of the domain, to the colour there in one of the top panels."""
    image = Image.open(io.BytesIO(picture.picture_of(record, figure))).convert("RGB")

    def colour_at(x, y, panel=0):
        left = picture.LEFT + panel * picture.ACROSS
        return image.getpixel((left + picture.SIDE * (1 + x) / 2, picture.TOP + picture.SIDE * (1 - y) / 2))

    return colour_at


@pytest.mark.parametrize(
    "record", [made_up(names=HOSTILE), made_up("algorithm1"), in_polygon(made_up("algorithm2")), of_operator(made_up())]
)
def test_picture_is_not_mirrored(record):
    colour_at = colours_of(record)
    assert colour_at(DISC[0] + 0.1, DISC[1]) == ImageColor.getrgb(maps.VALUE_COLOURS[1])
    assert colour_at(0.55, 0.52) == ImageColor.getrgb(maps.VALUE_COLOURS[0])
    assert colour_at(*RING) == colour_at(DISC[0], -DISC[1]) == ImageColor.getrgb(maps.BACKGROUND)


def test_the_conventional_picture_stands_beside_the_shape():
    colour_at = colours_of(in_polygon(with_everything()), picture.blank())
    assert max(colour_at(*DISC, panel=1)) < 90 and min(colour_at(DISC[0], -DISC[1], panel=1)) > 200


def test_a_figure_made_ahead_gives_the_same_picture():
    assert picture.picture_of(made_up(), picture.blank()) == picture.picture_of(made_up())


def test_a_point_is_a_cross_and_a_failed_run_has_no_outline():
    good, failed = Figure().add_subplot(), Figure().add_subplot()
    plots.draw_source(good, with_everything())
    plots.draw_source(failed, with_everything("failed"))
    assert good.lines[0].get_xydata() == pytest.approx(CENTER + RADIUS * np.array([POINT]))
    assert (len(good.patches), len(failed.patches), len(failed.lines)) == (3, 1, 0)  # one patch is the domain's rim


def test_check_does_without_receivers():
    record = of_operator(in_polygon(with_everything()))
    plan = Plan("tempered", 16, 400, 1, 90, 100, 10**8, 10**6, 1)
    found = Inspection(record.problem, None, plan, tuple(map(record.get, ("x", "y", "image"))))
    assert "90 values of your own operator" in found.text() and "a polygon of 5 corners" in found.text()
    assert (found.summary()["receivers"], found.summary()["usable_band"]) == ([], None)
    assert Image.open(io.BytesIO(inspection_picture.picture_of(found))).format == "PNG"


def test_a_small_source_is_shown_close_up():
    record = made_up(size=0.2)
    left, right, bottom, top = views.source_view(record).extent
    points = np.concatenate([region.rings[0] for region in record.regions])
    assert right - left < RADIUS
    assert (points.min(0) > (left, bottom)).all() and (points.max(0) < (right, top)).all()


def test_a_number_lies_inside_its_part_and_not_in_its_hole():
    record = made_up()
    point = views.label_points(record, views.source_view(record))[1]
    assert 0.25 < np.hypot(*((point - CENTER) / RADIUS - RING)) < 0.35
