"""Maps of level, sectors, the A-weighting and the reference."""

import csv
import html
import io
import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageColor
from presentation.made_up import HOSTILE, LOUD, QUIET, made_up, of_machines, with_everything, with_power

from sonoshape import InputError
from sonoshape.inputs.keys import settings_from
from sonoshape.presentation import maps, picture, power, views
from sonoshape.presentation.decibels import a_weighting
from sonoshape.presentation.exports import export_files, geojson_of
from sonoshape.presentation.levels import levels_csv
from sonoshape.presentation.report.page import page_of
from sonoshape.presentation.sectors import sector_levels, sectors_csv
from sonoshape.presentation.summary import summary_of, summary_text

# IEC 61672-1, from 10 Hz to 20 kHz
TABLE = [-70.4, -63.4, -56.7, -50.5, -44.7, -39.4, -34.6, -30.2, -26.2, -22.5, -19.1, -16.1, -13.4, -10.9, -8.6, -6.6]
TABLE += [-4.8, -3.2, -1.9, -0.8, 0, 0.6, 1.0, 1.2, 1.3, 1.2, 1.0, 0.5, -0.1, -1.1, -2.5, -4.3, -6.6, -9.3]
SECTORS = {"loud": LOUD, "quiet": QUIET}


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_a_weighting_is_that_of_the_standards_table():
    assert a_weighting(10 ** (np.arange(10, 44) / 10)).round(1).tolist() == TABLE


def test_a_sector_has_the_power_in_its_box():
    loud, quiet = summary_of(with_power(sectors=SECTORS))["sectors"]
    assert loud["band_levels"] == [pytest.approx(100), None, pytest.approx(80)]
    assert (loud["power"], loud["level"]) == pytest.approx((4.04, 100 + 10 * np.log10(1.01)))
    assert loud["level_a"] == pytest.approx(10 * np.log10(10**8.09 + 10**8), abs=0.03)
    assert (quiet["level"], quiet["level_a"]) == pytest.approx((90, 90))
    assert quiet["band_powers"][0] == pytest.approx(0, abs=1e-12)


def test_sectors_that_cut_pixels_add_up():
    left, right = (sector_levels(with_power(), box).power for box in ((-9, 1.123, -2.5, 9), (1.123, 9, -2.5, 9)))
    assert (left, right) == pytest.approx((4.04 * 0.246, 4.04 * 0.754))


def test_sectors_are_printed_and_exported(tmp_path):
    record = with_power(sectors=SECTORS | {"none": (2, 2.5, -3.5, -3)})
    lines = [" ".join(line.split()) for line in summary_text(record).splitlines()]
    assert {"loud 1 to 1.5 -2.5 to -2 100.0 83.5", "1 kHz 80.0 90.0 silent"} <= set(lines)
    *_, path = export_files(record, [tmp_path], overwrite=False)
    rows = [row for row in rows_of(path.read_text()) if row["sector"] == "loud"]
    assert path.name == "run.sectors.csv" and [row["band_hz"] for row in rows] == ["", "100.0", "1000.0"]
    assert [float(row["level_dba"]) for row in rows] == pytest.approx([83.5, 80.9, 80], abs=0.05)
    with pytest.raises(InputError, match="has no sectors"):
        export_files(with_power(), [tmp_path / "other.sectors.csv"], overwrite=False)


def test_sectors_names_stay_text():
    record = with_power(sectors=dict.fromkeys([*HOSTILE, "\t@a;-1"], LOUD))
    names = [row["sector"] for row in rows_of(sectors_csv(record))[::3]]
    assert names == [*HOSTILE[:2], "'" + HOSTILE[2], "マイク\ufffd[2J", "'@a;'-1"]
    page = page_of(record)
    assert "<script>document" not in page and "<td>&lt;script&gt;document" in page
    case = html.unescape(re.sub("</?span>", "", re.search(r'<pre id="case">(.*)</pre>', page, re.DOTALL)[1]))
    assert settings_from(tomllib.loads(case)).result == record.problem.settings.result


