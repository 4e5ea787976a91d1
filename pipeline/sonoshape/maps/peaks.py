"""The peaks that stand clear in the maps of all bands together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain
from sonoshape.geometry.raster import axes_over, spread_over
from sonoshape.lazy import cached_property
from sonoshape.maps.band import BandMap

PER_BEAM, PIXELS = 8, (64, 256)
SADDLE = 0.5  # of the lower of two peaks: above it, they are one
CORE = 0.3  # of a peak's height, down to which it reaches
FAINTEST = 10**-1.8  # of the loudest peak's power
PROMINENT = 0.1  # or of the greatest sum of shares, which a peak in quiet bands may have
LEAST_EVIDENCE = 20.0  # in log likelihood, beyond chance
MOST_PEAKS = 24
COMPACT = 0.22  # of the beam: the root mean square radius of a point's cells


@dataclass(frozen=True, eq=False)
class Peaks:
    maps: Sequence[BandMap]
    x: Array
    y: Array
    picture: Array  # (y, x)
    cores: Array  # (y, x): each pixel's peak, or -1. The loudest is first

    @classmethod
    def of(
        cls,
        maps: Sequence[BandMap],
        powers: Sequence[Array],
        averages: float,
        domain: Domain,
        per_beam: float = 1,
        least: float = LEAST_EVIDENCE,
    ) -> "Peaks":
        """`powers` (frequency,) of each map are what its shares are of, in any one unit.

        `per_beam` is the evidence that chance gives a square of the beam's width, and a peak needs `least` beyond that.
        """
        pixels = PER_BEAM * 2 * domain.radius / min(own.beam for own in maps)
        x, y = axes_over(domain.bounds, int(np.clip(pixels, *PIXELS)))
        picture = sum(spread_over(own.cells[own.inside], own.strengths[own.inside], own.blur, x, y) for own in maps)
        found = cls(maps, x, y, np.asarray(picture), _cores(np.asarray(picture)))
        shares = found.totals([own.shares.sum(0) for own in maps], 0)
        beyond_chance = [averages * own.evidence - per_beam * (own.spacing / own.beam) ** 2 for own in maps]
        clear = found.totals(beyond_chance, 0) > least
        loudness = found.totals([power @ own.shares for power, own in zip(powers, maps, strict=True)], 0)
        loud = (shares > PROMINENT * shares.max(initial=0)) | (loudness > FAINTEST * loudness.max(initial=0))
        kept = [peak for peak in np.argsort(-shares, kind="stable") if loud[peak] and clear[peak]][:MOST_PEAKS]
        numbers = np.full(len(shares) + 1, -1)
        numbers[kept] = np.arange(len(kept))
        return replace(found, cores=numbers[found.cores])

    @property
    def count(self) -> int:
        return int(self.cores.max()) + 1

    @property
    def over_haze(self) -> Array:
        """(peak,): the share of it that stands above the picture's median, which noise raises everywhere."""
        heights = ndimage.mean(self.picture, self.cores, np.arange(self.count))
        return 1 - np.median(self.picture) / np.asarray(heights)

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        """(y, x): the nearest peak, and how far away it is."""
        gaps, nearest = ndimage.distance_transform_edt(self.cores < 0, self.x[1] - self.x[0], return_indices=True)
        return self.cores[tuple(nearest)], gaps

    def _pixels(self, points: Array) -> tuple[Array, ...]:
        pairs = zip(points.T[::-1], (self.y, self.x), strict=True)
        return tuple(np.rint(np.interp(own, axis, np.arange(len(axis)))).astype(int) for own, axis in pairs)

    def at(self, points: Array) -> Array:
        """(point,): the peak in whose core it lies, or -1."""
        return self.cores[self._pixels(points)]

    def among(self, points: Array) -> list[tuple[Array, Array]]:
        """For each peak: the points in its core, or else the nearest, and the picture there."""
        cores, heights = self.at(points), self.picture[self._pixels(points)]
        nearest = np.linalg.norm(self.centres[:, None] - points, axis=-1).argmin(1)
        held = [np.flatnonzero(cores == peak) for peak in range(self.count)]
        held = [own if len(own) else nearest[[peak]] for peak, own in enumerate(held)]
        return [(own, heights[own] + 1e-300) for own in held]

    def owners(self, band: BandMap, reach: float = 0.5) -> Array:
        """(cell,): the peak that lies within so many beams of it, or -1."""
        nearest, gaps = (own[self._pixels(band.cells)] for own in self._nearest)
        return np.where(band.inside & (gaps <= max(reach * band.beam, band.spacing / 2)), nearest, -1)

    def totals(self, values: Sequence[Array], reach: float) -> Array:
        """(peak,): the sums of a value that each map's cells have."""
        pairs = zip(self.maps, values, strict=True)
        return np.sum([np.bincount(self.owners(band, reach) + 1, own, self.count + 1)[1:] for band, own in pairs], 0)

    @cached_property
    def spectra(self) -> Array:
        """(peak, frequency): its share of the power."""
        return np.hstack([(self.owners(own) == np.arange(self.count)[:, None]) @ own.shares.T for own in self.maps])

    @cached_property
    def _weights(self) -> list[Array]:
        """A sharper map says more of a place."""
        return [own.shares.sum(0) / own.beam**2 for own in self.maps]

    @cached_property
    def centres(self) -> Array:
        """(peak, 2)"""
        moments = (
            [own * band.cells[:, axis] for own, band in zip(self._weights, self.maps, strict=True)] for axis in (0, 1)
        )
        return np.column_stack([self.totals(own, 0.5) / self.totals(self._weights, 0.5) for own in moments])

    @cached_property
    def compact(self) -> Array:
        """(peak,) bool: whether it is far narrower than the beam, every way."""
        centres, squares = np.vstack([self.centres, (0, 0)]), []
        for own, band in zip(self._weights, self.maps, strict=True):
            gaps = ((band.cells - centres[self.owners(band)]) ** 2).sum(1)
            squares.append(own * gaps / max(band.beam, 3 * band.spacing) ** 2)
        return self.totals(squares, 0.5) / self.totals(self._weights, 0.5) < COMPACT**2


def _cores(picture: Array) -> Array:
    """Each pixel belongs to the peak that it rises to. Two peaks with a high saddle between them are joined."""
    heights, places = picture.ravel(), np.arange(picture.size).reshape(picture.shape)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(places, 1, "edge"), (3, 3)).reshape(-1, 9)
    top = np.take_along_axis(around, heights[around].argmax(1)[:, None], 1)[:, 0]
    for _ in range(int(np.log2(picture.size))):
        top = top[top]
    saddles = np.minimum(heights[around], heights[:, None])
    pixels, sides = np.nonzero((top[around] < top[:, None]) & (saddles > 1e-4 * heights.max()))
    order, joined = np.argsort(-saddles[pixels, sides], kind="stable"), np.arange(picture.size)
    pairs = np.column_stack([top[pixels], top[around[pixels, sides]]])[order]
    for first in np.sort(np.unique(pairs, axis=0, return_index=True)[1]):
        lower, higher = sorted(joined[pairs[first]], key=lambda pixel: heights[pixel])
        if saddles[pixels[order[first]], sides[order[first]]] > SADDLE * heights[lower]:
            joined[joined == lower] = higher
    top = joined[top]
    held = (heights > CORE * heights[top]) & (heights[top] > 1e-3 * heights.max())
    return (np.unique(np.r_[-1, np.where(held, top, -1)], return_inverse=True)[1][1:] - 1).reshape(picture.shape)
