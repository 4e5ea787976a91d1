"""Hollow obstacles. A picture shows their outer faces, but a cavity resonates, so its width must be searched for."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from sonoshape.arrays import Array
from sonoshape.geometry.contours import contours_of
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.regions import parts_of

SPECK = 0.05  # of the largest region's area


@dataclass(frozen=True, eq=False)
class Cups:
    """The convex hull of each region of a picture, with an opening wherever the region leaves the hull."""

    depth: Array  # (region, point) m: within the hull
    cover: Array  # (region, point) m: positive where the hull's nearest point is on the region

    @classmethod
    def of(cls, coarse: Mesh, level: Array, points: Array) -> "Cups":
        """For the regions where `level` (node,) is positive, of which there must be one."""
        (region, sums), contours = parts_of(coarse, level[None]), contours_of(coarse, level[None, None], (0, 1))
        areas, places = np.bincount(region[region >= 0], sums[region >= 0, 0]), contours.ends[:, 0]
        owners, depths, covers = region[coarse.triangles[contours.triangles]].max(1), [], []
        for index in np.flatnonzero(areas > SPECK * areas.max()):
            outline = places[owners == index]
            sides = ConvexHull(outline, qhull_options="QJ").equations
            beyond = points @ sides[:, :2].T + sides[:, 2]
            depths.append(-beyond.max(1))
            feet = points + depths[-1][:, None] * sides[beyond.argmax(1), :2]
            covers.append(coarse.spacing - KDTree(outline).query(feet)[0])
        return cls(np.array(depths), np.array(covers))

    def walls(self, outer: float, inner: float) -> Array:
        """(point,) m: about the signed distance to walls that lie between these two depths, positive inside."""
        return np.minimum(np.minimum(self.depth - outer, inner - self.depth), self.cover).max(0)
