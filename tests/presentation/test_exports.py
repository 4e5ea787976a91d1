import csv
import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib.path import Path as Outline
from presentation.made_up import (
    AREAS,
    CAUSES,
    DISC,
    HOSTILE,
    RING,
    in_polygon,
    made_up,
    of_machines,
    of_operator,
    with_everything,
)

from sonoshape import InputError
from sonoshape.inputs.shapes import read_shape
from sonoshape.presentation.exports import export_files
from sonoshape.presentation.outlines import regions_of
from sonoshape.presentation.record import Record

CENTER, RADIUS = np.array([1.0, -3.0]), 2.0


def area_of(ring):
    x, y = np.transpose(ring)
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, record = tmp_path_factory.mktemp("exports"), made_up(names=HOSTILE, warnings=HOSTILE)
    export_files(record, [folder], overwrite=False)
    return folder


def test_geojson_has_holes_and_the_right_hand_rule(folder):
    ring, disc = json.loads((folder / "run.geojson").read_text())["features"]
    outer, hole = ring["geometry"]["coordinates"]
    assert outer[0] == outer[-1] and hole[0] == hole[-1]
    assert [area_of(outer), area_of(hole)] == pytest.approx([np.pi * 0.8**2, -np.pi * 0.4**2], rel=2e-3)
    for feature, value, area, centre, part in ((ring, 2, AREAS[0], RING, 1), (disc, -1, AREAS[1], DISC, 2)):
        assert (feature["properties"]["value"], feature["properties"]["part"]) == (value, part)
        assert feature["properties"]["area"] == pytest.approx(area * RADIUS**2, rel=2e-3)
        assert feature["properties"]["centroid"] == pytest.approx(CENTER + RADIUS * np.array(centre), abs=1e-3)


def test_csv_holds_the_same_rings(folder):
    rows = list(csv.DictReader(io.StringIO((folder / "run.csv").read_text())))
    hole = [[float(row["x"]), float(row["y"])] for row in rows if (row["region"], row["ring"]) == ("1", "1")]
    assert hole == json.loads((folder / "run.geojson").read_text())["features"][0]["geometry"]["coordinates"][1]


@pytest.mark.parametrize("name", ["run.csv", "run.geojson"])
def test_outlines_can_be_read_back_as_a_shape(folder, name):
    shape = read_shape(folder / name, made_up().problem.settings.domain)
    points = CENTER + RADIUS * np.array([RING, (0.6, 0.35), DISC, (0, -0.8)])
    assert (0.5 + shape.source_at(points)).tolist() == [0.5, 2, -1, 0.5]


def test_svg_shows_the_upper_right_at_the_upper_right(folder):
    svg = ElementTree.parse(folder / "run.svg").getroot()
    left, top, width, height = map(float, svg.get("viewBox").split())
    outer = svg.find("{*}path").get("d").split("Z")[0]
    on_screen = (np.array(re.findall(r"[ML](\S+) ([^L]+)", outer), float) - (left, top)) / (width, height)
    middle = (on_screen.min(0) + on_screen.max(0)) / 2
    assert middle == pytest.approx([0.5 + RING[0] / 2, 0.5 - RING[1] / 2], abs=1e-3)


def test_netcdf_keeps_the_maps_and_the_text(folder):
    with xr.open_dataset(folder / "run.nc") as result:
        assert result.probability.sel(value=-1).sel(x=0.1, y=-3.6, method="nearest") == 1
        assert result.receiver_fault.values[1] == "reversed"
        assert HOSTILE[0] in result.attrs["warnings"]


@pytest.mark.parametrize("seed", range(5))
def test_polygons_enclose_exactly_the_pixels_of_their_value(seed):
    labels = np.pad(np.random.default_rng(seed).integers(0, 3, (12, 12)), 1)
    axis = np.arange(14.0)
    centres = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    found = np.zeros(len(centres))
    for region in regions_of(axis, axis, np.arange(3), (labels == np.arange(3)[:, None, None]).astype(np.float32)):
        assert area_of(region.rings[0]) > 0 and all(area_of(hole) < 0 for hole in region.rings[1:])
        found += region.value * (sum(Outline(ring).contains_points(centres) for ring in region.rings) % 2)
    assert (found == labels.ravel()).all()


