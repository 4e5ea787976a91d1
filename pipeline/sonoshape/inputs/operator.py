"""A user's own linear operator, and its tabulation on the mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.errors import Finding, InputError
from sonoshape.inputs.keys import flattened, overridden, settings_from
from sonoshape.inputs.rules import LARGEST, SMALLEST, beyond_the_paper
from sonoshape.inputs.scatterer_rules import not_for_a_scatterer
from sonoshape.problem import Measurement, Problem
from sonoshape.settings import Settings, to_dict

FORM = '{"values": (datum,), "std": a number or (datum,)}'
ACOUSTIC_KEYS = (
    "data.",
    "recording.",
    "receivers.",
    "medium.",
    "source.spectrum",
    "source.dipole",
    "source.plane",
    "noise.covariance",
)
BYTES_PER_ENTRY, BYTES_PER_NODE = 32, 4000  # at the peak of the tabulation
COARSE = 0.05  # of the data: an error of the table that matters even if the noise is not known


@dataclass(frozen=True)
class Operator:
    """Your own linear measurement: datum = integral of f(y) * weights(y) dy.

    `weights` takes points (point, 2) in metres and returns an array (datum, point), real or complex. It is called on
    a few points at a time, before the run starts, and never again.
    """

    weights: Callable[[Array], Array]


def operator_problem(data: Any, options: Mapping[str, Any], operator: Operator, memory: int) -> Problem:
    """`memory` is the bytes that the tabulation may take."""
    if not isinstance(operator, Operator) or not callable(operator.weights):
        message = "operator must be a sonoshape.Operator of a function from points (point, 2) to (datum, point)."
        raise InputError(message, code="bad-operator", key="operator")
    settings = settings_from(overridden({}, options))
    _check_keys(settings)
    return _tabulated(Problem(settings, _measurement(data, settings)), operator, memory)


def _check_keys(settings: Settings) -> None:
    if settings.scatterer.kind is not None:
        cause = "an operator is linear in the shape, and a scatterer's field is not"
        raise not_for_a_scatterer("scatterer.kind", f"cannot go with an operator of your own: {cause}. Keep one.")
    if not METHODS[settings.method.name].any_operator:
        raise beyond_the_paper(settings, "use an operator of your own")
    defaults = flattened(to_dict(Settings(settings.domain)))
    for key, value in flattened(to_dict(settings)).items():
        if key.startswith(ACOUSTIC_KEYS) and value != defaults.get(key):
            message = f"{key} needs receivers or frequencies, and an operator of your own has neither. Remove the key."
            raise InputError(message, code="not-for-an-operator", key=key)


def _measurement(data: Any, settings: Settings) -> Measurement:
    if not isinstance(data, Mapping) or "values" not in data or set(data) - {"values", "std"}:
        found = f"the keys {list(data)}" if isinstance(data, Mapping) else f"a {type(data).__name__}"
        raise InputError(f"With an operator, give the data as {FORM}, not {found}.", code="bad-data", key="values")
    values = _numbers(data["values"], "values", "iufc")
    if values.ndim != 1 or not len(values):
        message = f"The data's values have the shape {values.shape}. Give one axis, in the order of the weights' rows."
        raise InputError(message, code="bad-data", key="values")
    if not SMALLEST <= np.abs(values).max() <= LARGEST:
        message = f"The data's largest value is {np.abs(values).max():g}. It must lie in [{SMALLEST:g}, {LARGEST:g}]."
        raise InputError(message, code="bad-data", key="values")
    zeros, std = np.zeros(len(values), int), _std(data.get("std"), values, settings)
    return Measurement(np.empty(0), np.empty((0, 3)), (), zeros, zeros, values[None], np.empty(0, complex), std)


def _std(given: Any, values: Array, settings: Settings) -> Array | None:
    noise = settings.noise
    if given is not None and (noise.std or noise.relative):
        key = "noise.std" if noise.std else "noise.relative"
        raise InputError(f"The data hold std, and {key} is set too. Keep one of them.", code="alternatives", key=key)
    if noise.relative is not None:
        given = noise.relative * np.sqrt(np.mean(np.abs(values) ** 2) / (1 + np.iscomplexobj(values)))
    if given is None and noise.std is None:
        return None
    std = _numbers(noise.std if given is None else given, "std", "iuf")
    if std.shape not in ((), values.shape) or not SMALLEST <= std.min() <= std.max() <= LARGEST:
        message = f"The data's std must be one positive number, or one for each of the {len(values)} values."
        raise InputError(message, code="bad-data", key="std")
    return np.full(values.shape, std)


def _numbers(given: Any, name: str, kinds: str) -> Array:
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in kinds or np.ma.is_masked(given) or not np.isfinite(array).all():
        message = f"The data's {name} must be finite numbers. Leave a missing datum out, with its row of weights."
        raise InputError(message, code="bad-data", key=name)
    return array.astype(np.result_type(array, float))


def _tabulated(problem: Problem, operator: Operator, memory: int) -> Problem:
    from sonoshape.acoustics.volume import projected, table_error  # slow to import
    from sonoshape.geometry.domains import domain_of
    from sonoshape.geometry.mesh import mesh_of
    from sonoshape.model.sizes import resolved

    values, domain = problem.measurement.values[0], domain_of(problem.settings.domain)
    problem = resolved(problem, domain, 0.0)
    nodes = problem.settings.domain.nodes or 0
    if (needed := nodes * (BYTES_PER_ENTRY * len(values) + BYTES_PER_NODE)) > memory:
        raise InputError(
            f"A table of {len(values):,} data by {nodes:,} nodes needs about {needed / 1e9:,.1f} GB of memory, and "
            f"this machine has {memory / 1e9:,.1f} GB. Lower domain.nodes, or use fewer data.",
            code="limit",
            key="domain.nodes",
        )
    mesh, weights = mesh_of(domain, nodes), partial(_called, operator.weights, values)
    table = projected(weights, mesh)
    if not SMALLEST <= (largest := np.abs(table).max()) <= LARGEST:
        raise _bad_weights(f"are at most {largest:g} in the domain. Check that they take points in metres.")
    findings = _mesh_findings(problem.measurement, table_error(weights, mesh, table))
    scale = 2.0 ** np.frexp(largest)[1]  # single precision could not hold the squares of every user's units
    table /= scale
    table = table.astype(np.complex64 if np.iscomplexobj(table) else np.float32, order="C")
    return replace(problem, operator=table, operator_scale=float(scale), findings=findings)


def _called(weights: Callable[[Array], Array], values: Array, points: Array) -> Array:
    """Of the values' type, whatever the type at these points."""
    try:
        result = weights(points.copy())
        found = np.asarray(result.toarray() if hasattr(result, "toarray") else result)
    except Exception as error:
        raise _bad_weights(f"failed on points of shape {points.shape} ({type(error).__name__}: {error}).") from error
    if found.shape != (len(values), len(points)) or found.dtype.kind not in "biufc":
        raise _bad_weights(
            f"gave {found.dtype} of shape {found.shape} for {len(points)} points and {len(values)} values. "
            "Return numbers of shape (datum, point)."
        )
    if not (finite := np.isfinite(found)).all():
        datum, point = np.argwhere(~finite)[0]
        x, y = points[point]
        raise _bad_weights(f"are not finite in row {datum} at ({x:g}, {y:g}). Keep singularities out of the domain.")
    if np.iscomplexobj(values):
        return found.astype(complex, copy=False)
    if np.iscomplexobj(found) and found.imag.any():
        raise _bad_weights("are complex, but the values are real. Give complex values, or the weights' real part.")
    return found.real.astype(float, copy=False)


def _bad_weights(complaint: str) -> InputError:
    return InputError(f"The operator's weights {complaint}", code="bad-operator", key="operator")


def _mesh_findings(measurement: Measurement, error: Array) -> tuple[Finding, ...]:
    values, parts = measurement.values[0], 1 + np.iscomplexobj(measurement.values)
    level = np.sqrt(np.mean(np.abs(values) ** 2) / parts)
    noise, name = (
        (COARSE * level, f"{COARSE:.0%} of the data") if measurement.std is None else (measurement.std, "noise")
    )
    if (ratio := np.sqrt(np.mean(np.abs(error / noise) ** 2) / parts)) <= 1:
        return ()
    message = (
        f"The mesh is too coarse for the operator's weights: for a trial shape, its error is {ratio:.2g} times the "
        f"{name}. Raise domain.nodes, or give rays and other narrow weights their true width."
    )
    return (Finding("coarse-mesh", message, "domain.nodes"),)
