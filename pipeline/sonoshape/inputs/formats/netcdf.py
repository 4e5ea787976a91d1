"""From xarray objects and NetCDF files to a `Table`, with a row for every combination of their dimensions."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.files import NETCDF_SUFFIXES, Context, first_bytes, reading
from sonoshape.inputs.formats.cells import check_rows
from sonoshape.inputs.formats.headers import ANGLE_UNITS, FIELDS, Heading, heading_of, unit_of
from sonoshape.inputs.formats.quantities import VALUE_ROLES
from sonoshape.inputs.formats.setup import setup_in
from sonoshape.inputs.formats.tables import Column, Table, gridded_table, label_of
from sonoshape.inputs.formats.variable import variables_of
from sonoshape.inputs.rules import shown

POSITION_NAMES = ("position", "positions", "pos", "receivers")
EMITTER_NAMES = ("emitters", "emitter_position", "emitter_positions")
NORMAL_NAMES = ("normal", "normals")
PART_DIMENSIONS = ("complex", "ri", "reim", "realimag", "cmplx", "pfnccomplex")  # NetCDF has no complex numbers
PART_LABELS = {"r": "real", "i": "imag"}
# What NetCDF leaves where nothing was written, in a variable that states no fill value.
FLOAT_FILL = 9.969209968386869e36
INTEGER_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295, "int64": 2 - 2**63}


def is_netcdf(path: Path) -> bool:
    start = first_bytes(path)
    return path.suffix.lower() in NETCDF_SUFFIXES or start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def read_netcdf(path: Path, context: Context) -> Table:
    import xarray as xr

    if first_bytes(path).startswith(b"CDF\x05"):
        raise InputError(f"{path} is in NetCDF's CDF-5 format. Convert it, as with: nccopy -k nc4", code="format")
    engine = "scipy" if first_bytes(path).startswith(b"CDF") else "h5netcdf"
    options = {"decode_times": False, "decode_timedelta": False}
    with reading(path, "NetCDF"), xr.open_dataset(path, engine=engine, **options) as dataset:  # type: ignore[arg-type]
        return dataset_table(str(path), dataset, context)


def dataset_table(source: str, dataset: Any, context: Context) -> Table:
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="pressure")
    variables = dict(_split(source, dataset))
    known = {heading: v for heading, v in variables.items() if heading.role not in (None, "index", "note")}
    sizes = {dim: size for variable in known.values() for dim, size in variable.sizes.items()}
    check_rows(source, math.prod(sizes.values()))
    for dim in sizes:
        if dim not in dataset.variables and heading_of(str(dim)).role in ("repeat", "name", "emitter"):
            known[heading_of(str(dim))] = dataset[dim].variable + 1
    columns = [Column(h, np.array(_without_fill(v).set_dims(sizes).values).ravel()) for h, v in known.items()]
    if unknown := [heading.text for heading, v in variables.items() if heading.role is None and v.ndim]:
        context.warn(
            f"{source}: the variables {shown(unknown)} were not understood, and are not used.", code="columns-unused"
        )
    said = dataset.attrs | {str(name): v.values for name, v in dataset.variables.items() if not v.ndim}
    return gridded_table(source, columns, context, setup_in(source, dict(variables_of(said))))


def _without_fill(variable: Any) -> Any:
    if variable.dtype.kind not in "iufc":
        return variable
    values, stored = np.asarray(variable.values), variable.encoding
    unwritten = np.isclose(values.real, FLOAT_FILL, rtol=1e-6) | np.isclose(values.imag, FLOAT_FILL, rtol=1e-6)
    if "dtype" in stored and "_FillValue" not in stored and (fill := INTEGER_FILLS.get(np.dtype(stored["dtype"]).name)):
        unwritten |= np.abs((values - float(stored.get("add_offset", 0))) / stored.get("scale_factor", 1) - fill) < 0.5
    return variable.to_base_variable().copy(data=np.where(unwritten, np.nan, values)) if unwritten.any() else variable


def _parts_along(source: str, dataset: Any, dim: Any) -> list[str] | None:
    """The headings of the two parts of a complex number, if this dimension holds them."""
    if dataset.sizes[dim] != 2 or heading_of(str(dim)).role in ("name", "emitter", "repeat", "frequency"):
        return None
    coordinates = [variable for variable in dataset.variables.values() if variable.dims == (dim,)]
    labels = next(([label_of(cell) for cell in v.values] for v in coordinates if v.dtype.kind in "OUS"), [])
    labels = [PART_LABELS.get(label.lower(), label) for label in labels]
    if {heading_of(label).role for label in labels} in ({"real", "imag"}, {"magnitude", "phase"}):
        return labels
    if str(dim).lower().replace("_", "") not in PART_DIMENSIONS:
        return None
    if labels:
        raise InputError(f'{source}: {dim} has the labels {shown(labels)}. Label its parts "real" and "imag".')
    return ["real", "imag"]


def _split(source: str, dataset: Any) -> list[tuple[Heading, Any]]:
    """Each variable under its heading, with those that hold x, y and z, or two parts, taken apart."""
    found = []
    has_values = any(
        heading_of(str(n)).role in VALUE_ROLES or v.dtype.kind == "c" for n, v in dataset.variables.items()
    )
    has_emitters = any((heading_of(str(n)).role or "").startswith("emitter") for n in dataset.variables)
    has_values |= (
        any(heading_of(str(n)).role in ("total_real", "scattered_real") for n in dataset.variables) and has_emitters
    )
    parts_along = {dim: parts for dim in dataset.sizes if (parts := _parts_along(source, dataset, dim))}
    for name, variable in dataset.variables.items():
        unit = str(variable.attrs.get("units", variable.attrs.get("unit", "")))
        axes = [
            dim
            for dim, size in variable.sizes.items()
            if size in (2, 3) and heading_of(str(dim)).role not in ("name", "emitter")
        ]
        parts = [dim for dim in variable.dims if dim in parts_along]
        if str(name).lower() in POSITION_NAMES + NORMAL_NAMES + EMITTER_NAMES and variable.ndim == 2 and axes:
            labels = [label_of(label).lower() for label in dataset[axes[-1]].values]
            labels = labels if set(labels) <= set("xyz") else list("xyz"[: len(labels)])
            labels = [f"normal_{label}" for label in labels[:2]] if str(name).lower() in NORMAL_NAMES else labels
            labels = [f"emitter_{label}" for label in labels] if str(name).lower() in EMITTER_NAMES else labels
            found += [(_heading(label, unit), variable.isel({axes[-1]: i})) for i, label in enumerate(labels)]
        elif parts and variable.ndim > 1:
            field = next((f"{kind} " for kind in FIELDS.values() if kind in str(name).lower() and has_emitters), "")
            found += [
                (_heading(field + part, unit), variable.isel({parts[0]: i}))
                for i, part in enumerate(parts_along[parts[0]])
            ]
        elif (
            not has_values
            and "incident" not in str(name).lower()
            and (part := re.fullmatch(r"\w+[_.](re|real|im|imag)", str(name), re.IGNORECASE))
        ):
            found.append((replace(_heading(part[1], unit), text=str(name)), variable))
        elif name != "axis" and not parts:
            found.append((_heading(str(name), unit, variable.dtype.kind == "c"), variable))
    return found


def _heading(name: str, unit: str, is_complex: bool = False) -> Heading:
    heading = heading_of(name)
    if (heading.role or "").endswith("phase") and unit_of(unit).lower() not in ANGLE_UNITS:
        return heading  # the unit is that of the magnitude beside it
    if is_complex and heading.role is None:
        return Heading(name, "pressure", unit_of(unit))
    return heading_of(f"{name} [{unit_of(unit)}]") if unit_of(unit) and not heading.unit else heading
