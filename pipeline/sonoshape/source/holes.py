"""Holes that a source's parts may have. The prior is smooth, so members have none unless the data show it."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.clouds import round_gaussians
from sonoshape.geometry.sources import Sources

SHARE = 0.2  # of a part's area
MOST_NODES = 200
CELL = 1 / 14  # the variance of a node's cell, in the mesh's spacing squared


@dataclass(frozen=True, eq=False)
class Holes:
    """One in each part, around its deepest place. It may cut a narrow part in two."""

    nodes: Array
    clouds: Array  # (node, 6): the source that it takes away there
    owners: Array  # (part, node): 1 for the part that holds it

    @classmethod
    def of(cls, source: Sources) -> "Holes":
        mesh, parts, found = source.mesh, source.parts, [np.empty(0, int)]
        for part in range(len(parts.labels)):
            own = np.flatnonzero(parts.owner == part)
            deepest = own[source.distances_to(parts.owner != part)[own].argmax()]
            order = np.linalg.norm(mesh.points[own] - mesh.points[deepest], axis=1).argsort(kind="stable")
            found.append(own[order[: round(SHARE * len(own))]])
        stride = 1 + sum(map(len, found)) // MOST_NODES
        nodes = np.sort(np.concatenate(found))[::stride]
        loads = stride * mesh.node_areas[nodes] * (source.values[0] - source.values)[source.labels[0, nodes]]
        owners = parts.owner[nodes] == np.arange(len(parts.labels))[:, None]
        return cls(nodes, round_gaussians(mesh.points[nodes], loads, CELL * mesh.spacing**2), owners.astype(np.float32))
