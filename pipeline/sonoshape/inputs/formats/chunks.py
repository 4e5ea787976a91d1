"""Where a sound file's header says that its samples lie, and what the file really holds. libsndfile tells neither."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

MOST_CHUNKS = 10_000
SLACK = 2**20  # bytes by which a last chunk of metadata may overrun the file
PADDING = 2**16  # the most zeros that are taken for padding, and not for silence
NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}|\(c\) ")


@dataclass(frozen=True)
class Container:
    first: int  # the offset of the first chunk
    name: int  # the length of a chunk's name
    size: int  # and of its size
    order: Literal["little", "big"]
    align: int
    counted: int = 0  # how much of a chunk's head its size includes
    lead: int = 0  # bytes in the data chunk before the samples


RIFF = Container(12, 4, 4, "little", 2)
CONTAINERS = {
    b"RIFF": RIFF,
    b"RF64": RIFF,
    b"BW64": RIFF,
    b"RIFX": Container(12, 4, 4, "big", 2),
    b"riff": Container(40, 16, 8, "little", 8, counted=24),  # W64
    b"FORM": Container(12, 4, 4, "big", 2, lead=8),  # AIFF
    b"caff": Container(8, 4, 8, "big", 1, lead=4),
}


@dataclass(frozen=True)
class Extent:
    start: int  # of the samples, in bytes
    stated: int  # their length, by the header
    held: int  # and in the file
    order: Literal["little", "big"]
    codec: int | None  # WAV's format tag


def extent_of(path: Path) -> Extent | None:
    """None for other containers, such as FLAC, whose decoder notices an early end."""
    total, codec, wide = path.stat().st_size, None, None
    with path.open("rb") as stream:
        if (container := CONTAINERS.get(stream.read(4))) is None:
            return None
        for name, start, size in _chunks(stream, container, container.first, total):
            if name == b"fmt ":
                codec = int.from_bytes(stream.read(2), container.order)
            elif name == b"ds64":  # RF64 keeps the data's size here
                wide = int.from_bytes(stream.read(16)[8:], "little")
            elif name in (b"data", b"SSND"):
                size = total - start if size == 2**64 - 1 else wide if wide is not None and size == 2**32 - 1 else size
                size = max(size, container.lead)
                whole = start + size <= total and _only_metadata(stream, container, start + size, total)
                held = size if whole else total - start
                return Extent(
                    start + container.lead, size - container.lead, held - container.lead, container.order, codec
                )
    return None


def _chunks(stream: BinaryIO, container: Container, offset: int, total: int) -> Iterator[tuple[bytes, int, int]]:
    """Each one's name, start and size, with the stream at its start."""
    length = container.name + container.size
    for _ in range(MOST_CHUNKS):
        if offset + length > total:
            return
        stream.seek(offset)
        head = stream.read(length)
        size = max(int.from_bytes(head[container.name :], container.order) - container.counted, 0)
        yield head[:4], offset + length, size
        offset += length + size + -size % container.align


def _only_metadata(stream: BinaryIO, container: Container, offset: int, total: int) -> bool:
    """Whether what follows the samples is a chunk, a tag or padding. Not every program aligns its chunks."""
    stream.seek(offset)
    rest = stream.read(PADDING)
    if rest.lstrip(b"\0")[:3] in (b"ID3", b"TAG") or (len(rest) < PADDING and not any(rest)):
        return True
    for aligned in (offset, offset + -offset % container.align):
        name, start, size = next(_chunks(stream, container, aligned, total), (b"none", total, 0))
        if (
            (NAME.fullmatch(name) or container.name > 4)
            and start + size <= total + SLACK
            and (size or name != bytes(4))
        ):
            return True
    return False
