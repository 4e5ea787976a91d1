"""How a problem and its mesh are laid out as groups, and the root's attributes."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.capabilities import METHODS
from sonoshape.errors import Finding, InputError
from sonoshape.geometry.mesh import Mesh
from sonoshape.labelled import Labelled, labelled
from sonoshape.problem import Measurement, Paths, Problem
from sonoshape.provenance import InputFile
from sonoshape.settings import TOLERANCES, Settings, to_dict
from sonoshape.storage.groups import METADATA, Damaged, read_attributes
from sonoshape.version import __version__

FORMAT_VERSION = 2
SWEEP_LEDGER = "sweep.json"  # marks a folder of stores

# The name in the store: the field, dimensions, units and meaning.
_MEASUREMENT = {
    "frequency": ("frequencies", ("frequency",), "Hz", "frequency"),
    "receiver": ("names", ("receiver",), "1", "name of the receiver"),
    "position": ("receivers", ("receiver", "axis"), "m", "position of the receiver"),
    "normal": ("normals", ("receiver", "plane_axis"), "1", "direction that the receiver faces"),
    "frequency_index": ("frequency_index", ("pair",), "1", "frequency of each value"),
    "receiver_index": ("receiver_index", ("pair",), "1", "receiver of each value"),
    "emitter": ("emitter_names", ("emitter",), "1", "name of the emitter"),
    "emitter_position": ("emitters", ("emitter", "axis"), "m", "position of the emitter"),
    "emitter_index": ("emitter_index", ("pair",), "1", "emitter of each value"),
    "pressure": ("values", ("repeat", "pair"), "Pa", "complex pressure under exp(-iwt)"),
    "spectrum": ("spectrum", ("frequency",), "1", "known factor of the source's spectrum"),
    "std": ("std", ("pair",), "Pa", "given noise of the real and of the imaginary part"),
    "covariance": ("covariance", ("row", "column"), "Pa^2", "given noise covariance, real parts first"),
    "cross_spectra": (
        "cross_spectra",
        ("frequency", "receiver", "other_receiver"),
        "Pa^2/Hz",
        "mean of the receiver's pressure times the conjugate of the other's, under exp(-iwt)",
    ),
    "bandwidth": ("bandwidths", ("frequency", "band"), "Hz", "what the density stands for in each third-octave band"),
    "instant": ("instants", ("instant",), "s", "time from the first sample"),
    "traces": ("traces", ("instant", "trace"), "1", "power of some channels around the gate, each over its mean"),
}
_PATHS = {
    "path_image": ("images", ("path", "receiver", "axis"), "m", "image of the receiver along each path"),
    "path_turn": ("turns", ("path", "receiver", "axis", "along"), "1", "image's shift for a unit one of the receiver"),
    "path_factor": ("factors", ("path", "frequency"), "1", "factor of each path"),
    "distance": ("distances", ("distance",), "m", "distance at which the kernel is tabulated"),
    "radial": ("radial", ("distance", "frequency"), "1", "tabulated kernel"),
}
# Stored as integers, as NetCDF needs.
_FLAGS = {"std_is_floor": bool, "unknown_start": bool, "pure_tones": bool, "reference": int}


def root_attributes(settings: Settings) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "sonoshape_version": __version__, "settings": to_dict(settings)}


def format_of(store: Path) -> Any:
    """None if this is no sonoshape store. Unverified, since a later format may have other checksums."""
    try:
        attributes = json.loads((store / METADATA).read_bytes())["attributes"]
        return attributes["format_version"] if "sonoshape_version" in attributes else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def read_root(store: Path) -> dict[str, Any]:
    if not store.exists():
        raise InputError(f"{store} does not exist. Give the store that `sonoshape run --out` made.")
    version = format_of(store)
    if version is None and (store / SWEEP_LEDGER).is_file():
        raise InputError(
            f"{store} is a sweep. Give one of the stores in it, or to continue it, call the same sweep again."
        )
    if version is None and not (store / "progress").is_dir():
        raise InputError(f"{store} is not a sonoshape store. Give the store that `sonoshape run --out` made.")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{store} has format {version}, which is newer than the format {FORMAT_VERSION} that "
            f"sonoshape {__version__} reads. Upgrade sonoshape."
        )
    try:
        return _migrated(read_attributes(store))
    except Damaged as damage:
        raise beyond_repair(store, damage) from None


def _migrated(root: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew one coherent, uniform source and an exact array alone, and its runs go on with those."""
    if root["format_version"] == 1:
        root["settings"].setdefault("source", {}).update(amplitude="uniform", coherence="coherent")
        root["settings"].setdefault("receivers", {}).update(dict.fromkeys(TOLERANCES, 0.0))
    if root["settings"]["method"].get("stop") == "discrepancy":
        root["settings"]["method"]["stop"] = "auto"
    if not METHODS[root["settings"]["method"]["name"]].estimates:  # they took tolerances, and ignored them
        receivers = root["settings"].get("receivers", {})
        receivers.update({key: 0.0 for key in TOLERANCES if receivers.get(key)})
    return root


