"""The noise that a case states: a level, a share of the data, or a covariance matrix."""

from dataclasses import replace
from itertools import dropwhile
from pathlib import Path

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import MB, Context, check_size, reading
from sonoshape.inputs.formats.cells import cells_in, sheets_in
from sonoshape.inputs.formats.headers import Heading
from sonoshape.inputs.formats.numerals import looks_numeric
from sonoshape.inputs.formats.tables import Column, Table
from sonoshape.inputs.readings import Readings
from sonoshape.problem import Measurement
from sonoshape.settings import Settings

MAX_COVARIANCE_BYTES = 2100 * MB  # 16,000 real values
BLOCK_ROWS = 256


def with_noise(
    measurement: Measurement, readings: Readings, gains: Array, scale: Array, settings: Settings, context: Context
) -> Measurement:
    """A table's std column wins over [noise], and [noise] over the floor measured in a recording.

    `gains` (pair,) is the whole calibration, and `scale` the incident field's share in it.
    """
    noise = settings.noise
    key = next((key for key, value in vars(noise).items() if value is not None), None)
    if key is None:
        return measurement
    if measurement.std is not None and not measurement.std_is_floor:
        context.warn(
            f"noise.{key} is not used, because {readings.source} has a std column.",
            code="setting-unused",
            key=f"noise.{key}",
        )
        return measurement
    if noise.covariance is not None:
        path = context.file(noise.covariance, "noise.covariance")
        return with_covariance(measurement, _read_matrix(path, context), str(path), readings, gains, settings)
    if noise.relative is not None:
        std = noise.relative * _level(measurement, readings.source)
    else:
        std = noise.std * np.abs(scale)
    return replace(measurement, std=std, std_is_floor=False)


def with_covariance(
    measurement: Measurement, matrix: Array, source: str, readings: Readings, gains: Array, settings: Settings
) -> Measurement:
    """`matrix` describes the values as they were written: in their order, convention and calibration."""
    from scipy.linalg import cholesky

    if readings.written is None:
        raise InputError(
            "noise.covariance needs a table of data, whose rows it follows. Remove it for a recording.",
            key="noise.covariance",
        )
    matrix, count = _real_covariance(matrix, source, readings), readings.written_count
    order = np.concatenate([readings.written, readings.written + count])
    matrix = matrix[np.ix_(order, order)]
    for side in (matrix, matrix.T):  # in place and in blocks, since it may fill much of the memory
        real, imag = np.split(side, 2)
        for rows in _blocks(len(gains)):
            sign = -1j if settings.data.time_convention == "exp(+iwt)" else 1j
            mixed = gains[rows, None] * (real[rows] + sign * imag[rows])
            real[rows], imag[rows] = mixed.real, mixed.imag
    matrix += matrix.T
    matrix /= 2
    try:
        cholesky(matrix, check_finite=False)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{source}: the covariance is not positive definite. If it was estimated from few recordings, "
            "add a small variance to its diagonal.",
            key="noise.covariance",
        ) from None
    return replace(measurement, covariance=matrix, std=np.sqrt(matrix.diagonal().reshape(2, -1).mean(0)))


def _level(measurement: Measurement, source: str) -> Array:
    """(pair,): sqrt(mean |u|^2 / 2) over each frequency's values."""
    index = measurement.frequency_index
    power = np.bincount(index, np.mean(np.abs(measurement.values) ** 2, axis=0)) / np.bincount(index)
    if not power.all():
        raise InputError(
            f"{source}: every value at {measurement.frequencies[power.argmin()]:g} Hz is 0, so noise.relative gives "
            "it no noise. Remove that frequency, or use noise.std.",
            key="noise.relative",
        )
    return np.sqrt(power / 2)[index]


def _real_covariance(matrix: Array, source: str, readings: Readings) -> Array:
    count = readings.written_count
    if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all():
        raise InputError(f"{source}: the covariance has an entry that is missing or no finite number. Correct it.")
    if matrix.shape != (count, count) and (
        matrix.shape != (2 * count, 2 * count) or (np.iscomplexobj(matrix) and matrix.imag.any())
    ):
        raise InputError(
            f"{source} has the shape {matrix.shape}, but {readings.source} has {count} pairs of a frequency and a "
            f"receiver. Give a real matrix of size {2 * count}, real parts first, or E[n n*] of size {count}.",
            key="noise.covariance",
        )
    scale = np.sqrt(np.abs(matrix.diagonal()))
    for rows in _blocks(len(matrix)):
        if (lopsided := np.abs(matrix[rows] - matrix[:, rows].conj().T) > 1e-4 * np.outer(scale[rows], scale)).any():
            row, column = np.argwhere(lopsided)[0] + (rows.start + 1, 1)
            raise InputError(f"{source}, row {row}, column {column}: the covariance is not symmetric. Correct it.")
    if len(matrix) == count:  # circular noise: each part has half the variance
        return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]).astype(float) / 2
    return np.asarray(matrix.real, float)


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + BLOCK_ROWS) for start in range(0, count, BLOCK_ROWS)]


def _read_matrix(path: Path, context: Context) -> Array:
    if path.suffix.lower() == ".npy":
        check_size(path, path.stat().st_size, MAX_COVARIANCE_BYTES, "Give a std column instead.")
        with reading(path, "a NumPy array"):
            return np.load(path, mmap_mode="r")
    cells = cells_in(sheets_in(path), lambda _: 0)
    cells = replace(
        cells, rows=list(dropwhile(lambda row: len(row[1]) < 2 or not any(map(looks_numeric, row[1])), cells.rows))
    )
    if len({len(row) for _, row in cells.rows}) != 1:
        raise InputError(f"{path}: the rows are not all of one length. Give the bare matrix, without headings.")
    flat = Column(Heading("an entry", "real"), [cell for _, row in cells.rows for cell in row])
    numbers = np.array([number for number, row in cells.rows for _ in row])
    table = Table(cells.source, [flat], numbers, context, cells.delimiter)
    return table.complex_numbers(flat).reshape(len(cells.rows), -1)
