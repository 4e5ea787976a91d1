"""Opening recordings: sound files, HDF5, MATLAB and NumPy."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, SOUND_SUFFIXES, Context, check_size, first_bytes, reading
from sonoshape.inputs.receivers import numbered
from sonoshape.inputs.recordings.signals import Recording, side_by_side
from sonoshape.inputs.rules import MAX_RECEIVERS, shown
from sonoshape.settings import RecordingSettings

MAX_LOADED_BYTES = 2000 * MB  # for formats that cannot be read in blocks
MIN_SAMPLES = 16
RATE_NAMES = {"samplefreq", "samplerate", "samplingrate", "samplingfrequency", "samplingfreq", "fs", "sr", "rate"}
TIME_NAMES = {"t", "time", "times", "timeaxis", "tarray"}
BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


class MissingRate(InputError):
    """Neither the file nor the case states the sample rate."""


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, with its axes as the program that wrote it shows them."""

    shape: tuple[int, ...]
    dtype: Any
    get: Callable[[Any], Any]  # takes an index

    @classmethod
    def of(cls, array: Array) -> "Variable":
        return cls(array.shape, array.dtype, array.__getitem__)


def open_recording(paths: list[Path], settings: RecordingSettings, expected: int | None, context: Context) -> Recording:
    """`expected`, the number of receivers, tells the axes of a squarish array apart."""
    parts = [
        _sound(path, settings, context)
        if path.suffix.lower() in SOUND_SUFFIXES
        else from_variables(str(path), _variables(path), settings, expected if len(paths) == 1 else None, context)
        for path in paths
    ]
    return side_by_side(parts, context)


def from_variables(
    source: str, variables: Mapping[str, Variable], settings: RecordingSettings, expected: int | None, context: Context
) -> Recording:
    name = _chosen_variable(source, variables, settings.variable)
    variable, axes = variables[name], [axis for axis, size in enumerate(variables[name].shape) if size != 1]
    if variable.dtype.kind == "c":
        raise InputError(f"{source}: {name} is complex, so it is no recording in time. Give spectra as a table.")
    if len(axes) not in (1, 2):
        raise InputError(
            f"{source}: {name} has the shape {variable.shape}, but a recording has one axis of samples and one of "
            "channels. Save each take as a file of its own, and list the further ones in recording.repeats."
        )
    if len(axes) == 2 and not _samples_first(source, name, [variable.shape[a] for a in axes], settings, expected):
        axes.reverse()
    length, channels = variable.shape[axes[0]], math.prod(variable.shape[axis] for axis in axes[1:])
    _check_extent(source, length, channels)

    def fetch(start: int, stop: int) -> Array:
        index = [slice(start, stop) if a == axes[0] else slice(None) for a in range(len(variable.shape))]
        with reading(source, "a recording"):
            return np.moveaxis(np.asarray(variable.get(tuple(index))), axes[0], 0).reshape(-1, channels)

    limit = float(np.iinfo(variable.dtype).max) if variable.dtype.kind in "iu" else None
    rate = _rate(source, _stated_rate(source, variables), settings, context)
    return Recording(source, rate, length, numbered(channels), fetch, limit)


def _sound(path: Path, settings: RecordingSettings, context: Context) -> Recording:
    import soundfile

    for key in ("variable", "layout"):
        if getattr(settings, key) is not None:
            raise InputError(f"recording.{key} is set, but {path} is a sound file, which needs none. Remove the key.")
    with reading(path, "a sound file"):
        info = soundfile.info(path)
    if (cut := re.search(r"^data : (\d+) \(should be (\d+)\)", info.extra_info, re.MULTILINE)) and cut[1] != cut[2]:
        context.warn(f"{path} is not as long as its header says; {info.duration:g} s are read. It may be cut short.")
    _check_extent(str(path), info.frames, info.channels)

    def fetch(start: int, stop: int) -> Array:
        with reading(path, "a sound file"):
            return soundfile.read(path, start=start, stop=stop, always_2d=True)[0]

    limit = 1 - 2.0 ** (1 - BITS[info.subtype]) if info.subtype in BITS else None
    rate = _rate(str(path), float(info.samplerate), settings, context)
    return Recording(str(path), rate, info.frames, numbered(info.channels), fetch, limit)


def _check_extent(source: str, length: int, channels: int) -> None:
    if length < MIN_SAMPLES or not 0 < channels <= MAX_RECEIVERS:
        raise InputError(
            f"{source} has {length} samples of {channels} channels; it needs at least {MIN_SAMPLES} samples, and at "
            f"most {MAX_RECEIVERS:,} channels. Check the file, and recording.layout."
        )


