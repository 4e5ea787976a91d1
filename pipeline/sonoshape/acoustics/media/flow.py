"""A uniform flow. With M its velocity over the sound speed, and d the step from the source to the receiver:

R^2 = (M . d)^2 + (1 - M^2) d . d,      length = (R - M . d) / (1 - M^2),      amplitude = 1 / (4 pi R)
"""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.media.given import refusal, require_free_field, vector
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.settings import Settings


def convected(steps: Array, mach: Array) -> tuple[Array, Array]:
    """The length and R."""
    along, shrink = steps @ mach, 1 - mach @ mach
    reach = np.sqrt(along**2 + shrink * (steps**2).sum(-1))
    return (reach - along) / shrink, reach


@dataclass(frozen=True, eq=False)
class Flow:
    velocity: Array  # (3,) m/s
    dimension: int

    def __call__(self, sources: Array, ends: Array, speed: float) -> tuple[Array, Array]:
        return self.spreading(*convected(ends - sources, self.velocity / speed))

    def spreading(self, lengths: Array, reach: Array) -> tuple[Array, Array]:
        """Rays whose amplitude is the free field's at the distance `reach`."""
        return lengths, (lengths / np.maximum(reach, 1e-300)) ** ((self.dimension - 1) / 2)


def with_flow(transfer: Transfer, settings: Settings) -> Transfer:
    medium, key = settings.medium, "medium.flow"
    assert medium.flow is not None
    require_free_field(transfer, settings, key)
    velocity, slowest = vector(transfer, settings, key, medium.flow), min(medium.sound_speed_range or [np.inf])
    if (speed := np.hypot.reduce(velocity)) >= min(slowest, medium.sound_speed):
        raise refusal(key, f"is {speed:g} m/s, which is not below the sound speed. Give a subsonic velocity, in m/s.")
    return replace(transfer, rays=Flow(velocity, transfer.dimension)) if speed or medium.shear_layer else transfer
