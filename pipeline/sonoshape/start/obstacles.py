"""Shapes that a soft obstacle's picture suggests, as signed distances that are positive inside.

A picture shows the outer faces. Cavities and the gaps between parts resonate, so they must be searched for.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from sonoshape.arrays import Array
from sonoshape.geometry.contours import RIM, contours_of
from sonoshape.geometry.distance import signed_distance
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.regions import parts_of

SPECK = 0.05  # of the largest region's area
CORE = 0.6  # of a region's greatest depth
DISC = 0.7  # a disc's radius over that of its cluster: parts that grow can join, but a bridge seldom breaks


def hulls(mesh: Mesh, phi: Array, gap: float) -> Array:
    """(node,) m: the convex hulls of the regions of one field. Those within `gap` of each other share one."""
    return Cups.of(mesh, signed_distance(mesh, phi) + gap / 2, mesh.points).depth.max(0) - gap / 2


def cores(mesh: Mesh, phi: Array) -> Array:
    """(node,) m: the deeper part of each region of one field, without its bridges and with wider gaps."""
    depth, region = signed_distance(mesh, phi), parts_of(mesh, phi[None])[0]
    deepest = np.zeros(region.max() + 2)
    np.maximum.at(deepest, region, depth)
    return signed_distance(mesh, depth - CORE * deepest[region])


def discs(coarse: Mesh, weights: Array, count: int, points: Array) -> Array:
    """(point,) m: one in each of the k-means clusters of a picture (node,), from centres that are far apart."""
    places, weights = coarse.points[weights > 0] @ (1, 1j), weights[weights > 0]
    centres = np.array([np.average(places, weights=weights)])
    for _ in range(count):
        centres = np.r_[centres, places[np.abs(places[:, None] - centres[len(centres) > 1 :]).min(1).argmax()]]
    centres = centres[1:]
    for _ in range(20):
        shares = (np.abs(places[:, None] - centres).argmin(1) == np.arange(count)[:, None]) * weights
        shares /= shares.sum(1, keepdims=True) + 1e-30
        centres = shares @ places
    radii = DISC * np.sqrt(2 * (shares * np.abs(places - centres[:, None]) ** 2).sum(1))
    return (radii - np.abs((points @ (1, 1j))[:, None] - centres)).max(1)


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
        owners = np.where(contours.triangles == RIM, -1, region[coarse.triangles[contours.triangles]].max(1))
        depths, covers = [], []
        for index in np.flatnonzero(areas > SPECK * areas.max()):
            outline = np.concatenate([places[owners == index], coarse.points[region == index]])
            sides = ConvexHull(outline, qhull_options="QJ").equations
            beyond = points @ sides[:, :2].T + sides[:, 2]
            depths.append(-beyond.max(1))
            feet = points + depths[-1][:, None] * sides[beyond.argmax(1), :2]
            covers.append(coarse.spacing - KDTree(outline).query(feet)[0])
        return cls(np.array(depths), np.array(covers))

    def walls(self, outer: float, inner: float) -> Array:
        """(point,) m: about the signed distance to walls that lie between these two depths, positive inside."""
        return np.minimum(np.minimum(self.depth - outer, inner - self.depth), self.cover).max(0)
