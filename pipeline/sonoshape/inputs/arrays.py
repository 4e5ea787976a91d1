"""From objects in memory to a `Problem`: xarray objects, a DataFrame, or a mapping of NumPy arrays."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.assembly import settled_problem
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.cells import check_rows
from sonoshape.inputs.formats.headers import heading_of
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.netcdf import EMITTER_NAMES, NORMAL_NAMES, POSITION_NAMES, dataset_table
from sonoshape.inputs.formats.quantities import (
    EMITTER_ROLES,
    FREQUENCY_ROLES,
    NORMAL_ROLES,
    POSITION_ROLES,
    VALUE_ROLES,
)
from sonoshape.inputs.formats.samples import stored_in
from sonoshape.inputs.formats.stored import Request
from sonoshape.inputs.formats.tables import Column, Table, gridded_table
from sonoshape.inputs.formats.variable import Variable
from sonoshape.inputs.kernel import Kernel
from sonoshape.inputs.keys import flattened, overridden, settings_from
from sonoshape.inputs.readings import Readings, readings_from
from sonoshape.inputs.receivers import Receivers, given_receivers, points_table, receivers_in
from sonoshape.inputs.recordings.spectra import readings_of, readings_of_matrices
from sonoshape.inputs.rules import refuse_keys
from sonoshape.inputs.scatterer_rules import refuse_without_emitters
from sonoshape.problem import Problem
from sonoshape.settings import Settings

SOURCE = "The data"
LABELS = ("name", "emitter", "repeat", "std")
FORM = '{"frequency": (frequency,), "receivers": (receiver, 2 or 3), "pressure": (frequency, receiver)}'
SCATTERER_FORM = FORM.replace(
    '"pressure": (frequency, receiver', '"emitters": (emitter, 2), "pressure": (frequency, receiver, emitter'
)


def problem_from(data: Any, settings: Mapping[str, Any], kernel: Kernel | None = None) -> Problem:
    """`settings` holds the case file's keys, dotted or nested. File names are relative to the working folder."""
    tables = overridden({}, settings)
    checked = settings_from(tables)
    for key in ("file", "sheet"):
        if getattr(checked.data, key) is not None:
            raise InputError(f"data.{key} is set, but the data are given as arrays. Remove the key.", key=f"data.{key}")
    if "recording" in getattr(data, "data_vars", ()):
        data = _recording_arrays(data)
    covariance = None
    if isinstance(data, Mapping) and not hasattr(data, "coords"):
        data = {str(name): _array(name, value) for name, value in data.items()}
        covariance = data.pop("covariance", None)
        if covariance is not None and ("std" in data or any(vars(checked.noise).values())):
            raise InputError("The data hold a covariance, and the noise is given a second time. Keep one of the two.")
    context = Context(decimal=checked.data.decimal, stated=frozenset(flattened(tables)))
    return settled_problem(partial(_read, data), checked, context, kernel, covariance)


def _read(data: Any, settings: Settings, context: Context) -> tuple[Readings, Settings]:
    if hasattr(data, "coords"):
        table = dataset_table(SOURCE, data, context)
    elif hasattr(data, "columns") and hasattr(data, "reset_index"):
        table = _frame_table(data, context)
    elif isinstance(data, dict):
        return _from_mapping(dict(data), settings, context)
    else:
        raise InputError(
            f"The data cannot be a {type(data).__name__}. Give a case file's path, an xarray object, a DataFrame, "
            f"or a dict of arrays {FORM}."
        )
    return readings_from(table, settings, context)


