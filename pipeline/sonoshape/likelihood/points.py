"""Sources that the mesh cannot draw, and that stand beside the level set: points, and thin strips that move as one.

A point is its x and y. A strip has also the way from there to one end, and the square of half its width times the top
wavenumber. That may be negative, so that a strip too thin to tell has a fit that is not on a bound.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Columns, Scene, Sources, Variables
from sonoshape.likelihood.matrices import Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture, normalised

RADII = np.array([0.25, 0.5, 0.8, 1.2, 1.8, 2.7])  # that are tried, in radians of the shortest wave
REACH = 3.0  # in those radians: the most that a point moves in one step


@dataclass(frozen=True, eq=False)
class Places:
    """All points (point, 2), or all strips (strip, 5), with a flat prior. The start says how many there are."""

    name: str  # of the scene's field
    initial: Array
    unit: float  # m, of an entry
    scales = None

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, **{self.name: value})

    def placed(self, value: Array, tangent: Any) -> Array:
        return value

    def linearised(self, value: Array, source: Sources) -> Columns:
        return Columns(
            lambda tangent: self.unit * tangent.by_places(self.name),
            np.zeros(value.size),
            lambda step: value + self.unit * step.clip(-1, 1).reshape(value.shape),
        )

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {}


def places_for(top: float) -> tuple[Places, Places]:
    """For waves up to this wavenumber."""
    return Places("points", np.empty((0, 2)), REACH / top), Places("strips", np.empty((0, 5)), REACH / top)


def fields_of(aperture: Aperture, rows: Array) -> Array:
    """(frequency, receiver, row), of points or of nearly equal strips. A strip's is its mean, by Gauss rules."""
    if rows.shape[1] == 2:
        return aperture.exact_fields(rows)
    top, (centres, halves) = aperture.transfer.wavenumbers.max(), (rows[:, :4] @ np.kron(np.eye(2), [[1], [1j]])).T
    along, weights = np.polynomial.legendre.leggauss(4 + int(0.6 * top * np.abs(halves).max()))
    offset = np.sqrt(max(0.6 * rows[0, 4] * top, 0.1)) / top
    across = 1j * offset * np.exp(1j * np.angle(halves))[:, None, None] * np.array([-1, 0, 1])
    nodes = centres[:, None, None] + halves[:, None, None] * along[:, None] + across
    sides = rows[:, 4, None] / (6 * top * offset**2) * (1, -2, 1) + (0, 1, 0)
    fields = aperture.exact_fields(nodes.reshape(-1, 1).view(float))
    return np.einsum(
        "frxas,xas->frx", fields.reshape(*fields.shape[:2], *nodes.shape), weights[:, None] * sides[:, None] / 2
    )


def field_and_slopes(aperture: Aperture, row: Array) -> tuple[Array, Array]:
    """The field (frequency, receiver, 1) of a point or a strip, and its derivatives (frequency, receiver, entry)."""
    step, count = 1e-3 / aperture.transfer.wavenumbers.max(), len(row)
    fields = fields_of(aperture, row + step * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]))
    return fields[..., :1], (fields[..., 1 : 1 + count] - fields[..., 1 + count :]) / (2 * step)


def placed(aperture: Aperture, mixture: Mixture, pattern: int, place: Array) -> Array:
    """The place after a step of Fisher scoring."""
    top, data, (field, slopes) = aperture.transfer.wavenumbers.max(), mixture.data, field_and_slopes(aperture, place)
    variance = mixture.variances[:, pattern] / np.mean(np.abs(field) ** 2, (1, 2))
    slopes = slopes - field * (adjoint(field) @ slopes) / (adjoint(field) @ field)  # the variance follows the place
    gradient = data.spread(mixture.weighted - mixture.inverse) * aperture.lags(place)
    score = 2 * variance @ (adjoint(slopes) @ gradient @ field)[..., 0].real
    field, slopes = (mixture.whitening @ data.of_fields(own) for own in (field, slopes))
    slopes = slopes - field * (adjoint(field) @ slopes) / (adjoint(field) @ field)
    information = 2 * np.tensordot(variance**2, (adjoint(slopes) @ slopes * (adjoint(field) @ field)).real, 1)
    step = np.linalg.solve(information + top**2 * np.eye(2) / 100 / mixture.averages, score)
    return place + step / max(1, top * np.linalg.norm(step))


def size_profile(aperture: Aperture, mixture: Mixture, pattern: int, place: Array) -> tuple[Array, Array]:
    """Radii from 0, and minus the log likelihood if the point were such a disc, from that of the point."""
    data, radii = mixture.data, RADII / aperture.transfer.wavenumbers.max()
    rest = mixture.signal - (mixture.variances[:, pattern, None, None] * mixture.patterns[:, pattern]).astype(
        np.complex64
    )
    own, costs = mixture.knots[pattern], []
    for radius in (0.0, *radii):
        spot = data.combined(normalised(aperture.spot(place, radius))[0].swapaxes(0, 1)).swapaxes(0, 1)
        shares = np.array([0.9, 0.1])[: spot.shape[1], None]
        patterns = np.concatenate([spot, rest[:, None]], 1).astype(np.complex64)
        costs.append(
            replace(mixture, patterns=patterns, knots=np.vstack([shares * own, np.ones(len(own))])).fitted(3).cost
        )
        if (costs[-1] - min(costs)) * mixture.averages > 30:
            break
    return np.r_[0, radii][: len(costs)], (np.array(costs) - costs[0]) * mixture.averages
