"""Parallel layers with their own sound speeds and one density: Snell's ray, with no reflections.

With h the depth that a ray crosses of each layer, q its slowness across that layer and q0 that at the source, the
amplitude is the product of 2 q / (q + the next q), over 4 pi q0 sqrt(sum of h / q * sum of h / (q cos^2)).
"""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.media.given import direction, point, refusal, require_free_field
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.settings import Settings

STEPS, SETTLED = 100, 1e-8  # of Newton's method: the most, and the miss over the ray's length


@dataclass(frozen=True, eq=False)
class Layers:
    normal: Array
    heights: Array  # (plane,) m along the normal, ascending
    speeds: Array  # (plane + 1,) m/s; NaN for the medium's own
    dimension: int

    def __call__(self, sources: Array, ends: Array, speed: float) -> tuple[Array, Array]:
        steps, speeds = ends - sources, np.nan_to_num(self.speeds, nan=speed)
        first, last = (own[..., None] for own in np.broadcast_arrays(sources @ self.normal, ends @ self.normal))
        aside = np.linalg.norm(steps - (last - first) * self.normal, axis=-1, keepdims=True)
        home, edges = np.searchsorted(self.heights, first), (np.r_[-np.inf, self.heights], np.r_[self.heights, np.inf])
        depths = np.abs(last.clip(*edges) - first.clip(*edges))
        depths += (np.arange(len(speeds)) == home) * (1e-9 * aside + 1e-100)  # so that a level ray has a layer too
        along, across = _slownesses(depths, speeds, aside)
        lengths = speed * ((along * aside)[..., 0] + (depths * across).sum(-1))

        below, above, passed = across[..., :-1], across[..., 1:], (depths[..., :-1] > 0) & (depths[..., 1:] > 0)
        through = np.where(passed, 2 * np.where(last > first, below, above) / (below + above), 1).prod(-1)
        own = np.take_along_axis(across, home, -1)[..., 0]
        within, beside = (depths / across**3 / speeds**2).sum(-1), (depths / across).sum(-1)
        spreading = lengths / np.sqrt(within * beside) if self.dimension == 3 else np.sqrt(lengths / speed / within)
        return lengths, through * spreading / own


def _slownesses(depths: Array, speeds: Array, aside: Array) -> tuple[Array, Array]:
    """Along the layers, and across each, of the ray that gets so far aside.

    That distance is concave in the ray's tangent in its fastest layer, so Newton's method rises to it from 0.
    """
    fastest, tangent = (speeds * (depths > 0)).max(-1, keepdims=True), np.zeros_like(aside)
    sines, size = speeds / fastest * (depths > 0), aside + depths.sum(-1, keepdims=True)
    for _ in range(STEPS):
        roots = np.sqrt(1 + (1 - sines**2) * tangent**2)
        miss = aside - tangent * (depths * sines / roots).sum(-1, keepdims=True)
        if np.all(np.abs(miss) <= SETTLED * size):
            break
        tangent += miss / (depths * sines / roots**3).sum(-1, keepdims=True)
    secant = np.sqrt(1 + tangent**2)
    return tangent / secant / fastest, roots / secant / speeds


def with_layers(transfer: Transfer, settings: Settings) -> Transfer:
    """A plane gives its speed to the layer that its normal points into, as far as the next plane."""
    given, key = settings.medium.layers or (), "medium.layers"
    require_free_field(transfer, settings, key)
    normals = np.array([direction(transfer, settings, key, layer.normal) for layer in given])
    if np.abs(np.cross(normals, normals[0])).max() > 1e-6:
        raise refusal(key, "has planes that are not parallel. Give them one normal, or its opposite.")
    heights = np.array([point(settings, layer.point) for layer in given]) @ normals[0]
    planes, speeds = np.unique(heights), dict[int, float]()
    for layer, height, facing in zip(given, heights, normals @ normals[0], strict=True):
        index = int(np.searchsorted(planes, height) + (facing > 0))
        if speeds.setdefault(index, layer.sound_speed) != layer.sound_speed:
            raise refusal(key, "gives one layer two sound speeds. Each holds on the side that its normal points to.")
    each = np.array([speeds.get(index, np.nan) for index in range(len(planes) + 1)])
    return replace(transfer, rays=Layers(normals[0], planes, each, transfer.dimension))
