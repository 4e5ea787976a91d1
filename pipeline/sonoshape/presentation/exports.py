"""A result in the formats that other programs read. Outlines are in metres, with y upwards."""

import csv
import io
import json
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import Disk
from sonoshape.presentation.console import plain, printable
from sonoshape.presentation.files import beside, require_free, write_file
from sonoshape.presentation.levels import levels_csv
from sonoshape.presentation.maps import BACKGROUND, FAILED_CONTRAST, INK, value_colours
from sonoshape.presentation.parts import Part
from sonoshape.presentation.power import level_map
from sonoshape.presentation.record import Record
from sonoshape.presentation.sectors import sectors_csv
from sonoshape.presentation.views import rim_of
from sonoshape.provenance import inputs_of
from sonoshape.version import __version__

PAGE_MM = 160  # the longer side of the SVG
LEVELS, SECTORS = ".levels.csv", ".sectors.csv"


@dataclass(frozen=True)
class Feature:
    """A region of the map, or a point, which has one ring of one corner."""

    part: Part | None
    value: float
    rings: list[list[list[float]]]
    extent: dict[str, Any]

    @property
    def geometry(self) -> dict[str, Any]:
        if len(self.rings[0]) == 1:
            return {"type": "Point", "coordinates": self.rings[0][0]}
        return {"type": "Polygon", "coordinates": self.rings}


def features_of(record: Record) -> list[Feature]:
    features = []
    for region in record.shaped:
        rings, extent = [ring.tolist() for ring in region.rings], {"area": region.area, "centroid": region.centroid}
        features.append(Feature(record.region_parts.get(region), region.value, rings, extent))
    for part in record.points:
        place = [part.x.estimate, part.y.estimate]
        features.append(Feature(part, part.value, [[place]], {"size": part.size, "centroid": place}))
    return features


def labels_of(record: Record, feature: Feature) -> dict[str, Any]:
    """`adds` is the value less the background, so that an export can be read back as a known shape."""
    adds = feature.value - float(record.get("value")[0])
    return {"part": feature.part and feature.part.number, "value": feature.value, "adds": adds}


def loudness_of(record: Record, part: Part | None) -> dict[str, Any]:
    if "part_power" not in record.result:
        return {}
    return plain({"rank": part and part.rank, "level_db": part and part.level and part.level.estimate})


def geojson_of(record: Record) -> str:
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": feature.geometry,
            "properties": labels_of(record, feature) | feature.extent | loudness_of(record, feature.part),
        }
        for number, feature in enumerate(features_of(record), 1)
    ]
    about = {"units": "m", "verdict": record.verdict, "bands": record.get("band").tolist() or None}
    about |= {"scatterer": record.scatterer} if record.scatterer else {}
    about |= {"reference_pressure": record.reference} if record.has_levels else {}
    parts = [asdict(part) for part in record.parts]
    return json.dumps(plain({"type": "FeatureCollection", **about, "parts": parts, "features": features})) + "\n"


def csv_of(record: Record) -> str:
    file = io.StringIO()
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["region", "part", "value", "adds", "ring", "x", "y", *loudness_of(record, None)])
    for number, feature in enumerate(features_of(record), 1):
        labels, loudness = [number, *labels_of(record, feature).values()], loudness_of(record, feature.part).values()
        for index, ring in enumerate(feature.rings):
            table.writerows([*labels, index, *point, *loudness] for point in ring)
    return file.getvalue()


def svg_of(record: Record) -> str:
    """In millimetres. SVG's y points down, so it is negated: the drawing is then not mirrored."""
    domain, colours = record.domain, value_colours(record.get("value"))
    left, right, bottom, top = domain.bounds
    width, height = right - left, top - bottom
    page = {
        name: f"{PAGE_MM * side / max(width, height):.6g}mm" for name, side in (("width", width), ("height", height))
    }
    page["viewBox"] = " ".join(map(mm, (left, -top, width, height)))
    svg = ElementTree.Element("svg", page, xmlns="http://www.w3.org/2000/svg")
    ElementTree.SubElement(svg, "title").text = printable(record.name)
    ElementTree.SubElement(svg, "desc").text = f"Coordinates are (x, -y) in millimetres. Verdict: {record.verdict}."
    if isinstance(domain, Disk):
        ElementTree.SubElement(svg, "circle", circle(*domain.center, domain.radius), id="domain", fill=BACKGROUND)
    else:
        ElementTree.SubElement(svg, "polygon", id="domain", points=" ".join(pairs(rim_of(domain))), fill=BACKGROUND)
    for number, region in enumerate(record.shaped, 1):
        rings = ("M" + "L".join(pairs(ring[:-1])) + "Z" for ring in region.rings)
        style = {"fill": colours[region.value], "fill-rule": "evenodd", "data-value": repr(region.value)}
        style |= {"opacity": str(FAILED_CONTRAST)} if record.failed else {}
        ElementTree.SubElement(svg, "path", style, id=f"region-{number}", d="".join(rings))
    for part in record.points:
        dot = circle(part.x.estimate, part.y.estimate, domain.radius / 100)
        ElementTree.SubElement(svg, "circle", dot, id=f"point-{part.number}", fill=INK)
    ElementTree.indent(svg)
    return ElementTree.tostring(svg, "unicode") + "\n"


