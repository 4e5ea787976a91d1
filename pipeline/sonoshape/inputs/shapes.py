"""A known shape: a name, outlines in JSON or GeoJSON, or a table of corners."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.shapes import NAMES, Shape, named
from sonoshape.inputs.files import MB, Context, existing, read_text, reading
from sonoshape.inputs.formats.layout import read_table
from sonoshape.inputs.formats.quantities import POSITION_ROLES, positions_in
from sonoshape.inputs.keys import nearest
from sonoshape.inputs.rules import LARGEST
from sonoshape.settings import DomainSettings

MAX_BYTES = 100 * MB
JSON_FORM = '{"outlines": [{"adds": 1, "points": [[x, y], ...]}]}'
LAYOUT = "x, y and optionally outline and adds"
GROUPING = ("outline", "region", "part", "polygon", "ring")

Outlines = Iterator[tuple[Any, Any]]  # the corners of each, and its jump


def read_shape(path_or_name: str | os.PathLike[str], domain: DomainSettings) -> Shape:
    """A named shape is scaled to the domain. A file is in metres, unless its headings say otherwise."""
    path = Path(path_or_name)
    if str(path).lower() in NAMES and not path.is_file():
        return named(str(path).lower(), *_inner_disk(domain))
    if not path.suffix and not path.is_file():
        near = nearest(str(path).lower(), NAMES)
        hint = f" Did you mean {near}?" if near else ""
        raise InputError(f"{path} is neither a file nor one of the shapes {', '.join(NAMES)}.{hint}")
    reader = _json_outlines if existing(path).suffix.lower() in (".json", ".geojson") else _table_outlines
    outlines = [_checked(f"{path}, outline {number}", *outline) for number, outline in enumerate(reader(path), 1)]
    if not outlines:
        raise InputError(f"{path} holds no outline. Give GeoJSON polygons, or {JSON_FORM}.")
    return Shape(*zip(*outlines, strict=True))


def _inner_disk(settings: DomainSettings) -> tuple[tuple[float, float], float]:
    """The centre and radius of a disk in the domain that is about as large as any."""
    if settings.radius is not None:
        return settings.center, settings.radius
    domain = domain_of(settings)
    left, right, bottom, top = domain.bounds
    grid = np.stack(np.meshgrid(np.linspace(left, right, 101), np.linspace(bottom, top, 101)), -1).reshape(-1, 2)
    depth = -domain.signed_distance(grid)
    best = np.argmax(depth - 1e-6 * np.linalg.norm(grid - domain.center, axis=1))  # of equals, the most central
    return (float(grid[best, 0]), float(grid[best, 1])), float(depth[best])


def _json_outlines(path: Path) -> Outlines:
    with reading(path, "JSON"):
        document = json.loads(read_text(path, MAX_BYTES))
    try:
        if "outlines" in document:
            yield from ((outline["points"], outline.get("adds", 1)) for outline in document["outlines"])
        else:
            yield from _polygons(document, 1)
    except (KeyError, TypeError, AttributeError, IndexError):
        raise InputError(f"{path} is neither GeoJSON polygons nor of the form {JSON_FORM}. Correct it.") from None


def _polygons(item: dict[str, Any], jump: Any) -> Outlines:
    if item["type"] == "FeatureCollection":
        for feature in item["features"]:
            yield from _polygons(feature, jump)
    elif item["type"] == "Feature":
        properties = item.get("properties") or {}
        yield from _polygons(item["geometry"], properties.get("adds", properties.get("value", jump)))
    elif item["type"] != "Point":  # which an export has for a part that is too small to have a shape
        for outer, *holes in {"Polygon": [item["coordinates"]], "MultiPolygon": item["coordinates"]}[item["type"]]:
            yield from [(outer, jump), *((hole, -jump) for hole in holes)]


def _table_outlines(path: Path) -> Outlines:
    table = read_table(path, POSITION_ROLES, LAYOUT, Context())
    corners, by_name = positions_in(table, LAYOUT, None)[:, :2], {c.heading.text.lower(): c for c in table.columns}
    groups = [table.labels(by_name[name]) for name in GROUPING if name in by_name]
    size = by_name.get("adds") or by_name.get("value")
    jumps = table.numbers(size) if size else np.ones(len(corners))
    exported = {"region", "ring"} <= set(by_name)  # a region's further rings are its holes, and a lone row is a point
    if exported:
        jumps = np.where(table.numbers(by_name["ring"]) > 0, -jumps, jumps)
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(corners)):
        rows.setdefault(tuple(group[row] for group in groups), []).append(row)
    yield from ((corners[own], jumps[own[0]]) for own in rows.values() if len(own) > 1 or not exported)


def _checked(place: str, points: Any, jump: Any) -> tuple[Any, float]:
    try:
        corners, size = np.array(points, float), float(jump)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{place} holds something that is not a number. Give corners as [x, y].") from None
    if corners.ndim != 2 or corners.shape[1] != 2 or not (np.abs([*corners.ravel(), size]) < LARGEST).all():
        raise InputError(f"{place} has a corner or a jump that is missing or not finite. Give corners as [x, y].")
    corners = corners[(corners != np.roll(corners, -1, 0)).any(1)]  # a closing corner would be an edge of no length
    if len(corners) < 3:
        raise InputError(f"{place} has fewer than 3 different corners. Give a closed polygon.")
    return corners, size
