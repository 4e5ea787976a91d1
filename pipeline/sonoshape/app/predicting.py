"""`Run.predict`: its checks, and its Dataset."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sonoshape.app.datasets import emitter_coordinates
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.execution.plan import amount, memory_limit
from sonoshape.inference.method import State
from sonoshape.inputs.geometry import check_receivers, check_scale
from sonoshape.inputs.receivers import Receivers
from sonoshape.inputs.rules import LARGEST, SMALLEST
from sonoshape.model.prediction import predicted_fields, prediction_bytes
from sonoshape.presentation.record import Record
from sonoshape.problem import Problem

BEYOND = 2.0  # times the highest measured frequency


def prediction_of(record: Record, state: State, members: xr.Dataset, receivers: Any, frequencies: Any) -> xr.Dataset:
    problem = record.problem
    if not record.has_receivers:
        message = "A run with an operator of your own has no field to predict. Apply your weights to run.members."
        raise InputError(message, code="not-for-an-operator", key="operator")
    points, hertz = _points(problem, receivers), _hertz(problem, frequencies)
    needed = prediction_bytes(problem, members.sizes["member"] if record.is_posterior else 1, points, hertz)
    if needed > memory_limit():
        message = f"This prediction needs about {amount(needed)} of memory. Ask for fewer receivers or frequencies."
        raise InputError(message, code="limit", key="receivers")
    fields, dims = (
        predicted_fields(problem, state, members["phi"].values, points, hertz),
        ("frequency", *(side.word for side in record.sides)),
    )
    found = xr.Dataset(
        {"pressure": (dims, fields.mean(0), {"units": "Pa", "long_name": "complex pressure under exp(-iwt)"})},
        {"frequency": ("frequency", hertz, {"units": "Hz"})}
        | {axis: ("receiver", values, {"units": "m"}) for axis, values in zip("xyz", points.T, strict=True)}
        | emitter_coordinates(problem.measurement),
    )
    if not record.is_posterior:
        return found
    return found.assign_coords(member=members["member"].values).assign(
        spread=(dims, fields.std(0), {"units": "Pa", "long_name": "standard deviation over the members"}),
        member_pressure=(("member", *dims), fields, {"units": "Pa", "long_name": "complex pressure of the member"}),
    )


def _points(problem: Problem, receivers: Any) -> Array:
    points = np.atleast_2d(_numbers(receivers, "receivers"))
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        message = f"receivers has the shape {points.shape}. Give (receiver, 2) or (receiver, 3), in metres."
        raise InputError(message, code="bad-argument", key="receivers")
    points, settings = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), problem.settings
    if problem.paths is not None and problem.paths.radial is not None:  # whether z is allowed is the kernel's affair
        settings = replace(settings, medium=replace(settings.medium, kernel="point"))
    names = tuple(str(number + 1) for number in range(len(points)))
    check_receivers(Receivers(points, names, ("predict",) * len(points)), settings)
    return points


def _hertz(problem: Problem, frequencies: Any) -> Array:
    hertz = np.atleast_1d(_numbers(frequencies, "frequencies"))
    if hertz.ndim != 1 or hertz.min() < SMALLEST:
        raise InputError(
            "frequencies must be a list of numbers above 0, in Hz.", code="bad-argument", key="frequencies"
        )
    check_scale(replace(problem.measurement, frequencies=np.sort(hertz)), problem.settings)
    if problem.settings.scatterer.kind and hertz.max() > (top := BEYOND * problem.measurement.frequencies[-1]):
        message = f"A scatterer's mesh does not resolve {hertz.max():g} Hz. Predict up to {top:g} Hz."
        raise InputError(message, code="outside-band", key="frequencies")
    return hertz


def _numbers(given: Any, name: str) -> Array:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or not array.size or not (np.abs(array.astype(float)) <= LARGEST).all():
        raise InputError(f"{name} must be an array of finite numbers, in SI units.", code="bad-argument", key=name)
    return array.astype(float)
