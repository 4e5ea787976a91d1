"""What a run found, as data for `--json` and as text. The report shows the same facts and tables."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sonoshape.presentation import units
from sonoshape.presentation.console import aligned, plain
from sonoshape.presentation.descriptions import gate_texts
from sonoshape.presentation.estimates import estimate_facts, estimated_values, estimates, in_unit, with_unit
from sonoshape.presentation.levels import bands_table, level_note, loudest
from sonoshape.presentation.parts import Estimate, Part
from sonoshape.presentation.record import Record
from sonoshape.presentation.sectors import level_text, sector_tables, sectors_of
from sonoshape.presentation.units import ONE, Unit, counted, number, percent

PARTS_PRINTED = FAULTS_PRINTED = 8
PARTS_BY_BAND = 4
COHERENCE = {
    "coherent": "coherent: all parts follow one signal",
    "independent": "independent: each part is fitted with a signal of its own",
}


def summary_of(record: Record) -> dict[str, Any]:
    """In SI units and JSON's types. The keys are the same for every method, and null where one has no answer."""
    figures = ("method", "iterations", "stop_reason", "stop_message", "misfit", "unexplained", "left_out_misfit")
    return plain(
        {"verdict": record.verdict, "findings": record.findings}
        | {name: record.result.attrs.get(name) for name in (*figures, "amplitude")}
        | {
            "coherence": record.coherence,
            "outside_gate": record.problem.outside_gate,
            "noise_inferred": record.noise_inferred,
            "area": asdict(total_area(record)),
            "count_probability": counts(record) or None,
            "parts": [asdict(part) for part in record.parts],
            "bands": record.get("band").tolist() or None,
            "sectors": [asdict(sector) for sector in sectors_of(record)],
            "reference_pressure": record.reference if record.has_levels or record.has_power_map else None,
            "faulty_receivers": [
                {"name": record.problem.measurement.names[index], "fault": fault}
                for index, fault in record.faults.items()
            ],
            "faulty_emitters": [
                {"name": record.problem.measurement.emitter_names[index], "fault": fault}
                for index, fault in record.emitter_faults.items()
            ],
            "scatterer": record.scatterer,
            "estimates": {name: asdict(estimate) for name, estimate in estimates(record).items()},
            "estimated_values": [asdict(estimate) for estimate in estimated_values(record)] or None,
            "warnings": record.warnings,
        }
    )


def total_area(record: Record) -> Estimate:
    if "area" in record.result:
        return Estimate.of(record.get("area"))
    return Estimate(float(sum(region.area for region in record.regions)))


def counts(record: Record) -> dict[int, float]:
    chances = record.get("count_probability").tolist()
    return dict(zip(record.get("count").tolist() or range(len(chances)), chances, strict=False))


def summary_text(record: Record) -> str:
    lines = aligned(facts(record).items())
    if record.parts:
        lines += ["", *aligned(parts_table(record)[: 1 + PARTS_PRINTED], "  ")]
        if len(record.parts) > PARTS_PRINTED:
            lines.append(f"  and {counted(len(record.parts) - PARTS_PRINTED, 'smaller part')}")
    if record.is_steady and (parts := loudest(record, PARTS_BY_BAND)):
        lines += ["", *aligned(bands_table(record, parts), "  ")]
    for table in (sectors := sector_tables(record)):
        lines += ["", *aligned(table, "  ")]
    lines += ["", uncertainty_note(record)]
    if sectors or record.has_levels and record.parts:
        by_band = not record.is_steady and loudest(record, 1)
        lines.append(level_note(record) + " The report has them by third-octave band." * bool(by_band))
    return "\n".join(lines)


def uncertainty_note(record: Record) -> str:
    if record.failed:
        return record.worded("The run failed, so these numbers describe an attempt, and not the source.")
    if record.is_posterior:
        return "In brackets: 90% intervals."
    return "The paper's algorithms give one estimate, and no measure of how sure it is."


