"""Sources too small to have a shape. They stand beside the level set, each with a place and a bound on its size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Columns, Scene, Sources, Variables
from sonoshape.likelihood.matrices import Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture, disc, normalised

RADII = np.array([0.25, 0.5, 0.8, 1.2, 1.8, 2.7])  # that are tried, in radians of the shortest wave
REACH = 3.0  # in those radians: the most that a point moves in one step


@dataclass(frozen=True, eq=False)
class Places:
    """The points' places (point, 2) as a parameter, with a flat prior. The start says how many there are."""

    unit: float  # m, of an entry
    name, initial, scales = "points", np.empty((0, 2)), None

    def applied(self, value: Array, scene: Scene) -> Scene:
        return replace(scene, points=value)

    def placed(self, value: Array, tangent: Any) -> Array:
        return value

    def linearised(self, value: Array, source: Sources) -> Columns:
        return Columns(
            lambda tangent: self.unit * tangent.by_places(),
            np.zeros(value.size),
            lambda step: value + self.unit * step.clip(-1, 1).reshape(-1, 2),
        )

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {}


def field_and_slopes(aperture: Aperture, place: Array) -> tuple[Array, Array]:
    """A point's field (frequency, receiver, 1), and its derivatives by the place (frequency, receiver, 2)."""
    step = 1e-3 / aperture.transfer.wavenumbers.max()
    fields = aperture.exact_fields(place + step * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]))
    return fields[..., :1], (fields[..., 1:3] - fields[..., 3:]) / (2 * step)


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


def piston_radius(aperture: Aperture, mixture: Mixture, pattern: int, place: Array, most: float) -> float:
    """Of the disc, moving as one, whose field has the most of the sound that this pattern stands for.

    A piston's lobes make the likelihood of its radius jagged, so every radius up to `most` is tried.
    """
    wavenumbers, field = aperture.transfer.wavenumbers, aperture.exact_fields(place[None])
    radii, sines = np.linspace(0, most, 2 + int(4 * most * wavenumbers.max())), aperture.sines(place)
    fields = field * disc(wavenumbers[:, None, None] * np.hypot(*sines.T)[:, None] * radii)
    others = mixture.covariance - mixture.variances[:, pattern, None, None] * mixture.patterns[:, pattern]
    fields = mixture.data.of_fields(fields / np.linalg.norm(fields, axis=1, keepdims=True))
    return float(radii[(fields.conj() * ((mixture.data.sample - others) @ fields)).real.sum((0, 1)).argmax()])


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
