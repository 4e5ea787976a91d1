"""Cross-spectral matrices of the AIAA's benchmarks for microphone arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import Context, check_size
from sonoshape.inputs.recordings.formats import hdf5
from sonoshape.inputs.recordings.formats.aiaa import DATA, POSITIONS
from sonoshape.inputs.recordings.formats.stored import MAX_LOADED_BYTES, Points
from sonoshape.inputs.recordings.matrices import Matrices

GROUP, MACH = "CsmData", "MeasurementData/machNumber"
NAMES = ("csmReal", "csmImaginary", "binCenterFrequenciesHz")
STILL = 0.01  # the Mach number below which a flow moves a source by under 1% of its distance


def applies(path: Path) -> bool:
    return hdf5.holds(path, GROUP) and not hdf5.holds(path, DATA)


def read(path: Path, context: Context) -> tuple[Matrices, Points | None]:
    with hdf5.opened(path) as file:
        group = file[GROUP]
        held = {name.lower(): group[name] for name in group}  # some programs write CsmReal
        if missing := [name for name in NAMES if name.lower() not in held]:
            raise _unusable(path, f"lacks {GROUP}/{missing[0]}")
        real, imaginary, lines = (held[name.lower()] for name in NAMES)
        check_size(path, 16 * real.size, MAX_LOADED_BYTES, "Save the matrices of fewer frequencies.")
        if real.shape != imaginary.shape or real.ndim != 3:
            raise _unusable(path, f"has parts of the shapes {real.shape} and {imaginary.shape}")
        hz = np.ravel(lines[()]).astype(float)
        # Stored is conj(X_i) X_j, where X has the kernel exp(fftSign iwt).
        values = real[()] - 1j * _sign(path, group) * imaginary[()]
        is_density = _is_density(path, group)
        positions = np.array(file[POSITIONS], float) if POSITIONS in file else None
        mach = float(np.linalg.norm(file[MACH][()])) if MACH in file else 0.0
    values = values if values.shape[0] == values.shape[1] and values.shape[2] == len(hz) else values.T
    matrices = Matrices(str(path), hz, np.moveaxis(values, 2, 0))
    if not is_density and len(hz) > 1:
        values /= np.gradient(hz)
    if mach > STILL:
        message = f"{path} was measured in a flow of Mach {mach:.2g}, which is not modelled and shifts the source."
        context.warn(message, code="flow")
    return matrices, _points(path, positions, len(values))


def _sign(path: Path, group: Any) -> int:
    sign = np.ravel(group.attrs.get("fftSign", [])).tolist()
    if sign not in ([1], [-1]):
        raise _unusable(path, f"needs the attribute fftSign of {GROUP}, as 1 or -1")
    return int(sign[0])


def _is_density(path: Path, group: Any) -> bool:
    """Otherwise each line holds its own power."""
    kind, units = (hdf5.text_of(group, name).lower() for name in ("spectrumType", "csmUnits"))
    if "octave" in kind:
        raise _unusable(path, "has them summed over bands, which blurs their phases")
    return kind == "psd" or "hz" in units


def _points(path: Path, positions: Array | None, count: int) -> Points | None:
    if positions is None or positions.shape not in ((count, 3), (3, count)):
        return None
    return Points(f"{path}, {POSITIONS}", positions if len(positions) == count else positions.T, "m")


def _unusable(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} is an AIAA file of cross-spectral matrices, but {fault}. Give one of narrow lines that follows the "
        "benchmarks' definition, or the file of time series.",
        code="unread-format",
    )
