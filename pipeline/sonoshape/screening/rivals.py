"""Scores by which rival readings of one measurement can be compared."""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.geometry.domains import Domain, domain_of
from sonoshape.likelihood.matrices import Matrices, diagonals
from sonoshape.likelihood.patterns import Aperture
from sonoshape.maps.band import band_map
from sonoshape.problem import Problem
from sonoshape.screening.coarse_fit import Sample, grid, points_in, sample_of, spread

CLEAR_MARGIN = 0.15  # in the log evidence per value
CLEAR_TOTAL = 20.0  # in the log evidence of all values
MAPPED_LINES, MAPPED_RECEIVERS = 4, 40
MAP_MARGIN, MAP_SHARE = 0.02, 0.04  # for matrices: per value, and of the better gain, which errors of the array change


@dataclass(frozen=True)
class Score:
    """The log evidence per value, over that of white noise."""

    own: float
    conjugate: float  # under the other time convention
    margin: float  # a difference that chance and the coarseness of the fit do not give


def score_of(problem: Problem) -> Score | None:
    """None if there are too few data to tell anything."""
    if (sample := sample_of(problem)) is None:
        return None
    domain = domain_of(problem.settings.domain)
    own, conjugate = (max(best_gain(s, domain), turned_gain(s, domain)) for s in (sample, sample.conjugated()))
    return Score(own, conjugate, max(CLEAR_MARGIN, CLEAR_TOTAL / len(sample.values)))


def score_of_matrices(problem: Problem) -> Score:
    """By what a free map of power gains on a few of the upper lines, where the wavefronts' curvature shows best."""
    spectra = problem.measurement.cross_spectra
    assert spectra is not None
    lines = len(spectra) // 2 + spread(len(spectra) - len(spectra) // 2, MAPPED_LINES)
    live = np.flatnonzero(diagonals(spectra).any(0))
    kept = live[spread(len(live), MAPPED_RECEIVERS)]
    aperture = Aperture.of(Transfer.of(problem).restricted(lines, kept), None)
    given = spectra[np.ix_(lines, kept, kept)].astype(complex)
    gains = [band_map(aperture, Matrices.of(own, None)).skill / given[..., 0].size for own in (given, given.conj())]
    return Score(gains[0], gains[1], MAP_MARGIN + MAP_SHARE * max(gains))


def turned_gain(sample: Sample, domain: Domain) -> float:
    """With the delay by which the data imitate their conjugate, which the coarse fit's own delays may not reach."""
    if not sample.delay_is_open:
        return 0.0
    distance = sample.transfer.direct(sample.transfer.centre).mean()
    return best_gain(sample.delayed(2 * distance), domain)


def best_gain(sample: Sample, domain: Domain) -> float:
    """On the whole domain or a small part of it, so that a reading cannot win just by making the domain smaller."""
    center, radius = np.array(domain.center), domain.radius
    peak = sample.loudest(points_in(domain, 600))
    closer = sample.loudest(grid(peak, radius / 3, 300))
    places = points_in(domain), grid(center, radius / 20), grid(peak, radius / 3), grid(closer, radius / 9)
    return max(sample.gains(points)[0] for points in places)
