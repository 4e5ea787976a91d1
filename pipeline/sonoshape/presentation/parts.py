"""The parts of a source, from a result's variables or from its map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sonoshape.arrays import Array
from sonoshape.presentation.decibels import a_weighted, decibels
from sonoshape.presentation.outlines import Region


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` are the ends of a 90% interval, where the method gives one."""

    estimate: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, quantiles: Array) -> "Estimate":
        low, middle, high = map(float, quantiles)
        return cls(middle, low, high)


@dataclass(frozen=True)
class Part:
    number: int
    value: float  # as given, which is its label on the map
    probability: float | None
    area: Estimate
    x: Estimate
    y: Estimate
    estimated_value: Estimate | None = None
    rank: int | None = None  # 1 for the most powerful
    power: Estimate | None = None  # the mean square pressure that it alone gives
    level: Estimate | None = None  # that power in dB
    level_a: float | None = None  # dB(A): of a steady sound in air
    band_levels: tuple[Estimate, ...] | None = None  # dB, in each of the result's bands
    is_point: bool = False
    size: float | None = None  # m: of a point, an upper bound on its diameter
    coherent: bool | None = None  # whether it moves as one, where the parts have their own spectra


def parts_of(result: xr.Dataset, regions: Sequence[Region], reference: float, weighting: Array | None) -> list[Part]:
    """As the method found them in its ensemble, or else as they appear on the map."""
    if "part_area" not in result:
        return [_region_part(number, region) for number, region in enumerate(regions, 1)]
    return [_part(result, index, reference, weighting) for index in range(result.sizes["part"])]


def _region_part(number: int, region: Region) -> Part:
    x, y = region.centroid.tolist()
    return Part(number, region.value, None, Estimate(region.area), Estimate(x), Estimate(y))


def _part(result: xr.Dataset, index: int, reference: float, weighting: Array | None) -> Part:
    own = {str(name): item.values[index] for name, item in result.variables.items() if item.dims[:1] == ("part",)}
    values, power, is_point = result["value"].values, own.get("part_power"), bool(own.get("part_is_point"))
    which = np.abs(values - own["part_value"]).argmin()
    levels = own.get("part_level")
    return Part(
        number=index + 1,
        value=float(values[which]),
        probability=float(own["part_probability"]),
        area=Estimate.of(own["part_area"]),
        x=Estimate.of(own["part_x"]),
        y=Estimate.of(own["part_y"]),
        estimated_value=Estimate.of(result["estimated_value"].values[which]) if "estimated_value" in result else None,
        rank=int(own["part_rank"]) if "part_rank" in own else None,
        power=None if power is None else Estimate.of(power),
        level=None if power is None else Estimate.of(decibels(power, reference)),
        level_a=None if levels is None or weighting is None else a_weighted(levels[:, 1], weighting),
        band_levels=None if levels is None else tuple(map(Estimate.of, levels)),
        is_point=is_point,
        size=float(own["part_size"]) if is_point else None,
        coherent=bool(own["part_coherent"]) if "part_coherent" in own else None,
    )


def matched(regions: Sequence[Region], parts: Sequence[Part]) -> dict[Region, Part]:
    """Pairs each region of the map with the part most like it. A doubtful part may have no region."""
    pairs = [(unlikeness(region, part), region, part) for region in regions for part in parts]
    found: dict[Region, Part] = {}
    for _, region, part in sorted((pair for pair in pairs if pair[0] < 1), key=lambda pair: pair[0]):
        if region not in found and all(part is not other for other in found.values()):
            found[region] = part
    return found


def unlikeness(region: Region, part: Part) -> float:
    """The distance between centroids plus the difference in size, over the larger size."""
    if region.value != part.value:
        return np.inf
    distance = np.hypot(*(region.centroid - (part.x.estimate, part.y.estimate)))
    if part.size and distance < (reach := max(part.size, np.sqrt(region.area) / 2)):  # a point's area is not known
        return float(distance / reach)
    sizes = np.sqrt([region.area, part.area.estimate])
    return float((distance + np.ptp(sizes)) / sizes.max())
