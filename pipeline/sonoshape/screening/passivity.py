"""A scatterer takes energy from the wave that passes it. With the sign of the phase wrong, it seems to add some."""

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.geometry.domains import domain_of
from sonoshape.problem import Problem
from sonoshape.screening.coarse_fit import points_in, spread
from sonoshape.settings import ESTIMATED_SPECTRA

MOST_PAIRS, LEAST_FREQUENCIES = 20_000, 3
SLACK = 0.4  # radians
ACTIVE, RATIO = 0.12, 5.0  # the share of the data that must seem to add energy, and its ratio to their conjugate's


def passive_lead(problem: Problem) -> int:
    """1 if only the data as they are can be passive, -1 if only their conjugate can, and 0 if that is open.

    Where the path from emitter to receiver is about as long through any point y of the domain, the object acts as a
    point: u = i t H0(k |emitter - y|) H0(k |y - receiver|), and the optical theorem gives Im t >= 0.
    """
    measurement, settings = problem.measurement, problem.settings
    if measurement.emitters is None or measurement.emitter_index is None:
        return 0
    if settings.source.spectrum in ESTIMATED_SPECTRA or settings.medium.sound_speed_range:
        return 0
    pairs, points = spread(len(measurement.frequency_index), MOST_PAIRS), points_in(domain_of(settings.domain), 40)
    frequency, places = measurement.frequency_index[pairs], points @ (1, 1j)
    ends = measurement.emitters[measurement.emitter_index], measurement.receivers[measurement.receiver_index]
    legs = np.array([np.abs((end[pairs] @ (1, 1j, 0))[:, None] - places) for end in ends])  # (2, pair, point)
    legs *= Transfer.to_points(problem).wavenumbers[frequency, None]
    lags = legs.sum(0)
    near = (np.ptp(lags, axis=1) < np.pi / 2) & (legs.min((0, 2)) > 1)
    if len(np.unique(frequency[near])) < LEAST_FREQUENCIES:
        return 0
    values = (measurement.values.mean(0)[pairs] * measurement.spectrum[frequency].conj())[near]
    # Each H0 lags by pi / 4 behind exp(ikr), which cancels the i. So arg u - lag lies between 0 and pi.
    middle, reach = (lags.max(1) + lags.min(1) + np.pi)[near] / 2, (np.ptp(lags, axis=1) + np.pi)[near] / 2 + SLACK
    own, conjugate = (
        np.abs(u) @ (np.abs(np.angle(u * np.exp(-1j * middle))) > reach) / (np.abs(u).sum() or 1)
        for u in (values, values.conj())
    )
    return int(conjugate > max(ACTIVE, RATIO * own)) - int(own > max(ACTIVE, RATIO * conjugate))