def beyond_repair(store: Path, damage: Damaged) -> Damaged:
    return Damaged(f"{store} is damaged: {damage}. Restore that file from a copy, or run the case again.")


def data_group(problem: Problem) -> tuple[dict[str, Labelled], dict[str, Any]]:
    variables = _variables(problem.measurement, _MEASUREMENT)
    variables["axis"] = labelled(("axis",), np.array(["x", "y", "z"]), "1", "axis")
    if problem.measurement.emitters is None:
        del variables["emitter"]
    if problem.paths is not None:
        variables |= _variables(problem.paths, _PATHS)
    if problem.operator is not None:
        variables["operator"] = labelled(
            ("pair", "node"), problem.operator, "1", "a user's own weights at each node, over operator_scale"
        )
    flags = {flag: int(value) for flag in _FLAGS if (value := getattr(problem.measurement, flag)) is not None}
    averages = {} if problem.measurement.averages is None else {"averages": float(problem.measurement.averages)}
    inputs = [asdict(file) for file in problem.inputs]
    scale = {} if problem.operator is None else {"operator_scale": problem.operator_scale}
    return variables, {**flags, **averages, **scale, **findings_attributes(problem.findings), "inputs": inputs}


def problem_of(settings: Settings, variables: Mapping[str, Labelled], attributes: Mapping[str, Any]) -> Problem:
    fields = _fields(variables, _MEASUREMENT)
    fields |= {flag: kind(attributes[flag]) for flag, kind in _FLAGS.items() if flag in attributes}
    fields["averages"] = attributes.get("averages")
    fields["names"] = tuple(fields["names"].tolist())
    fields["emitter_names"] = tuple(map(str, fields.get("emitter_names", ())))
    paths = _fields(variables, _PATHS)
    operator = variables["operator"].values if "operator" in variables else None
    inputs = tuple(InputFile(**file) for file in attributes.get("inputs", ()))
    rest = findings_of(attributes), operator, inputs, attributes.get("operator_scale", 1.0)
    return Problem(settings, Measurement(**fields), Paths(**paths) if paths else None, *rest)


def findings_attributes(findings: Iterable[Finding]) -> dict[str, Any]:
    unique = list(dict.fromkeys(findings))
    return {"warnings": [finding.message for finding in unique], "findings": [asdict(finding) for finding in unique]}


def findings_of(attributes: Mapping[str, Any]) -> tuple[Finding, ...]:
    """Format 1 kept the messages alone."""
    if "findings" in attributes:
        return tuple(Finding(**finding) for finding in attributes["findings"])
    return tuple(Finding("warning", message) for message in attributes.get("warnings", ()))


def mesh_group(mesh: Mesh) -> tuple[dict[str, Labelled], dict[str, Any]]:
    return {
        "axis": labelled(("axis",), np.array(["x", "y"]), "1", "axis"),
        "points": labelled(("node", "axis"), mesh.points, "m", "position of the node"),
        "triangles": labelled(("triangle", "corner"), mesh.triangles, "1", "nodes of the triangle, anticlockwise"),
    }, {}


def _variables(owner: Any, table: Mapping[str, Any]) -> dict[str, Labelled]:
    return {
        name: labelled(dims, np.asarray(getattr(owner, field)), units, meaning)
        for name, (field, dims, units, meaning) in table.items()
        if getattr(owner, field) is not None
    }


def _fields(variables: Mapping[str, Labelled], table: Mapping[str, Any]) -> dict[str, Any]:
    return {field: variables[name].values for name, (field, *_) in table.items() if name in variables}
