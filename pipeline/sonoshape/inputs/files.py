"""Finding a user's files, telling what they are, and decoding their text."""

import glob
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from charset_normalizer import from_bytes

from sonoshape.errors import Finding, InputError
from sonoshape.inputs.keys import nearest

MB = 10**6
SOUND_SUFFIXES = (".wav", ".wave", ".flac", ".w64", ".rf64", ".bw64", ".aif", ".aiff", ".caf")
ARRAY_SUFFIXES = (".h5", ".hdf5", ".hdf", ".mat", ".npy", ".npz")
RECORDING_SUFFIXES = (*SOUND_SUFFIXES, *ARRAY_SUFFIXES, ".sofa", ".uff", ".unv", ".uff58", ".tdms")
LOSSY_SUFFIXES = (".mp3", ".ogg", ".opus", ".m4a", ".aac", ".wma", ".amr", ".ac3")
FOREIGN: dict[str, tuple[str | bytes, ...]] = {
    "a Tektronix waveform (WFM or ISF)": (".isf", b":WFMP", b"\x0f\x0f:WFM#", b"\xf0\xf0:WFM#"),
    "an oscilloscope's binary waveform (WFM)": (".wfm",),
    "a LeCroy trace (TRC)": (".trc", b"WAVEDESC"),
    "a Keysight or Rigol binary waveform": (b"AG10", b"AG01", b"RG01"),
    "a PicoScope file (PSDATA)": (".psdata",),
    "a Dewesoft file": (".dxd", ".dxz", ".d7d"),
    "a Brüel & Kjær file": (".bkc", ".pti"),
    "a Simcenter Testlab file (LDSF)": (".ldsf",),
    "a HEAD acoustics file (HDF)": (b";\r\n; Copyright 1999 HEAD", b";\n; Copyright 1999 HEAD"),
    "an HDF4 file": (b"\x0e\x03\x13\x01",),
    "an ASAM MDF file": (".mf4", ".mdf", b"MDF     "),
    "a TDMS file's index, and not the TDMS file itself": (b"TDSh",),
    "a REW measurement (MDAT)": (".mdat",),
    "a COMSOL model (MPH)": (".mph",),
    "an Audacity project": (".aup3",),
    "a SEG-Y file": (".sgy", ".segy"),
    "a DICOM file": (".dcm",),
    "a MATLAB figure": (".fig",),
    "a Parquet file": (b"PAR1",),
    "a Python pickle": (".pkl", ".pickle"),
    "a video": (".mp4", ".mov", ".avi", ".mkv", ".webm"),
    "a picture": (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"),
    "a PDF document": (b"%PDF-",),
    "a packed archive (ZIP, gzip, 7z or RAR)": (".zip", b"\x1f\x8b", b"7z\xbc\xaf", b"Rar!"),
    "raw binary data without a header": (".raw", ".pcm", ".bin", ".dat"),
}
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
ENCODINGS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "latin_1": 2, "utf_16_le": 3, "utf_16_be": 3}

Progress = Callable[[str, int, int], None]  # hears a long task's name, its steps so far, and its steps in all


@dataclass(frozen=True)
class Context:
    """What every reader of one case shares."""

    folder: Path = Path()  # that file names are relative to
    decimal: str | None = None
    stated: frozenset[str] = frozenset()  # the dotted keys that the case sets, which overrule what a file says
    findings: list[Finding] = field(default_factory=list)
    opened: list[Path] = field(default_factory=list)  # every file that was asked for
    progress: Progress | None = None
    guessed: set[str] = field(default_factory=set)  # the keys that were filled in, for the data to confirm

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings]

    def warn(self, text: str, *, code: str = "input", key: str | None = None) -> None:
        if text not in self.warnings:
            self.findings.append(Finding(code, text, key))

    def file(self, name: str, key: str) -> Path:
        self.opened.append(existing(self._joined(name), key))
        return self.opened[-1]

    def files(self, names: str | tuple[str, ...], key: str) -> list[Path]:
        """A pattern's files come in natural order: ch2 before ch10."""
        found: list[Path] = []
        for name in [names] if isinstance(names, str) else names:
            if os.path.exists(self._joined(name)) or not glob.has_magic(name):
                found.append(self.file(name, key))
            elif matches := glob.glob(os.path.expanduser(name), root_dir=self.folder):
                found += [self.file(match, key) for match in sorted(matches, key=natural_order)]
            else:
                raise InputError(
                    f"{key}: no file matches {self.folder / name}. Paths are relative to the case file.",
                    code="no-file",
                    key=key,
                )
        if not found:
            raise InputError(f"{key} is an empty list. Name at least one file.", code="no-file", key=key)
        return found

    def _joined(self, name: str) -> Path:
        path = self.folder / os.path.expanduser(name)
        return path if os.path.exists(path) else self.folder / os.path.expanduser(name.replace("\\", "/"))


