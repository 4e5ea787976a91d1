"""The start for a scatterer: its picture is rounded in several ways, and full solves judge the shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from sonoshape.acoustics.scattering.views import Views
from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh, mesh_of
from sonoshape.inference.tempered.model import Guess
from sonoshape.interfaces import LevelMap, Values
from sonoshape.likelihood.pressures import Pressures
from sonoshape.observations import as_rows
from sonoshape.source.solid import enclosed
from sonoshape.start.distorted import DistortedBorn, Picture
from sonoshape.start.fields import first_fields

PHASE_PER_CELL = 1.3  # of the slowest wave, the most that the picture's mesh is asked to carry
LEAST_RATIO, MOST_NODES = 2.0, 2500  # the mesh is refined to carry this multiple of the lowest frequency
STRETCHES = 0.7, 1.0, 1.4, 2.0, 2.8  # of a picture's contrast, before it is rounded
HEIGHTS = 0.12, 0.2, 0.3, 0.45, 0.65  # of a soft obstacle's outline, over its picture's peak
CLOSE, ALIKE, MOST_RIVALS = 0.1, 0.6, 3  # a rival's cost is within this of the best; and it overlaps less


@dataclass(frozen=True, eq=False)
class Found:
    guess: Guess
    cost: float  # minus the log likelihood of a datum, roughly


@dataclass(frozen=True, eq=False)
class ScattererStart:
    likelihood: Pressures
    levels: LevelMap
    nodes: int  # of the picture, at least

    @cached_property
    def _views(self) -> Views:
        return Views.of(self.likelihood.problem, self.likelihood.data)

    @property
    def _soft(self) -> bool:
        return self.likelihood.problem.settings.scatterer.kind == "soft"

    @cached_property
    def _ranges(self) -> Array:
        """(label, 2)"""
        source = self.likelihood.problem.settings.source
        return np.array(source.value_ranges or np.repeat(source.values, 2), float).reshape(-1, 2)

    @property
    def _unit(self) -> float:
        return float(np.ptp(self.likelihood.given.values))

    @property
    def _index(self) -> float:
        return 1.0 if self._soft else float(np.sqrt(1 + self.likelihood.given.values.max()))

    @cached_property
    def _coarse(self) -> Mesh:
        k, domain = self._views.k, self.levels.mesh.domain
        wanted = domain.area / ROW_HEIGHT * (self._index * min(LEAST_RATIO * k.min(), k.max()) / PHASE_PER_CELL) ** 2
        return mesh_of(domain, int(np.clip(wanted, self.nodes, max(MOST_NODES, self.nodes))))

    def search(self, values: Values) -> list[Found]:
        """With the parameters other than the contrasts at these values."""
        scene, bounds = self.likelihood.scene(values), (self._ranges.min(), self._ranges.max()) / np.array(self._unit)
        views, unit = self._views.slowed(scene.slowness), None if self._soft else self._unit
        born = DistortedBorn(self._coarse, views, self.likelihood.data, scene.factor, unit, tuple(bounds))
        picture = born.picture(PHASE_PER_CELL / self._index / self._coarse.spacing)
        resolution = max(np.pi / 2 / views.k[picture.kept].max(), 1.5 * self._coarse.spacing)
        found = []
        for source in self._stretched(picture.source):
            fields = first_fields(self._coarse, source, resolution, self.levels.mesh, scene.values)
            guess = Guess(*fields, {**values, **self._contrasts(picture, source)})
            found.append(Found(guess, self._cost(guess, picture.kept, born.noise)))
        return found

    def _stretched(self, picture: Array) -> Iterator[Array]:
        """Sources that are to be rounded to the nearest value."""
        if not self._soft:
            yield from (stretch * self._unit * picture for stretch in STRETCHES)
            return
        for height in HEIGHTS:
            source = picture / (2 * height * picture.max() or 1)
            yield self._unit * np.where(enclosed(self._coarse, source > 0.5), 1, source)

    def _contrasts(self, picture: Picture, source: Array) -> Values:
        """Those that have a range, by least squares on the picture's linearisation."""
        given, (low, high) = self.likelihood.given.values, self._ranges.T
        if not (free := low < high).any():
            return {}
        regions = np.abs(source[:, None] - given).argmin(1)[:, None] == np.arange(len(given))
        columns = as_rows(picture.imager.fields(regions / self._unit)).T
        design = np.vstack([columns[:, free], np.diag(1 / (high - low)[free])])
        left = np.r_[as_rows(picture.target) - columns @ given, np.zeros(free.sum())]
        return {"values": given[free] + lsq_linear(design, left, ((low - given)[free], (high - given)[free])).x}

    def _cost(self, guess: Guess, kept: Array, noise: Array) -> float:
        data, scene = self.likelihood.data, self.likelihood.scene(guess.values)
        some = replace(self.likelihood, forward=self.likelihood.forward.selected(kept))
        predicted = some.predict(self.levels.sources(guess.phi[None].astype(np.float32), scene), scene)[0]
        return float(np.log1p(data.squares(data.values[kept] - predicted * scene.factor[kept]) / noise[kept]).mean())


def rivals_among(found: Sequence[Found]) -> list[Guess]:
    ordered, rivals = sorted(found, key=lambda one: one.cost), list[Guess]()
    for one in ordered:
        if one.cost < ordered[0].cost + CLOSE and all(_overlap(one.guess, other) < ALIKE for other in rivals):
            rivals.append(one.guess)
    return rivals[:MOST_RIVALS]


def _overlap(first: Guess, second: Guess) -> float:
    """The least of any label's intersection over its union."""
    a, b = (labels_of(guess.phi) == np.arange(1, len(guess.phi) + 1)[:, None] for guess in (first, second))
    return float((((a & b).sum(1) + 1) / ((a | b).sum(1) + 1)).min())
