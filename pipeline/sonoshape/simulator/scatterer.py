"""The field that a known shape scatters. Neither solver shares a discretisation with the inversion."""

import numpy as np
import shapely

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.shapes import Shape
from sonoshape.simulator import penetrable, soft
from sonoshape.simulator.scene import parts_of

MOST_WAVELENGTHS = 30  # across the shape, in the slowest medium
QUICK_WAVELENGTHS = 5
LEAST_GAP = 0.01  # between the shape and an emitter or a receiver, over the shape's width
PER_GAP = 2.5  # nodes or panels


def scattered_field(
    shape: Shape, contrasts: list[float] | None, hz: Array, sound_speed: float, emitters: Array, receivers: Array
) -> Array:
    """(frequency, emitter, receiver), for places (n, 2) outside the shape.

    `contrasts` are the values that the shape takes, with 0. Without them it is soft, and must be `filled`.
    """
    if contrasts and min(contrasts) <= -1:
        raise InputError(
            f"The shape has the contrast {min(contrasts):g}, but (c0 / c)^2 - 1 is above -1 for any sound speed c. "
            "Correct what its outlines add.",
            code="bad-argument",
        )
    width, index = np.ptp(np.concatenate(shape.outlines), axis=0).max(), np.sqrt(1 + max(contrasts or [0]))
    _check_size(hz[-1], sound_speed / (index * width))
    spacing = _gap(shape, np.concatenate([emitters, receivers]), width) / PER_GAP

    def at(k: float) -> Array:
        if contrasts:
            return penetrable.scattered(shape, k, index, spacing, emitters, receivers)
        return soft.scattered(shape.outlines, k, spacing, emitters, receivers)

    return np.array([at(2 * np.pi * f / sound_speed) for f in hz[::-1]])[::-1]  # the likeliest to fail goes first


def filled(shape: Shape) -> tuple[Shape, bool]:
    """Outlines that lie apart and enclose the shape, and whether it had a hole."""
    regions = [part.region for part in parts_of(shape)]
    solids = shapely.get_parts(shapely.union_all([shapely.Polygon(region.exterior) for region in regions]))
    outlines = [shapely.get_coordinates(solid.exterior)[:-1] for solid in solids]
    return Shape(outlines, [1.0] * len(outlines)), any(region.interiors for region in regions)


def _check_size(top: float, unit: float) -> None:
    """`unit` is the frequency at which the shape is one wavelength across."""
    if top > MOST_WAVELENGTHS * unit:
        raise InputError(
            f"At {top:g} Hz the scatterer is {top / unit:.3g} wavelengths across; the limit is {MOST_WAVELENGTHS}. "
            f"Lower the band. Up to about {float(f'{QUICK_WAVELENGTHS * unit:.2g}'):g} Hz, a frequency takes seconds.",
            code="limit",
        )


def _gap(shape: Shape, places: Array, width: float) -> float:
    gaps = shapely.distance(
        shapely.multilinestrings([shapely.LinearRing(o) for o in shape.outlines]), shapely.points(places)
    )
    if gaps.min() < LEAST_GAP * width:
        x, y = places[gaps.argmin()]
        raise InputError(
            f"The emitter or receiver at ({x:g}, {y:g}) is {gaps.min():.3g} m from the scatterer. "
            f"Keep it {LEAST_GAP * width:.3g} m away, or more.",
            code="limit",
        )
    return float(gaps.min())
