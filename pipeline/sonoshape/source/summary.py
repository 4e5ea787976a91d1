"""The posterior summary of a shape: a probability for each pixel, and its parts with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.further import Further
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import Raster
from sonoshape.interfaces import QUANTILES, Variables
from sonoshape.labelled import labelled
from sonoshape.lazy import cached_property
from sonoshape.source.conditioning import conditioned, scores
from sonoshape.source.further import members_of

SHARED = 0.5  # of the area in doubt: the deviation of an error that a whole outline shares


@dataclass(frozen=True, eq=False)
class Summary:
    pixels: Array  # (field, y, x): members with each label
    doubt: float  # the area that is expected to be wrong, over the source's
    on_rim: Array  # (rim node,): members whose source is there
    labels: Array  # (part,)
    modes: Array  # (member,): 0, or the rival that it stands for
    counts: Array  # (member,): of parts
    areas: Array  # (member,)
    parts: Array  # (member, part, 3): the area and centroid of its share in each part of the mean shape, or zeros

    def with_shared_error(self) -> "Summary":
        """Where the members' nonlinear part cannot be conditioned, it is an error that the whole outline shares."""
        sizes, parts = np.exp(SHARED * self.doubt * scores(len(self.modes))), self.parts.copy()
        parts[..., 0] *= sizes[:, None]
        return replace(self, areas=self.areas * sizes, parts=parts)

    def conditioned(self, products: Array) -> "Summary":
        """The area, and each part that every member of the first mode has. A shift must not make an area negative."""
        held, members = self.modes == 0, len(self.modes)
        found = conditioned(np.column_stack([self.areas, self.parts.reshape(members, -1)]), held, products)
        areas, parts = found[:, 0], found[:, 1:].reshape(self.parts.shape)
        whole = (np.minimum(parts, self.parts)[held, :, :1] > 0).all(0)
        return replace(self, areas=areas.clip(0), parts=np.where(whole, parts, self.parts))

    def with_further(self, mesh: Mesh, further: Sequence[Further]) -> "Summary":
        rng, raster, members = np.random.default_rng(0), Raster.of(mesh, max(self.pixels.shape[1:])), len(self.counts)
        pixels, parts = self.pixels.copy(), [self.parts]
        for part in further:
            shares, drawn = members_of(part, raster, members, rng)
            pixels[0] = np.maximum(pixels[0], members * shares)
            parts.append(drawn[:, None])
        areas = self.areas + sum(own[:, 0, 0] for own in parts[1:])
        labels, counts = np.r_[self.labels, np.ones(len(further), int)], self.counts + len(further)
        return replace(self, pixels=pixels, labels=labels, counts=counts, areas=areas, parts=np.concatenate(parts, 1))

    @cached_property
    def probability(self) -> Array:
        probability = np.empty((len(self.pixels) + 1, *self.pixels.shape[1:]), np.float32)
        probability[1:], probability[0] = self.pixels, len(self.counts)
        for layer in probability[1:]:
            probability[0] -= layer
        probability /= len(self.counts)
        return probability

    def maps(self, mesh: Mesh, values: Array, estimated: Array, amplitude: Array | None) -> Variables:
        """`values` are the given ones, which name the labels."""
        raster, best = Raster.of(mesh, max(self.pixels.shape[1:])), self.probability[0]
        strength = np.full(best.shape, abs(estimated[0]), np.float32)
        for label, layer in enumerate(self.probability[1:], 1):
            np.copyto(strength, abs(estimated[label]), "same_kind", layer > best)
            best = np.maximum(best, layer) if label + 1 < len(estimated) else best
        if amplitude is not None:
            strength *= raster.sampled(amplitude)
        return {
            "value": labelled(("value",), values, "1", "source value"),
            "y": labelled(("y",), raster.y, "m", "y"),
            "x": labelled(("x",), raster.x, "m", "x"),
            "probability": labelled(("value", "y", "x"), self.probability, "1", "probability of each value"),
            "strength": labelled(("y", "x"), strength, "1", "amplitude of the source, on any one scale"),
        }

    def chances(self, values: Array) -> Variables:
        counts = np.bincount(self.counts) / len(self.counts)
        return {
            "count": labelled(("count",), np.arange(len(counts)), "1", "number of parts"),
            "count_probability": labelled(("count",), counts, "1", "probability of that many parts"),
            "part": labelled(("part",), np.arange(len(self.labels)) + 1, "1", "part, largest first"),
            "part_value": labelled(("part",), values[self.labels], "1", "value of the part"),
            "part_probability": labelled(
                ("part",), (self.parts[..., 0] > 0).mean(0), "1", "probability that it exists"
            ),
        }

    def intervals(self) -> Variables:
        """A part's are over the members in which it exists."""
        quantiles = np.full((len(self.labels), len(QUANTILES), 3), np.nan)
        for part, shares in enumerate(self.parts.transpose(1, 0, 2)):
            if shares[:, 0].any():
                quantiles[part] = np.quantile(shares[shares[:, 0] > 0], QUANTILES, axis=0)
        by_part = "part", "quantile"
        return {
            "quantile": labelled(("quantile",), QUANTILES, "1", "quantile"),
            "area": labelled(("quantile",), np.quantile(self.areas, QUANTILES), "m2", "area of the source"),
            "part_area": labelled(by_part, quantiles[..., 0], "m2", "area of the part"),
            "part_x": labelled(by_part, quantiles[..., 1], "m", "x of the part's centroid"),
            "part_y": labelled(by_part, quantiles[..., 2], "m", "y of the part's centroid"),
            "member": labelled(("member",), np.arange(len(self.areas)), "1", "member of the ensemble"),
            "member_area": labelled(("member",), self.areas, "m2", "area of the member's source"),
            "member_part_area": labelled(
                ("member", "part"), self.parts[..., 0], "m2", "area of the part in the member"
            ),
        }
