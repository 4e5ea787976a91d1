"""Which reader opens a file. A format is a file here with `read(path, request)`, and a line in `READERS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sonoshape.inputs.files import RECORDING_SUFFIXES, SOUND_SUFFIXES, first_bytes, refuse_foreign
from sonoshape.inputs.formats import aiaa, hdf5, ipasc, matlab, npy, series, sofa, sound, tdms, uff
from sonoshape.inputs.formats.bare import bare_spectrum
from sonoshape.inputs.formats.blocks import series_in
from sonoshape.inputs.formats.cells import cells_in, sheets_in
from sonoshape.inputs.formats.choice import Content, content_in
from sonoshape.inputs.formats.layout import header_score, table_of
from sonoshape.inputs.formats.netcdf import is_netcdf, read_netcdf
from sonoshape.inputs.formats.positions import Points, listed_points
from sonoshape.inputs.formats.quantities import DATA_LAYOUT, DATA_ROLES
from sonoshape.inputs.formats.stored import Request
from sonoshape.inputs.formats.tables import Table
from sonoshape.inputs.formats.variable import Variables
from sonoshape.inputs.formats.wide import by_frequency, by_receiver, wide_points
from sonoshape.inputs.rules import refuse_keys

Reader = Callable[[Path, Request], Content]


@dataclass(frozen=True)
class Arrays:
    """The reader of a format that holds arrays of any name, and so may hold positions without any data."""

    variables_in: Callable[[Path], Variables]

    def __call__(self, path: Path, request: Request) -> Content:
        return content_in(str(path), self.variables_in(path), request)


# The first that applies reads the file. A mark is a suffix, the first bytes, or "/name" for an object in HDF5.
READERS: tuple[tuple[Reader, tuple[str | bytes, ...]], ...] = (
    (Arrays(matlab.variables_in), (b"MATLAB",)),
    (sofa.read, (".sofa", "/Data.IR")),
    (ipasc.read, ("/binary_time_series_data",)),
    (aiaa.read, ("/MicrophoneData/microphoneDataPa", "/CsmData")),
    (Arrays(hdf5.variables_in), (b"\x89HDF", ".h5", ".hdf5", ".hdf")),
    (Arrays(matlab.variables_in), (".mat",)),
    (sound.read, SOUND_SUFFIXES),
    (Arrays(npy.variables_in), (".npy", ".npz")),
    (uff.read, (".uff", ".unv", ".uff58")),
    (tdms.read, (".tdms",)),
)


def read(path: Path, request: Request) -> Content:
    """Samples in time, cross-spectral matrices, or a table of spectra."""
    return _reader_of(path)(path, request)


def points_of(path: Path) -> Points | None:
    """The positions in a file of any of these formats, which need not hold data."""
    if isinstance(reader := _reader_of(path), Arrays):
        return listed_points(str(path), reader.variables_in(path))
    return None if isinstance(content := reader(path, Request()), Table) else content.points


def spectra_score(texts: Sequence[str], roles: Sequence[str] = DATA_ROLES) -> int:
    return max(header_score(roles)(texts), wide_points(texts))


def _reader_of(path: Path) -> Reader:
    refuse_foreign(path)
    start = first_bytes(path)

    def applies(mark: str | bytes) -> bool:
        if isinstance(mark, bytes):
            return start.startswith(mark)
        if mark.startswith("/"):
            return start.startswith(b"\x89HDF") and hdf5.holds(path, mark)
        return path.suffix.lower() == mark

    if path.suffix.lower() not in RECORDING_SUFFIXES:
        return _read_table
    return next(reader for reader, marks in READERS if any(map(applies, marks)))


def _read_table(path: Path, request: Request) -> Content:
    """Text and workbooks are told by what they hold. With a sample rate in the case, bare numbers are samples."""
    if is_netcdf(path):
        refuse_keys(request.settings, f"{path} is a table of spectra")
        return read_netcdf(path, request.context)
    sheets = sheets_in(path, request.sheet)
    if block := series_in(sheets, expected=request.settings.sample_rate is not None):
        return series.read(block, request)
    refuse_keys(request.settings, f"{path} is a table of spectra")
    layouts = by_frequency, by_receiver, bare_spectrum
    return table_of(cells_in(sheets, spectra_score), DATA_LAYOUT, request.context, layouts)
