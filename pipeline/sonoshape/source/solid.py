"""The level map of an obstacle that no wave enters. A hole in it cannot be seen, so it has none."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.distance import signed_distance
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.regions import parts_of
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Scene
from sonoshape.source.boundary import Boundary, BoundarySums
from sonoshape.source.level_map import LargestField

SHELTER = 0.14  # in the domain's radii: how far from the obstacle the field is weakened


@dataclass(frozen=True, eq=False)
class Solid(LargestField):
    def sources(self, phi: Array, scene: Scene) -> Sources:
        holes = np.array([enclosed(self.mesh, member[0] > 0) for member in phi])
        return super().sources(np.where(holes[:, None], np.finfo(phi.dtype).eps - phi, phi), scene)

    def holes(self, source: Sources) -> None:
        """It can hide any."""

    def boundary(self, sums: BoundarySums, scene: Scene) -> Boundary:
        """An island scatters by the product of two fields. Each is zero inside, and grows with the distance."""
        away = -signed_distance(self.mesh, sums.leads.mean[0]) / (SHELTER * self.mesh.radius)
        return Boundary(self.mesh, sums, scene.values, away.clip(0, 1) ** 2)


def enclosed(mesh: Mesh, inside: Array) -> Array:
    """(node,): those that are not `inside`, and that it cuts off from the rim."""
    region = parts_of(mesh, np.where(inside, -1.0, 1.0)[None])[0]
    return ~inside & ~np.isin(region, region[mesh.rim])
