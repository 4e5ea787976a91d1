"""The likeliest causes of a poor fit, from the kind of measurement and from what is known of this one."""

import numpy as np

from sonoshape.geometry.beams import is_one_sided
from sonoshape.geometry.domains import domain_of
from sonoshape.problem import Problem

MUCH_GATED = 0.3  # of a pulse's energy


def causes_of(problem: Problem) -> str:
    measurement, receivers = problem.measurement, problem.measurement.receivers
    if measurement.emitters is not None:
        return (
            "Check the emitters' and receivers' positions, the medium, the spectrum, scatterer.kind, the contrasts, "
            "and that the domain holds the object."
        )
    first = []
    if (share := problem.outside_gate or 0) > MUCH_GATED:
        first.append(f"recording.gate leaves out {share:.0%} of the energy: compare it with the traces in `check`.")
    if measurement.cross_spectra is not None:
        first.append("A source that moves or rotates is smeared, and cannot be fitted.")
    if not len(receivers):
        places = "the operator"
    elif np.any(receivers[:, 2]):
        places = "the array's distance and tilt, the order of its channels"
    elif is_one_sided(receivers, domain_of(problem.settings.domain).center):
        places = "the receivers' spacing, the order of their channels, recording.start"
    else:
        places = "the ring's radius and angular step, the order of its channels"
    return " ".join(
        [*first, f"Check {places}, the medium, the spectrum, the values, and that the domain holds the source."]
    )