def natural_order(name: str) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,18})", name.lower()))]


def existing(path: Path, key: str | None = None) -> Path:
    if os.path.isfile(path):
        return path
    where = f"{key}: {path}" if key else str(path)
    if os.path.exists(path):
        fault = f"is {'a folder' if os.path.isdir(path) else 'no ordinary file'}. Name a file."
    else:
        siblings = os.listdir(path.parent) if os.access(path.parent, os.R_OK) and os.path.isdir(path.parent) else []
        near = nearest(path.name, siblings, cutoff=0.7)
        remedy = f"Did you mean {near}?" if near else "Check the path."
        fault = f"does not exist. {remedy}{' Paths are relative to the case file.' if key else ''}"
    raise InputError(f"{where} {fault}", code="no-file", key=key)


def lossy_audio(path: Path, codec: str) -> InputError:
    return InputError(
        f"{path}: lossy audio ({codec}) does not keep the phase between channels. Use the WAV or FLAC original.",
        code="lossy-audio",
    )


def refuse_foreign(path: Path) -> None:
    """By the first bytes, or by the suffix of a file that is no text."""
    suffix, start = path.suffix.lower(), first_bytes(path, 1024)
    if suffix in LOSSY_SUFFIXES:
        raise lossy_audio(path, suffix[1:].upper())
    for name, marks in FOREIGN.items():
        signed = any(start.startswith(mark) for mark in marks if isinstance(mark, bytes))
        if signed or (suffix in marks and re.search("[\0-\b]", _decoded(start))):
            raise InputError(
                f"{path} is {name}, which cannot be read. Export it as WAV, CSV, MATLAB or HDF5 from the program "
                "that made it.",
                code="unread-format",
            )


@contextmanager
def reading(source: object, kind: str) -> Iterator[None]:
    """Libraries raise errors of any type on a damaged file; turn them into one that names it."""
    try:
        yield
    except InputError:
        raise
    except (PermissionError, MemoryError) as error:
        remedy = "Check its permissions." if isinstance(error, PermissionError) else "It does not fit in memory."
        raise InputError(f"{source} cannot be read. {remedy}", code="unreadable-file") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{source} cannot be read as {kind} ({cause}). Save or copy it again.", code="damaged-file"
        ) from error


def check_size(source: object, size: int, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(
            f"{source} holds {size / MB:,.0f} MB, over the limit of {limit / MB:,.0f} MB. {remedy}", code="limit"
        )


def check_count(source: object, count: int, limit: int, what: str, remedy: str = "Keep fewer.") -> None:
    if count > limit:
        raise InputError(f"{source}: over {limit:,} {what}, which is the limit. {remedy}", code="limit")


def first_bytes(path: Path, count: int = 128) -> bytes:
    with reading(path, "a file"), path.open("rb") as stream:
        return stream.read(count)


def read_text(path: Path, limit: int) -> str:
    """With every kind of line end turned into one, and without a terminal's colour codes."""
    check_size(path, path.stat().st_size, limit, "Check that it is the file you meant, or leave some of it out.")
    with reading(path, "text"):
        text = _decoded(path.read_bytes()).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{path} is not a text file. Check that it is the file you meant, or export it as text.", code="not-text"
        )
    return re.sub("\ufeff|\x1b\\[[\\d;]*m", "", re.sub("\r\r?\n|\r", "\n", text))


def _decoded(raw: bytes) -> str:
    """Tables have too few words to rank the encodings that fit by language, so the likeliest of them is taken."""
    fits = from_bytes(raw, cp_isolation=list(ENCODINGS), threshold=math.inf)
    return str(min(fits, key=lambda fit: ("\0" in str(fit)[:200].rstrip("\0"), ENCODINGS.get(fit.encoding, 0))))
