"""What the final members say of the shape: a probability for each pixel, and its parts with their intervals."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.contours import labels_of
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import pixel_axes
from sonoshape.geometry.regions import parts_of, pixel_counts
from sonoshape.labelled import Labelled, labelled

QUANTILES = np.array([0.05, 0.5, 0.95])
LEAST_NARROWED = 32
STRAY, STRAY_MISFIT = 3.0, 10.0  # a member this much further from the data than the usual one has a stray island
SPECK = 0.01  # a region under this share of the source's area is not counted as a part


@dataclass(frozen=True, eq=False)
class Census:
    pixels: Array  # (field, y, x): members with each label
    on_rim: Array  # (rim node,): members whose source is there
    areas: Array  # (member,)
    counts: Array  # (member,): of parts
    parts: Array  # (member, part, 3): area, and area times centroid, of what matches each part of the mean shape
    labels: Array  # (part,)

    @classmethod
    def of(cls, mesh: Mesh, mean: Array, phi: Array, pixels: int) -> "Census":
        owner, sums = parts_of(mesh, mean)
        order = [part for part in np.argsort(-sums[:, 1], kind="stable") if sums[part, 1] > SPECK * sums[:, 1].sum()]
        labels, regions = sums[order, 0], [np.flatnonzero(owner == part) for part in order]
        areas, counts, parts = np.zeros(len(phi)), np.zeros(len(phi), int), np.zeros((len(phi), len(order), 3))
        for member, fields in enumerate(phi):
            owner, sums = parts_of(mesh, fields)
            areas[member] = sums[:, 1].sum()
            counts[member] = (sums[:, 1] > SPECK * areas[member]).sum()
            for part, (label, nodes) in enumerate(zip(labels, regions, strict=True)):
                touched = np.unique(owner[nodes])
                found = sums[touched[touched >= 0]]
                parts[member, part] = found[found[:, 0] == label, 1:].sum(0)
        on_rim = (labels_of(phi[..., mesh.rim]) > 0).sum(0)
        return cls(pixel_counts(mesh, phi, pixels), on_rim, areas, counts, parts, labels.astype(int))

    def merge(self, other: "Census") -> "Census":
        by_member = (
            np.concatenate([getattr(self, name), getattr(other, name)]) for name in ("areas", "counts", "parts")
        )
        return Census(self.pixels + other.pixels, self.on_rim + other.on_rim, *by_member, self.labels)  # type: ignore[call-arg]

    def narrowed(self, pressure: Array, freedom: float) -> "Census":
        """Narrow the figures by what the data fix. `pressure` (member, row) is whitened, and of the first members.

        In a posterior no combination of the data varies by more than its noise. Gaussian members can, through the
        level map's curvature, and their areas then scatter too widely. Such combinations are scaled back, to a limit
        that allows for a finite ensemble's chance variation.
        """
        if len(pressure) < LEAST_NARROWED:
            return self
        misfits = ((pressure - np.median(pressure, 0)) ** 2).sum(1)
        kept = np.flatnonzero(misfits <= np.median(misfits) * STRAY + STRAY_MISFIT)
        gaps, count = pressure[kept] - pressure[kept].mean(0), len(kept)
        variances, patterns = np.linalg.eigh(gaps @ gaps.T / count)
        limit = 1.5 + 3 * freedom / count
        removed = (patterns * (1 - np.sqrt(limit / np.maximum(variances, limit)))) @ patterns.T
        areas, parts = self.areas[kept], self.parts[kept]
        moved = np.where(parts[..., :1] > 0, parts - np.tensordot(removed, parts, 1), 0)
        return replace(self, areas=(areas - removed @ areas).clip(0), parts=moved)

    def probability(self) -> Array:
        probability = np.empty((len(self.pixels) + 1, *self.pixels.shape[1:]), np.float32)
        probability[1:], probability[0] = self.pixels, len(self.counts) - self.pixels.sum(0, dtype=np.int32)
        probability /= len(self.counts)
        return probability

    def variables(self, mesh: Mesh, values: Array) -> dict[str, Labelled]:
        x, y = pixel_axes(mesh.center, mesh.radius, self.pixels.shape[-1])
        exists, counts = self.parts[..., 0] > 0, np.bincount(self.counts) / len(self.counts)
        area, part_x, part_y = np.reshape(
            [_intervals(self.parts[there, part]) for part, there in enumerate(exists.T)], (-1, 3, len(QUANTILES))
        ).transpose(1, 0, 2)
        by_part = "part", "quantile"
        return {
            "value": labelled(("value",), values, "1", "source value"),
            "y": labelled(("y",), y, "m", "y"),
            "x": labelled(("x",), x, "m", "x"),
            "quantile": labelled(("quantile",), QUANTILES, "1", "quantile"),
            "probability": labelled(("value", "y", "x"), self.probability(), "1", "probability of each value"),
            "area": labelled(("quantile",), np.quantile(self.areas, QUANTILES), "m2", "area of the source"),
            "count": labelled(("count",), np.arange(len(counts)), "1", "number of parts"),
            "count_probability": labelled(("count",), counts, "1", "probability of that many parts"),
            "part": labelled(("part",), np.arange(len(area)) + 1, "1", "part, largest first"),
            "part_value": labelled(("part",), values[self.labels], "1", "value of the part"),
            "part_probability": labelled(("part",), exists.mean(0), "1", "probability that the part exists"),
            "part_area": labelled(by_part, area, "m2", "area of the part"),
            "part_x": labelled(by_part, part_x, "m", "x of the part's centroid"),
            "part_y": labelled(by_part, part_y, "m", "y of the part's centroid"),
        }


def _intervals(sums: Array) -> Array:
    """(3, quantile): of area, x and y, over the members in which a part exists."""
    if not len(sums):
        return np.full((3, len(QUANTILES)), np.nan)
    return np.quantile(np.column_stack([sums[:, 0], sums[:, 1:] / sums[:, :1]]), QUANTILES, axis=0).T
