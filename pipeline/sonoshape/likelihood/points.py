"""Sources too small to have a shape. They stand beside the level set, each with a place and a bound on its size."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.likelihood.matrices import Mixture, adjoint
from sonoshape.likelihood.patterns import Aperture, normalised

RADII = np.array([0.25, 0.5, 0.8, 1.2, 1.8, 2.7])  # that are tried, in radians of the shortest wave


def placed(aperture: Aperture, mixture: Mixture, pattern: int, place: Array) -> tuple[Array, Array]:
    """The place after a step of Fisher scoring, and its covariance (2, 2)."""
    top, data = aperture.physics.wavenumbers.max(), mixture.data
    fields = aperture.physics.at(place + np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]) * 1e-3 / top)
    fields /= np.sqrt(np.mean(np.abs(fields) ** 2, 1, keepdims=True))
    field, slopes, variance = (
        fields[..., :1],
        (fields[..., 1:3] - fields[..., 3:]) * top / 2e-3,
        mixture.variances[:, pattern],
    )
    gradient = data.spread(mixture.weighted - mixture.inverse) * aperture.lags(place)
    score = 2 * variance @ (adjoint(slopes) @ gradient @ field)[..., 0].real
    field, slopes = (mixture.whitening @ data.of_fields(own) for own in (field, slopes))
    along = adjoint(slopes) @ field
    information = 2 * np.tensordot(
        variance**2, (adjoint(slopes) @ slopes * (adjoint(field) @ field) - along @ adjoint(along)).real, 1
    )
    covariance = np.linalg.inv(information * mixture.averages + top**2 * np.eye(2) / 100)
    step = covariance @ score * mixture.averages
    return place + step / max(1, top * np.linalg.norm(step)), covariance


def size_profile(aperture: Aperture, mixture: Mixture, pattern: int, place: Array) -> tuple[Array, Array]:
    """Radii from 0, and minus the log likelihood if the point were such a disc, from that of the point."""
    data, radii = mixture.data, RADII / aperture.physics.wavenumbers.max()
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
