"""What `check` finds out about a case before any run, as data and as text."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sonoshape.app.launch import screened
from sonoshape.execution.plan import Plan, plan_for
from sonoshape.inputs.geometry import distance_range
from sonoshape.model.methods import method_for
from sonoshape.presentation import units
from sonoshape.presentation.console import aligned, plain
from sonoshape.presentation.progress import plan_text
from sonoshape.presentation.units import counted, number
from sonoshape.problem import Problem
from sonoshape.screening.survey import Survey, survey
from sonoshape.settings import ESTIMATED_SPECTRA, to_dict


@dataclass(frozen=True, eq=False)
class Inspection:
    problem: Problem
    survey: Survey
    plan: Plan

    @classmethod
    def of(cls, problem: Problem) -> "Inspection":
        plan = plan_for(method_for(problem))
        return cls(screened(problem), survey(problem), plan)

    @property
    def decibels(self) -> tuple[float, float] | None:
        """The signal over the noise in the usable band: its median and its best."""
        ratios = self.survey.signal_to_noise[self.survey.usable]
        if not len(ratios):
            return None
        median, best = 20 * np.log10(np.maximum([np.median(ratios), ratios.max()], 1e-3))
        return float(median), float(best)

    def summary(self) -> dict[str, Any]:
        """In SI units and JSON's types."""
        measurement, plan = self.problem.measurement, asdict(self.plan)
        receivers = zip(measurement.names, measurement.receivers.tolist(), strict=True)
        return plain(
            {
                "receivers": [{"name": name, "x": x, "y": y, "z": z} for name, (x, y, z) in receivers],
                "frequencies": measurement.frequencies,
                "repeats": len(measurement.values),
                "signal_to_noise": self.survey.signal_to_noise,
                "noise_is_estimated": self.survey.noise_is_estimated,
                "usable_band": self.survey.band,
                "resolution": self.survey.resolution,
                "cost": {name: plan[name] for name in ("method", "members", "nodes", "memory", "disk")},
                "settings": to_dict(self.problem.settings),
                "warnings": self.problem.warnings,
            }
        )

    def text(self) -> str:
        facts = understood(self.problem) | self.prospects() | {"Cost": plan_text(self.plan)}
        return "\n".join(aligned(facts.items()))

    def prospects(self) -> dict[str, str]:
        band, resolution, decibels = self.survey.band, self.survey.resolution, self.decibels
        if band is None or resolution is None or decibels is None:
            return {"Usable band": "none: at no frequency is the signal stronger than the noise"}
        width = 2 * self.problem.settings.domain.radius
        guess = ", by a rough estimate of the noise" if self.survey.noise_is_estimated else ""
        return {
            "Usable band": f"{units.band(*band)}, where the signal is stronger than the noise",
            "Signal to noise": f"{decibels[0]:.0f} dB at the median of that band, {decibels[1]:.0f} dB at best{guess}",
            "Resolution": f"about {units.length(float(number(resolution, 2)))}, or {number(resolution / width, 2)} of "
            "the domain's width; a smooth boundary is placed more finely",
        }


def understood(problem: Problem) -> dict[str, str]:
    settings, measurement = problem.settings, problem.measurement
    domain, medium, unit = settings.domain, settings.medium, units.length_unit(settings.domain.radius)
    x, y = (units.coordinate(metres, domain.radius, unit) for metres in domain.center)
    near, far = map(unit.text, distance_range(measurement.receivers, domain))
    frequencies = counted(len(measurement.frequencies), "frequency", "frequencies")
    return {
        "Data": data_text(problem),
        "Frequencies": f"{frequencies}, {units.band(*measurement.frequencies[[0, -1]])}",
        "Receivers": f"{len(measurement.names)}, at {extents(problem)}",
        "Domain": f"centre ({x}, {y}) {unit.name}, radius {unit.text(domain.radius)}; {near} to {far} from a receiver",
        "Medium": f"{medium.sound_speed:g} m/s, " + ("your own kernel" if problem.paths else f"{medium.kernel} kernel"),
        "Source": f"values {', '.join(f'{value:g}' for value in settings.source.values)}; {spectrum_text(problem)}",
        "Noise": noise_text(problem),
    }


def data_text(problem: Problem) -> str:
    measurement, kind = problem.measurement, problem.settings.recording.kind
    pieces = [counted(measurement.values.shape[1], "complex value")]
    pieces.append(f"from a {kind} recording" if kind else f"under {problem.settings.data.time_convention}")
    if len(measurement.values) > 1:
        pieces.append(f"{len(measurement.values)} repeats")
    if measurement.unknown_start:
        pieces.append("start time to be estimated")
    if measurement.reference is not None:
        pieces.append(f"phases relative to receiver {measurement.names[measurement.reference]}")
    return ", ".join(pieces)


def extents(problem: Problem) -> str:
    radius, axes = problem.settings.domain.radius, problem.measurement.receivers.T
    unit = units.length_unit(radius)
    spans = (dict.fromkeys(units.coordinate(end, radius, unit) for end in (axis.min(), axis.max())) for axis in axes)
    return ", ".join(f"{axis} = {' to '.join(ends)} {unit.name}" for axis, ends in zip("xyz", spans, strict=True))


def spectrum_text(problem: Problem) -> str:
    spectrum = problem.settings.source.spectrum
    if spectrum in ESTIMATED_SPECTRA:
        return f"a {spectrum} spectrum, to be estimated"
    return "spectrum 1 at every frequency" if spectrum in (None, "flat") else f"spectrum from {spectrum}"


def noise_text(problem: Problem) -> str:
    measurement = problem.measurement
    if measurement.std is None:
        return "to be estimated"
    level = " to ".join(dict.fromkeys(number(end) for end in (measurement.std.min(), measurement.std.max())))
    notes = [", correlated"] * (measurement.covariance is not None) + [", as a floor"] * measurement.std_is_floor
    return f"standard deviation {level}{''.join(notes)}"
