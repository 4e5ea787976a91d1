"""The parts' levels by third-octave band: what they mean, as a table to read, and as a table to compute with."""

import csv
import io
from collections.abc import Sequence

import numpy as np

from sonoshape.arrays import Array
from sonoshape.presentation.console import plain
from sonoshape.presentation.parts import Estimate, Part
from sonoshape.presentation.record import Record
from sonoshape.presentation.units import band

NOMINAL = np.array([1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8])  # the names of a decade's bands
HALF_BAND = 10**0.05
UNKNOWN = Estimate(np.nan)


def nominal(centre: float) -> float:
    """The band about 3162 Hz is called 3150 Hz."""
    decade, index = divmod(round(10 * np.log10(centre)), 10)
    return float(f"{NOMINAL[index] * 10.0**decade:.3g}")


def level_note(record: Record) -> str:
    if record.is_steady:
        what, unit = "means over the receivers, summed over the band", "µPa"
    elif record.problem.settings.recording.kind == "transient":
        what, unit = "those of the pulse's spectrum, as means over the receivers and the band", "µPa s"
    else:
        what, unit = "means over the receivers and the band", "µPa"
    return f"Levels are {what}, in dB re {1e6 * record.reference:g} {unit} if the data are in pascals."


def loudest(record: Record, count: int) -> list[Part]:
    """In the order of their numbers. None unless the result has levels by band that can be trusted."""
    parts = [] if record.failed else [part for part in record.parts if part.band_levels]
    return sorted(sorted(parts, key=lambda part: part.rank or part.number)[:count], key=lambda part: part.number)


def bands_table(record: Record, parts: Sequence[Part]) -> list[list[str]]:
    """The header, then a row for each band that holds a frequency."""
    rows = [["Band", *(f"Part {part.number} (dB)" for part in parts)]]
    for index, centre in enumerate(record.get("band")):
        levels = [record.get("part_level")[part.number - 1, index] for part in parts]
        if np.isfinite(levels).any():
            rows.append([band_name(record, centre), *map(level_text, levels)])
    return rows


def band_name(record: Record, centre: float) -> str:
    lowest, highest = record.problem.measurement.frequencies[[0, -1]]
    cut = record.is_steady and not lowest * HALF_BAND <= centre <= highest / HALF_BAND
    return band(nominal(centre), nominal(centre)) + ", in part" * bool(cut)


def level_text(quantiles: Array) -> str:
    low, middle, high = quantiles
    return f"{middle:.1f} ({low:.1f} to {high:.1f})" if np.isfinite(quantiles).all() else "unknown"


def levels_csv(record: Record) -> str:
    """For each part a row for its whole level, with no band, and then one for each band that holds a frequency."""
    file = io.StringIO()
    table = csv.writer(file, lineterminator="\n")
    measures = "level_db", "low_db", "high_db"
    table.writerow(["part", "rank", "x", "y", "band_hz", *measures, "verdict", "level_dba", "reference_pa"])
    weighting = np.nan * record.get("band") if record.weighting is None else record.weighting
    for part in record.parts:
        rows: list[tuple[float | None, Estimate, float | None]] = [(None, part.level or UNKNOWN, part.level_a)]
        for exact, level, weight in zip(record.get("band"), part.band_levels or (), weighting, strict=False):
            rows.append((nominal(exact), level, level.estimate + weight))
        for centre, level, weighted in rows:
            if np.isfinite(level.estimate):
                where = part.number, part.rank, part.x.estimate, part.y.estimate
                levels = level.estimate, level.low, level.high
                table.writerow(plain([*where, centre, *levels, record.verdict, weighted, record.reference]))
    return file.getvalue()
