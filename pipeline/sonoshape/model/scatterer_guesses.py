"""The start for a scatterer: its picture is rounded in several ways, and full solves judge the shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonoshape.acoustics.scattering.views import Views
from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh, mesh_of
from sonoshape.geometry.regions import parts_of
from sonoshape.geometry.sources import Sources
from sonoshape.inference.tempered.model import Guess, overlap_of
from sonoshape.interfaces import Forward, Shapes, Values
from sonoshape.likelihood.pressures import Pressures
from sonoshape.observations import as_rows, sums_by
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.start.distorted import BLOCK, DistortedBorn, Material, Picture, band_of, noise_of
from sonoshape.start.fields import first_fields

PHASE_PER_CELL = 1.3  # of the slowest wave, the most that the picture's mesh is asked to carry
LEAST_RATIO, MOST_NODES = 2.0, 2500  # the mesh is refined to carry this multiple of the lowest frequency
STRETCHES = 0.7, 1.0, 1.4, 2.0, 2.8  # of a picture's contrast, before it is rounded
HEIGHTS = 0.25, 0.4, 0.55  # of an opaque object's outline, over its picture's peak
LEAST_MISFIT = 0.1  # added to a misfit, so that a shape is not judged by what the filter will mend
REGION = 0.01  # the cost of each: a row of specks scatters as a wall does
HOLLOW = 0.02  # the least that a hollow shape must gain in cost over the others
CAVITY = 0.8  # the most that a hollow shape overlaps the solid one, if it is to be a hidden rival
LOST = 0.0  # the cost from which an object is pictured again, from the shadow that it casts
CLOSE, ALIKE, MOST_RIVALS = 0.08, 0.6, 3  # a rival's cost is within this of the best; and it overlaps less


@dataclass(frozen=True, eq=False)
class Found:
    guess: Guess
    cost: float  # minus the log likelihood of a datum, roughly
    hollow: bool = False


@dataclass(frozen=True, eq=False)
class Solved:
    found: Found
    source: Sources
    forward: Forward  # linearised there
    weights: Array  # (datum,): from its field to data over their noise
    residual: Array  # (datum,), over the noise


@dataclass(frozen=True, eq=False)
class ScattererStart:
    """For a penetrable object."""

    likelihood: Pressures
    shapes: Shapes
    nodes: int  # of the picture, at least
    values: Values  # of the spectrum and the sound speed

    @cached_property
    def _views(self) -> Views:
        return Views.of(self.likelihood.problem, self.likelihood.data)

    @cached_property
    def _ranges(self) -> Array:
        """(label, 2)"""
        ranges = self.likelihood.problem.settings.source.value_ranges
        return np.array(ranges or np.repeat(self.likelihood.given.values, 2), float).reshape(-1, 2)

    @property
    def _index(self) -> float:
        return float(np.sqrt(1 + self.likelihood.given.values.max()))

    @cached_property
    def _coarse(self) -> Mesh:
        k, domain = self._views.k, self.shapes.mesh.domain
        wanted = domain.area / ROW_HEIGHT * (self._index * min(LEAST_RATIO * k.min(), k.max()) / PHASE_PER_CELL) ** 2
        return mesh_of(domain, int(np.clip(wanted, self.nodes, max(MOST_NODES, self.nodes))))

    @property
    def _top(self) -> float:
        return PHASE_PER_CELL / self._index / self._coarse.spacing

    @cached_property
    def _kept(self) -> Array:
        """The data by which shapes are judged."""
        return band_of(self._views.k, self._top, 2)

    @property
    def _resolution(self) -> float:
        return max(np.pi / 2 / self._views.k[self._kept].max(), 1.5 * self._coarse.spacing)

    def _picture(self, material: Material, first: Array | float = 0.0, band: float = 1.0) -> Picture:
        """From this share of the band that the coarse mesh can carry."""
        scene, unit = self.likelihood.scene(self.values), material.contrast
        bounds = (self._ranges.min() / unit, self._ranges.max() / unit) if unit else (0.0, 1.0)
        views, source = self._views.slowed(scene.slowness), np.full(len(self._coarse.points), first, np.float32)
        born = DistortedBorn(self._coarse, views, self.likelihood.data, scene.factor, material, bounds)
        return born.picture(band * self._top * scene.slowness, source)

    def search(self, material: Material) -> list[Found]:
        unit = material.contrast
        found = [self.judged(guess) for guess in self._rounded(self._picture(material), unit)]
        if min(one.cost for one in found) > LOST:
            shadow, strongest = self._picture(BLOCK, band=0.0).source, max(self.likelihood.given.values, key=abs)
            for height in HEIGHTS:
                picture = self._picture(material, (shadow > height * shadow.max()) * strongest / unit)
                found += map(self.judged, self._rounded(picture, unit))
        return found

    def _fields(self, source: Array) -> tuple[Array, float, float]:
        return first_fields(self._coarse, source, self._resolution, self.shapes.mesh, self.likelihood.given.values)

    def _rounded(self, picture: Picture, unit: float) -> Iterator[Guess]:
        """Contrasts that have a range are fitted by least squares, on the picture's linearisation."""
        from scipy.optimize import lsq_linear  # slow to import, and a source does without it

        given, (low, high) = self.likelihood.given.values, self._ranges.T
        for stretch in STRETCHES:
            source, values = stretch * unit * picture.source, dict(self.values)
            if (free := low < high).any():
                regions = np.abs(source[:, None] - given).argmin(1)[:, None] == np.arange(len(given))
                columns = as_rows(picture.imager.fields(regions / unit)).T
                design = np.vstack([columns[:, free], np.diag(1 / (high - low)[free])])
                left = np.r_[as_rows(picture.target) - columns @ given, np.zeros(free.sum())]
                values["values"] = given[free] + lsq_linear(design, left, ((low - given)[free], (high - given)[free])).x
            yield Guess(*self._fields(source), values)

    @cached_property
    def _forward(self) -> Forward:
        return self.likelihood.forward.selected(self._kept).moved(None, self.likelihood.scene(self.values).slowness)

    def judged(self, guess: Guess) -> Found:
        return self._solved(guess).found

    def _solved(self, guess: Guess) -> Solved:
        data, noise = self.likelihood.data.selected(self._kept), noise_of(self.likelihood.data)[self._kept]
        source = self.shapes.sources(guess.phi[None].astype(np.float32), self.likelihood.scene(guess.values))
        forward = self._forward.linearised(source)
        field = forward.field(source)[0]
        guess = replace(guess, values=self._refitted(guess.values, field, noise))
        factor = self.likelihood.scene(guess.values).factor[self._kept]
        residual = (data.values - field * factor) / np.sqrt(noise)
        regions = parts_of(source.mesh, source.phi[0])[0].max() + 1
        cost = np.log(LEAST_MISFIT + np.log1p(data.squares(residual)).mean()) + REGION * regions
        return Solved(Found(guess, float(cost)), source, forward, factor / np.sqrt(noise), residual)

    def _refitted(self, values: Values, field: Array, noise: Array) -> Values:
        """With the spectrum, if it is unknown, at which this field fits best."""
        spectrum, data = next(iter(self.likelihood.parameters), None), self.likelihood.data.selected(self._kept)
        if not isinstance(spectrum, Spectrum) or not field.any():
            return values
        predicted = field * self.likelihood.scene(values).factor[self._kept]
        overlap = sums_by(data.frequency, predicted.conj() * data.values / noise) + 1e-100
        energy = sums_by(data.frequency, np.abs(predicted) ** 2 / noise) + 1e-100
        refitted = spectrum.refitted(values["spectrum"], np.log(overlap / energy), np.abs(overlap) ** 2 / energy)
        return {**values, "spectrum": refitted}