def facts(record: Record) -> dict[str, str]:
    attrs = record.result.attrs
    found = {
        "Verdict": ". ".join([record.verdict, *record.warnings[: record.verdict != "good"]]),
        "Method": f"{attrs['method']}, {counted(attrs['iterations'], 'iteration')}",
        "Stopped": attrs["stop_message"],
        **gate_texts(record.problem),
        "Fit": fit_text(record),
    }
    if np.isfinite(attrs.get("left_out_misfit") or np.nan):
        found["Left out"] = f"misfit {number(attrs['left_out_misfit'])} with each receiver predicted from the others"
    found[record.worded("Source")] = source_text(record)
    if record.failed:
        return found
    if record.coherence:
        found["Coherence"] = COHERENCE[record.coherence]
    if not record.scatterer and (amplitude := attrs.get("amplitude_text") or attrs.get("amplitude")):
        found["Amplitude"] = amplitude
    for side in (side for side in record.sides if f"{side.word}_fault" in record.result):
        faults = [f"{side.names[index]} ({fault})" for index, fault in record.faults_on(side).items()]
        if len(faults) > FAULTS_PRINTED:
            rest = f"and {len(faults) - FAULTS_PRINTED} more (see the report's table of {side.word}s)"
            faults[FAULTS_PRINTED:] = [rest]
        found[f"{side.title}s"] = f"faulty, and down-weighted: {', '.join(faults)}" if faults else "none looks faulty"
    return found | estimate_facts(record)


def fit_text(record: Record) -> str:
    misfit = number(record.result.attrs["misfit"])
    if record.noise_inferred:
        return f"{unexplained_text(record)}; the noise was inferred, so the misfit ({misfit}) is no test of the model"
    aim = "to the scatter of the averages" if record.is_steady else "to the noise"
    return f"misfit {misfit} (1 is a fit {aim}); {unexplained_text(record)}"


def brief_fit_text(record: Record) -> str:
    """A right model leaves the sampling scatter of a steady sound, which may be much of it."""
    if record.is_steady and not (record.noise_inferred or record.failed):
        return f"misfit {number(record.result.attrs['misfit'])}, where 1 is a fit to the scatter of the averages"
    return unexplained_text(record)


def unexplained_text(record: Record) -> str:
    share = record.result.attrs["unexplained"]
    amount = "nearly all" if share > 0.99 and round(share, 2) <= 1 else percent(share)
    return f"{amount} of the data is unexplained" + ", sampling scatter included" * record.is_steady


def source_text(record: Record) -> str:
    if record.failed:
        return "no shape that can be trusted"
    area = f"area {with_unit(total_area(record), area_unit(record))}"
    if record.is_posterior and not record.parts and total_area(record).high:
        return f"no part can be placed; {area}"
    if record.only_points:
        area = "too small to have a shape"
    if chances := counts(record):
        count = max(chances, key=chances.__getitem__)
        return f"{counted(count, 'part')} with probability {percent(chances[count])}; {area}"
    return f"{counted(len(record.parts), 'part')}; {area}" if record.parts else "none was found"


def parts_table(record: Record) -> list[list[str]]:
    """The header, then a row for each part. Empty without parts."""
    rows = [part_cells(record, part) for part in record.parts]
    return [list(row) for row in rows[:1]] + [list(row.values()) for row in rows]


def part_cells(record: Record, part: Part) -> dict[str, str]:
    def shown(estimate: Estimate, unit: Unit = ONE, step: float | None = None) -> str:
        return in_unit(Estimate(estimate.estimate) if record.failed else estimate, unit, step)

    length, area, step = record.unit, area_unit(record), record.domain.radius / 200
    is_point = part.size and not record.failed
    extent = f"a point, under {units.length(part.size or 0)} wide" if is_point else shown(part.area, area)
    cells = {
        "Part": str(part.number),
        record.worded("Value"): shown(part.estimated_value) if part.estimated_value else f"{part.value:g}",
        "Size" if record.only_points else f"Area ({area.name})": extent,
        f"Centroid x ({length.name})": shown(part.x, length, step),
        f"Centroid y ({length.name})": shown(part.y, length, step),
    }
    if record.scatterer == "soft":
        del cells[record.worded("Value")]
    if part.coherent is not None and not (record.failed or record.only_points):
        cells["Moves"] = "as one" if part.coherent else "incoherently" if record.is_steady else "unevenly"
    if part.rank is not None:
        cells["Rank"] = str(part.rank)
    if part.level is not None and record.has_levels:
        cells["Level (dB)"] = shown(part.level)
    if part.level_a is not None:
        cells["dB(A)"] = level_text(part.level_a)
    if record.shows_uncertainty:
        cells["Probability"] = "" if part.probability is None else percent(part.probability)
    return cells


def area_unit(record: Record) -> Unit:
    unit = record.unit.squared
    return Unit("cm²", 1e-4) if unit.name == "mm²" and total_area(record).estimate >= 1e-3 else unit
