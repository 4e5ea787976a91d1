"""The content of a simulated case's files."""

import io
from typing import TYPE_CHECKING

import numpy as np

from sonoshape.arrays import Array

if TYPE_CHECKING:
    from sonoshape.simulator.sound import Sound


def csv_of(frequencies: Array, positions: Array, pressure: Array, emitters: Array | None = None) -> str:
    """Where the pressure has no axis for the emitters, each receiver has its own."""
    index = np.indices(pressure.shape).reshape(pressure.ndim, -1)
    repeat, frequency, emitter, receiver = index[[0, 1, 2, -1]]
    columns = {"frequency_hz": frequencies[frequency]}
    if emitters is not None:
        columns |= {"emitter_x": emitters[emitter, 0], "emitter_y": emitters[emitter, 1]}
    columns |= {axis: positions[receiver, i] for i, axis in enumerate("xyz" if positions[:, 2].any() else "xy")}
    columns |= {"real": pressure.real.ravel(), "imag": pressure.imag.ravel()}
    if len(pressure) > 1:
        columns["repeat"] = repeat + 1
    return table_of(columns)


def table_of(columns: dict[str, Array]) -> str:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)]) + "\n"


def wav_of(sound: "Sound") -> bytes:
    """In pascals."""
    import soundfile

    content = io.BytesIO()
    soundfile.write(content, sound.samples, sound.rate, subtype="FLOAT", format="WAV")
    return content.getvalue()
