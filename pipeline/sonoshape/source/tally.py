"""Some members' share of the posterior summary. It stays small: the maps are kept as their steps along each row."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.raster import Raster
from sonoshape.geometry.regions import parts_of
from sonoshape.geometry.sources import Parts, Sources, counted
from sonoshape.source.summary import Summary


@dataclass(frozen=True, eq=False)
class Tally:
    """But for `steps`, the fields are those of `Summary`."""

    steps: sparse.csr_array  # see `Raster.steps`
    fields: int
    on_rim: Array
    labels: Array
    modes: Array
    counts: Array
    areas: Array
    parts: Array

    @classmethod
    def of(cls, sources: Sources, modes: Array, parts: Parts, pixels: int) -> "Tally":
        mesh, phi = sources.mesh, sources.phi
        counts, areas, shares = map(np.array, zip(*(_measured(sources, fields, parts) for fields in phi), strict=True))
        steps, on_rim = Raster.of(mesh, pixels).steps(sources.contours), (labels_of(phi[..., mesh.rim]) > 0).sum(0)
        return cls(steps, phi.shape[1], on_rim, parts.labels, modes, counts, areas, shares)

    def merge(self, other: "Tally") -> "Tally":
        pairs = ((getattr(self, name), getattr(other, name)) for name in ("modes", "counts", "areas", "parts"))
        sums = self.steps + other.steps, self.fields, self.on_rim + other.on_rim
        return Tally(*sums, self.labels, *map(np.concatenate, pairs))

    def summary(self) -> Summary:
        pixels, members = self.steps.toarray().reshape(self.fields, -1, self.steps.shape[1]), len(self.counts)
        np.cumsum(pixels, -1, out=pixels)
        found = pixels[:, pixels.any(0)] if self.fields > 1 else pixels[pixels != 0][None]
        inside = found.sum(0)
        doubt = float((members - np.maximum(members - inside, found.max(0))).sum() / max(inside.sum(), 1))
        return Summary(pixels, doubt, self.on_rim, self.labels, self.modes, self.counts, self.areas, self.parts)


def _measured(sources: Sources, phi: Array, parts: Parts) -> tuple[int, float, Array]:
    """One member's number of parts, area, and shares. A region that joins several parts is split between them."""
    region, sums = parts_of(sources.mesh, phi)
    nodes, shares = np.flatnonzero(region >= 0), np.zeros((len(parts.labels), 3))
    if len(nodes) and len(parts.labels):
        owner, own = parts.owner[nodes], region[nodes]
        overlaps = (owner >= 0) & (labels_of(phi[:, nodes]) == parts.labels[owner])
        touches = np.zeros((len(parts.labels), own.max() + 1), bool)
        touches[owner[overlaps], own[overlaps]] = True
        nearest = np.where(touches[:, own], parts.distances[:, nodes], np.inf).argmin(0)
        shares = ((nearest == np.arange(len(parts.labels))[:, None]) & touches[:, own]) @ sums[nodes]
        shares[:, 1:] /= np.maximum(shares[:, :1], 1e-300)
    return int(counted(region, sums[:, 0], sources.amplitude)[1].sum()), float(sums[:, 0].sum()), shares
