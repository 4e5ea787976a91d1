"""The settings that Algorithms 1 and 2 fill in, refuse and derive their sizes from."""

from dataclasses import replace

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.mesh import ROW_HEIGHT, spacing_for
from sonoshape.likelihood.crude_noise import frequency_rms, level_of, noise_of
from sonoshape.problem import Problem
from sonoshape.settings import ESTIMATED_SPECTRA

MEMBERS = {"quick": 400, "standard": 1000, "thorough": 3000}
NODES = {"quick": (1500, 4000), "standard": (3000, 8000), "thorough": (6000, 20000)}  # the least and the most
PHASE_PER_SPACING = 0.8  # radians, at the top frequency that the mesh is chosen for
LENGTH = 0.35  # of the radius
MEAN = -0.5  # standard deviations from the first threshold
THRESHOLD_GAP = 1.2  # standard deviations; much less, and a band between two thresholds cannot grow wide
PIXELS = 1024


def resolved(problem: Problem) -> Problem:
    """The problem with every default filled in."""
    _refuse_unknowns(problem)
    settings = problem.settings
    method, prior, source = settings.method, settings.prior, settings.source
    members = method.members or MEMBERS[method.effort]
    deviation = float(np.sqrt(prior.variance))
    thresholds = source.thresholds or tuple(THRESHOLD_GAP * deviation * i for i in range(len(source.values) - 1))
    settings = replace(
        settings,
        domain=replace(settings.domain, nodes=settings.domain.nodes or _nodes_for(problem, members)),
        source=replace(source, thresholds=thresholds),
        prior=replace(
            prior,
            nu=prior.nu or 1,
            length=prior.length or LENGTH * domain_of(settings.domain).radius,
            mean=thresholds[0] + MEAN * deviation if prior.mean is None else prior.mean,
        ),
        method=replace(method, members=members),
        result=replace(settings.result, pixels=settings.result.pixels or PIXELS),
    )
    return replace(problem, settings=settings)


def _refuse_unknowns(problem: Problem) -> None:
    settings, measurement = problem.settings, problem.measurement
    unknowns = {
        "the spectrum (source.spectrum)": settings.source.spectrum in ESTIMATED_SPECTRA,
        "the sound speed (medium.sound_speed_range)": settings.medium.sound_speed_range is not None,
        "the values (source.value_ranges)": any(low != high for low, high in settings.source.value_ranges or ()),
        "the recording's start time": measurement.unknown_start,
        "the phase of a steady source's reference channel": measurement.reference is not None,
    }
    for name, unknown in unknowns.items():
        if unknown:
            raise InputError(
                f'method.name = "{settings.method.name}" cannot estimate {name}. '
                'Use method.name = "tempered", which can, or give it as known.',
                code="beyond-the-method",
                key="method.name",
            )


def audible(problem: Problem) -> Array:
    """(frequency,): where the signal is stronger than the noise."""
    measurement = problem.measurement
    return level_of(measurement) > np.sqrt(2) * frequency_rms(measurement, noise_of(measurement))


def _wavenumbers(problem: Problem) -> Array:
    return Transfer.of(problem).plane_wavenumbers


def _nodes_for(problem: Problem, members: int) -> int:
    """Fine enough for the lowest audible frequencies, up to one real value per member.

    An ensemble cannot fit many more values than that. On a finer mesh, which would trust them all, it collapses.
    """
    loud = audible(problem)
    values = 2 * np.bincount(problem.measurement.frequency_index, minlength=len(loud)) * loud
    top = _wavenumbers(problem)[loud & (np.cumsum(values) - values < members)].max(initial=0)
    wanted = domain_of(problem.settings.domain).area / ROW_HEIGHT * (top / PHASE_PER_SPACING) ** 2
    return int(np.clip(np.round(wanted, -2), *NODES[problem.settings.method.effort]))


def resolvable(problem: Problem) -> Array:
    """(frequency,): where the mesh has at least two nodes per wavelength. The filter leaves the others out."""
    domain = problem.settings.domain
    assert domain.nodes is not None
    return _wavenumbers(problem) * spacing_for(domain_of(domain), domain.nodes) <= np.pi
