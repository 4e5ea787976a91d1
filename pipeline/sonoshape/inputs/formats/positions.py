"""The receivers' positions among a file's arrays."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.formats.headers import LENGTH_WORDS, LENGTHS
from sonoshape.inputs.formats.variable import Variable, Variables, parts_of, words_of
from sonoshape.inputs.rules import MAX_RECEIVERS

PLACES = {"pos", "position", "coord", "coordinate", "xy", "xyz", "loc", "location", "geom", "geometry", "mask"}
RECEIVERS = {"receiver", "rec", "rx", "mic", "microphone", "sensor", "detector", "det", "element", "hydrophone"}
RECEIVERS |= {"transducer", "array", "channel"}
JOINED = {receiver + place for receiver in RECEIVERS for place in PLACES}
OTHERS = {"source", "src", "emitter", "tx", "laser", "target", "speaker", "grid", "kgrid", "pixel", "image"}


@dataclass(frozen=True, eq=False)
class Points:
    source: str
    values: Array  # (channel, 2 or 3)
    unit: str | None = None  # a key of LENGTHS, where the file or its format states one


def named_points(source: str, variables: Variables) -> list[Points]:
    """Arrays such as mic_pos or sensor.mask, either way round, and sets of vectors such as x, y and z."""
    found: list[Points] = []
    axes: dict[str, dict[str, str]] = defaultdict(dict)
    for name, variable in variables.items():
        *groups, last = parts_of(name)
        words = {_singular(word) for word in words_of(last) if word not in LENGTHS}
        if variable.size > 3 * MAX_RECEIVERS or OTHERS & set(map(_singular, words_of(name))):
            continue
        rest = words - PLACES - RECEIVERS - JOINED
        if words and not rest:
            found += points_in(source, name, variable)
        elif rest in ({"x"}, {"y"}, {"z"}) and len(variable.extent) == 1:
            axes[" ".join([*groups, *sorted(words - rest)])][min(rest)] = name
    for named in axes.values():
        names = [named[axis] for axis in sorted(named)]
        if {"x", "y"} <= set(named) and len({(variables[n].size, length_unit(n, variables[n])) for n in names}) == 1:
            values = np.stack([variables[name].values(source) for name in names], -1)
            found.append(Points(f"{source}: {' '.join(names)}", values, length_unit(names[0], variables[names[0]])))
    return found


def listed_points(source: str, variables: Variables) -> Points | None:
    """In a file that is said to hold the positions, so that the shape is enough where no name tells."""
    found = named_points(source, variables) or [p for item in variables.items() for p in points_in(source, *item)]
    return found[0] if len(found) == 1 else None


def points_for(count: int, placed: list[Points]) -> Points | None:
    """Those of so many receivers, if the file has only one such list."""
    fitting = [points for points in placed if len(points.values) == count]
    unanimous = fitting and all(np.array_equal(p.values, fitting[0].values, equal_nan=True) for p in fitting)
    return fitting[0] if unanimous else None


def points_in(source: str, name: str, variable: Variable) -> Iterator[Points]:
    """Nothing for an array of 2 or 3 by 2 or 3, whose coordinates could run along either axis."""
    shape = variable.extent
    if len(shape) == 2 and min(shape) in (2, 3) and 3 < max(shape) <= MAX_RECEIVERS and variable.dtype.kind != "c":
        values = variable.values(source)
        yield Points(f"{source}: {name}", values if shape[1] < shape[0] else values.T, length_unit(name, variable))


def _singular(word: str) -> str:
    return word if word == "pos" else word.removesuffix("s")


def length_unit(name: str, variable: Variable) -> str | None:
    words = [LENGTH_WORDS.get(word, word) for word in (variable.unit.lower(), *words_of(name)[-1:])]
    return next((word for word in words if word in LENGTHS), None)
