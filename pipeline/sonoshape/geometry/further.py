"""The parts of a source that stand beside the level set, as a likelihood reports them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array


@dataclass(frozen=True, eq=False)
class PointSource:
    """A part that is too small to have a shape."""

    place: Array  # (2,) m
    covariance: Array  # (2, 2)
    size: float  # m: a bound on its diameter


@dataclass(frozen=True, eq=False)
class PlainPart:
    """A disc or a strip that the mesh cannot draw."""

    entries: Array  # m: its centre, a strip's way to one end, and last in m^2 the square of half its width
    covariance: Array
    beam: float  # m: its width there, at the shortest wave
    size = np.nan


@dataclass(frozen=True, eq=False)
class MappedPart:
    """A part that is known by a map of its power."""

    picture: Callable[[Array, Array], Array]  # from the pixels' x and y to (y, x)
    centre: Array  # (2,) m: of its power
    blur: float  # m: the deviation of a point in that picture
    size = np.nan


Further = PointSource | PlainPart | MappedPart
