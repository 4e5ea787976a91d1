"""Sound files, through libsndfile: WAV, FLAC, AIFF, W64, RF64, BW64 and CAF."""

import io
import math
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sonoshape.arrays import Array
from sonoshape.inputs.files import Context, first_bytes, lossy_audio, reading
from sonoshape.inputs.formats.chunks import Extent, extent_of
from sonoshape.inputs.formats.clocks import Clock
from sonoshape.inputs.formats.stored import MIN_SAMPLES, Channel, Request, Stored
from sonoshape.inputs.rules import refuse_keys

KIND = "a sound file"
BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
COMPANDED = {"ULAW": 8, "ALAW": 8}  # each sample is rounded by itself, so phases survive
WIDTHS = BITS | COMPANDED | {"FLOAT": 32, "DOUBLE": 64}
PACKED = ("ALAC", "DWVW", "DPCM")  # without loss
CODECS = {2: "ADPCM", 0x11: "IMA ADPCM", 0x31: "GSM", 0x50: "MPEG", 0x55: "MP3", 0xFF: "AAC", 0x2000: "AC-3"}


class _AsRF64(io.FileIO):
    """BW64 is RF64 under another first word, which libsndfile does not know."""

    def readinto(self, buffer: Any) -> int:
        is_first, count = self.tell() == 0, super().readinto(buffer)
        if is_first and buffer[:4] == b"BW64":
            buffer[:4] = b"RF64"
        return count

    def seek(self, offset: int, whence: int = 0) -> int:
        with suppress(OSError):  # libsndfile cannot pass an error on, and notices that the place is wrong
            super().seek(offset, whence)
        return self.tell()


def _opened(path: Path) -> AbstractContextManager[Any]:
    return _AsRF64(path) if first_bytes(path, 4) == b"BW64" else nullcontext(path)


def read(path: Path, request: Request) -> Stored:
    import soundfile

    refuse_keys(request.settings, f"{path} is {KIND}")
    with reading(path, KIND):
        extent = extent_of(path)
        if extent and extent.codec in CODECS:
            raise lossy_audio(path, CODECS[extent.codec])
        with _opened(path) as stream:
            info = soundfile.info(stream)
    _check_coding(path, info, request.context)
    length = _length(path, info, extent, request.context) if extent else info.frames

    def fetch(start: int, stop: int) -> Array:
        with reading(path, KIND), _opened(path) as stream:
            if extent and length > info.frames:
                return _raw(path, info, extent, start, stop)
            return soundfile.read(stream, start=start, stop=stop, always_2d=True)[0]

    limit = 1 - 2.0 ** (1 - BITS[info.subtype]) if info.subtype in BITS else math.inf
    return Stored(str(path), length, [Channel(limit=limit)] * info.channels, fetch, Clock(float(info.samplerate)))


def _check_coding(path: Path, info: Any, context: Context) -> None:
    if info.subtype in COMPANDED:
        context.warn(
            f"{path} is lossy audio ({info.subtype_info}): its 8 bits add noise of about 1% to each sample. "
            "Use the original if you have it.",
            code="lossy-audio",
        )
    elif info.subtype not in WIDTHS and not info.subtype.startswith(PACKED):
        raise lossy_audio(path, info.subtype_info)


def _length(path: Path, info: Any, extent: Extent, context: Context) -> int:
    """In samples. A header has too few if the recorder lost power, or if its size overflowed at 4 GB."""
    if extent.held < extent.stated:
        context.warn(
            f"{path} is not as long as its header says; {info.duration:g} s are read. It may be cut short.",
            code="cut-short",
        )
    if not (frame := WIDTHS.get(info.subtype, 0) // 8 * info.channels):
        return info.frames
    length, listed = extent.held // frame, extent.stated // frame
    if length < listed + MIN_SAMPLES:
        return min(length, info.frames)  # libsndfile takes a W64 file's last chunks for samples
    context.warn(
        f"{path} holds {length / info.samplerate:g} s, but its header says {listed / info.samplerate:g} s, as if it "
        "had not been closed. All is read. If the end is not sound, leave it out with recording.gate.",
        code="longer-than-header",
        key="recording.gate",
    )
    return length


def _raw(path: Path, info: Any, extent: Extent, start: int, stop: int) -> Array:
    import soundfile

    frame, endian = WIDTHS[info.subtype] // 8 * info.channels, extent.order if info.endian == "FILE" else info.endian
    with path.open("rb") as stream:
        stream.seek(extent.start + start * frame)
        raw = io.BytesIO(stream.read((stop - start) * frame))
    form = {"samplerate": info.samplerate, "channels": info.channels, "subtype": info.subtype, "endian": endian.upper()}
    return soundfile.read(raw, always_2d=True, format="RAW", **form)[0]
