"""Complex arrays beside their frequencies: cross-spectral matrices, or the spectra of a scan."""

import re
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import check_size, reading
from sonoshape.inputs.formats.cells import check_rows
from sonoshape.inputs.formats.headers import FREQUENCY_UNITS, LENGTHS, Heading, heading_of
from sonoshape.inputs.formats.matrices import Matrices
from sonoshape.inputs.formats.positions import Points, length_unit, named_points, points_for
from sonoshape.inputs.formats.setup import setup_in
from sonoshape.inputs.formats.stored import MAX_LOADED_BYTES, MIN_SAMPLES, Request
from sonoshape.inputs.formats.tables import Column, Table, gridded_table
from sonoshape.inputs.formats.variable import Variable, Variables, named, parts_of, plain
from sonoshape.inputs.rules import refuse_keys
from sonoshape.settings import LARGEST

FREQUENCY = "(?:bincent(?:er|re))?(?:f|hz|freqs?|frequency|frequencies)(?:0|vec|vector|axis|list|bins)?"
REAL = re.compile(r"(?:(?<![^_./])(?:real|re|Re|Real)|(?<=[a-zA-Z])(?:Real|Re))(?![a-z])")
EMITTERS = "(?:emitter|transmitter|tx)s?(?:pos|positions?|xyz?)?"
IMAGINARY = {"re": ("im",), "real": ("imag", "imaginary")}
FORM = "Save pressure (frequency, receiver) with frequency and receivers, or with the vectors x and y of a grid."


def with_complex(variables: Variables) -> Variables:
    """Pairs such as p_re and p_im, or csmReal and csmImaginary, become one array: p, or csm."""
    joined = dict(variables)
    for name, real in variables.items():
        for part in REAL.finditer(name):
            head, tail = name[: part.start()], name[part.end() :]
            for other in (head + (w.title() if part[0].istitle() else w) + tail for w in IMAGINARY[part[0].lower()]):
                if other in joined and name in joined and joined[other].shape == real.shape:
                    joined.setdefault(
                        (head + tail).strip("_./") or "pressure", _sum(joined.pop(name), joined.pop(other))
                    )
    return joined


def _sum(real: Variable, imaginary: Variable) -> Variable:
    return Variable(real.shape, np.dtype(complex), lambda index: real.get(index) + 1j * imaginary.get(index), real.unit)


def has_spectra(variables: Variables) -> bool:
    return any(item.dtype.kind == "c" for item in variables.values()) and bool(_frequencies(variables))


def may_be_data(name: str, variable: Variable) -> bool:
    """In a file with spectra, whose frequencies and positions may be as large as they are."""
    if variable.dtype.kind == "c":
        return _role(name) != "incident_pressure"
    is_axis = _role(name) not in (None, "pressure") or bool(_frequencies({name: variable}))
    return not is_axis and max(variable.shape, default=0) >= MIN_SAMPLES and min(variable.extent) > 3


def spectra_in(source: str, variables: Variables, names: list[str], request: Request) -> Matrices | Table:
    check_size(source, 16 * sum(variables[name].size for name in names), MAX_LOADED_BYTES, "Keep fewer frequencies.")
    with reading(source, "arrays of numbers"), np.errstate(invalid="ignore"):
        values = np.squeeze(np.stack([variables[name].get(()) for name in names], -1))
    options = [(v, scale) for v, scale in _frequencies(variables) if v.size == 1 or v.size in values.shape]
    if not options:
        raise InputError(f"{source}: no axis of {names[0]} is as long as the frequencies. {FORM}", code="scan-axes")
    lines, scale = max(options, key=lambda option: option[0].size)
    hz = lines.values(source).ravel().clip(-LARGEST, LARGEST) * scale
    values = values[None] if len(hz) == 1 else values
    if (matrices := _as_matrices(names[0], values, len(hz))) is None:
        return _scan(source, variables, names[0], values, hz, request)
    refuse_keys(request.settings, f"{source} is a file of cross-spectra", ["layout"])
    unit, points = plain(variables[names[0]].unit), points_for(matrices.shape[1], named_points(source, variables))
    counts = (float(v.values(source)) for _, v, _ in named(variables, "(?:n|num)?averages", {}) if v.size == 1)
    found = Matrices(source, hz, matrices, points, setup_in(source, variables), next(counts, None))
    return found.per_hertz() if unit.endswith("2") else found  # Pa^2, and not Pa^2/Hz


def _frequencies(variables: Variables) -> list[tuple[Variable, float]]:
    found = [(item, scale) for _, item, scale in named(variables, FREQUENCY, FREQUENCY_UNITS)]
    found += [(item, FREQUENCY_UNITS["rad/s"]) for _, item, _ in named(variables, "omega", {})]
    return [(item, scale) for item, scale in found if len(item.extent) <= 1 and item.dtype.kind != "c"]


def _role(name: str) -> str | None:
    return heading_of(parts_of(name)[-1]).role