def _from_mapping(arrays: dict[str, Array], settings: Settings, context: Context) -> tuple[Readings, Settings]:
    for name in set(NORMAL_NAMES) & set(arrays):
        if (normals := arrays.pop(name)).ndim != 2 or normals.shape[1] != 2:
            raise InputError(f"The data's {name} has the shape {normals.shape}. Give (receiver, 2).", code="bad-normal")
        arrays |= dict(zip(NORMAL_ROLES, normals.T, strict=True))
    for name in {"cross_spectra", "recording"} & set(arrays):
        if emitters := list(filter(_is_of_emitters, arrays)):
            message = f"The data hold {name} and {emitters[0]}, but a scatterer needs spectra. Give {SCATTERER_FORM}."
            raise InputError(message, code="not-for-a-scatterer")
        refuse_without_emitters(settings, f"the data are given as {name}")
        refuse_keys(settings.recording, "the data are arrays, whose cross-spectra you can subtract", ["background"])
        return (_averaged if "cross_spectra" in arrays else _recorded)(arrays, settings, context)
    return readings_from(_mapping_table(arrays, context), settings, context)


def _recording_arrays(dataset: Any) -> dict[str, Any]:
    """Of a Dataset as `simulate` makes it. What is missing is asked for as it is of a dict."""
    arrays = {name: dataset[name].values for name in ("recording", "sample_rate") if name in dataset}
    arrays |= {name: dataset[name].values for name in dataset.variables if _is_of_emitters(name)}
    axes = [dataset[axis].values for axis in "xyz" if axis in dataset]
    return arrays | ({"receivers": _array("positions", axes).T} if axes else {})


def _is_of_emitters(name: object) -> bool:
    return (heading_of(str(name)).role or "").startswith("emitter")


def _array(name: object, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"The data's {name} is no rectangular array. Mark missing values with NaN.") from None
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def _frame_table(frame: Any, context: Context) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    check_rows(SOURCE, len(frame))
    columns = [Column(heading_of(str(name)), _cells(series)) for name, series in frame.items()]
    return replace(gridded_table(SOURCE, columns, context), gridded=False)


def _cells(series: Any) -> Array:
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufc"
    return series.to_numpy() if plain else series.astype(object).to_numpy(na_value=None, copy=True)


def _mapping_table(arrays: dict[str, Array], context: Context) -> Table:
    """Columns of one length, or values ([repeat,] frequency, receiver[, emitter]) with their axes.

    Emitters beside values (frequency, receiver) are one for all, or one for each receiver.
    """
    emitters = {name: "emitter_" for name in arrays if name in EMITTER_NAMES and arrays[name].dtype.kind in "iuf"}
    receivers = {name: "" for name in arrays if name in POSITION_NAMES and arrays[name].ndim == 2}
    for name, prefix in (emitters | receivers).items():
        points = points_table(f"The data's {name}", np.atleast_2d(arrays.pop(name)), context)
        arrays |= {prefix + c.heading.text: c.cells for c in points.columns}
    headings = {name: heading_of(name) for name in arrays}
    shapes = [array.shape for name, array in arrays.items() if _holds_values(name, array) and array.ndim]
    shape: tuple[int, ...] = max(shapes, key=len) if shapes else ()
    by_emitter = len(shape) > 2 and any(
        headings[name].role == "emitter_x" and arrays[name].ndim == 1 for name in arrays
    )
    if not 1 <= len(shape) - by_emitter <= 3:
        raise InputError(f"The data, with the keys {list(arrays)}, hold no pressure of 1 to 3 axes. Give {FORM}.")
    check_rows(SOURCE, math.prod(shape))
    if len(shape) - by_emitter == 3 and not any(heading.role == "repeat" for heading in headings.values()):
        arrays["repeat"], headings["repeat"] = np.arange(shape[0]), heading_of("repeat")
    columns = [Column(headings[name], _spread(name, array, shape, by_emitter)) for name, array in arrays.items()]
    return gridded_table(SOURCE, columns, context)


def _holds_values(name: str, array: Array) -> bool:
    role = heading_of(name).role
    return (role or "").rpartition("_")[2] in VALUE_ROLES or (role is None and array.dtype.kind == "c")


