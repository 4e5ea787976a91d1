"""Hankel functions for compiled loops, good to 5e-5, and the field of an emitter. Points are complex: x + iy."""

import numpy as np
from scipy import special

from sonoshape.arrays import Array
from sonoshape.compiled import compiled

SMALL, LARGE = 0.01, 64.0  # the table serves between these arguments, and series beyond them
ROWS_PER_ROOT = 1024  # the table is even in the argument's square root, so it is dense at the logarithm


def _table() -> Array:
    z = (np.arange(np.sqrt(LARGE) * ROWS_PER_ROOT + 2).clip(1) / ROWS_PER_ROOT) ** 2
    columns = special.j0(z), special.y0(z), special.j1(z) / z, special.y1(z) / z + 2 / (np.pi * z**2)
    return np.stack(columns, 1).astype(np.float32)


_TABLE = _table()


@compiled(fastmath=True, error_model="numpy", inline="always")
def hankels(root: float) -> tuple[complex, complex]:
    """At z = root^2: H0(z), and H1(z) / z without its pole -2i / (pi z^2)."""
    z = root * root
    if z > LARGE:
        wave, x = complex(np.cos(z - np.pi / 4), np.sin(z - np.pi / 4)) * (np.sqrt(2 / np.pi) / root), 1 / z
        return wave * complex(1, -x / 8), wave * complex(3 * x * x / 8, -x) + complex(0, 2 / np.pi * x * x)
    if z < SMALL:
        logarithm = (np.log(z / 2) + np.euler_gamma) / np.pi
        return complex(1, 2 * logarithm), complex(0.5, logarithm - 0.5 / np.pi)
    row = np.uint64(root * ROWS_PER_ROOT)
    after, t = row + np.uint64(1), root * ROWS_PER_ROOT - row
    return (
        complex((1 - t) * _TABLE[row, 0] + t * _TABLE[after, 0], (1 - t) * _TABLE[row, 1] + t * _TABLE[after, 1]),
        complex((1 - t) * _TABLE[row, 2] + t * _TABLE[after, 2], (1 - t) * _TABLE[row, 3] + t * _TABLE[after, 3]),
    )


@compiled(fastmath=True, inline="always")
def corrected(root: float, lacking: float) -> tuple[complex, complex]:
    """`hankels`, with `lacking` added to the logarithm in each."""
    h0, h1 = hankels(root)
    return h0 + complex(0, 2 / np.pi * lacking * h0.real), h1 + complex(0, 2 / np.pi * lacking * h1.real)


@compiled(fastmath=True, inline="always")
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def incident(k: float, places: Array, points: Array, dtype: type, normals: Array | None = None) -> Array:
    """(place, point): H0(k r). With `normals`, its normal derivatives over k follow, as further columns."""
    out: Array = np.empty((len(places), len(points) * (1 if normals is None else 2)), dtype)
    _incident(k, places, points, points[:0] if normals is None else normals, out)
    return out


@compiled(fastmath=True, error_model="numpy")
def _incident(k: float, places: Array, points: Array, normals: Array, out: Array) -> None:
    for p, place in enumerate(places):
        for i, point in enumerate(points):
            way = point - place
            z = k * np.sqrt(dot(way, way)) + 1e-12
            out[p, i], regular = hankels(np.sqrt(z))
            if len(normals):
                out[p, len(points) + i] = (complex(0, 2 / (np.pi * z * z)) - regular) * (k * dot(way, normals[i]))
