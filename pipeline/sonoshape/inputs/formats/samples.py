"""A recording among a file's arrays: which axis is time, which number is its rate, and what each channel says."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context, reading
from sonoshape.inputs.formats import clocks
from sonoshape.inputs.formats.clocks import Clock
from sonoshape.inputs.formats.positions import named_points, points_for
from sonoshape.inputs.formats.setup import setup_in
from sonoshape.inputs.formats.stored import MIN_SAMPLES, Channel, Request, Stored, limit_of, side_by_side
from sonoshape.inputs.formats.variable import Variable, Variables, named, parts_of, plain, unit_after, words_of

ACOULAR = "time_data"
# Groups whose rates are those of another device, and groups in which a plain "rate" is the samples'.
OTHER_DEVICES = {"laser", "trigger", "tacho", "camera", "video", "motor", "stage", "pulse", "pulser", "awg"}
OTHER_DEVICES |= {"generator"}
ACQUISITION = {"daq", "adc", "acq", "acquisition", "sampling", "scope", "audio", "settings", "params", "config", "meta"}
# What a channel says of itself, by the plain names of oscilloscopes and of NetCDF's conventions.
PER_COUNT = ("yinc", "yincrement", "ymult", "yscale", "verticalgain", "voltspercount", "lsb")
FACTORS = ("scalefactor", "scalingfactor", "scaling", "scale", "scales", "conversion")
UNITS = ("yunits", "yunit", "units", "unit", "unitstring")
STARTS = dict.fromkeys(("xorg", "xorigin", "xzero", "initialx", "horizoffset", "startingtime"), 1.0)
for _unit in ("", "s", "ms", "us", "ns"):
    STARTS |= dict.fromkeys((f"t0{_unit}", f"tstart{_unit}", f"starttime{_unit}"), clocks.SECONDS.get(_unit, 1.0))
GAINS = "(?:elementdependent|channel)?gains?(?:db)?|sensitivity"  # nothing tells whether the samples hold these


def stored_in(source: str, variables: Variables, names: list[str], request: Request) -> Stored:
    """`names` are those of one array, or of a vector for each channel."""
    placed = named_points(source, variables)
    if len(names) > 1:
        each = Request(replace(request.settings, layout=None), None, request.context)
        stored = side_by_side([stored_array(f"{source}: {n}", n, variables[n], each) for n in names], request.context)
    else:
        counts = {len(points.values) for points in placed} & set(variables[names[0]].extent)
        expected = request.expected or (min(counts) if len(counts) == 1 else None)
        stored = stored_array(source, names[0], variables[names[0]], replace(request, expected=expected))
    clock = _clock(source, variables, names, stored.length, request)
    channels = _channels(stored, variables, names, request.context)
    points = points_for(len(channels), placed)
    return Stored(source, stored.length, channels, stored.fetch, clock, points, setup_in(source, variables))


def stored_array(source: str, name: str, variable: Variable, request: Request) -> Stored:
    axes = [axis for axis, size in enumerate(variable.shape) if size != 1]
    if variable.dtype.kind == "c":
        raise InputError(
            f"{source}: {name} is complex, so it is no recording in time. If it holds spectra, save their frequencies "
            "beside it, in hertz, as frequency.",
            code="complex-recording",
            key="recording.variable",
        )
    if len(axes) not in (1, 2):
        raise InputError(
            f"{source}: {name} has the shape {variable.shape}, but a recording has one axis of samples and one of "
            "channels. Samples by receiver and emitter are a scatterer's data, which are read only as spectra: "
            "transform them, and save them with frequency, receivers and emitters. Only if a further axis counts "
            "takes of one and the same sound, save each take as a file of its own.",
            code="recording-axes",
            key="recording.variable",
        )
    if len(axes) == 2 and not _samples_first(source, name, variable.extent, request):
        axes.reverse()

    def fetch(start: int, stop: int) -> Array:
        with reading(source, "a recording"):
            return variable.rows(axes[0], start, stop)

    count = math.prod(variable.shape[axis] for axis in axes[1:])
    return Stored(source, variable.shape[axes[0]], [Channel(limit=limit_of(variable.dtype))] * count, fetch)


def is_time(name: str) -> bool:
    return clocks.time_unit(re.sub(r"\d", "", parts_of(name)[-1])) is not None


def _channels(stored: Stored, variables: Variables, names: list[str], context: Context) -> list[Channel]:
    """With what is said of each: by its attributes, as in Ch1_scale or Ch1_Header.Unit, or in its group."""
    index, count = {plain(" ".join(parts_of(key))): item for key, item in variables.items()}, len(stored.channels)
    some = np.nan_to_num(stored.fetch(0, min(stored.length, MIN_SAMPLES + 1_000_000 // count)))
    is_counted = (some == some.round()).all(0) & (some.any(0) | (some.dtype.kind in "iu"))

    def said(number: int, words: Iterable[str], is_text: bool = False) -> tuple[str, Any]:
        """The first word that is found, and its value. One may stand for all channels, or a list hold one for each."""
        *groups, last = map(plain, parts_of(names[number % len(names)]))
        group, stem = "".join(groups), "".join(groups) + last.removesuffix("data")
        for home, word in product((group + last, stem, stem + "header", group), words):
            if (item := index.get(home + word)) and (size := len(item.texts) if is_text else item.size) in (1, count):
                is_stray = not home and word in FACTORS and size == 1 and not is_counted[number]  # of anything
                values = item.texts if is_text else item.values(stored.source).ravel().tolist()
                return word, None if is_stray else values[number % size]
        return "", None

    channels = []
    for number, channel in enumerate(stored.channels):
        scale, unit = said(number, PER_COUNT * int(is_counted[number]) + FACTORS)[1], said(number, UNITS, True)[1]
        word, begins = said(number, STARTS)
        label = names[number] if len(names) > 1 else ""
        channels.append(Channel(label, unit or "", scale or 1.0, begins and begins * STARTS[word], channel.limit))
    gains = [
        g for _, item, _ in named(variables, GAINS, {}) if item.size <= count for g in item.values(stored.source).flat
    ]
    if len(gains) == count and len(set(gains)) > 1 and "receivers.calibration" not in context.stated:
        message = f"{stored.source} gives its channels different gains or sensitivities, which are not applied. "
        context.warn(message + "Set receivers.calibration, to 1 if they are already.", code="units-differ")
    return channels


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
    vectors = [key for key, v in variables.items() if is_time(key) and v.extent == (length,) and key not in names]
    timed = Clock()
    for key in _nearest(vectors, names)[:1]:
        unit = plain(variables[key].unit)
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
    return clock


def _rates(source: str, variables: Variables, names: list[str]) -> tuple[dict[str, float], dict[str, float]]:
    """Those that are named as the samples', and those that are only called "rate"."""
    stated, vague, own = {}, {}, {word for name in names for word in words_of(name)}
    for key, variable in variables.items():
        *groups, last = parts_of(key)
        strangers, unit = set(words_of(" ".join(groups))) - own, unit_after("rate", last, clocks.HERTZ)
        if variable.size != 1 or strangers & OTHER_DEVICES:
            continue
        if rate := clocks.rate_named(last, variable):
            stated[key] = rate
        elif unit is not None and (not strangers or strangers & ACQUISITION):
            vague[key] = float(variable.values(source)) * clocks.HERTZ.get(unit or plain(variable.unit), 1.0)
    vague = {key: rate for key, rate in vague.items() if rate >= clocks.SLOWEST}
    return {k: stated[k] for k in _nearest(list(stated), names)}, {k: vague[k] for k in _nearest(list(vague), names)}


def _nearest(keys: list[str], names: list[str]) -> list[str]:
    """Those in the innermost group that holds the recording, or one of its channels. If there are none, all."""
    homes = {tuple(parts[:n]) for parts in map(parts_of, names) for n in range(len(parts) + 1)}
    depths = {key: len(groups) if (groups := tuple(parts_of(key)[:-1])) in homes else -1 for key in keys}
    deepest = max(depths.values(), default=0)
    return [key for key in keys if depths[key] == deepest]