def rivals_among(mesh: Mesh, found: Sequence[Found]) -> list[Guess]:
    """A cavity with a narrow mouth scatters as a solid does. Unless the data ask for one, it is a hidden rival."""
    solid, rivals = min(one.cost for one in found if not one.hollow), list[Guess]()
    ordered = sorted(found, key=lambda one: one.cost)
    hidden = [one for one in ordered if one.hollow and one.cost >= solid - HOLLOW]
    ordered = [one for one in ordered if one not in hidden]
    for one in ordered:
        if one.cost < ordered[0].cost + CLOSE and not any(_alike(mesh, one.guess, other) for other in rivals):
            rivals.append(one.guess)
    cups = (one.guess for one in hidden if one.cost < ordered[0].cost + HOLLOW)
    cup = [replace(own, hidden=True) for own in cups if overlap_of(own.phi, rivals[0].phi) < CAVITY][:1]
    return rivals[: MOST_RIVALS - len(cup)] + cup


def _alike(mesh: Mesh, first: Guess, second: Guess) -> bool:
    """By each label's intersection over its union, and by the number of parts."""
    a, b = (labels_of(guess.phi) == np.arange(1, len(guess.phi) + 1)[:, None] for guess in (first, second))
    counts = {len(Sources(mesh, guess.phi[None], np.arange(len(a) + 1)).parts.labels) for guess in (first, second)}
    return len(counts) == 1 and bool(((a & b).sum(1) >= ALIKE * (a | b).sum(1)).all())
