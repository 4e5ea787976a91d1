"""A thin plane between a uniform flow and still air, as around an open jet.

The ray has a leg in each, and crosses where the time is least. Its amplitude is 1 / (4 pi (R + the still leg)).
"""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.media.flow import Flow, convected
from sonoshape.acoustics.media.given import direction, point, refusal
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.settings import Settings

STEPS, SETTLED = 60, 1e-7  # of Newton's method: the most, and their size over the ray's, whose time is then exact


@dataclass(frozen=True, eq=False)
class ShearLayer:
    flow: Flow
    origin: Array
    normal: Array  # into the still air

    def __call__(self, sources: Array, ends: Array, speed: float) -> tuple[Array, Array]:
        steps, mach = ends - sources, self.flow.velocity / speed
        first, last = np.broadcast_arrays((sources - self.origin) @ self.normal, (ends - self.origin) @ self.normal)
        flowing = steps * (first + last <= 0)[..., None]
        crossing = first * last < 0
        share = -np.minimum(first, last)[crossing] / np.abs(last - first)[crossing]
        flowing[crossing] = self._quickest(steps[crossing] * share[:, None], steps[crossing], mach)
        (lengths, reach), still = convected(flowing, mach), np.linalg.norm(steps - flowing, axis=-1)
        return self.flow.spreading(lengths + still, reach + still)

    def _quickest(self, flowing: Array, steps: Array, mach: Array) -> Array:
        """(ray, 3): the leg in the flow, from a first one. The time is convex in it."""
        plane, shrink = np.linalg.svd(self.normal[None])[2][1:], 1 - mach @ mach
        metric, trust = shrink * np.eye(3) + np.outer(mach, mach), np.ones((len(steps), 1))

        def time(leg: Array) -> Array:
            return convected(leg, mach)[0] + np.linalg.norm(steps - leg, axis=1)

        def derivatives(leg: Array, metric: Array) -> tuple[Array, Array]:
            """Of sqrt(leg . metric leg), along the plane."""
            size = np.sqrt(((leg @ metric) * leg).sum(1))[:, None]
            slope = leg @ metric @ plane.T / size
            return slope, ((1 + 1e-9) * plane @ metric @ plane.T - slope[:, None] * slope[..., None]) / size[..., None]

        for _ in range(STEPS):
            (own, own_bend), (still, still_bend) = derivatives(flowing, metric), derivatives(steps - flowing, np.eye(3))
            slope = (own - plane @ mach) / shrink - still
            move = -trust * (np.linalg.solve(own_bend / shrink + still_bend, slope[..., None])[..., 0] @ plane)
            better = (time(flowing + move) < time(flowing))[:, None]
            flowing, trust = flowing + better * move, np.where(better, np.minimum(2 * trust, 1), trust / 4)
            if np.all((move**2).sum(1) < SETTLED**2 * (steps**2).sum(1)):
                break
        return flowing


def with_shear_layer(transfer: Transfer, settings: Settings) -> Transfer:
    layer, key = settings.medium.shear_layer, "medium.shear_layer"
    assert layer is not None
    if not isinstance(transfer.rays, Flow):
        raise refusal(key, "needs medium.flow, the velocity of the jet. Add it, or remove the layer.")
    normal = direction(transfer, settings, key, layer.normal)
    return replace(transfer, rays=ShearLayer(transfer.rays, point(settings, layer.point), normal))
