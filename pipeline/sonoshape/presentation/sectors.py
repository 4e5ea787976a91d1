"""The levels of boxes that the user chooses, as sums over the map of power."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import Bounds
from sonoshape.presentation.console import one_line, plain
from sonoshape.presentation.decibels import a_weighted, decibels
from sonoshape.presentation.levels import band_name, nominal
from sonoshape.presentation.record import Record
from sonoshape.presentation.units import coordinate

FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@＝＋－＠])""")  # a spreadsheet may split cells at semicolons too
LONGEST_NAME = 40  # in a table to read


@dataclass(frozen=True, eq=False)
class SectorLevels:
    name: str
    box: Bounds
    power: float  # Pa²
    level: float  # dB
    level_a: float | None  # dB(A), in air
    band_powers: Array  # (band,): NaN where no frequency was analysed
    band_levels: Array


def sectors_of(record: Record) -> list[SectorLevels]:
    sectors = record.problem.settings.result.sectors if record.has_power_map else None
    return [sector_levels(record, sector.box, sector.name) for sector in sectors or ()]


def sector_levels(record: Record, box: Bounds, name: str = "") -> SectorLevels:
    across, up = covered(record.get("x"), *box[:2]), covered(record.get("y"), *box[2:])
    powers = np.array([up @ band @ across for band in record.get("power_map")])
    power, levels = float(np.nansum(powers)), decibels(powers, record.reference)
    level_a = None if record.weighting is None else a_weighted(levels, record.weighting)
    return SectorLevels(name, box, power, float(decibels(power, record.reference)), level_a, powers, levels)


def covered(centres: Array, low: float, high: float) -> Array:
    """The share of each pixel that lies between the two, so that adjoining sectors add up exactly."""
    step = centres[1] - centres[0]
    return np.clip((high - centres) / step + 0.5, 0, 1) - np.clip((low - centres) / step + 0.5, 0, 1)


def sector_tables(record: Record) -> list[list[list[str]]]:
    """One with a row for each sector, and one with a row for each band. None without sectors."""
    sectors, unit = sectors_of(record), record.unit
    names = [one_line(sector.name, LONGEST_NAME) for sector in sectors]
    weighted = ["dB(A)"] * (record.weighting is not None)
    totals = [["Sector", f"x ({unit.name})", f"y ({unit.name})", "Level (dB)", *weighted]]
    for name, sector in zip(names, sectors, strict=True):
        ends = [coordinate(end, record.domain.radius, unit) for end in sector.box]
        levels = [level_text(level) for level in (sector.level, sector.level_a) if level is not None]
        totals.append([name, " to ".join(ends[:2]), " to ".join(ends[2:]), *levels])
    bands = [["Band", *(f"{name} (dB)" for name in names)]]
    for centre, *row in zip(record.get("band"), *(sector.band_levels for sector in sectors), strict=True):
        if not np.isnan(row).all():
            bands.append([band_name(record, centre), *map(level_text, row)])
    return [totals, bands] if sectors else []


def level_text(level: float) -> str:
    return f"{level:.1f}" if np.isfinite(level) else "silent"


def sectors_csv(record: Record) -> str:
    """For each sector a row for its whole level, with no band, and then one for each band that holds a frequency."""
    file = io.StringIO()
    table = csv.writer(file, lineterminator="\n")
    measures = "power_pa2", "level_db", "level_dba", "reference_pa"
    table.writerow(["sector", "x_from", "x_to", "y_from", "y_to", "band_hz", *measures, "verdict"])
    centres = [nominal(centre) for centre in record.get("band")]
    for sector in sectors_of(record):
        name = FORMULA.sub(r"\1'", one_line(sector.name, len(sector.name)))
        weighted = sector.band_levels + (np.nan if record.weighting is None else record.weighting)
        bands = zip(centres, sector.band_powers, sector.band_levels, weighted, strict=True)
        for centre, power, *levels in [(None, sector.power, sector.level, sector.level_a), *bands]:
            if not np.isnan(power):
                table.writerow(plain([name, *sector.box, centre, power, *levels, record.reference, record.verdict]))
    return file.getvalue()
