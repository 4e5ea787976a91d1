import base64
import re

import numpy as np
import pytest
from PIL import Image, ImageColor
from presentation.made_up import made_up, with_power

from sonoshape import InputError
from sonoshape.presentation import maps, photograph, power
from sonoshape.presentation.report.page import write_report

DOMAIN = made_up().domain  # x from -1 to 3, y from -5 to -1
SQUARE = [(-1, -1), (3, -1), (3, -5), (-1, -5)]
QUARTERS = np.uint8([[(255, 0, 0), (0, 255, 0)], [(0, 0, 255), (0, 0, 0)]])
BLANK = np.array(ImageColor.getrgb(maps.BACKGROUND))
PALE = QUARTERS + photograph.PALLOR * (BLANK - QUARTERS)


@pytest.fixture
def path(tmp_path):
    """Stored on its side, as by a camera held upright."""
    exif = Image.Exif()
    exif[0x0112], exif[0x013B] = 6, "A. Photographer"
    Image.fromarray(np.rot90(QUARTERS.repeat(200, 0).repeat(300, 1))).save(tmp_path / "secret-rig.png", exif=exif)
    return tmp_path / "secret-rig.png"


def colour_at(colours, x, y):
    colours = np.asarray(colours)
    return colours[int((y + 5) / 4 * len(colours)), int((x + 1) / 4 * len(colours))]


def test_its_centre_lies_where_the_diagonals_cross(path):
    photo = photograph.placed(path, [(0.5, -1), (1.5, -1), (2.5, -5), (-0.5, -5)], DOMAIN)
    around = [[colour_at(photo, x, y) for x in (0.98, 1.02)] for y in (-1.98, -2.02)]
    np.testing.assert_allclose(around, PALE, atol=1)
    assert (colour_at(photo, 0, -1.5) == BLANK).all()


def test_it_shows_through_where_the_map_is_low(path):
    layer = power.total_layer(with_power())
    colours = photograph.under(photograph.placed(path, SQUARE, DOMAIN), layer, 200)
    loud = layer.scale.coloured(np.array(layer.field.max()))
    grey = PALE @ (0.299, 0.587, 0.114)
    np.testing.assert_allclose(colour_at(colours, 0, -2), grey[0, 0], atol=1.5)
    np.testing.assert_allclose(colour_at(colours, 1.2, -2.2), 0.7 * loud + 0.3 * grey[0, 1], atol=1.5)


def test_sixteen_bits_of_grey_are_not_clipped(tmp_path):
    Image.fromarray(np.uint16([[1000, 5000]])).save(tmp_path / "grey.png")
    assert np.asarray(photograph.opened(tmp_path / "grey.png"))[0, :, 0].tolist() == [51, 255]


@pytest.mark.parametrize("record", [with_power(), made_up()])
def test_the_report_holds_neither_its_name_nor_its_metadata(record, path, tmp_path):
    write_report(record, tmp_path / "report.html", False, path, SQUARE)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'id="photo"' in page
    layers = [page.encode()]
    for layer in layers:  # figures hold pictures in turn
        layers += [base64.b64decode(found) for found in re.findall(rb'base64,([^"]*)"', layer)]
    assert not any(word in layer for layer in layers for word in (b"secret-rig", b"Photographer"))


@pytest.mark.parametrize(
    ("corners", "words"),
    [
        (SQUARE[:3], "four points"),
        ("corners", "four points"),
        ([*SQUARE[:3], (np.nan, 0)], "four points"),
        ([SQUARE[index] for index in (0, 1, 3, 2)], "convex"),
        ([(0, -3), (1, -3), (2, -3), (1, -4)], "convex"),
        ([(1, -3)] * 4, "convex"),
        (1000 * np.array(SQUARE), "outside the domain"),
    ],
)
def test_bad_corners_are_refused(path, corners, words):
    with pytest.raises(InputError, match=words) as refusal:
        photograph.placed(path, corners, DOMAIN)
    assert refusal.value.code == "bad-corners"


def test_a_bad_file_is_refused(path, tmp_path, monkeypatch):
    (tmp_path / "text.jpg").write_text("no picture")
    (tmp_path / "cut.png").write_bytes(path.read_bytes()[:400])
    for name, words in {"text.jpg": "another format", "cut.png": "damaged", "absent.png": "No such file"}.items():
        with pytest.raises(InputError, match=f"{name} cannot be read as a photograph: .*{words}"):
            photograph.opened(tmp_path / name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    with pytest.raises(InputError, match="too many pixels"):
        photograph.opened(path)


def test_the_report_never_replaces_it(path):
    with pytest.raises(InputError, match="one of the input files"):
        write_report(made_up(), path, True, path, SQUARE)