def test_an_empty_result_can_be_exported(tmp_path):
    full = made_up("algorithm2")
    full.result["probability"][:] = np.array([1, 0, 0])[:, None, None]
    record = Record("<&>\x07", full.problem, full.result, full.diagnostics)
    geojson, svg, *_ = export_files(record, [tmp_path], overwrite=False)
    assert json.loads(geojson.read_text())["features"] == []
    assert ElementTree.parse(svg).find("{*}title").text.startswith("<&>")


def test_one_file_in_the_way_stops_all_of_them(tmp_path):
    (tmp_path / "run.csv").write_text("my measurements")
    with pytest.raises(InputError, match=r"run\.csv already exists.*--overwrite"):
        export_files(made_up(), [tmp_path], overwrite=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["my measurements"]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no export to \.dxf.*\.geojson"):
        export_files(made_up(), [tmp_path / "shape.dxf"], overwrite=False)


def test_exports_carry_the_verdict_ranks_and_levels(tmp_path):
    record = in_polygon(with_everything("doubtful"))
    geojson, svg, table, netcdf = export_files(
        record, [tmp_path / f"a.{kind}" for kind in ("geojson", "svg", "csv", "nc")], False
    )
    found = json.loads(geojson.read_text())
    assert found["verdict"] == "doubtful" and [part["is_point"] for part in found["parts"]] == [False, False, True]
    assert [feature["properties"]["rank"] for feature in found["features"]] == [2, 1, 3]
    assert found["features"][2]["geometry"] == {"type": "Point", "coordinates": pytest.approx([2.1, -3.9])}
    assert len(read_shape(geojson, made_up().problem.settings.domain).outlines) == 3  # a ring's two, and a disc's
    row = next(csv.DictReader(io.StringIO(table.read_text())))
    assert (row["rank"], float(row["level_db"])) == ("2", pytest.approx(60))
    assert read_shape(table, made_up().problem.settings.domain).source_at(CENTER + RADIUS * np.array([DISC])) == -1.5
    drawing = ElementTree.parse(svg).getroot()
    assert (drawing.get("viewBox"), drawing.get("height")) == ("-1000 1500 4000 3000", "120mm")
    assert drawing.find("{*}circle").attrib.items() >= {"id": "point-3", "cx": "2100", "cy": "3900"}.items()
    with xr.open_dataset(netcdf) as result:
        assert json.loads(result.attrs["findings"])[0]["key"] == CAUSES[0].key and result.image.shape == (300, 400)


def test_a_run_of_an_operator_is_exported_whole(tmp_path):
    geojson, *others = export_files(of_operator(made_up(), complex), [tmp_path], overwrite=False)
    assert len(json.loads(geojson.read_text())["features"]) == 2 and all(path.stat().st_size for path in others)


def test_levels_by_band_are_exported_with_their_intervals(tmp_path):
    *_, path = export_files(of_machines(), [tmp_path], overwrite=False)
    rows = [row for row in csv.DictReader(io.StringIO(path.read_text())) if row["part"] == "2"]
    assert path.name == "run.levels.csv" and {row["rank"] for row in rows} == {"1"}
    assert [row["band_hz"] for row in rows] == ["", "100.0", "160.0", "200.0", "250.0", "315.0"]
    assert float(rows[0]["level_db"]) == pytest.approx(20 * np.log10(0.04 / 20e-6))
    assert [float(rows[1][name]) for name in ("low_db", "level_db", "high_db")] == pytest.approx([65.2, 66, 66.8])
    with pytest.raises(InputError, match="has no levels"):
        export_files(made_up("algorithm2"), [tmp_path / "paper.levels.csv"], overwrite=False)
