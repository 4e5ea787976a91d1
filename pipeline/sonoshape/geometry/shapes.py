"""Known sources, for simulating data and for scoring a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError

VERTICES = 720  # of a curved outline: its area is then right to one part in 100,000
SCORE_PIXELS = 701


@dataclass(frozen=True, eq=False)
class Shape:
    """Closed polygons, each adding its jump to the background inside it. A hole is an outline with a negative jump."""

    outlines: Sequence[Array]  # each (vertex, 2) m, in either orientation
    jumps: Sequence[float]

    def source_at(self, points: Array) -> Array:
        """The source less its background, at points (..., 2)."""
        flat = np.asarray(points, float).reshape(-1, 2)
        order = np.argsort(flat[:, 1], kind="stable")
        x, y = flat[order, 0], flat[order, 1]
        source = np.zeros(len(flat))
        for outline, jump in zip(self.outlines, self.jumps, strict=True):
            source[order] += jump * _encloses(np.asarray(outline, float), x, y)
        return source.reshape(np.shape(points)[:-1])


def _encloses(outline: Array, x: Array, y: Array) -> Array:
    """The even-odd rule. With y ascending, each edge meets one slice of the points."""
    inside = np.zeros(len(x), bool)
    ranks = np.searchsorted(y, outline[:, 1])
    for a, b, i, j in zip(outline, np.roll(outline, -1, 0), ranks, np.roll(ranks, -1), strict=True):
        if i != j:
            met = slice(min(i, j), max(i, j))
            inside[met] ^= x[met] < a[0] + (y[met] - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
    return inside


def circle(center: tuple[float, float], radius: float, vertices: int = VERTICES) -> Array:
    """A regular polygon with the circle's area."""
    angle = 2 * np.pi / vertices
    return _points(complex(*center) + radius * np.sqrt(angle / np.sin(angle)) * _turn(vertices))


def _turn(vertices: int = VERTICES) -> Array:
    return np.exp(2j * np.pi * np.arange(vertices) / vertices)


def _points(curve: Array) -> Array:
    return np.stack([curve.real, curve.imag], -1)


# The shapes, in the unit disk.


def _single() -> Shape:
    z = _turn()
    return Shape((_points(0.04 - 0.03j + 0.43 * z * (1 + 0.17 * (z**2).imag + 0.2 * (z**3).real)),), (1.0,))


def _two() -> Shape:
    z = _turn()
    ellipse = 0.33 - 0.27j + np.exp(0.6j) * (0.32 * z.real + 0.19j * z.imag)
    return Shape((circle((-0.3, 0.28), 0.26), _points(ellipse)), (1.0, 1.0))


def _taichi() -> Shape:
    r, half = 0.66, 1j * _turn()[: VERTICES // 2]  # half runs from the top, by the left, towards the bottom
    fish = np.concatenate([r * half, -0.5j * r - 0.5 * r * half, 0.5j * r + 0.5 * r * half.conj()])
    return Shape((_points(fish), circle((0, -r / 2), 0.125), circle((0, r / 2), 0.125)), (1.0, -1.0, 1.0))


def _disc() -> Shape:
    return Shape((circle((0.15, -0.1), 0.4),), (1.0,))


def _ring() -> Shape:
    return Shape((circle((0, 0), 0.6), circle((0.05, 0.05), 0.32)), (1.0, -1.0))


def _star() -> Shape:
    z = _turn()
    return Shape((_points(0.47 * z * (1 + 0.3 * (z**5).imag)),), (1.0,))


def _letter() -> Shape:
    """An L, which has corners and shows a mirrored map at a glance."""
    corners = [(-0.4, -0.5), (0.45, -0.5), (0.45, -0.18), (-0.06, -0.18), (-0.06, 0.55), (-0.4, 0.55)]
    return Shape((np.array(corners),), (1.0,))


_SHAPES: dict[str, Callable[[], Shape]] = {
    "single": _single,
    "two": _two,
    "taichi": _taichi,
    "disc": _disc,
    "ring": _ring,
    "star": _star,
    "letter": _letter,
}
NAMES = tuple(_SHAPES)


def named(name: str, center: tuple[float, float], radius: float) -> Shape:
    """One of NAMES, with jumps of 1, scaled to the disk."""
    if name not in _SHAPES:
        raise InputError(f"There is no shape called {name!r}. Choose one of {', '.join(NAMES)}.")
    unit = _SHAPES[name]()
    return Shape(tuple(outline * radius + center for outline in unit.outlines), unit.jumps)


def error_of(
    shape: Shape, probability: Array, values: Array, x: Array, y: Array, center: tuple[float, float], radius: float
) -> float:
    """The area whose likeliest value is wrong, over the true source's area.

    `probability` is (value, y, x), and values[0] is the background, to which the shape's jumps add.
    """
    axis = (2 * np.arange(SCORE_PIXELS) + 1) / SCORE_PIXELS - 1
    unit = np.stack(np.meshgrid(axis, axis), -1)
    in_disk = np.hypot(unit[..., 0], unit[..., 1]) < 1
    levels = np.asarray(values, float)
    truth = np.abs(levels[0] + shape.source_at(unit[in_disk] * radius + center)[:, None] - levels).argmin(1)
    along_y = _resampled(np.asarray(probability), np.asarray(y), center[1] + radius * axis, axis=1)
    found = _resampled(along_y, np.asarray(x), center[0] + radius * axis, axis=2).argmax(0)[in_disk]
    return float((found != truth).sum() / max((truth != 0).sum(), 1))


def _resampled(values: Array, old: Array, new: Array, axis: int) -> Array:
    position = np.interp(new, old, np.arange(len(old)))
    low = np.minimum(position.astype(int), len(old) - 2)
    share = np.expand_dims(position - low, [other for other in range(values.ndim) if other != axis])
    return (1 - share) * values.take(low, axis) + share * values.take(low + 1, axis)
