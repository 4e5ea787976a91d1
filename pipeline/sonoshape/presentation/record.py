"""A finished run in memory: what summaries, pictures, reports and exports are made from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.errors import Finding
from sonoshape.geometry.domains import Domain, domain_of
from sonoshape.presentation.decibels import a_weighting, reference_of
from sonoshape.presentation.outlines import Region, regions_of
from sonoshape.presentation.parts import Part, matched, parts_of
from sonoshape.presentation.sides import Side, sides_of
from sonoshape.presentation.units import Unit, length_unit
from sonoshape.problem import Problem
from sonoshape.settings import IN_LIQUID
from sonoshape.storage.layout import findings_of
from sonoshape.storage.reading import read_arrays, read_problem


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    problem: Problem
    result: xr.Dataset
    diagnostics: xr.Dataset

    @classmethod
    def read(cls, store: Path) -> "Record":
        result, diagnostics = (read_dataset(store, group) for group in ("result", "diagnostics"))
        return cls(store.resolve().name, read_problem(store), result, diagnostics)

    def get(self, name: str) -> Array:
        """A variable of the result. Empty if the method gives none of that name."""
        return self.result.variables[name].values if name in self.result else np.empty(0)

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.problem.settings.domain)

    @property
    def unit(self) -> Unit:
        return length_unit(self.domain.radius)

    @property
    def has_receivers(self) -> bool:
        """The data of a user's own operator have neither receivers nor frequencies."""
        return self.problem.operator is None

    @property
    def scatterer(self) -> str | None:
        """Its kind, or None for a source."""
        return self.problem.settings.scatterer.kind

    def worded(self, text: str) -> str:
        """Our own text about a source and its values, in the words that suit this run."""
        if self.scatterer is None:
            return text
        value = "contrast" if self.scatterer == "penetrable" else "material"
        words = {"source": "object", "Source": "Object", "value": value, "Value": value.capitalize()}
        return re.sub("|".join(words), lambda found: words[found[0]], text)

    @property
    def has_levels(self) -> bool:
        return self.has_receivers and "part_power" in self.result

    @property
    def reference(self) -> float:
        """Pa: of the levels."""
        return reference_of(self.result, self.problem.settings)

    @property
    def weighting(self) -> Array | None:
        """(band,) dB: the A-weighting, for a steady sound in air."""
        in_air = self.problem.settings.medium.sound_speed <= IN_LIQUID
        return a_weighting(self.get("band")) if in_air and self.is_steady and "band" in self.result else None

    @property
    def has_power_map(self) -> bool:
        return "power_map" in self.result

    @cached_property
    def total_power(self) -> Array:
        return self.summed_power(0 * self.get("band"))

    def summed_power(self, weighting: Array) -> Array:
        """(y, x) Pa²: the map of all bands together, each with its weighting in dB."""
        total = np.zeros(self.get("power_map").shape[1:], np.float32)
        for band, weight in zip(self.get("power_map"), weighting.tolist(), strict=True):
            total += np.fmax(band, 0) * 10 ** (weight / 10)  # fmax takes NaN for 0
        return total

    @property
    def is_steady(self) -> bool:
        """The data are averages over a steady sound."""
        measurement = self.problem.measurement
        return measurement.cross_spectra is not None or measurement.reference is not None

    @property
    def has_own_spectra(self) -> bool:
        """Each part has, so there is no spectrum of the source as a whole."""
        return "part_coherent" in self.result

    @property
    def coherence(self) -> str | None:
        """Of a steady sound."""
        return self.result.attrs.get("coherence", "coherent" if self.is_steady else None)

    @property
    def is_posterior(self) -> bool:
        """The paper's algorithms do not perturb the data, so their spread says nothing about uncertainty."""
        return METHODS[self.problem.settings.method.name].posterior

    @property
    def findings(self) -> list[Finding]:
        """The result's come first, since they are ordered by how likely a cause each is."""
        both = (*findings_of(self.result.attrs), *self.problem.findings)
        return list({finding.message: finding for finding in both}.values())

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings]

    @property
    def verdict(self) -> str:
        return self.result.attrs.get("verdict") or ("doubtful" if self.findings else "good")

    @property
    def failed(self) -> bool:
        return self.verdict == "failed"

    @property
    def shows_uncertainty(self) -> bool:
        """A failed run's probabilities are those of a model that does not hold."""
        return self.is_posterior and not self.failed

    @property
    def noise_inferred(self) -> bool:
        measurement = self.problem.measurement
        inferred = measurement.std is None or (self.is_posterior and measurement.std_is_floor)
        return bool(self.result.attrs.get("noise_inferred", inferred))

    @property
    def faults(self) -> dict[int, str]:
        return self.faults_on(self.sides[0])

    @property
    def emitter_faults(self) -> dict[int, str]:
        return self.faults_on(self.sides[1]) if self.scatterer else {}

    @property
    def sides(self) -> list[Side]:
        return sides_of(self.problem.measurement)

    def faults_on(self, side: Side) -> dict[int, str]:
        """By the index, in the order of the names. A model that has failed is no judge of them."""
        faults = {} if self.failed else dict(enumerate(self.get(f"{side.word}_fault").tolist()))
        return {index: faults[index] for index in natural_order(side.names) if faults.get(index)}

    @property
    def source_values(self) -> Array:
        """(value,): as estimated, or else as given."""
        return self.get("estimated_value")[:, 1] if "estimated_value" in self.result else self.get("value")

    @cached_property
    def regions(self) -> list[Region]:
        return regions_of(*map(self.get, ("x", "y", "value", "probability")))

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.result, self.regions, self.reference, self.weighting)

    @cached_property
    def region_parts(self) -> dict[Region, Part]:
        if "part_area" not in self.result:
            return dict(zip(self.regions, self.parts, strict=True))
        return matched(self.regions, self.parts)

    @property
    def points(self) -> list[Part]:
        """The parts that are drawn as points."""
        return [] if self.failed else [part for part in self.parts if part.is_point]

    @property
    def only_points(self) -> bool:
        return bool(self.parts) and len(self.points) == len(self.parts)

    @property
    def shaped(self) -> list[Region]:
        """The regions, but for the dots that stand for points on the map."""
        of_points = {region for region, part in self.region_parts.items() if part in self.points}
        return [region for region in self.regions if region not in of_points]

    @property
    def outlined(self) -> list[Region]:
        """The regions whose outline means something."""
        return [] if self.failed else self.shaped


def read_dataset(store: Path, group: str) -> xr.Dataset:
    variables, attributes = read_arrays(store, group)
    return xr.Dataset(variables, attrs=attributes)


def natural_order(names: Sequence[str]) -> list[int]:
    """Indices that put "mic 2" before "mic 10"."""
    keys = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name) for name in names]
    return sorted(range(len(names)), key=keys.__getitem__)
