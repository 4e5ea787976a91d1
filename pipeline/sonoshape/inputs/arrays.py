"""From objects in memory to a `Problem`: xarray objects, a DataFrame, or a mapping of NumPy arrays."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.assembly import problem_of, readings_from
from sonoshape.inputs.cells import MAX_ROWS
from sonoshape.inputs.files import Context
from sonoshape.inputs.headers import heading_of
from sonoshape.inputs.kernel import Kernel
from sonoshape.inputs.keys import overridden, settings_from, with_overrides
from sonoshape.inputs.labelled import EMITTER_NAMES, NORMAL_NAMES, POSITION_NAMES, dataset_table
from sonoshape.inputs.quantities import EMITTER_ROLES, FREQUENCY_ROLES, NORMAL_ROLES, POSITION_ROLES, VALUE_ROLES
from sonoshape.inputs.readings import Readings
from sonoshape.inputs.receivers import Receivers, given_receivers, points_table, receivers_in
from sonoshape.inputs.scatterer_rules import refuse_without_emitters
from sonoshape.inputs.tables import Column, Table
from sonoshape.problem import Problem
from sonoshape.settings import Settings

SOURCE = "The data"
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
    context = Context.of(Path(), tables)
    if "recording" in getattr(data, "data_vars", ()):
        data = _recording_arrays(data)
    if hasattr(data, "coords"):
        table = dataset_table(SOURCE, data, context)
    elif hasattr(data, "columns") and hasattr(data, "reset_index"):
        table = _frame_table(data, context)
    elif isinstance(data, Mapping):
        return _from_mapping({str(name): _array(name, value) for name, value in data.items()}, checked, context, kernel)
    else:
        raise InputError(
            f"The data cannot be a {type(data).__name__}. Give a case file's path, an xarray object, a DataFrame, "
            f"or a dict of arrays {FORM}."
        )
    return problem_of(readings_from(table, checked), checked, context, kernel)


def _from_mapping(arrays: dict[str, Array], settings: Settings, context: Context, kernel: Kernel | None) -> Problem:
    covariance = arrays.pop("covariance", None)
    if covariance is not None and ("std" in arrays or any(vars(settings.noise).values())):
        raise InputError("The data hold a covariance, and the noise is given a second time. Keep one of the two.")
    for name in set(NORMAL_NAMES) & set(arrays):
        if (normals := arrays.pop(name)).ndim != 2 or normals.shape[1] != 2:
            raise InputError(f"The data's {name} has the shape {normals.shape}. Give (receiver, 2).", code="bad-normal")
        arrays |= dict(zip(NORMAL_ROLES, normals.T, strict=True))
    for name in {"cross_spectra", "recording"} & set(arrays):
        if emitters := list(filter(_is_of_emitters, arrays)):
            message = f"The data hold {name} and {emitters[0]}, but a scatterer needs spectra. Give {SCATTERER_FORM}."
            raise InputError(message, code="not-for-a-scatterer")
        refuse_without_emitters(settings, f"the data are given as {name}")
    if "cross_spectra" in arrays:
        readings, settings = _averaged(arrays, settings, context)
    elif "recording" in arrays:
        readings, settings = _recorded(arrays, settings, context)
    else:
        readings = readings_from(_mapping_table(arrays, context), settings)
    return problem_of(readings, settings, context, kernel, covariance)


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
    _check_count(len(frame))
    columns = [Column(heading_of(str(name)), _cells(series)) for name, series in frame.items()]
    return Table(SOURCE, columns, np.arange(1, len(frame) + 1), context)


def _cells(series: Any) -> Array:
    plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufc"
    return series.to_numpy() if plain else series.astype(object).to_numpy(na_value=None, copy=True)


def _mapping_table(arrays: dict[str, Array], context: Context) -> Table:
    """Columns of one length, or values ([repeat,] frequency, receiver[, emitter]) with their axes.

    Emitters beside values (frequency, receiver) are one for all, or one for each receiver.
    """
    for name in [name for name in arrays if name in EMITTER_NAMES and arrays[name].dtype.kind in "iuf"]:
        points = points_table(f"The data's {name}", np.atleast_2d(arrays.pop(name)), context)
        arrays |= {f"emitter_{c.heading.text}": c.cells for c in points.columns}
    for name in [name for name in arrays if name in POSITION_NAMES and arrays[name].ndim == 2]:
        arrays |= {
            c.heading.text: c.cells for c in points_table(f"The data's {name}", arrays.pop(name), context).columns
        }
    headings = {name: heading_of(name) for name in arrays}
    shapes = [array.shape for name, array in arrays.items() if _holds_values(name, array) and array.ndim]
    shape: tuple[int, ...] = max(shapes, key=len) if shapes else ()
    by_emitter = len(shape) > 2 and any(
        headings[name].role == "emitter_x" and arrays[name].ndim == 1 for name in arrays
    )
    if not 1 <= len(shape) - by_emitter <= 3:
        raise InputError(f"The data, with the keys {list(arrays)}, hold no pressure of 1 to 3 axes. Give {FORM}.")
    _check_count(math.prod(shape))
    if len(shape) - by_emitter == 3 and not any(heading.role == "repeat" for heading in headings.values()):
        arrays["repeat"], headings["repeat"] = np.arange(shape[0]), heading_of("repeat")
    columns = [
        Column(headings[name], (_spread_by_emitter if by_emitter else _spread)(name, array, shape))
        for name, array in arrays.items()
    ]
    return Table(SOURCE, columns, np.arange(1, math.prod(shape) + 1), context, gridded=True)


def _holds_values(name: str, array: Array) -> bool:
    role = heading_of(name).role
    return (role or "").rpartition("_")[2] in VALUE_ROLES or (role is None and array.dtype.kind == "c")


def _spread_by_emitter(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    of_emitters = _is_of_emitters(name)
    if array.ndim == 1 and not of_emitters and heading_of(name).role != "std":
        return np.repeat(_spread(name, array, shape[:-1]), shape[-1])
    if array.ndim not in (1, 2) or (of_emitters and array.shape == shape[-1:]):
        with suppress(ValueError):
            return np.broadcast_to(array, shape).flatten()
    raise InputError(
        f"The data's {name} has the shape {array.shape}, which does not match the pressure's {shape}. "
        f"Give {SCATTERER_FORM}."
    )


def _spread(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    role, given = heading_of(name).role, array.shape
    if array.ndim == 1 < len(shape):
        if role == "std" and shape[-1] == shape[-2] > 1:
            raise InputError("The data's std could be per frequency or per receiver. Give it two axes, one of size 1.")
        if role in FREQUENCY_ROLES or (role == "std" and len(array) == shape[-2]):
            array = array[:, None]
        elif role == "repeat":
            array = array[:, None, None]
        elif role not in (*POSITION_ROLES, *NORMAL_ROLES, *EMITTER_ROLES, "name", "emitter", "std"):
            raise InputError(f"The data's {name} is not understood, or lacks an axis. Give {FORM}.")
    try:
        return np.broadcast_to(array, shape).flatten()
    except ValueError:
        raise InputError(
            f"The data's {name} has the shape {given}, which does not match the pressure's {shape}. Give {FORM}."
        ) from None


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_ROWS:
        raise InputError(
            f"The data hold {count:,} values, but must hold 1 to {MAX_ROWS:,}. Check what was selected.", code="limit"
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
    from sonoshape.inputs.recordings.matrices import Matrices
    from sonoshape.inputs.recordings.spectra import readings_of_matrices

    receivers, averages = _channels(arrays, settings, context), arrays.pop("averages", np.array(None)).tolist()
    if set(arrays) != {"frequency", "cross_spectra"} or receivers is None:
        raise InputError(
            'Give cross-spectra as {"frequency": (frequency,), "receivers": (receiver, 2 or 3), "cross_spectra": '
            '(frequency, receiver, receiver)}, and optionally "averages". Give the receivers either there or in the '
            "settings.",
            code="bad-cross-spectra",
        )
    if averages is not None and settings.recording.averages is None:
        settings = with_overrides(settings, {"recording.averages": averages})
    matrices = Matrices(SOURCE, arrays["frequency"], arrays["cross_spectra"])
    if (settings.recording.time_convention or settings.data.time_convention) == "exp(+iwt)":
        matrices = replace(matrices, values=matrices.values.conj())
    return readings_of_matrices(matrices, receivers, settings, context)


def _recorded(arrays: dict[str, Array], settings: Settings, context: Context) -> tuple[Readings, Settings]:
    from sonoshape.inputs.recordings.formats import Variable, from_variables
    from sonoshape.inputs.recordings.spectra import readings_of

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
    recordings = [
        from_variables("The recording", {"recording": Variable.of(take), **rate}, chosen, len(receivers), context)
        for take in takes
    ]
    return readings_of(recordings, receivers, replace(settings, recording=chosen), context)
