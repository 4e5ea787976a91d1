"""The field that a soft shape scatters, by the combined-field equation of Brakhage and Werner on its outlines.

u = integral of (dG / dn(y) - i eta G(x, y)) density(y) ds(y), with G = (i / 4) H0, and u = -u_emitter on the outlines.

The density is constant on each panel, and the equation holds at the panels' middles. It has no spurious resonance.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy.linalg import solve
from scipy.special import hankel1, j0, j1, y0, y1

from sonoshape.arrays import Array
from sonoshape.errors import InputError

PER_WAVELENGTH = 30  # panels; the shape's width stands in for a wavelength that is longer
STRAIGHT = 1e-4  # of that length: a corner this near the line through its neighbours is dropped
SHARP = 0.3  # radians: where an outline turns by more, the panels shrink towards the corner
HALVINGS = 6
MOST_PANELS = 6000
ENTRIES = 200_000  # of the matrix, at a time


def scattered(outlines: Sequence[Array], k: float, spacing: float, emitters: Array, receivers: Array) -> Array:
    """(emitter, receiver), for emitters (n, 2) whose own field is H0. The outlines must lie apart.

    No panel is longer than `spacing`.
    """
    length = min(2 * np.pi / k, np.ptp(np.concatenate(outlines), axis=0).max())
    cuts = [_cuts(outline, min(length, PER_WAVELENGTH * spacing)) for outline in outlines]
    starts, ends = np.concatenate(cuts), np.concatenate([np.roll(own, -1) for own in cuts])
    if len(starts) > MOST_PANELS:
        raise InputError(
            f"The scatterer's outlines need {len(starts):,} panels; the limit is {MOST_PANELS:,}. "
            "Lower the frequencies, or give outlines with fewer corners.",
            code="limit",
        )
    middles, eta = (starts + ends) / 2, 2 * np.pi / length

    def potentials(points: Array) -> Array:
        blocks = np.array_split(points, 1 + len(points) * len(starts) // ENTRIES)
        return np.concatenate([_potentials(block, starts, ends, k, eta) for block in blocks])

    incident = hankel1(0, k * np.abs(middles[:, None] - emitters @ [1, 1j]))
    return (potentials(receivers @ [1, 1j]) @ solve(potentials(middles), -incident, overwrite_a=True)).T


def _cuts(outline: Array, length: float) -> Array:
    """The panels' starts as complex points, anticlockwise."""
    ring = shapely.LinearRing(outline).simplify(STRAIGHT * length)
    corners = (shapely.get_coordinates(ring if ring.is_ccw else ring.reverse()) @ [1, 1j])[:-1]
    edges = np.roll(corners, -1) - corners
    sharp, cuts = np.abs(np.angle(edges / np.roll(edges, 1))) > SHARP, []
    for corner, edge, first, last in zip(corners, edges, sharp, np.roll(sharp, -1), strict=True):
        count = max(int(np.ceil(PER_WAVELENGTH * abs(edge) / length)), 2 * (first or last))
        graded = 0.5 ** np.arange(1, HALVINGS + 1) / count
        shares: list[Any] = [np.arange(count) / count, graded if first else [], 1 - graded if last else []]
        cuts.append(corner + edge * np.sort(np.concatenate(shares)))
    return np.concatenate(cuts)


def _potentials(points: Array, starts: Array, ends: Array, k: float, eta: float) -> Array:
    """(point, panel), from outside. Laplace's kernels are integrated exactly, and the rest by two Gauss nodes."""
    lengths = np.abs(ends - starts)
    z = (points[:, None] - starts) * (lengths / (ends - starts))  # along the panel, and inwards from it
    angle = np.where(points[:, None] == (starts + ends) / 2, -np.pi, np.angle((z - lengths) / z))
    logarithm = z.real * np.log(np.abs(z)) - (z.real - lengths) * np.log(np.abs(z - lengths)) - lengths + z.imag * angle
    total = (1j * eta * logarithm - angle) / (2 * np.pi)
    for t in (0.5 - 12**-0.5, 0.5 + 12**-0.5):
        r = np.abs(z - t * lengths)
        single = 0.25j * j0(k * r) - y0(k * r) / 4 + np.log(r) / (2 * np.pi)
        double = -z.imag / r * (k * (0.25j * j1(k * r) - y1(k * r) / 4) - 1 / (2 * np.pi * r))
        total += lengths / 2 * (double - 1j * eta * single)
    return total
