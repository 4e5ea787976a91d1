"""A result in the formats that other programs read. Outlines are in metres, with y upwards."""

import csv
import io
import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sonoshape.errors import InputError
from sonoshape.presentation.console import plain, printable
from sonoshape.presentation.files import beside, require_free, write_file
from sonoshape.presentation.maps import View, value_colours
from sonoshape.presentation.outlines import Region
from sonoshape.presentation.picture import picture_of
from sonoshape.presentation.record import Group, Record
from sonoshape.version import __version__


def labels_of(record: Record, region: Region) -> dict[str, Any]:
    """`adds` is the value less the background, so that an export can be read back as a known shape."""
    adds = region.value - float(record.result["value"][0])
    return {"part": record.part_numbers.get(region), "value": region.value, "adds": adds}


def geojson_of(record: Record) -> str:
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": {"type": "Polygon", "coordinates": region.rings},
            "properties": labels_of(record, region) | {"area": region.area, "centroid": region.centroid},
        }
        for number, region in enumerate(record.regions, 1)
    ]
    return json.dumps(plain({"type": "FeatureCollection", "units": "m", "features": features})) + "\n"


def csv_of(record: Record) -> str:
    file = io.StringIO()
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["region", "part", "value", "adds", "ring", "x", "y"])
    for number, region in enumerate(record.regions, 1):
        labels = [number, *labels_of(record, region).values()]
        table.writerows([*labels, index, *point] for index, ring in enumerate(region.rings) for point in ring.tolist())
    return file.getvalue()


def svg_of(record: Record) -> str:
    """In millimetres. SVG's y points down, so it is negated: the drawing is then not mirrored."""
    domain, colours = record.problem.settings.domain, value_colours(record.result["value"])
    left, _, _, top = View.of_domain(domain).extent
    side = mm(2 * domain.radius)
    frame = {"viewBox": f"{mm(left)} {mm(-top)} {side} {side}", "width": "160mm", "height": "160mm"}
    svg = ElementTree.Element("svg", frame, xmlns="http://www.w3.org/2000/svg")
    ElementTree.SubElement(svg, "title").text = printable(record.name)
    ElementTree.SubElement(svg, "desc").text = "Coordinates are (x, -y) in millimetres."
    disk = {"cx": mm(domain.center[0]), "cy": mm(-domain.center[1]), "r": mm(domain.radius)}
    ElementTree.SubElement(svg, "circle", disk, id="domain", fill=colours[record.result["value"][0]])
    for number, region in enumerate(record.regions, 1):
        rings = ("M" + "L".join(f"{mm(x)} {mm(-y)}" for x, y in ring[:-1]) + "Z" for ring in region.rings)
        style = {"fill": colours[region.value], "fill-rule": "evenodd", "data-value": repr(region.value)}
        ElementTree.SubElement(svg, "path", style, id=f"region-{number}", d="".join(rings))
    ElementTree.indent(svg)
    return ElementTree.tostring(svg, "unicode") + "\n"


def mm(metres: float) -> str:
    return f"{1000 * metres:.9g}"


def netcdf_of(record: Record) -> bytes:
    attrs = {name: netcdf_attribute(value) for name, value in record.result.attrs.items() if value is not None}
    attrs |= {"warnings": netcdf_attribute(record.warnings), "sonoshape_version": __version__}
    result = Group(record.result.variables, attrs).to_xarray()
    result = result.drop_dims("pair", errors="ignore")  # complex, which few NetCDF readers accept
    encoding = {name: {"zlib": True} for name, variable in result.data_vars.items() if "x" in variable.dims}
    for name, variable in list(result.variables.items()):
        if variable.dtype.kind in "OTU":
            result[name] = variable.copy(data=variable.values.astype(object))
    with tempfile.TemporaryDirectory() as folder:
        result.to_netcdf(Path(folder, "maps.nc"), engine="h5netcdf", encoding=encoding)
        return Path(folder, "maps.nc").read_bytes()


def netcdf_attribute(value: Any) -> Any:
    return "\n".join(printable(str(item)) for item in value) if isinstance(value, list | tuple) else value


WRITERS: dict[str, Callable[[Record], str | bytes]] = {
    ".geojson": geojson_of,
    ".svg": svg_of,
    ".csv": csv_of,
    ".nc": netcdf_of,
    ".png": picture_of,
}


def export_files(record: Record, targets: Iterable[Path], overwrite: bool) -> list[Path]:
    paths = list(dict.fromkeys(path for target in targets for path in files_for(target, record.name)))
    require_free(paths, overwrite, redraw=True)
    for path in paths:
        write_file(path, WRITERS[path.suffix.lower()](record))
    return paths


def files_for(target: Path, name: str) -> list[Path]:
    if target.is_dir() or not target.suffix:
        return [beside(target / name, suffix) for suffix in WRITERS]
    if target.suffix.lower() not in WRITERS:
        raise InputError(
            f"{target}: there is no export to {target.suffix}. "
            f"End the name with one of {', '.join(WRITERS)}, or give a folder for all of them."
        )
    return [target]
