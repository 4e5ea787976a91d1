"""A simulated measurement, and the files of its case."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomlkit

from sonoshape.arrays import Array
from sonoshape.geometry.shapes import Shape
from sonoshape.inputs.receivers import Receivers
from sonoshape.presentation.files import write_file

if TYPE_CHECKING:
    from sonoshape.simulator.sound import Sound

FILES = ("data.csv", "case.toml", "truth.json")
SOUND_FILES = ("data.wav", "microphones.csv", *FILES[1:])


@dataclass(frozen=True, eq=False)
class Simulation:
    shape: Shape
    receivers: Receivers
    frequencies: Array
    pressure: (
        Array  # (repeat, frequency, receiver), or (repeat, frequency, emitter, receiver); empty for a steady sound
    )
    tables: dict[str, Any]  # the settings that an inversion needs
    warnings: Sequence[str]
    sound: "Sound | None" = None
    truth: dict[str, Any] = field(default_factory=dict)  # of a scene
    emitters: Receivers | None = None  # of a scatterer. In pulse-echo they are the receivers, and have no axis

    @property
    def files(self) -> tuple[str, ...]:
        return FILES if self.sound is None else SOUND_FILES


def write_case(simulation: Simulation, folder: Path) -> None:
    outlines = zip(simulation.shape.jumps, simulation.shape.outlines, strict=True)
    truth = {"outlines": [{"adds": float(jump), "points": outline.tolist()} for jump, outline in outlines]}
    files, positions = simulation.files, simulation.receivers.positions
    tables = {"data": {"file": files[0], "time_convention": "exp(-iwt)"}} | simulation.tables
    if simulation.sound is None:
        emitters = None if simulation.emitters is None else simulation.emitters.positions
        data: list[str | bytes] = [csv_of(simulation.frequencies, positions, simulation.pressure, emitters)]
    else:
        data = [wav_of(simulation.sound), table_of(dict(zip("xyz", positions.T, strict=True)))]
        tables["receivers"] = {"file": files[1]} | tables.get("receivers", {})
    case = tomlkit.dumps({name: table for name, table in tables.items() if table})
    for name, content in zip(files, (*data, case, json.dumps(simulation.truth | truth) + "\n"), strict=True):
        write_file(folder / name, content)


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
