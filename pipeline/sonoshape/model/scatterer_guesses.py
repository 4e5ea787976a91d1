"""The start for a scatterer: its picture is rounded in several ways, and full solves judge the shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from sonoshape.acoustics.scattering.views import Views
from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.distance import signed_distance
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh, mesh_of
from sonoshape.geometry.regions import parts_of
from sonoshape.geometry.sources import Sources
from sonoshape.inference.tempered.model import Guess
from sonoshape.interfaces import Forward, LevelMap, Values
from sonoshape.likelihood.pressures import Pressures
from sonoshape.observations import as_rows, sums_by
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.source.solid import enclosed
from sonoshape.start.distorted import BLOCK, SHELL, DistortedBorn, Material, Picture, band_of, noise_of
from sonoshape.start.fields import HEIGHT, LENGTHS, first_fields
from sonoshape.start.obstacles import Cups, cores, discs, hulls
from sonoshape.start.polish import polishing_step

PHASE_PER_CELL = 1.3  # of the slowest wave, the most that the picture's mesh is asked to carry
LEAST_RATIO, MOST_NODES = 2.0, 2500  # the mesh is refined to carry this multiple of the lowest frequency
STRETCHES = 0.7, 1.0, 1.4, 2.0, 2.8  # of a picture's contrast, before it is rounded
HEIGHTS, CUP_HEIGHT = (0.25, 0.4, 0.55), 0.3  # of a soft obstacle's outline, over its picture's peak
DEPTHS = 0.35, 0.7, 1.05, 1.4  # in the picture's cells: how far within its barrier the obstacle begins
WALLS = np.arange(1, 5, 0.5)  # in those cells: the thicknesses that are tried
DISCS = 2, 3, 4
ROUGH, ROUGH_BAND = 3, 0.7  # steps that use the frequencies up to this share of the top
LEAST_MISFIT = 0.1  # added to a cost, so that a shape is not judged by what the filter will mend
REGION = 0.01  # the cost of each: a row of specks scatters as a wall does
PROGRESS = 0.02  # in cost: the least that two steps must gain, and that a hollow shape must over the others
POLISHES, MOVE = 15, 0.7  # steps on a soft obstacle's outline, and their prior deviation in those cells
POLISHED = 0.1  # the first members' scatter about a polished outline, in resolutions
LOST = 0.0  # the cost from which a penetrable object is pictured again, from the shadow that it casts
CLOSE, ALIKE, MOST_RIVALS = 0.08, 0.6, 3  # a rival's cost is within this of the best; and it overlaps less


@dataclass(frozen=True, eq=False)
class Found:
    guess: Guess
    cost: float  # minus the log likelihood of a datum, roughly
    hollow: bool = False


@dataclass(frozen=True, eq=False)
class ScattererStart:
    likelihood: Pressures
    levels: LevelMap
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
        soft = self.likelihood.problem.settings.scatterer.kind == "soft"
        return 1.0 if soft else float(np.sqrt(1 + self.likelihood.given.values.max()))

    @cached_property
    def _coarse(self) -> Mesh:
        k, domain = self._views.k, self.levels.mesh.domain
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

    def search(self, material: Material) -> list[Found]:
        scene, unit = self.likelihood.scene(self.values), material.contrast or 1.0
        views, bounds = self._views.slowed(scene.slowness), (self._ranges.min() / unit, self._ranges.max() / unit)
        born = DistortedBorn(self._coarse, views, self.likelihood.data, scene.factor, material, bounds)
        top, blank = self._top * scene.slowness, np.zeros(len(self._coarse.points), np.float32)
        picture = born.picture(top, blank)
        if material.contrast:
            found = [self.judged(guess) for guess in self._rounded(picture, unit)]
            if min(one.cost for one in found) > LOST:
                shadow = replace(born, material=BLOCK, bounds=(0, 1)).picture(0.0, blank).source
                for height in HEIGHTS:
                    filled = (shadow > height * shadow.max()) * max(scene.values, key=abs) / unit
                    found += map(self.judged, self._rounded(born.picture(top, filled), unit))
            return found
        smooth = self._coarse.node_mean @ picture.source[self._coarse.triangles].mean(1)
        if not smooth.any():
            return [self.judged(Guess(*self._fields(smooth), self.values))]
        return self._obstacles(smooth / smooth.max(), material == SHELL)

    def _obstacles(self, picture: Array, hollow: bool) -> list[Found]:
        mesh, solid = self.levels.mesh, min(self._solids(picture), key=lambda guess: self.judged(guess).cost)
        weights = picture * (picture > HEIGHTS[0])
        cups = self._cups(picture - CUP_HEIGHT) if hollow else ()
        found = [replace(self.judged(guess, POLISHES), hollow=hollow) for guess in (solid, *cups)]
        for count in () if hollow else DISCS:
            found.append(self.judged(self._guess(discs(self._coarse, weights, count, mesh.points)), POLISHES, ROUGH))
        before = np.inf
        while (best := min(found, key=lambda one: one.cost)).cost < before - PROGRESS and (best.guess.phi > 0).any():
            before, phi = best.cost, best.guess.phi[0]
            found.append(self.judged(self._guess(hulls(mesh, phi, best.hollow * self._resolution)), POLISHES))
            if not best.hollow:
                found.append(self.judged(self._guess(cores(mesh, phi)), POLISHES, ROUGH))
        return found

    def _fields(self, source: Array) -> tuple[Array, float, float]:
        return first_fields(self._coarse, source, self._resolution, self.levels.mesh, self.likelihood.given.values)

    def _rounded(self, picture: Picture, unit: float) -> Iterator[Guess]:
        """Contrasts that have a range are fitted by least squares, on the picture's linearisation."""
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

    def _solids(self, picture: Array) -> Iterator[Guess]:
        coarse = self._coarse
        for height in HEIGHTS:
            phi, scatter, length = self._fields(np.where(enclosed(coarse, picture > height), 1, picture / height / 2))
            for depth in DEPTHS:
                yield Guess(phi - depth * coarse.spacing / (length * coarse.radius), scatter, length, self.values)

    def _guess(self, depth: Array) -> Guess:
        """For a signed distance (node,) to an outline that is polished."""
        radius = self._coarse.radius
        length = float(np.clip(2.5 * depth.clip(0).sum() / max((depth > 0).sum(), 1) / radius, *LENGTHS))
        phi = HEIGHT * np.tanh(depth[None] / (HEIGHT * length * radius))
        return Guess(phi, POLISHED * min(self._resolution / (length * radius), 1), length, self.values)

    def _cups(self, level: Array) -> Iterator[Guess]:
        """With the best depth of the walls' outer face, each thickness that leaves an open cavity."""
        cups, cell = Cups.of(self._coarse, level, self.levels.mesh.points), self._coarse.spacing

        def cup(outer: float, wall: float) -> Guess:
            return self._guess(cups.walls(outer * cell, (outer + wall) * cell))

        outer = min(DEPTHS, key=lambda depth: self.judged(cup(depth, np.median(WALLS))).cost)
        for wall in WALLS[(outer + WALLS + 1) * cell < cups.depth.max()]:
            if not enclosed(self.levels.mesh, (guess := cup(outer, wall)).phi[0] > 0).any():
                yield guess

    @cached_property
    def _forward(self) -> Forward:
        return self.likelihood.forward.selected(self._kept).moved(None, self.likelihood.scene(self.values).slowness)

    def judged(self, guess: Guess, polishes: int = 0, rough: int = 0) -> Found:
        """The best of it and of some steps from it. The first `rough` steps leave out the shortest waves."""
        data, noise, found = self.likelihood.data.selected(self._kept), noise_of(self.likelihood.data)[self._kept], []
        k = self._views.k[self._kept]
        for step in range(polishes + 1):
            source = self.levels.sources(guess.phi[None].astype(np.float32), self.likelihood.scene(guess.values))
            forward = self._forward.linearised(source)
            field = forward.field(source)[0]
            guess = replace(guess, values=self._refitted(guess.values, field, noise))
            factor = self.likelihood.scene(guess.values).factor[self._kept]
            residual = data.values - field * factor
            squares = data.squares(residual) / noise
            regions = parts_of(source.mesh, source.phi[0])[0].max() + 1
            found.append(Found(guess, float(np.log(LEAST_MISFIT + np.log1p(squares).mean()) + REGION * regions)))
            if step > rough + 1 and found[-1].cost > found[-3].cost - PROGRESS:
                break
            if step < polishes:
                weights = 1 / np.sqrt(noise * (np.median(squares) + squares + 1e-12))
                weights *= (step >= rough) | (k <= max(ROUGH_BAND * k.max(), k.min()))
                size = MOVE * self._coarse.spacing / (guess.length * self._coarse.radius)
                change = polishing_step(forward, source, weights * factor, weights * residual, size)
                depth = signed_distance(self.levels.mesh, source.phi[0, 0] + change)
                guess = replace(self._guess(depth), values=guess.values)
        return min(found, key=lambda one: one.cost)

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
    """A cavity with a narrow mouth scatters as a solid does, so the data must ask for it."""
    solid, rivals = min(one.cost for one in found if not one.hollow), list[Guess]()
    ordered = sorted((one for one in found if not one.hollow or one.cost < solid - PROGRESS), key=lambda one: one.cost)
    for one in ordered:
        if one.cost < ordered[0].cost + CLOSE and not any(_alike(mesh, one.guess, other) for other in rivals):
            rivals.append(one.guess)
    return rivals[:MOST_RIVALS]


def _alike(mesh: Mesh, first: Guess, second: Guess) -> bool:
    """By each label's intersection over its union, and by the number of parts."""
    a, b = (labels_of(guess.phi) == np.arange(1, len(guess.phi) + 1)[:, None] for guess in (first, second))
    counts = {len(Sources(mesh, guess.phi[None], np.arange(len(a) + 1)).parts.labels) for guess in (first, second)}
    return len(counts) == 1 and bool(((a & b).sum(1) >= ALIKE * (a | b).sum(1)).all())
