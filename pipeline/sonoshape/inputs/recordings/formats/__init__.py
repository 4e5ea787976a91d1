"""Opening recordings. A format is a file here with `read(path, request) -> Stored`, and a line in `READERS`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from sonoshape.errors import InputError
from sonoshape.inputs.files import SOUND_SUFFIXES, Context, first_bytes, refuse_foreign
from sonoshape.inputs.receivers import Receivers
from sonoshape.inputs.recordings.formats import (
    aiaa,
    aiaa_matrices,
    hdf5,
    ipasc,
    matlab,
    npy,
    sofa,
    sound,
    tdms,
    text,
    uff,
)
from sonoshape.inputs.recordings.formats.choice import stored_in
from sonoshape.inputs.recordings.formats.positions import listed_points
from sonoshape.inputs.recordings.formats.stored import (
    MissingRate,
    Points,
    Reader,
    Request,
    Stored,
    receivers_of,
    recording_of,
    side_by_side,
)
from sonoshape.inputs.recordings.formats.variable import Variable
from sonoshape.inputs.recordings.matrices import Matrices
from sonoshape.inputs.recordings.signals import Recording
from sonoshape.settings import RecordingSettings

__all__ = [
    "MissingRate",
    "Variable",
    "from_variables",
    "holds_matrices",
    "listed_positions",
    "matrices_at",
    "open_recording",
    "positions_in",
    "stored_at",
]

# The first that applies reads the file. A mark is a suffix, the first bytes, or "/name" for an object in HDF5.
READERS: tuple[tuple[Reader, tuple[str | bytes, ...]], ...] = (
    (matlab.read, (b"MATLAB",)),
    (sofa.read, (".sofa", "/Data.IR")),
    (ipasc.read, ("/binary_time_series_data",)),
    (aiaa.read, ("/MicrophoneData/microphoneDataPa", "/CsmData")),
    (hdf5.read, (b"\x89HDF", ".h5", ".hdf5", ".hdf")),
    (matlab.read, (".mat",)),
    (sound.read, SOUND_SUFFIXES),
    (npy.read, (".npy", ".npz")),
    (uff.read, (".uff", ".unv", ".uff58")),
    (tdms.read, (".tdms",)),
)
# The formats that hold arrays of any name, and so may hold positions without a recording.
LISTERS: dict[Reader, Callable[[Path], dict[str, Variable]]] = {
    matlab.read: matlab.variables_in,
    hdf5.read: hdf5.variables_in,
    npy.read: npy.variables_in,
}


def reader_of(path: Path) -> Reader:
    refuse_foreign(path)
    start = first_bytes(path)

    def applies(mark: str | bytes) -> bool:
        if isinstance(mark, bytes):
            return start.startswith(mark)
        if mark.startswith("/"):
            return start.startswith(b"\x89HDF") and hdf5.holds(path, mark)
        return path.suffix.lower() == mark

    return next((reader for reader, marks in READERS if any(map(applies, marks))), text.read)


def holds_matrices(paths: Sequence[Path]) -> bool:
    """Cross-spectral ones, in place of samples."""
    return len(paths) == 1 and reader_of(paths[0]) is aiaa.read and aiaa_matrices.applies(paths[0])


def matrices_at(path: Path, context: Context) -> tuple[Matrices, Points | None]:
    return aiaa_matrices.read(path, context)


def stored_at(paths: Sequence[Path], request: Request) -> Stored:
    """Several files are put side by side, as channels."""
    each = request if len(paths) == 1 else replace(request, expected=None)
    return side_by_side([reader_of(path)(path, each) for path in paths], request.context)


def open_recording(
    paths: Sequence[Path], settings: RecordingSettings, expected: int | None, context: Context, sheet: str | None = None
) -> Recording:
    """`expected`, the number of receivers, tells the axes of a squarish array apart."""
    request = Request(settings, expected, context, sheet)
    return recording_of(stored_at(paths, request), request)


def from_variables(
    source: str, variables: dict[str, Variable], settings: RecordingSettings, expected: int | None, context: Context
) -> Recording:
    """A recording among arrays in memory."""
    request = Request(settings, expected, context)
    return recording_of(stored_in(source, variables, request), request)


def positions_in(
    paths: Sequence[Path], settings: RecordingSettings | None = None, unit: str | None = None
) -> Receivers | None:
    """The receivers that a recording's own files give, if they do. `unit` is for positions that state none."""
    if holds_matrices(paths):
        points = matrices_at(paths[0], Context())[1]
        return receivers_of(points, unit) if points else None
    try:
        stored = stored_at(paths, Request(settings or RecordingSettings(), None, Context()))
    except InputError:  # opening the recording reports it, or succeeds once the number of receivers is known
        return None
    return receivers_of(stored.points, unit) if stored.points else None


def listed_positions(path: Path, unit: str | None) -> Receivers | None:
    """The receivers in a file of any of these formats, which need not hold a recording."""
    if (variables_in := LISTERS.get(reader_of(path))) is None:
        return positions_in([path], unit=unit)
    points = listed_points(str(path), variables_in(path))
    return receivers_of(points, unit) if points else None
