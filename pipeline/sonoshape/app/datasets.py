"""A finished run's fit, members and sectors, as xarray Datasets."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sonoshape.errors import InputError
from sonoshape.inference.method import State
from sonoshape.inputs.rules import fault_of_box, shown
from sonoshape.presentation.record import Record
from sonoshape.presentation.sectors import sector_levels
from sonoshape.problem import Measurement
from sonoshape.storage.checkpoints import checkpoint_name, read_checkpoint
from sonoshape.storage.reading import read_arrays


def sector_of(record: Record, box: Any) -> xr.Dataset:
    if not record.has_power_map:
        raise InputError(
            "This run has no map of power: its data are no cross-spectra, or an earlier release made its result. "
            "Start a new run with a recording of a steady sound or its cross-spectral matrices.",
            code="no-power-map",
        )
    try:
        left, right, bottom, top = np.asarray_chkfinite(box, float).reshape(4).tolist()
    except (TypeError, ValueError):
        message = f"box must be four finite numbers, [x from, x to, y from, y to] in metres, not {shown(box)}."
        raise InputError(message, code="bad-value", key="box") from None
    if fault := fault_of_box((left, right, bottom, top), record.problem.settings.domain):
        raise InputError(f"The box {fault}", code="bad-value", key="box")
    found = sector_levels(record, (left, right, bottom, top))
    variables: dict[str, Any] = {
        "power": ((), found.power, {"units": "Pa2"}),
        "level": ((), found.level, {"units": "dB"}),
        "band_power": ("band", found.band_powers, {"units": "Pa2"}),
        "band_level": ("band", found.band_levels, {"units": "dB"}),
    }
    if found.level_a is not None:
        variables["level_a"] = (), found.level_a, {"units": "dB(A)"}
    return xr.Dataset(variables, {"band": record.result["band"]}, {"reference_pressure": record.reference})


def fit_of(record: Record) -> xr.Dataset:
    measurement = record.problem.measurement
    pairs = {"measured": measurement.values.mean(0), "predicted": record.get("predicted"), "noise": record.get("noise")}
    if not record.has_receivers:
        return xr.Dataset({name: ("datum", values) for name, values in pairs.items()})
    fit = xr.Dataset(coords={"frequency": measurement.frequencies, "receiver": list(measurement.names)})
    fit["frequency"].attrs["units"] = "Hz"
    for axis, positions in zip("xyz", measurement.receivers.T, strict=True):
        fit.coords[axis] = ("receiver", positions, {"units": "m"})
    fit, dims = fit.assign_coords(emitter_coordinates(measurement)), ("frequency", *(s.word for s in record.sides))
    for name, values in pairs.items():
        table = np.full([fit.sizes[dim] for dim in dims], np.nan, values.dtype)
        table[measurement.frequency_index, *(side.index for side in record.sides)] = values
        fit[name] = (dims, table)
    return fit


def emitter_coordinates(measurement: Measurement) -> dict[str, Any]:
    if measurement.emitters is None:
        return {}
    places = zip(("emitter_x", "emitter_y"), measurement.emitters.T, strict=False)
    return {"emitter": list(measurement.emitter_names)} | {name: ("emitter", at, {"units": "m"}) for name, at in places}


def members_of(record: Record, store: Path) -> xr.Dataset:
    """Those of the last checkpoint that the result names, or all of them if it names none."""
    result = record.result
    require_unchanged(record, store)
    phi = read_arrays(store, checkpoint_name(result.attrs["iterations"]))[0]["phi"]
    x, y = read_arrays(store, "mesh")[0]["points"].values.T
    chosen = record.get("member").astype(int) if "member" in result else np.arange(len(phi))
    members = xr.Dataset(
        {"phi": (phi.dims, phi.values[chosen], phi.attrs)},
        {"member": chosen, "x": ("node", x, {"units": "m"}), "y": ("node", y, {"units": "m"})},
    )
    return members.assign(
        {name: result[f"member_{name}"] for name in ("area", "part_area") if f"member_{name}" in result}
    )


def state_of(record: Record, store: Path) -> State:
    require_unchanged(record, store)
    return read_checkpoint(store / checkpoint_name(record.result.attrs["iterations"])).state


def require_unchanged(record: Record, store: Path) -> None:
    now, then = read_arrays(store, "result")[1], record.result.attrs
    if any(repr(now.get(name)) != repr(then[name]) for name in ("iterations", "misfit", "unexplained")):
        message = f"{store} has changed since this run was read from it. Read it again with sonoshape.open_run."
        raise InputError(message, code="store-changed")
