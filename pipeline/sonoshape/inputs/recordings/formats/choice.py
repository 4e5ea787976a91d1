"""Which of a file's arrays is the recording, which of its axes is time, and which number is its rate."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import natural_order, reading
from sonoshape.inputs.recordings.formats import clocks
from sonoshape.inputs.recordings.formats.positions import named_points
from sonoshape.inputs.recordings.formats.stored import MIN_SAMPLES, Clock, Request, Stored, side_by_side
from sonoshape.inputs.recordings.formats.variable import Variable, parts_of, words_of
from sonoshape.inputs.rules import shown

Variables = Mapping[str, Variable]

ACOULAR = "time_data"
# Groups whose rates are those of another device, and groups in which a plain "rate" is the samples'.
OTHER_DEVICES = {
    "laser",
    "trigger",
    "tacho",
    "camera",
    "video",
    "motor",
    "stage",
    "pulse",
    "pulser",
    "awg",
    "generator",
}
ACQUISITION = {"daq", "adc", "acq", "acquisition", "sampling", "scope", "audio", "settings", "params", "config", "meta"}


def stored_in(source: str, variables: Variables, request: Request) -> Stored:
    families = _families(variables)
    names = _chosen(source, variables, families, request.settings.variable)
    placed = named_points(source, variables)
    if len(names) > 1:
        each = Request(replace(request.settings, layout=None), None, request.context)
        parts = [stored_array(f"{source}: {name}", name, variables[name], each) for name in names]
        stored = replace(side_by_side(parts, request.context), source=source, labels=tuple(names))
    else:
        counts = {len(points.values) for points in placed} & set(variables[names[0]].extent)
        expected = request.expected or (min(counts) if len(counts) == 1 else None)
        stored = stored_array(source, names[0], variables[names[0]], replace(request, expected=expected))
    fitting = [points for points in placed if len(points.values) == stored.channels]
    unanimous = fitting and all(np.array_equal(p.values, fitting[0].values, equal_nan=True) for p in fitting)
    clock = _clock(source, variables, names, stored.length, request)
    return replace(stored, clock=clock, points=fitting[0] if unanimous else None)


def stored_array(source: str, name: str, variable: Variable, request: Request) -> Stored:
    axes = [axis for axis, size in enumerate(variable.shape) if size != 1]
    if variable.dtype.kind == "c":
        raise InputError(
            f"{source}: {name} is complex, so it is no recording in time. Give spectra as a table.",
            code="complex-recording",
            key="recording.variable",
        )
    if len(axes) not in (1, 2):
        raise InputError(
            f"{source}: {name} has the shape {variable.shape}, but a recording has one axis of samples and one of "
            "channels. Save each take as a file of its own, and list the further ones in recording.repeats.",
            code="recording-axes",
            key="recording.variable",
        )
    if len(axes) == 2 and not _samples_first(source, name, variable.extent, request):
        axes.reverse()

    def fetch(start: int, stop: int) -> Array:
        with reading(source, "a recording"):
            return variable.rows(axes[0], start, stop)

    length, channels = variable.shape[axes[0]], math.prod(variable.shape[axis] for axis in axes[1:])
    limit = float(np.iinfo(variable.dtype).max) if variable.dtype.kind in "iu" else None
    return Stored(source, length, channels, fetch, full_scale=limit)


def _is_time(name: str) -> bool:
    return clocks.time_unit(re.sub(r"\d", "", parts_of(name)[-1])) is not None


def _families(variables: Variables) -> dict[str, list[str]]:
    """Vectors that are a channel each, by a name for them all: Ch* for Ch1 to Ch12, data{*}, or * for A to D."""
    found = defaultdict(list)
    for name in sorted(variables, key=natural_order):
        if len(variables[name].extent) == 1 and variables[name].size >= MIN_SAMPLES and not _is_time(name):
            found[re.sub(r"\d+|(?<![^_. /])[A-H]$", "*", name)].append(name)
    return {pattern: names for pattern, names in found.items() if len(names) > 1}


def _chosen(source: str, variables: Variables, families: Mapping[str, list[str]], wanted: str | None) -> list[str]:
    """One array, or a vector for each channel."""
    members = {name for names in families.values() for name in names}
    long = [name for name, variable in variables.items() if max(variable.shape, default=0) >= MIN_SAMPLES]
    options = {name: [name] for name in long if name not in members} | dict(families)
    shapes = {
        key: (*variables[n[0]].extent, len(n)) if key in families else variables[key].shape
        for key, n in options.items()
    }
    listed = ", ".join(f"{key} {shape}" for key, shape in list(shapes.items())[:12]) or "none"
    sizes = {key: math.prod(shape) for key, shape in shapes.items() if not _is_time(key)}
    large = [key for key, size in sizes.items() if size >= max(sizes.values()) / 2]
    if wanted is not None:
        if (name := wanted.strip("/")) in variables:
            return [name]
        if family := next((key for key in (name, name + "{*}", name + "*") if key in families), None):
            return families[family]
        cause = f"{source} has no numeric array {shown(wanted)}"
    elif ACOULAR in options or len(large) == 1:
        return options.get(ACOULAR) or options[large[0]]
    elif not large:
        raise InputError(
            f"{source} holds no array of numbers that could be a recording. Save one in it; MATLAB's tables and "
            "timetables need table2array first.",
            code="no-recording",
        )
    else:
        cause = f"{source}: several arrays could be the recording"
    raise InputError(
        f"{cause}. Set recording.variable to one of: {listed}.", code="which-variable", key="recording.variable"
    )


def _samples_first(source: str, name: str, shape: tuple[int, ...], request: Request) -> bool:
    if request.settings.layout is not None:
        return request.settings.layout == "samples_by_channels"
    if shape.count(request.expected or 0) == 1:
        return shape[1] == request.expected
    if max(shape) >= 3 * min(shape):
        return shape[0] > shape[1]
    if name == ACOULAR:
        return True
    raise InputError(
        f"{source}: {name} is {shape[0]} by {shape[1]}, and either axis could be time. "
        'Set recording.layout to "samples_by_channels" or "channels_by_samples".',
        code="which-axis",
        key="recording.layout",
    )


def _clock(source: str, variables: Variables, names: list[str], length: int, request: Request) -> Clock:
    """A stated rate or interval, or else a vector of times, or else a number that is only called "rate"."""
    vectors = [key for key, v in variables.items() if _is_time(key) and v.extent == (length,) and key not in names]
    timed = Clock()
    for key in _nearest(vectors, names)[:1]:
        unit = clocks.plain(variables[key].unit)
        unit = unit if unit in clocks.SECONDS else clocks.time_unit(parts_of(key)[-1]) or ""
        timed = clocks.clock_of_times(key, variables[key].values(source), unit)
    stated, vague = _rates(source, variables, names)
    if not stated:
        return timed if timed.rate or timed.uneven or not vague else clocks.agreed(vague)
    clock = clocks.agreed(stated)
    if timed.rate and clock.doubt and any(math.isclose(timed.rate, rate, rel_tol=1e-3) for rate in stated.values()):
        return timed
    ratio = math.log(timed.rate / clock.rate, 1000) if timed.rate and clock.rate else 0  # whole for times in ms
    if (timed.uneven or abs(ratio - round(ratio)) > 1e-3) and clock.rate and not request.settings.sample_rate:
        other = timed.doubt or f"has times that give {timed.rate:g} Hz"
        request.context.warn(
            f"{source} {other}, but the sample rate that it states, {clock.rate:g} Hz, is used. "
            "Set recording.sample_rate to be sure.",
            code="rates-differ",
            key="recording.sample_rate",
        )
    return replace(clock, begins=timed.begins)


def _rates(source: str, variables: Variables, names: list[str]) -> tuple[dict[str, float], dict[str, float]]:
    """Those that are named as the samples', and those that are only called "rate"."""
    stated, vague, own = {}, {}, {word for name in names for word in words_of(name)}
    for key, variable in variables.items():
        *groups, last = parts_of(key)
        strangers = set(words_of(" ".join(groups))) - own
        if variable.size != 1 or not clocks.names_a_rate(last) or strangers & OTHER_DEVICES:
            continue
        value, unit = float(variable.values(source)), clocks.unit_after("rate", last, clocks.HERTZ)
        if rate := clocks.rate_named(last + variable.unit, value) or clocks.rate_named(last, value):
            stated[key] = rate
        elif unit is not None and (not strangers or strangers & ACQUISITION):
            vague[key] = value * clocks.HERTZ.get(unit, 1.0)
    vague = {key: rate for key, rate in vague.items() if rate >= clocks.SLOWEST}
    return {k: stated[k] for k in _nearest(list(stated), names)}, {k: vague[k] for k in _nearest(list(vague), names)}


def _nearest(keys: list[str], names: list[str]) -> list[str]:
    """Those in the innermost group that holds the recording, or one of its channels. If there are none, all."""
    homes = {tuple(parts[:n]) for parts in map(parts_of, names) for n in range(len(parts) + 1)}
    depths = {key: len(groups) if (groups := tuple(parts_of(key)[:-1])) in homes else -1 for key in keys}
    deepest = max(depths.values(), default=0)
    return [key for key in keys if depths[key] == deepest]