def test_parts_are_a_weighted_only_for_a_steady_sound():
    assert with_power().parts[0].level_a == pytest.approx(63.01, abs=0.03)  # two bands of 60 dB(A)
    weighted = [float(row["level_dba"]) for row in rows_of(levels_csv(with_power()))[:3]]
    assert weighted == pytest.approx([63.01, 60, 60], abs=0.05)
    assert "dB(A)" in summary_text(of_machines()) and "dB(A)" not in summary_text(with_everything())


@pytest.mark.parametrize(("stored", "reference"), [("1", 1e-6), ("20", 2e-5)])
def test_levels_in_water_have_the_stores_reference_and_no_weighting(stored, reference):
    record = with_power(speed=1480.0, stored=stored, sectors=SECTORS)
    summary = summary_of(record)
    part, sector = summary["parts"][1], summary["sectors"][1]
    assert part["level"]["estimate"] == pytest.approx(20 * np.log10(0.04 / reference))
    assert sector["level"] == pytest.approx(10 * np.log10(0.4 / reference**2))
    assert part["level_a"] is sector["level_a"] is None
    assert summary["reference_pressure"] == json.loads(geojson_of(record))["reference_pressure"] == reference
    for table in (levels_csv(record), sectors_csv(record)):
        assert {(row["level_dba"], float(row["reference_pa"])) for row in rows_of(table)} == {("", reference)}
    for text in (summary_text(record), re.sub(r'data:image[^"]*', "", page_of(record))):
        assert set(re.findall(r"re (\d+) µPa", text)) == {stored} and "dB(A)" not in text and "A-weighted" not in text


def test_the_exported_maps_are_powers_and_levels_of_a_square(tmp_path):
    with xr.open_dataset(export_files(with_power(), [tmp_path / "maps.nc"], False)[0]) as found:
        assert float(found.power_map.sum()) == pytest.approx(4.44, rel=1e-5)
        assert found.level_map.attrs["reference_area"] == pytest.approx(0.01)  # a 25th of the box
        levels = found.level_map.sel(x=1.2, y=-2.2, method="nearest").values
        np.testing.assert_allclose(levels, np.array([100, np.nan, 80]) - 10 * np.log10(25), rtol=1e-6)


def test_the_picture_has_the_map_of_the_resolved_bands_unmirrored():
    record = with_power()
    scale, image = power.sharp_layer(record).scale, Image.open(io.BytesIO(picture.picture_of(record))).convert("RGB")

    def colour_at(x, y):
        left = picture.LEFT + picture.ACROSS
        return image.getpixel((left + picture.SIDE * (x + 1) / 4, picture.TOP + picture.SIDE * (-1 - y) / 4))

    assert list(power.total_layer(record).scale.labels.values()) == ["67", "77", "87 dB"]
    assert list(scale.labels.values()) == ["57", "67", "77 dB"]  # without the band of 100 Hz
    assert colour_at(-0.4, -3.9) == tuple(scale.coloured(np.array(90 - 10 * np.log10(25))))
    assert colour_at(-0.4, -2.1) == ImageColor.getrgb(maps.BACKGROUND)


def test_a_close_up_keeps_the_loud_places():
    small = made_up(size=0.1)
    result = with_power().result[["power_map"]].copy(deep=True)
    result["power_map"][2] = 0
    record = replace(small, result=small.result.assign(power_map=result["power_map"]))
    left, right, bottom, top = views.source_view(record).extent
    assert views.source_view(small).extent[3] < LOUD[2]
    assert left < LOUD[0] and right > LOUD[1] and bottom < LOUD[2] and top > LOUD[3]
    assert power.total_layer(record).view.extent == (-1, 3, -5, -1)


@pytest.mark.parametrize("verdict", ["good", "failed"])
def test_the_report_has_a_map_for_each_band_that_holds_a_frequency(verdict):
    page = page_of(with_power(of_machines(verdict)))
    assert re.findall(r"<b>(.*)</b> <span>(.*)</span>", page) == [("100 Hz, in part", "100.0 dB"), ("1 kHz", "90.4 dB")]
    assert 'id="power"' in page and 'id="power_a"' in page


def test_a_result_without_the_map_is_reported_without_it():
    assert 'id="maps"' not in page_of(of_machines()) and summary_of(of_machines())["sectors"] == []
