"""What was inferred besides the shape, as numbers and in words."""

import math
from typing import Any

import numpy as np

from sonoshape.presentation import units
from sonoshape.presentation.parts import Estimate
from sonoshape.presentation.record import Record
from sonoshape.presentation.units import ONE, Unit, number

DEGREES, PERCENT = Unit("degrees", math.pi / 180), Unit("%", 0.01)

# The result's variable: its heading, its unit or the function that chooses one, and its sentence.
ARRAY_ERRORS: dict[str, tuple[str, Any, str]] = {
    "pose_distance": ("Distance", units.length_unit, "the array's distance from the source's plane is off by {}"),
    "pose_tilt_x": ("Tilt about x", DEGREES, "the array is tilted by {}"),
    "pose_tilt_y": ("Tilt about y", DEGREES, "the array is tilted by {}"),
    "pose_scale": ("Array size", PERCENT, "off by {}"),
    "pose_step": ("Angular step", PERCENT, "off by {}"),
    "flow_x": ("Flow along x", Unit("m/s", 1.0), "{}, which the case does not state"),
    "flow_y": ("Flow along y", Unit("m/s", 1.0), "{}, which the case does not state"),
    "position_error": ("Positions", units.length_unit, "off by {}, root mean square"),
    "gain_error": ("Gains", Unit("dB", 1.0), "off by {}, root mean square"),
    "phase_error": ("Phases", DEGREES, "off by {}, root mean square"),
    "clock_error": ("Clocks", units.time_unit, "off by {}, root mean square"),
}


def estimates(record: Record) -> dict[str, Estimate]:
    names = ("sound_speed", "delay", "prior_length", "prior_mean", "gain", *ARRAY_ERRORS)
    found = {name: Estimate.of(record.get(name)) for name in names if name in record.result}
    if "clutter_share" in record.result:  # its quantiles are all the same
        found["clutter_share"] = Estimate(float(record.get("clutter_share")[1]))
    return found


def estimated_values(record: Record) -> list[Estimate]:
    return [Estimate.of(row) for row in record.get("estimated_value")]


def estimate_facts(record: Record) -> dict[str, str]:
    found, known = {}, estimates(record)
    if "sound_speed" in known:
        found["Sound speed"] = with_unit(known["sound_speed"], Unit("m/s", 1.0))
    if "delay" in known:
        found["Delay"] = with_unit(known["delay"], units.time_unit(known["delay"].estimate)) + delay_note(record)
    if values := estimated_values(record):
        found[record.worded("Values")] = ", ".join(in_unit(value, ONE) for value in values[bool(record.scatterer) :])
    if "spectrum_magnitude" in record.result:
        found["Spectrum"] = "estimated from the data"
    if "gain" in known:
        found["Gain"] = f"the source is {in_unit(known['gain'], ONE)} times as strong as its given spectrum and values"
    for name, (heading, unit, sentence) in ARRAY_ERRORS.items():
        if name in known:
            unit = unit if isinstance(unit, Unit) else unit(np.abs(record.get(name)).max())
            found[heading] = sentence.format(with_unit(known[name], unit))
    if "clutter_share" in known:
        share = units.percent(known["clutter_share"].estimate)
        found["Clutter"] = f"{share} of the data's power is echoes, or sound from outside the domain"
    return found


def delay_note(record: Record) -> str:
    """Evenly spaced frequencies cannot tell a delay from one that is longer by one over their spacing."""
    measurement, recording = record.problem.measurement, record.problem.settings.recording
    steps = np.diff(measurement.frequencies)
    if not len(steps) or not np.allclose(steps, steps[0], rtol=1e-6):
        return ""
    gate = recording.gate if measurement.unknown_start and recording.kind == "transient" else None
    if gate and (gate[1] - gate[0]) * steps[0] < 1:  # only one of them puts the sound inside the gate
        return " after the first sample"
    unit = units.time_unit(1 / steps[0])
    return f", plus or minus any multiple of {number(1 / steps[0] / unit.size, 5)} {unit.name}"


def in_unit(estimate: Estimate, unit: Unit, step: float | None = None) -> str:
    if estimate.low is not None and estimate.high is not None:
        return units.interval(estimate.low, estimate.estimate, estimate.high, unit)
    value = estimate.estimate / unit.size
    if not math.isfinite(value):
        return "unknown"
    return units.fixed(value, step / unit.size) if step else number(value)


def with_unit(estimate: Estimate, unit: Unit) -> str:
    middle, *bracket = in_unit(estimate, unit).split(" ", 1)
    return " ".join([middle, unit.name, *bracket]).replace(" %", "%")
