"""From xarray objects and NetCDF files to a `Table`, with a row for every combination of their dimensions."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.inputs.cells import MAX_ROWS
from sonoshape.inputs.files import Context, first_bytes, reading
from sonoshape.inputs.headers import Heading, heading_of, unit_of
from sonoshape.inputs.rules import shown
from sonoshape.inputs.tables import Column, Table

POSITION_NAMES = ("position", "positions", "pos", "receivers")
NORMAL_NAMES = ("normal", "normals")
PART_DIMENSIONS = ("complex", "ri", "reim")  # ways to keep complex numbers in NetCDF, which has none


def read_netcdf(path: Path, context: Context) -> Table:
    import xarray as xr

    engine = "scipy" if first_bytes(path).startswith(b"CDF") else "h5netcdf"
    options = {"decode_times": False, "decode_timedelta": False}
    with reading(path, "NetCDF"), xr.open_dataset(path, engine=engine, **options) as dataset:  # type: ignore[arg-type]
        return dataset_table(str(path), dataset, context)


def dataset_table(source: str, dataset: Any, context: Context) -> Table:
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="pressure")
    variables = dict(_split(dataset))
    known = {heading: v for heading, v in variables.items() if heading.role not in (None, "index", "note")}
    sizes = {dim: size for variable in known.values() for dim, size in variable.sizes.items()}
    if not 0 < (count := math.prod(sizes.values())) <= MAX_ROWS:
        raise InputError(f"{source} has the sizes {sizes}; it must hold 1 to {MAX_ROWS:,} values. Select from it.")
    for dim in sizes:
        if dim not in dataset.variables and heading_of(str(dim)).role in ("repeat", "name"):
            known[heading_of(str(dim))] = dataset[dim].variable + 1
    columns = [Column(h, np.array(v.set_dims(sizes).values).ravel()) for h, v in known.items()]
    if unknown := [heading.text for heading, v in variables.items() if heading.role is None and v.ndim]:
        context.warn(f"{source}: the variables {shown(unknown)} were not understood, and are not used.")
    return Table(source, columns, np.arange(1, count + 1), context, gridded=True)


def _split(dataset: Any) -> list[tuple[Heading, Any]]:
    """Each variable under its heading, with those that hold x, y and z, or two parts, taken apart."""
    found = []
    for name, variable in dataset.variables.items():
        unit = str(variable.attrs.get("units", variable.attrs.get("unit", "")))
        axes = [dim for dim, size in variable.sizes.items() if size in (2, 3) and heading_of(str(dim)).role != "name"]
        parts = [dim for dim in axes if str(dim).lower() in PART_DIMENSIONS and variable.sizes[dim] == 2]
        if str(name).lower() in POSITION_NAMES + NORMAL_NAMES and variable.ndim == 2 and axes:
            labels = [str(label).lower() for label in dataset[axes[-1]].values]
            labels = labels if set(labels) <= set("xyz") else list("xyz"[: len(labels)])
            labels = [f"normal_{label}" for label in labels[:2]] if str(name).lower() in NORMAL_NAMES else labels
            found += [(_heading(label, unit), variable.isel({axes[-1]: i})) for i, label in enumerate(labels)]
        elif parts and variable.ndim > 1:
            found += [(_heading(part, unit), variable.isel({parts[0]: i})) for i, part in enumerate(("real", "imag"))]
        elif name not in ("axis", *PART_DIMENSIONS):
            found.append((_heading(str(name), unit, variable.dtype.kind == "c"), variable))
    return found


def _heading(name: str, unit: str, is_complex: bool = False) -> Heading:
    heading = heading_of(name)
    if is_complex and heading.role is None:
        return Heading(name, "pressure", unit_of(unit))
    return heading_of(f"{name} [{unit_of(unit)}]") if unit_of(unit) and not heading.unit else heading