def circle(x: float, y: float, radius: float) -> dict[str, str]:
    return {"cx": mm(x), "cy": mm(-y), "r": mm(radius)}


def pairs(points: Array) -> list[str]:
    return [f"{mm(x)} {mm(-y)}" for x, y in points]


def mm(metres: float) -> str:
    return f"{1000 * metres:.9g}"


def netcdf_of(record: Record) -> bytes:
    attrs = {name: netcdf_attribute(value) for name, value in record.result.attrs.items() if value is not None}
    attrs |= {"warnings": netcdf_attribute(record.warnings), "findings": json.dumps(plain(record.findings))}
    result = record.result.drop_dims("pair", errors="ignore").copy()  # complex, which few NetCDF readers accept
    result.attrs = attrs | {"verdict": record.verdict, "sonoshape_version": __version__}
    result.attrs |= {"scatterer": record.scatterer} if record.scatterer else {}
    if record.has_power_map:
        result["level_map"] = level_map(record)
    encoding = {name: {"zlib": True} for name, variable in result.data_vars.items() if "x" in variable.dims}
    for name, variable in list(result.variables.items()):
        if variable.dtype.kind in "OTU":
            result[name] = variable.copy(data=variable.values.astype(object))
    with tempfile.TemporaryDirectory() as folder:
        result.to_netcdf(Path(folder, "maps.nc"), engine="h5netcdf", encoding=encoding)
        return Path(folder, "maps.nc").read_bytes()


def netcdf_attribute(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    return "\n".join(printable(str(item)) for item in value) if isinstance(value, list | tuple) else value


def png_of(record: Record) -> bytes:
    from sonoshape.presentation.picture import picture_of  # the other formats do without matplotlib

    return picture_of(record)


WRITERS: dict[str, Callable[[Record], str | bytes]] = {
    ".geojson": geojson_of,
    ".svg": svg_of,
    ".csv": csv_of,
    ".nc": netcdf_of,
    ".png": png_of,
}
TABLES = {LEVELS: levels_csv, SECTORS: sectors_csv}


def export_files(record: Record, targets: Iterable[Path], overwrite: bool) -> list[Path]:
    paths = list(dict.fromkeys(path for target in targets for path in files_for(target, record)))
    if not record.has_levels and (wanted := [path for path in paths if suffix_of(path) == LEVELS]):
        raise InputError(
            f"{wanted[0]}: this run has no levels, as with a scatterer, the paper's algorithms or an operator of "
            "your own. Choose another format.",
            code="unknown-format",
        )
    if not has_sectors(record) and (wanted := [path for path in paths if suffix_of(path) == SECTORS]):
        raise InputError(
            f"{wanted[0]}: this run has no sectors. For a steady sound, name them in result.sectors: in the case "
            "file, or afterwards with `sonoshape resume --set`.",
            code="unknown-format",
        )
    require_free(paths, overwrite, redraw=True, inputs=inputs_of(record.problem))
    for path in paths:
        write_file(path, (WRITERS | TABLES)[suffix_of(path)](record))
    return paths


def suffix_of(path: Path) -> str:
    return next((suffix for suffix in TABLES if path.name.lower().endswith(suffix)), path.suffix.lower())


def has_sectors(record: Record) -> bool:
    return record.has_power_map and bool(record.problem.settings.result.sectors)


def files_for(target: Path, record: Record) -> list[Path]:
    if target.is_dir() or not target.suffix:
        suffixes = [*WRITERS, *[LEVELS] * (record.is_steady and record.has_levels), *[SECTORS] * has_sectors(record)]
        return [beside(target / record.name, suffix) for suffix in suffixes]
    if target.suffix.lower() not in WRITERS:
        raise InputError(
            f"{target}: there is no export to {target.suffix}. "
            f"End the name with one of {', '.join([*WRITERS, *TABLES])}, or give a folder for all of them.",
            code="unknown-format",
        )
    return [target]
