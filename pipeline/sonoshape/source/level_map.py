"""One level-set function for each value but the background. The largest positive one gives a point its value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonoshape.arrays import Array, Precision
from sonoshape.geometry.clouds import label_pairs
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Scene
from sonoshape.source.boundary import Boundary, BoundarySums
from sonoshape.source.holes import Holes
from sonoshape.source.lattice_prior import LatticePrior
from sonoshape.source.tally import Tally


@dataclass(frozen=True, eq=False)
class LargestField:
    mesh: Mesh
    labels: int
    dtype: Precision = np.float32

    @cached_property
    def prior(self) -> LatticePrior:
        return LatticePrior(self.mesh, self.dtype)

    @cached_property
    def leads(self) -> Array:
        unit = np.eye(self.labels, dtype=np.float32)[:, 1:]  # the background's field is zero
        return np.array([unit[a] - unit[b] for a, b in label_pairs(self.labels)])

    def sources(self, phi: Array, scene: Scene) -> Sources:
        return Sources(self.mesh, phi, scene.values, scene.amplitude)

    def moved(self, phi: Array, motions: Array) -> Array:
        if not motions.any():
            return phi
        shifts = self.mesh.shifts(motions, self.mesh.points)[:, None]
        return phi - (self.mesh.slopes(phi) * shifts).sum(-1).astype(phi.dtype)

    def holes(self, source: Sources) -> Holes | None:
        holes = Holes.of(source)
        return holes if len(holes.nodes) else None

    def sums(self, sources: Sources, sloped: int) -> BoundarySums:
        return BoundarySums.of(sources, self.leads, sloped)

    def boundary(self, sums: BoundarySums, scene: Scene) -> Boundary:
        return Boundary(self.mesh, sums, scene.values, 1.0 if scene.amplitude is None else scene.amplitude)

    def tally(self, sources: Sources, modes: Array, mean: Sources, pixels: int) -> Tally:
        return Tally.of(sources, modes, mean.parts, pixels)
