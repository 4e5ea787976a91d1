"""Other readings of a case's lengths: in other units, or from another origin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.geometry.domains import distance_range, domain_key, domain_of
from sonoshape.problem import Problem
from sonoshape.settings import Settings

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048}
REMOTE = 30  # in its own radii: an array this far from the domain hears it from one direction only
FAR_METRES, FAR_RADII = 10, 50  # receivers beyond both are more likely to be in another unit


@dataclass(frozen=True)
class Lengths:
    receivers: float = 1.0  # factors on the lengths as they were read
    domain: float = 1.0
    advice: Finding | None = None
    shift: tuple[float, float] = (0.0, 0.0)  # m, of the domain

    def placed(self, points: Array) -> Array:
        """Where points of the domain would be."""
        return self.domain * points + self.shift


AS_GIVEN = Lengths()


def other_lengths(problem: Problem) -> Iterator[Lengths]:
    """Those that make a workable case. A user's kernel has lengths of its own, so it is left alone."""
    if problem.paths is not None:
        return
    domain, receivers = domain_of(problem.settings.domain), problem.measurement.places
    for other in [*_in_other_units(problem.settings), *_centred(problem)]:
        if other.receivers == 1 != other.domain and np.hypot(*domain.center) + domain.radius < np.abs(receivers).max():
            continue  # a domain that is smaller than the array is plausible as it is, however small its source
        aside = domain.signed_distance((other.receivers * receivers[:, :2] - other.shift) / other.domain)
        if np.all((aside > 0) | (receivers[:, 2] != 0)) and not is_remote(problem, other):
            yield other


def is_remote(problem: Problem, lengths: Lengths) -> bool:
    receivers = lengths.receivers * problem.measurement.places
    middle, center = receivers.mean(0), lengths.placed(np.array(domain_of(problem.settings.domain).center))
    return bool(0 < REMOTE * np.linalg.norm(receivers - middle, axis=1).max() < np.linalg.norm(middle[:2] - center))


def far_fetched(problem: Problem) -> tuple[Finding, ...]:
    """Where a default leaves a geometry that is hardly ever meant, though the data do not say what is."""
    domain = domain_of(problem.settings.domain)
    if is_remote(problem, AS_GIVEN) and not any(domain.center):
        return (_centring_advice(problem, "They all hear it from one direction, which can hardly show a shape."),)
    sides = {"receiver": problem.measurement.receivers, "emitter": problem.measurement.emitters}
    nearest, side = max((distance_range(domain, at)[0].min(), side) for side, at in sides.items() if at is not None)
    is_known = problem.settings.receivers.unit or any(finding.code == "length-units" for finding in problem.findings)
    if not is_known and nearest > max(FAR_METRES, FAR_RADII * domain.radius):
        message = (
            f"The nearest {side} is {nearest:.4g} m from a domain that is {2 * domain.radius:.3g} m wide. "
            'If the positions are not in metres, set receivers.unit, as to "mm".'
        )
        return (Finding("length-units", message, "receivers.unit"),)
    return ()


def _centring_advice(problem: Problem, cause: str) -> Finding:
    x, y = _middle(problem)
    key = domain_key(problem.settings.domain).replace("radius", "center")
    where = f"The receivers are around ({x:.10g}, {y:.10g}), far from the domain."
    return Finding("domain-remote", f"{where} {cause} Give {key} in the receivers' coordinates.", key)


def _middle(problem: Problem) -> Array:
    plane = problem.measurement.places[:, :2]
    digits = 3 - int(np.floor(np.log10(np.ptp(plane, axis=0).max() or 1)))
    return np.round((plane.min(0) + plane.max(0)) / 2, digits) + 0.0


def _centred(problem: Problem) -> Iterator[Lengths]:
    domain, plane = domain_of(problem.settings.domain), problem.measurement.places[:, :2]
    x, y = _middle(problem) - domain.center
    if np.hypot(x, y) > domain.radius + np.ptp(plane, axis=0).max():
        yield Lengths(advice=_centring_advice(problem, "The data fit much better with the domain there."), shift=(x, y))


def _in_other_units(settings: Settings) -> Iterator[Lengths]:
    unit, key = settings.receivers.unit or "m", domain_key(settings.domain)
    keys = "domain.center and domain.radius" if settings.domain.radius else f"The numbers of {key}"

    def advice(text: str, key: str) -> Finding:
        return Finding("length-units", f"The data fit much better with other units of length. {text}", key)

    for name, metres in METRES.items():
        factor, word = metres / METRES[unit], {"in": "inches", "ft": "feet"}.get(name, name)
        receivers = f'The receivers\' positions seem to be in {word}: set receivers.unit = "{name}".'
        size = f"the radius would be {settings.domain.radius * metres:g}" if settings.domain.radius else "convert them"
        domain = f"{keys} seem to be in {word}, but they are always in metres: {size}."
        if name != unit:
            yield Lengths(factor, 1.0, advice(receivers, "receivers.unit"))
        if name != "m":
            yield Lengths(1.0, metres, advice(domain, key))
        if name not in (unit, "m"):
            yield Lengths(
                factor, metres, advice(f"{receivers} Also, {domain[0].lower()}{domain[1:]}", "receivers.unit")
            )
    for factor in (0.1, 10, 100, 1000):
        text = f"All lengths seem to need a factor of {factor:g}: check receivers.unit, the domain, "
        yield Lengths(factor, factor, advice(text + "and the units of the frequencies and sound speed.", key))
