"""What the places of the receivers leave open, whatever the data."""

import numpy as np

from sonoshape.acoustics.transfer import Transfer, in_space
from sonoshape.errors import Finding
from sonoshape.geometry.domains import domain_key, domain_of
from sonoshape.problem import Problem
from sonoshape.screening.coarse_fit import points_in

UNSEEN_PHASE = 0.1  # radians: receivers this close to a line are on it, as far as the data can tell
STRAIGHT = 0.02  # and no further from it than this share of its length
LEAST_SHARE = 0.02  # of the domain, whose mirror image lies in it too


def mirror_ambiguity(problem: Problem) -> tuple[Finding, ...]:
    """Seen from receivers on a line, or straight above one, a source and its mirror image in it are the same."""
    measurement, settings = problem.measurement, problem.settings
    domain = domain_of(settings.domain)
    places = measurement.places[:, :2]
    middle = places.mean(0)
    if not np.ptp(places, axis=0).any():  # one place: every line through it will do
        places = np.array([middle, domain.center])
    offsets = places - middle
    across, along = np.linalg.eigh(offsets.T @ offsets)[1].T
    wavenumber = 2 * np.pi * measurement.frequencies[-1] / settings.medium.sound_speed
    if np.abs(offsets @ across).max() > min(UNSEEN_PHASE / wavenumber, STRAIGHT * np.ptp(offsets @ along)):
        return ()
    points = points_in(domain, 400)
    mirrored = points - 2 * np.outer((points - middle) @ across, across)
    if np.mean(domain.signed_distance(mirrored) < 0) < LEAST_SHARE:
        return ()
    own, other = (Transfer.to_points(problem).paths(in_space(some[::20]))[0] for some in (points, mirrored))
    if wavenumber * np.abs(own - other).max() > 2 * UNSEEN_PHASE:  # a wall or a flow tells the two apart
        return ()
    who, what = "receivers lie on, or straight above,", "A source"
    if measurement.emitters is not None:
        who, what = "emitters and receivers lie on", "An object"
    message = (
        f"The {who} one line through the domain. {what} and its mirror image in that "
        "line give the same data, so the result may show either, or both, however sure it seems. "
        "Add a receiver off the line, or keep the domain to one side of it."
    )
    return (Finding("mirror-ambiguous", message, domain_key(settings.domain)),)
