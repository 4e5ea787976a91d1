"""Members for the parts that stand beside the level set, and the maps that they make."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy import ndimage, special

from sonoshape.arrays import Array
from sonoshape.geometry.further import Further, MappedPart, PlainPart, PointSource
from sonoshape.geometry.raster import Raster
from sonoshape.source.outlines import alike_outlines

DRAWN = 64  # members, that make the map of a plain part
LEVELS = 0.15, 0.7  # of a mapped part's peak, between which its outline lies


def members_of(part: Further, raster: Raster, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The share of them (y, x) that have each pixel, and each one's area and centroid (member, 3)."""
    draws = rng.standard_normal(((count + 1) // 2, len(part.entries) if isinstance(part, PlainPart) else 2))
    return DRAWERS[type(part)](part, raster, (np.arange(count) + 0.5) / count, np.concatenate([draws, -draws])[:count])


def _dot(point: PointSource, raster: Raster, ranks: Array, draws: Array) -> tuple[Array, Array]:
    """A place from its Gaussian, and an area up to its bound."""
    squares = (raster.x - point.place[0]) ** 2 + (raster.y[:, None] - point.place[1]) ** 2
    places = point.place + draws @ np.linalg.cholesky(point.covariance).T
    shares = (1 - squares / max(point.size / 2, 3 * raster.step) ** 2).clip(0)
    return shares, np.column_stack([np.pi / 4 * point.size**2 * ranks, places])


def _plain(part: PlainPart, raster: Raster, ranks: Array, draws: Array) -> tuple[Array, Array]:
    """Its width is kept positive, and is drawn as at least three pixels."""
    drawn, deviation = part.entries + draws @ np.linalg.cholesky(part.covariance).T, part.covariance[-1, -1] ** 0.5
    mean, is_disc = max(part.entries[-1], 0), len(part.entries) == 3
    widths = np.sqrt(mean - deviation * special.ndtri(ranks * special.ndtr(mean / deviation)))
    centres, halves = drawn[:, :2] @ (1, 1j), widths if is_disc else drawn[:, 2:4] @ (1, 1j)
    outlines = alike_outlines(is_disc, min(part.beam / (2 * np.abs(halves).mean()), 1), len(ranks))
    pixels = (raster.x + 1j * raster.y[:, None]).astype(np.complex64)
    reach = np.abs(centres - centres[0]) + 3 * np.maximum(np.abs(halves), widths)
    near = np.abs(pixels - centres[0]) < reach.max() + 3 * raster.step
    shares, some = np.zeros(pixels.shape, np.float32), np.linspace(0, len(ranks) - 1, DRAWN).astype(int)
    for index in some:
        own = (pixels[near] - centres[index]) * np.abs(halves[index]) / halves[index]
        sides = np.maximum([np.abs(halves[index]), widths[index]], 1.5 * raster.step)
        shares[near] += shapely.contains_xy(outlines[index], own.real / sides[0], own.imag / sides[1])
    return shares / DRAWN, np.column_stack([shapely.area(outlines) * widths * np.abs(halves), drawn[:, :2]])


def _contours(part: MappedPart, raster: Raster, ranks: Array, draws: Array) -> tuple[Array, Array]:
    """Each member cuts the picture at a level of its own, and the blur's share of that area may be empty."""
    picture = part.picture(raster.x, raster.y)
    shares = (np.log(picture / picture.max() / LEVELS[0] + 1e-30) / np.log(LEVELS[1] / LEVELS[0])).clip(0, 1)
    rows, columns = np.nonzero(shares)
    order = np.argsort(-shares[rows, columns], kind="stable")
    counts = np.searchsorted(-shares[rows, columns][order], -ranks)
    places = np.cumsum(np.column_stack([raster.x[columns], raster.y[rows]])[order], 0)[counts - 1] / counts[:, None]
    areas, depth = counts * raster.step**2, ndimage.distance_transform_edt(shares > 0.5, raster.step).max()
    areas = areas * (1 - ranks * min(2 * part.blur / depth, 1) ** 2)
    return shares, np.column_stack([areas, part.centre + places - np.median(places, 0) + draws * part.blur / 2])


DRAWERS: dict[type, Callable[..., tuple[Array, Array]]] = {PointSource: _dot, PlainPart: _plain, MappedPart: _contours}
