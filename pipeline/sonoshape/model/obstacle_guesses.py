"""The start for a soft obstacle: solids, cups and discs that its pictures suggest, each fitted to the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.distance import signed_distance
from sonoshape.inference.tempered.model import Guess
from sonoshape.model.scatterer_guesses import HEIGHTS, Found, ScattererStart
from sonoshape.source.solid import enclosed
from sonoshape.start.distorted import SHELL, Material
from sonoshape.start.fields import HEIGHT, LENGTHS
from sonoshape.start.obstacles import Cups, cores, discs, hulls
from sonoshape.start.polish import polishing_step

CUP_HEIGHT = 0.3  # of a cup's outline, over its picture's peak
DEPTHS = 0.35, 0.7, 1.05, 1.4  # in the picture's cells: how far within its barrier the obstacle begins
WALLS = np.arange(1, 5, 0.5)  # in those cells: the thicknesses that are tried
DISCS = 2, 3, 4
STEPS, MOVE = 15, 0.7  # the most on one outline, and their prior deviation in those cells
ROUGH, ROUGH_BAND = 3, 0.7  # steps that use the frequencies up to this share of the top
PROGRESS = 0.02  # in cost: the least that two steps, or a new shape, must gain
POLISHED = 0.1  # the first members' scatter about a polished outline, in resolutions


@dataclass(frozen=True, eq=False)
class ObstacleStart(ScattererStart):
    @property
    def _index(self) -> float:
        return 1.0

    def search(self, material: Material) -> list[Found]:
        smooth = self._coarse.node_mean @ self._picture(material).source[self._coarse.triangles].mean(1)
        if not smooth.any():
            return [self.judged(Guess(*self._fields(smooth), self.values))]
        return self._obstacles(smooth / smooth.max(), material == SHELL)

    def _obstacles(self, picture: Array, hollow: bool) -> list[Found]:
        mesh, solid = self.shapes.mesh, min(self._solids(picture), key=lambda guess: self.judged(guess).cost)
        weights = picture * (picture > HEIGHTS[0])
        cups = self._cups(picture - CUP_HEIGHT) if hollow else ()
        found = [replace(self._polished(guess), hollow=hollow) for guess in (solid, *cups)]
        for count in () if hollow else DISCS:
            found.append(self._polished(self._guess(discs(self._coarse, weights, count, mesh.points)), ROUGH))
        before = np.inf
        while (best := min(found, key=lambda one: one.cost)).cost < before - PROGRESS and (best.guess.phi > 0).any():
            before, phi = best.cost, best.guess.phi[0]
            found.append(self._polished(self._guess(hulls(mesh, phi, best.hollow * self._resolution))))
            if not best.hollow:
                found.append(self._polished(self._guess(cores(mesh, phi)), ROUGH))
        return found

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
        cups, cell = Cups.of(self._coarse, level, self.shapes.mesh.points), self._coarse.spacing

        def cup(outer: float, wall: float) -> Guess:
            return self._guess(cups.walls(outer * cell, (outer + wall) * cell))

        outer = min(DEPTHS, key=lambda depth: self.judged(cup(depth, np.median(WALLS))).cost)
        for wall in WALLS[(outer + WALLS + 1) * cell < cups.depth.max()]:
            if not enclosed(self.shapes.mesh, (guess := cup(outer, wall)).phi[0] > 0).any():
                yield guess

    def _polished(self, guess: Guess, rough: int = 0) -> Found:
        """The best of some steps from it. The first `rough` of them leave out the shortest waves."""
        k, found = self._views.k[self._kept], []
        for step in range(STEPS + 1):
            found.append((solved := self._solved(guess)).found)
            if step == STEPS or (step > rough + 1 and found[-1].cost > found[-3].cost - PROGRESS):
                break
            squares = self.likelihood.data.squares(solved.residual)
            in_play = (step >= rough) | (k <= max(ROUGH_BAND * k.max(), k.min()))
            trust = in_play / np.sqrt(np.median(squares) + squares + 1e-12)
            size = MOVE * self._coarse.spacing / (guess.length * self._coarse.radius)
            change = polishing_step(
                solved.forward, solved.source, trust * solved.weights, trust * solved.residual, size
            )
            depth = signed_distance(self.shapes.mesh, solved.source.phi[0, 0] + change)
            guess = replace(self._guess(depth), values=solved.found.guess.values)
        return min(found, key=lambda one: one.cost)