def _variables(path: Path) -> dict[str, Variable]:
    start = first_bytes(path)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")) or path.suffix.lower() in (".h5", ".hdf5", ".hdf"):
        with reading(path, "HDF5"):
            return _hdf5_variables(path, matlab=start.startswith(b"MATLAB"))
    if path.suffix.lower() == ".npy":
        with reading(path, "a NumPy array of numbers"):
            return dict(_numeric({"the array": np.load(path, mmap_mode="r")}))
    remedy = "Save it as .npy, HDF5 or MATLAB v7.3, which are read in blocks."
    check_size(path, path.stat().st_size, MAX_LOADED_BYTES, remedy)
    if path.suffix.lower() == ".npz":
        with reading(path, "NumPy arrays of numbers"), np.load(path) as arrays:
            check_size(path, sum(entry.file_size for entry in arrays.zip.infolist()), MAX_LOADED_BYTES, remedy)
            return dict(_numeric(arrays))
    from scipy import io

    with reading(path, "a MATLAB file"):
        check_size(path, sum(math.prod(shape) for _, shape, _ in io.whosmat(path)), MAX_LOADED_BYTES, remedy)
        return dict(_numeric(io.loadmat(path, simplify_cells=True)))


def _numeric(contents: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, value in contents.items():
        if isinstance(value, Mapping):
            yield from _numeric(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.number | int | float) and np.asanyarray(value).dtype.kind in "iufc":
            yield prefix + name, Variable.of(np.asanyarray(value))


def _hdf5_variables(path: Path, matlab: bool) -> dict[str, Variable]:
    import h5py

    variables: dict[str, Variable] = {}

    def variable(name: str, shape: tuple[int, ...], dtype: Any) -> Variable:
        def get(index: Any) -> Any:
            with h5py.File(path, "r", locking=False) as file:
                return np.transpose(file[name][index[::-1]]) if matlab else file[name][index]

        return Variable(shape[::-1] if matlab else shape, dtype, get)  # MATLAB stores its axes in reverse

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or item.attrs.get("MATLAB_class") in (b"char", "char", b"logical"):
            return
        if isinstance(item, h5py.Dataset) and item.shape is not None and item.dtype.kind in "iufc":
            variables[name.replace("/", ".") if matlab else name] = variable(name, item.shape, item.dtype)
        rates = {key: item.attrs[key] for key in item.attrs if _last_word(key) in RATE_NAMES}
        variables.update(_numeric(rates, f"{name}/"))

    with h5py.File(path, "r", locking=False) as file:
        visit("", file)
        file.visititems(visit)
    return variables


def _last_word(name: str) -> str:
    return re.split("[./]", name)[-1].lower().replace("_", "").replace(" ", "").removesuffix("hz")


def _chosen_variable(source: str, variables: Mapping[str, Variable], name: str | None) -> str:
    shapes = {
        key: variable.shape for key, variable in variables.items() if max(variable.shape, default=0) >= MIN_SAMPLES
    }
    listed = ", ".join(f"{key} {shape}" for key, shape in list(shapes.items())[:12]) or "none"
    if name is not None:
        if name.strip("/") in variables:
            return name.strip("/")
        raise InputError(f"{source} has no numeric array {shown(name)}. Set recording.variable to one of: {listed}.")
    if "time_data" in shapes:
        return "time_data"
    sizes = {key: math.prod(shape) for key, shape in shapes.items() if _last_word(key) not in TIME_NAMES}
    large = [key for key, size in sizes.items() if size >= max(sizes.values()) / 2]
    if not large:
        raise InputError(f"{source} holds no array of numbers that could be a recording. Save one in it.")
    if len(large) > 1:
        raise InputError(
            f"{source}: several arrays could be the recording. Set recording.variable to one of: {listed}."
        )
    return large[0]


def _samples_first(source: str, name: str, shape: list[int], settings: RecordingSettings, expected: int | None) -> bool:
    if settings.layout is not None or name == "time_data":
        return settings.layout != "channels_by_samples"
    if shape.count(expected or 0) == 1:
        return shape[1] == expected
    if max(shape) < 3 * min(shape):
        raise InputError(
            f"{source}: {name} is {shape[0]} by {shape[1]}, and either axis could be time. "
            'Set recording.layout to "samples_by_channels" or "channels_by_samples".'
        )
    return shape[0] > shape[1]


def _stated_rate(source: str, variables: Mapping[str, Variable]) -> float | None:
    scalars = {name: variable for name, variable in variables.items() if math.prod(variable.shape) == 1}
    with reading(source, "a recording"):
        rates = {
            float(np.real(np.ravel(variable.get(()))[0]))
            for name, variable in scalars.items()
            if _last_word(name) in RATE_NAMES
        }
    return min(rates) if len(rates) == 1 and 0 < min(rates) < 1e12 else None


def _rate(source: str, stated: float | None, settings: RecordingSettings, context: Context) -> float:
    """The case may overrule the file: instruments that sample at megahertz often write a nominal rate."""
    rate = settings.sample_rate or stated
    if rate is None:
        raise MissingRate(f"{source} does not state its sample rate. Set recording.sample_rate, in Hz.")
    if stated is not None and not math.isclose(stated, rate):
        context.warn(f"{source} states a sample rate of {stated:g} Hz, but recording.sample_rate = {rate:g} is used.")
    return rate
