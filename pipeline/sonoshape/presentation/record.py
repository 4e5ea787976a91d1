"""A finished run in memory, as plain NumPy: what summaries, pictures, reports and exports are made from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.labelled import Labelled
from sonoshape.presentation.outlines import Region, regions_of
from sonoshape.presentation.units import Unit, length_unit
from sonoshape.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Group:
    """One group of a store. xarray takes longer to import than a quick run takes to draw, so it is optional."""

    variables: Mapping[str, Labelled]
    attrs: Mapping[str, Any]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> Array:
        return self.variables[name].values

    def get(self, name: str) -> Array:
        """Empty if the method gives no such variable."""
        return self.variables[name].values if name in self.variables else np.empty(0)

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        return xr.Dataset(self.variables, attrs=self.attrs)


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
    value: float
    probability: float | None
    area: Estimate
    x: Estimate
    y: Estimate


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    problem: Problem
    result: Group
    diagnostics: Group

    @classmethod
    def read(cls, store: Path, name: str | None = None) -> "Record":
        from sonoshape.storage.reading import read_arrays, read_problem

        result, diagnostics = (Group(*read_arrays(store, group)) for group in ("result", "diagnostics"))
        return cls(name or store.resolve().name, read_problem(store), result, diagnostics)

    @property
    def is_posterior(self) -> bool:
        """The paper's algorithms do not perturb the data, so their spread says nothing about uncertainty."""
        return self.problem.settings.method.name not in ("algorithm1", "algorithm2")

    @property
    def unit(self) -> Unit:
        return length_unit(self.problem.settings.domain.radius)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.problem.warnings, *self.result.attrs.get("warnings", ())]))

    @property
    def faults(self) -> dict[int, str]:
        """By the receiver's index, in the order of their names."""
        faults = dict(enumerate(self.result.get("receiver_fault").tolist()))
        return {index: faults[index] for index in natural_order(self.problem.measurement.names) if faults.get(index)}

    @cached_property
    def regions(self) -> list[Region]:
        return regions_of(*(self.result[name] for name in ("x", "y", "value", "probability")))

    @cached_property
    def parts(self) -> list[Part]:
        """As the method found them in its ensemble, or else as they appear on the map."""
        if "part_area" not in self.result:
            return [
                Part(number, region.value, None, Estimate(region.area), *map(Estimate, region.centroid.tolist()))
                for number, region in enumerate(self.regions, 1)
            ]
        columns = (self.result[f"part_{name}"] for name in ("value", "probability", "area", "x", "y"))
        return [
            Part(number, float(value), float(probability), *map(Estimate.of, quantiles))
            for number, (value, probability, *quantiles) in enumerate(zip(*columns, strict=True), 1)
        ]

    @cached_property
    def part_numbers(self) -> dict[Region, int]:
        """Pairs each region of the map with the part most like it. A doubtful part may have no region."""
        if "part_area" not in self.result:
            return {region: number for number, region in enumerate(self.regions, 1)}
        pairs = [(unlikeness(region, part), region, part.number) for region in self.regions for part in self.parts]
        numbers: dict[Region, int] = {}
        for _, region, number in sorted((pair for pair in pairs if pair[0] < 1), key=lambda pair: pair[0]):
            if region not in numbers and number not in numbers.values():
                numbers[region] = number
        return numbers


def natural_order(names: Sequence[str]) -> list[int]:
    """Indices that put "mic 2" before "mic 10"."""
    keys = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name) for name in names]
    return sorted(range(len(names)), key=keys.__getitem__)


def unlikeness(region: Region, part: Part) -> float:
    """The distance between centroids plus the difference in size, over the larger size."""
    if not np.isclose(region.value, part.value, atol=0):
        return np.inf
    sizes = np.sqrt([region.area, part.area.estimate])
    return float((np.hypot(*(region.centroid - (part.x.estimate, part.y.estimate))) + np.ptp(sizes)) / sizes.max())
