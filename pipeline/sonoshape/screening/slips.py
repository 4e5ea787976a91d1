"""A quick look at a problem before any run: slips of convention or units, and what the data can show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.domains import domain_of
from sonoshape.problem import Problem
from sonoshape.screening.coarse_fit import Sample, grid, points_in, sample_of

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
# "Much better": the log evidence per value must exceed RATIO times the case's own, by MARGIN, and by TOTAL in all.
RATIO, MARGIN, TOTAL = 1.5, 0.25, 25.0
SOUND = 2.5  # a log evidence per value that leaves nothing to explain: 92% of the power is predicted
FINALISTS = 4


@dataclass(frozen=True)
class Lengths:
    """Another reading of the case's lengths."""

    receivers: float  # factors on the lengths as they were read
    domain: float
    advice: str


AS_GIVEN = Lengths(1.0, 1.0, "")


def screen(problem: Problem) -> tuple[Finding, ...]:
    """Warnings, if the data fit much better with the other time convention or with other units of length."""
    sample = sample_of(problem)
    if sample is None:
        return ()
    domain = domain_of(problem.settings.domain)
    center, radius, points = np.array(domain.center), domain.radius, points_in(domain)
    gains = {AS_GIVEN: sample.gains(points)}
    own = gains[AS_GIVEN][0]
    if own > SOUND and own == max(gains[AS_GIVEN]):
        return ()
    ranked = sorted(_others(problem), key=lambda o: -max(sample.gains(o.domain * points, o.receivers, rough=True)))
    gains |= {other: sample.gains(other.domain * points, other.receivers) for other in ranked[:FINALISTS]}
    lengths, conjugate = _simplest_best(sample, gains)
    if conjugate and problem.settings.recording.kind is not None:
        return ()  # a recording's spectra never pass through data.time_convention
    best = gains[lengths][conjugate]
    if best <= _bar(sample, own) or best <= _bar(sample, _compact_gain(sample, center, radius)):
        return ()
    # A spectrum or a delay that the case leaves out can favour a wrong reading, but not once the spectrum is free.
    free = sample.with_free_spectrum()
    if free.gains(points)[0] > free.gains(lengths.domain * points, lengths.receivers)[conjugate] + MARGIN:
        return ()
    units = Finding("length-units", f"The data fit much better with other units of length. {lengths.advice}")
    convention = Finding("time-convention", _convention_warning(problem), "data.time_convention")
    return (units,) * bool(lengths.advice) + (convention,) * bool(conjugate)


def _simplest_best(sample: Sample, gains: dict[Lengths, tuple[float, float]]) -> tuple[Lengths, bool]:
    """The best lengths, and whether to conjugate. A second change has to be much better than the first alone."""
    lengths, (own, conjugate) = max(gains, key=lambda other: max(gains[other])), gains[AS_GIVEN]
    if conjugate > own and max(gains[lengths]) <= _bar(sample, conjugate):
        return AS_GIVEN, True
    return lengths, gains[lengths][1] > _bar(sample, gains[lengths][0])


def _bar(sample: Sample, gain: float) -> float:
    return RATIO * gain + max(MARGIN, TOTAL / len(sample.values))


def _compact_gain(sample: Sample, center: Array, radius: float) -> float:
    """The case's best on a small part of its disk, so that a reading cannot win just by making the disk smaller."""
    peak, gains = center, [sample.gains(grid(center, radius / 20))[0]]
    for size in (radius, radius / 3):
        peak = sample.loudest(grid(peak, size, 600))
        gains.append(sample.gains(grid(peak, size / 3))[0])
    return max(gains)


def _convention_warning(problem: Problem) -> str:
    other = "exp(+iwt)" if problem.settings.data.time_convention == "exp(-iwt)" else "exp(-iwt)"
    return f'The data fit much better with data.time_convention = "{other}". A plain FFT gives exp(+iwt).'


def _others(problem: Problem) -> Iterator[Lengths]:
    """Those in which no receiver lies in the disk. A user's kernel has lengths of its own, so it is left alone."""
    if problem.paths is not None:
        return
    domain, receivers = domain_of(problem.settings.domain), problem.measurement.receivers
    for other in _readings(problem.settings.receivers.unit or "m", domain.radius):
        if other.receivers == 1 and np.hypot(*domain.center) + domain.radius < np.abs(receivers).max():
            continue  # a disk that is smaller than the array is plausible as it is, however small its source
        aside = domain.signed_distance(other.receivers / other.domain * receivers[:, :2])
        if np.all((aside > 0) | (receivers[:, 2] != 0)):
            yield other


def _readings(unit: str, radius: float) -> Iterator[Lengths]:
    for name, metres in METRES.items():
        factor, word = metres / METRES[unit], {"in": "inches", "ft": "feet"}.get(name, name)
        receivers = f'The receivers\' positions seem to be in {word}: set receivers.unit = "{name}".'
        domain = (
            f"domain.center and domain.radius seem to be in {word}, but they are always in metres: "
            f"the radius would be {radius * metres:g}."
        )
        if name != unit:
            yield Lengths(factor, 1.0, receivers)
        if name != "m":
            yield Lengths(1.0, metres, domain)
        if name not in (unit, "m"):
            yield Lengths(factor, metres, f"{receivers} Also, {domain}")
    for factor in (0.1, 10, 100, 1000):
        advice = f"All lengths seem to need a factor of {factor:g}: check receivers.unit, domain.center and "
        yield Lengths(factor, factor, advice + "domain.radius, and the units of the frequencies and sound speed.")