def _spread(name: str, array: Array, shape: tuple[int, ...], by_emitter: bool = False) -> Array:
    role, given, form = heading_of(name).role, array.shape, SCATTERER_FORM if by_emitter else FORM
    if array.ndim == 1 < len(shape) and not (by_emitter and _is_of_emitters(name)):
        if role == "std" and (by_emitter or shape[-1] == shape[-2] > 1):
            raise InputError("The data's std could run along several axes. Give it all of them, some of size 1.")
        if role not in (*FREQUENCY_ROLES, *POSITION_ROLES, *NORMAL_ROLES, *EMITTER_ROLES, *LABELS):
            raise InputError(f"The data's {name} is not understood, or lacks an axis. Give {form}.")
        by_frequency = role in FREQUENCY_ROLES or (role == "std" and len(array) == shape[-2])
        array = array.reshape(-1, *[1] * (by_emitter + (2 if role == "repeat" else by_frequency)))
    if array.ndim != 2 or not by_emitter or len(given) == 1:  # two axes of three could be any two
        with suppress(ValueError):
            return np.broadcast_to(array, shape).flatten()
    raise InputError(
        f"The data's {name} has the shape {given}, which does not match the pressure's {shape}. Give {form}."
    )


def _channels(arrays: dict[str, Array], settings: Settings, context: Context) -> Receivers | None:
    """Those of the settings, or else those of the arrays, which are taken out."""
    receivers = given_receivers(settings.receivers, context)
    name = next((name for name in POSITION_NAMES if name in arrays), None)
    if name is None or receivers is not None:
        return receivers
    table = points_table(f"The data's {name}", arrays.pop(name), context)
    for role in set(NORMAL_ROLES) & set(arrays):
        table.columns.append(Column(heading_of(role), _spread(role, arrays.pop(role), table.rows.shape)))
    return receivers_in(table, settings.receivers.unit)


def _averaged(arrays: dict[str, Array], settings: Settings, context: Context) -> tuple[Readings, Settings]:
    receivers, averages = _channels(arrays, settings, context), arrays.pop("averages", np.array(None)).tolist()
    if set(arrays) != {"frequency", "cross_spectra"} or receivers is None or settings.recording.variable:
        raise InputError(
            'Give cross-spectra as {"frequency": (frequency,), "receivers": (receiver, 2 or 3), "cross_spectra": '
            '(frequency, receiver, receiver)}, and optionally "averages". Give the receivers either there or in the '
            "settings.",
            code="bad-cross-spectra",
        )
    values, convention = arrays["cross_spectra"], settings.data.time_convention
    matrices = Matrices(SOURCE, arrays["frequency"], values, averages=averages, convention=convention)
    return readings_of_matrices(matrices, receivers, settings, context)


def _recorded(arrays: dict[str, Array], settings: Settings, context: Context) -> tuple[Readings, Settings]:
    samples, receivers = arrays.pop("recording"), _channels(arrays, settings, context)
    rate = {"sample_rate": Variable.of(arrays.pop("sample_rate"))} if "sample_rate" in arrays else {}
    if arrays or receivers is None or samples.dtype.kind not in "iufc" or settings.recording.repeats:
        raise InputError(
            'Give a recording as {"recording": (sample, channel), "receivers": (channel, 2 or 3), "sample_rate": Hz}, '
            "with further takes along a first axis. Give the receivers either there or in the settings."
        )
    takes = samples if samples.ndim == 3 and len(samples) else [samples]
    chosen = replace(settings.recording, kind=settings.recording.kind or ("transient" if len(takes) > 1 else None))
    if len(takes) > 1 and (chosen.kind == "steady" or chosen.period):
        raise InputError("The recording has several takes, which suits neither a steady source nor recording.period.")
    request = Request(chosen, len(receivers), context)
    stored = [stored_in("The recording", {"recording": Variable.of(t), **rate}, ["recording"], request) for t in takes]
    return readings_of(stored, receivers, replace(settings, recording=chosen), context)
