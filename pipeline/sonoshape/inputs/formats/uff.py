"""The Universal File Format: a data set 58 for each channel, with positions from set 15 or 2411."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.files import check_size, reading
from sonoshape.inputs.formats import clocks
from sonoshape.inputs.formats.clocks import Clock
from sonoshape.inputs.formats.positions import Points
from sonoshape.inputs.formats.stored import IN_BLOCKS, MAX_LOADED_BYTES, Channel, Request, Stored, side_by_side
from sonoshape.inputs.formats.variable import plain
from sonoshape.inputs.rules import refuse_keys

FUNCTION, UNITS, NODES = 58, 164, (15, 2411)  # types of data set
TIME_RESPONSE, TIME_AXIS = 1, 17
Set = dict[str, Any]


def read(path: Path, request: Request) -> Stored:
    import pyuff

    refuse_keys(request.settings, f"{path} is a universal file")
    check_size(path, path.stat().st_size, MAX_LOADED_BYTES, IN_BLOCKS)
    with reading(path, "a universal file (UFF)"):
        _check_end(path)
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(n) for n, kind in enumerate(file.get_set_types()) if kind in (FUNCTION, UNITS, *NODES)]
        series = [each for each in sets if each["type"] == FUNCTION and _is_in_time(each)]
        if not series:
            raise InputError(
                f"{path} is a universal file (UFF) without time responses in data set 58. Export those, or give "
                "spectra as a table.",
                code="unread-format",
            )
        parts = [_channel(f"{path}, response {number}", each) for number, each in enumerate(series, 1)]
        return replace(side_by_side(parts, request.context), source=str(path), points=_points(path, sets, series))


def _check_end(path: Path) -> None:
    """pyuff passes over a data set that has no end."""
    with path.open("rb") as stream:
        stream.seek(-min(path.stat().st_size, 512), os.SEEK_END)
        if not stream.read().rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
            raise InputError(
                f"{path} does not end as a universal file (UFF) does, with -1. It may be cut short: copy it again.",
                code="cut-short",
            )


def _is_in_time(function: Set) -> bool:
    general = function["func_type"] == 0 and function["abscissa_spec_data_type"] == TIME_AXIS
    return (function["func_type"] == TIME_RESPONSE or general) and not np.iscomplexobj(function["data"])


def _channel(source: str, function: Set) -> Stored:
    count, unit = function["num_pts"], plain(function.get("abscissa_axis_units_lab", ""))
    if len(function["data"]) < count:
        message = f"{source} has {len(function['data'])} of its {count} samples. Export it again."
        raise InputError(message, code="cut-short")
    unit = unit if unit in clocks.SECONDS else "s"
    if function["abscissa_spacing"]:
        clock = Clock(clocks.rate_of_interval(function["abscissa_inc"] * clocks.SECONDS[unit]))
    else:
        clock = clocks.clock_of_times("the abscissa", function["x"][:count], unit)
    begins = float(function["x"][0]) * clocks.SECONDS[unit]
    channel = Channel(function["id1"], function.get("ordinate_axis_units_lab", ""), begins=begins)
    return Stored.of(source, function["data"][:count, None], [channel], clock)


def _points(path: Path, sets: list[Set], series: list[Set]) -> Points | None:
    """Only where each response has a node of its own, and the file defines no local coordinate systems for them."""
    nodes = {
        int(number): (system, place)
        for each in sets
        if each["type"] in NODES
        for number, system, *place in zip(*(each[key] for key in ("node_nums", "def_cs", *"xyz")), strict=True)
    }
    used = [function["rsp_node"] for function in series]
    if len(set(used)) < len(used) or not set(used) <= set(nodes) or {nodes[n][0] for n in used} not in ({0}, {1}):
        return None
    per_metre = next((each["length"] for each in sets if each["type"] == UNITS), None)
    values = np.array([nodes[number][1] for number in used], float)
    return Points(f"{path}: nodes", values / (per_metre or 1.0), "m" if per_metre else None)
