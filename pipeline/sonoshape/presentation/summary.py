"""What a run found, as data for `--json` and as text. The report shows the same facts and tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sonoshape.presentation import units
from sonoshape.presentation.console import aligned, plain
from sonoshape.presentation.record import Estimate, Part, Record
from sonoshape.presentation.units import ONE, Unit, counted, number, percent

PARTS_PRINTED = FAULTS_PRINTED = 8
NO_UNCERTAINTY = "The paper's algorithms give one estimate, and no measure of how sure it is."


def summary_of(record: Record) -> dict[str, Any]:
    """In SI units and JSON's types. The keys are the same for every method, and null where one has no answer."""
    result = record.result
    figures = ("method", "iterations", "stop_reason", "stop_message", "misfit", "unexplained", "left_out_misfit")
    return plain(
        {name: result.attrs.get(name) for name in figures}
        | {
            "area": asdict(total_area(record)),
            "count_probability": counts(record) or None,
            "parts": [asdict(part) for part in record.parts],
            "faulty_receivers": [
                {"name": record.problem.measurement.names[index], "fault": fault}
                for index, fault in record.faults.items()
            ],
            "estimates": {name: asdict(estimate) for name, estimate in estimates(record).items()},
            "estimated_values": [asdict(estimate) for estimate in estimated_values(record)] or None,
            "warnings": record.warnings,
        }
    )


def total_area(record: Record) -> Estimate:
    if "area" in record.result:
        return Estimate.of(record.result["area"])
    return Estimate(float(sum(region.area for region in record.regions)))


def counts(record: Record) -> dict[int, float]:
    chances = record.result.get("count_probability").tolist()
    return dict(zip(record.result.get("count").tolist() or range(len(chances)), chances, strict=False))


def estimates(record: Record) -> dict[str, Estimate]:
    names = ("sound_speed", "delay", "prior_length", "prior_mean")
    return {name: Estimate.of(record.result[name]) for name in names if name in record.result}


def estimated_values(record: Record) -> list[Estimate]:
    return [Estimate.of(row) for row in record.result.get("estimated_value")]


def summary_text(record: Record) -> str:
    lines = aligned(facts(record).items())
    if record.parts:
        lines += ["", *aligned(parts_table(record)[: 1 + PARTS_PRINTED], "  ")]
        if len(record.parts) > PARTS_PRINTED:
            lines.append(f"  and {counted(len(record.parts) - PARTS_PRINTED, 'smaller part')}")
    note = "In brackets: 90% intervals." if record.is_posterior else NO_UNCERTAINTY
    return "\n".join([*lines, "", note])


def facts(record: Record) -> dict[str, str]:
    attrs, names = record.result.attrs, record.problem.measurement.names
    found = {
        "Method": f"{attrs['method']}, {counted(attrs['iterations'], 'iteration')}",
        "Stopped": attrs["stop_message"],
        "Fit": f"misfit {number(attrs['misfit'])} (1 is a fit to the noise); "
        f"{percent(attrs['unexplained'])} of the data is unexplained",
    }
    if np.isfinite(attrs.get("left_out_misfit") or np.nan):
        found["Left out"] = f"misfit {number(attrs['left_out_misfit'])} with each receiver predicted from the others"
    found["Source"] = source_text(record)
    if "receiver_fault" in record.result:
        faults = [f"{names[index]} ({fault})" for index, fault in record.faults.items()]
        if len(faults) > FAULTS_PRINTED:
            faults[FAULTS_PRINTED:] = [f"and {len(faults) - FAULTS_PRINTED} more (see the report's table of receivers)"]
        found["Receivers"] = f"faulty, and down-weighted: {', '.join(faults)}" if faults else "none looks faulty"
    return found | estimate_facts(record)


def source_text(record: Record) -> str:
    area = f"area {with_unit(total_area(record), area_unit(record))}"
    if record.is_posterior and not record.parts and total_area(record).high:
        return f"no part can be placed; {area}"
    if chances := counts(record):
        count = max(chances, key=chances.__getitem__)
        return f"{counted(count, 'part')} with probability {percent(chances[count])}; {area}"
    return f"{counted(len(record.parts), 'part')}; {area}" if record.parts else "none was found"


def estimate_facts(record: Record) -> dict[str, str]:
    found, known = {}, estimates(record)
    if "sound_speed" in known:
        found["Sound speed"] = with_unit(known["sound_speed"], Unit("m/s", 1.0))
    if "delay" in known:
        found["Delay"] = with_unit(known["delay"], units.time_unit(known["delay"].estimate)) + delay_note(record)
    if values := estimated_values(record):
        found["Values"] = ", ".join(in_unit(value, ONE) for value in values)
    if "spectrum_magnitude" in record.result:
        found["Spectrum"] = "estimated from the data"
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


def parts_table(record: Record) -> list[list[str]]:
    """The header, then a row for each part."""
    length, area = record.unit, area_unit(record)
    header = ["Part", "Value", f"Area ({area.name})", f"Centroid x ({length.name})", f"Centroid y ({length.name})"]
    rows = [header + ["Probability"] * record.is_posterior]
    return rows + [part_row(record, part) for part in record.parts]


def part_row(record: Record, part: Part) -> list[str]:
    step = record.problem.settings.domain.radius / 200
    centroid = [in_unit(coordinate, record.unit, step) for coordinate in (part.x, part.y)]
    row = [str(part.number), f"{part.value:g}", in_unit(part.area, area_unit(record)), *centroid]
    return row + ["" if part.probability is None else percent(part.probability)] * record.is_posterior


def area_unit(record: Record) -> Unit:
    unit = record.unit.squared
    return Unit("cm²", 1e-4) if unit.name == "mm²" and total_area(record).estimate >= 1e-3 else unit


def in_unit(estimate: Estimate, unit: Unit, step: float | None = None) -> str:
    if estimate.low is not None and estimate.high is not None:
        return units.interval(estimate.low, estimate.estimate, estimate.high, unit)
    value = estimate.estimate / unit.size
    return units.fixed(value, step / unit.size) if step else number(value)


def with_unit(estimate: Estimate, unit: Unit) -> str:
    middle, *bracket = in_unit(estimate, unit).split(" ", 1)
    return " ".join([middle, unit.name, *bracket])