def _as_matrices(name: str, values: Array, count: int) -> Array | None:
    """(frequency, receiver, receiver), if they are Hermitian or named as cross-spectra: a square scan is neither."""
    axes = [axis for axis in (0, 2) if values.ndim == 3 and values.shape[axis] == count]
    square = [each for each in (np.moveaxis(values, axis, 0) for axis in axes) if each.shape[1] == each.shape[2]]
    for each in square:
        some = np.nan_to_num(each[:: 1 + count // 16], posinf=0, neginf=0)
        if np.abs(some / 2 - some.conj().mT / 2).max() <= 1e-3 * np.abs(some).max():
            return each
    return square[0] if square and re.search("csm|cross|cpsd", name.lower()) else None


@dataclass
class Axes:
    """Those of a scan, each told by its length, and the columns that they give."""

    scan: str  # in words
    shape: tuple[int, ...]
    free: list[int]
    columns: list[Column] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def take(self, what: str, arrays: dict[Heading, Array], choice: int | None = None) -> None:
        """For arrays of one shape. Of several axes that would do, the first is taken, unless `choice` says which."""
        shape = np.squeeze(next(iter(arrays.values()))).shape
        spans = [span for span in combinations(self.free, len(shape)) if tuple(self.shape[a] for a in span) == shape]
        if not spans:
            raise InputError(f"{self.scan}, with no axis for {what}, of the shape {shape}. {FORM}", code="scan-axes")
        self.doubts += [what] * (len(spans) > 1 and choice is None)
        self.free = [axis for axis in self.free if axis not in spans[choice or 0]]
        sizes = [size if axis in spans[choice or 0] else 1 for axis, size in enumerate(self.shape)]
        self.columns += [Column(h, np.broadcast_to(a.reshape(sizes), self.shape).ravel()) for h, a in arrays.items()]


def _scan(source: str, variables: Variables, name: str, values: Array, hz: Array, request: Request) -> Table:
    check_rows(source, values.size)
    free, layout = [axis for axis, size in enumerate(values.shape) if size > 1], request.settings.layout
    axes = Axes(f"{source}: {name} has the shape {values.shape}", values.shape, free)
    axes.columns.append(Column(Heading(name, "pressure", variables[name].unit), values.ravel()))
    for key, item in variables.items():
        if _role(key) in ("incident_pressure", "std") and item.size in (1, values.size):
            axes.columns.append(Column(Heading(key, _role(key), item.unit), np.resize(item.get(()), values.size)))
    axes.take("the frequencies", {heading_of("frequency"): hz}, layout and -(layout == "channels_by_samples"))
    emitters, others = _coordinates(source, variables, "emitter_"), list(axes.free)
    _take_receivers(axes, {} if request.expected else _coordinates(source, variables, ""), request, bool(emitters))
    if emitters:  # without an axis of their own, there is one for each receiver
        axes.free = axes.free or others[-1:] * (next(iter(emitters.values())).size > 1)
        axes.take("the emitters", emitters, -1)
    if axes.free == [0] and len(hz) > 1:
        axes.take("the repeats", {heading_of("repeat"): np.arange(len(values))})
    if axes.free:
        raise InputError(f"{axes.scan}, and nothing tells what axis {axes.free[0] + 1} is. {FORM}", code="scan-axes")
    for what in axes.doubts:
        remedy = "Set recording.layout" if what == "the frequencies" else "Save x and y for every point, as matrices"
        message = f"{axes.scan}, and the first axis that is as long as {what} is taken for that. {remedy} to be sure."
        request.context.warn(message, code="columns-assumed")
    return gridded_table(source, axes.columns, request.context, setup_in(source, variables))


def _take_receivers(axes: Axes, places: dict[Heading, Array], request: Request, has_emitters: bool) -> None:
    """A list or a matrix of points, or the vectors that span a grid. Without any, the receivers are counted."""
    sizes = [axes.shape[axis] for axis in axes.free[: -1 if has_emitters and len(axes.free) > 1 else None]]
    places = places or {heading_of("receiver"): 1 + np.arange(request.expected or (sizes or [1])[-1])}
    spread = {heading: array for heading, array in places.items() if array.size > 1}
    shapes = {array.shape for array in spread.values()}
    if len(shapes) == 1 and (len(min(shapes)) > 1 or sizes.count(min(shapes)[0]) < len(spread)):
        axes.take("the receivers", spread, 0 if has_emitters else None)
        places = {heading: array for heading, array in places.items() if heading not in spread}
    for heading, array in reversed(places.items()):  # y before x, as in a picture
        axes.take(heading.text, {heading: array})


def _coordinates(source: str, variables: Variables, prefix: str) -> dict[Heading, Array]:
    """Of the receivers, or with a prefix of the emitters: from arrays such as x and y, or from one of points."""
    roles = [prefix + axis for axis in "xyz"]
    found = {_role(n): n for n, v in variables.items() if v.size and not re.search("(?i)source|src|speaker", n)}
    if set(roles[:2]) <= set(found):
        names = {role: found[role] for role in roles if role in found}
        return {
            Heading(n, r, length_unit(n, variables[n]) or ""): variables[n].values(source) for r, n in names.items()
        }
    if prefix:
        listed = [(n, np.atleast_2d(v.values(source))) for n, v, _ in named(variables, EMITTERS, LENGTHS)]
        lists = [Points(n, v if v.shape[1] in (2, 3) else v.T, length_unit(n, variables[n])) for n, v in listed]
    else:
        lists = named_points(source, variables)
    points = next((points for points in lists if points.values.shape[1:] in ((2,), (3,))), None)
    if points is None:
        return {}
    return {Heading(r, r, points.unit or ""): axis for r, axis in zip(roles, points.values.T, strict=False)}
