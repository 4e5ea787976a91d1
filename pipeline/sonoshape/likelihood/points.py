"""Points and strips: sources that stand beside the level set, since the mesh cannot draw them.

A point's entries are x, y and its radius. A strip's are x, y, the way from there to one end, and half its width. The
last is kept as its square times the top wavenumber. That may be negative, so that a size too small to tell has a fit
that is not on a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from sonoshape.acoustics.transfer import in_space
from sonoshape.arrays import Array
from sonoshape.geometry.beams import beam_phase
from sonoshape.interfaces import Columns, Scene, Sources, Variables
from sonoshape.likelihood.matrices import Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture, normalised

RADII = np.r_[0.25, 0.5, 0.8 * 1.5 ** np.arange(12)]  # that are tried, in radians of the shortest wave
POINT_RADIUS = 1.0  # in those radians: a source that fits best as a smaller disc is a point
REACH = 3.0  # in those radians: the most that a point moves in one step


@dataclass(frozen=True, eq=False)
class Places:
    """All points (point, 3), or all strips (strip, 5), with a flat prior. The start says how many there are."""

    name: str
    initial: Array
    unit: float  # m, of an entry
    scales = None

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, beside=(*scene.beside, *value))

    def placed(self, value: Array, tangent: Any) -> Array:
        return value

    def linearised(self, value: Array, source: Sources) -> Columns:
        return Columns(
            lambda tangent: self.unit * tangent.by_places(value),
            np.zeros(value.size),
            lambda step: value + self.unit * step.clip(-1, 1).reshape(value.shape),
        )

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {}


def places_for(top: float) -> tuple[Places, Places]:
    """For waves up to this wavenumber."""
    return Places("points", np.empty((0, 3)), REACH / top), Places("strips", np.empty((0, 5)), REACH / top)


def fields_of(aperture: Aperture, rows: Array) -> Array:
    """(field, frequency, receiver, row), of bare places, of points, or of nearly equal strips.

    The first moves as one. The others are independent, and make up a strip that is incoherent; or they are the two
    dipoles that such a point adds to second order.
    """
    k, top = aperture.transfer.wavenumbers, aperture.transfer.wavenumbers.max()
    if rows.shape[1] > 3:
        nodes, weights = _over_strips(rows, top)
        fields = aperture.exact_fields(nodes.reshape(-1, 1).view(float))
        fields, weights = np.moveaxis(fields.reshape(*fields.shape[:2], len(rows), -1), -1, 0), weights.T[:, None, None]
        return np.concatenate([(fields * weights).sum(0, keepdims=True), fields * np.sqrt(weights.clip(0))])
    sines = aperture.transfer.slopes(in_space(rows[:, :2]))[0]
    phases = (k[:, None, None] ** 2 * (sines**2).sum(-1) * rows[:, 2:].sum(1) / top).clip(-16)  # squared
    fields = aperture.exact_fields(rows[:, :2]) * special.hyp0f1(2, -phases / 4)  # 2 J1(phase) / phase
    return np.stack([fields, *(fields * own for own in np.moveaxis(sines - sines.mean(0), -1, 0))])


def _over_strips(rows: Array, top: float) -> tuple[Array, Array]:
    """(strip, node): places x + iy, and weights for a mean, by Gauss rules.

    Across a very thin one, the rule is for a fixed width, and weighted to have the strip's second moment.
    """
    centres, halves = rows[:, :4].copy().view(complex).T[..., None, None]
    width = np.sqrt(max(rows[0, 4] * top, 0.2)) / top
    along, lengthwise = np.polynomial.legendre.leggauss(4 + int(0.6 * top * np.abs(halves).max()))
    across, weights = np.polynomial.legendre.leggauss(3 + int(0.6 * top * width))
    excess = rows[:, 4, None, None] / (top * width**2) - 1
    weights = lengthwise[:, None] * weights / 4 * (1 + 1.25 * excess * (3 * across**2 - 1))
    nodes = centres + halves * (along[:, None] + 1j * across * width / np.abs(halves))
    return nodes.reshape(len(rows), -1), weights.reshape(len(rows), -1)


def field_and_slopes(aperture: Aperture, row: Array) -> tuple[Array, Array]:
    """Those of one row, and their derivatives (field, frequency, receiver, entry)."""
    step, count = 1e-3 / aperture.transfer.wavenumbers.max(), len(row)
    fields = fields_of(aperture, row + step * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]))
    return fields[..., :1], (fields[..., 1 : 1 + count] - fields[..., 1 + count :]) / (2 * step)


def placed(aperture: Aperture, mixture: Mixture, pattern: int, place: Array) -> Array:
    """The place after a step of Fisher scoring."""
    top, data = aperture.transfer.wavenumbers.max(), mixture.data
    field, slopes = (own[0] for own in field_and_slopes(aperture, place))
    variance = mixture.variances[:, pattern] / np.mean(np.abs(field) ** 2, (1, 2))
    slopes = slopes - field * (adjoint(field) @ slopes) / (adjoint(field) @ field)  # the variance follows the place
    gradient = data.spread(mixture.weighted - mixture.inverse) * aperture.lags(place)
    score = 2 * variance @ (adjoint(slopes) @ gradient @ field)[..., 0].real
    field, slopes = (mixture.whitening @ data.of_fields(own) for own in (field, slopes))
    slopes = slopes - field * (adjoint(field) @ slopes) / (adjoint(field) @ field)
    information = 2 * np.tensordot(variance**2, (adjoint(slopes) @ slopes * (adjoint(field) @ field)).real, 1)
    step = np.linalg.solve(information + top**2 * np.eye(2) / 100 / mixture.averages, score)
    return place + step / max(1, top * np.linalg.norm(step))


def radii_for(aperture: Aperture, place: Array) -> Array:
    """m: up to the width of the beam."""
    transfer = aperture.transfer
    return RADII[max(beam_phase(transfer.receivers, place), 3) > RADII] / transfer.wavenumbers.max()


def size_profile(aperture: Aperture, mixture: Mixture, own: Sequence[int], place: Array) -> tuple[Array, Array]:
    """Radii from 0, and minus the log likelihood if the point with these patterns were such a disc, from that at 0."""
    data, radii = mixture.data, radii_for(aperture, place)
    rest, knots, costs = mixture.without(own).signal, mixture.knots[list(own)].sum(0), []
    for radius in (0.0, *radii):
        spot = data.combined(normalised(aperture.spot(place, radius))[0].swapaxes(0, 1)).swapaxes(0, 1)
        patterns = np.concatenate([spot, rest[:, None]], 1).astype(np.complex64)
        starts = (
            np.vstack([shares * knots, np.ones(len(knots))])
            for shares in (0.98 * np.eye(spot.shape[1]) + 0.01)[..., None]
        )
        costs.append(min(replace(mixture, patterns=patterns, knots=own).fitted(3).cost for own in starts))
        if (costs[-1] - min(costs)) * mixture.averages > 30:
            break
    return np.r_[0, radii][: len(costs)], (np.array(costs) - costs[0]) * mixture.averages
