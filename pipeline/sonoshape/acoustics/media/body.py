"""A cylinder along z with a sound speed of its own. Rays stay straight: only their times change."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.media.given import require_free_field
from sonoshape.acoustics.transfer import Transfer, straight
from sonoshape.arrays import Array
from sonoshape.settings import Body, Settings


@dataclass(frozen=True)
class ThroughBody:
    body: Body

    def __call__(self, sources: Array, ends: Array, speed: float) -> tuple[Array, Array]:
        start, steps = sources[..., :2] - self.body.center, (ends - sources)[..., :2]
        squares = (steps**2).sum(-1) + (1e-12 * self.body.radius) ** 2
        nearest = -(start * steps).sum(-1) / squares  # to the axis, as a share of the ray
        half = np.sqrt(np.maximum(nearest**2 + (self.body.radius**2 - (start**2).sum(-1)) / squares, 0))
        inside = (nearest + half).clip(0, 1) - (nearest - half).clip(0, 1)
        lengths, weights = straight(sources, ends, speed)
        return lengths * (1 + inside * (speed / self.body.sound_speed - 1)), weights


def with_body(transfer: Transfer, settings: Settings) -> Transfer:
    assert settings.medium.body is not None
    require_free_field(transfer, settings, "medium.body")
    return replace(transfer, rays=ThroughBody(settings.medium.body))
