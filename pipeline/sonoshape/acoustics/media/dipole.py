"""Each point as the derivative of a monopole along a direction n: the kernel's slope, times the ray's cosine to n."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.kernels import Kernel
from sonoshape.acoustics.media.given import direction, refusal
from sonoshape.acoustics.transfer import Rays, Transfer
from sonoshape.arrays import Array
from sonoshape.settings import Settings


@dataclass(frozen=True)
class Slope:
    kernel: Kernel

    def __call__(self, hertz: Array, k: Array, r: Array) -> Array:
        step = 1e-4 / (k.max() + 1 / np.abs(r))
        return (self.kernel(hertz, k, r + step) - self.kernel(hertz, k, r - step)) / (2 * step)


@dataclass(frozen=True, eq=False)
class Directed:
    rays: Rays
    step: Array  # (3,) m: a short one along n

    def __call__(self, sources: Array, ends: Array, speed: float) -> tuple[Array, Array]:
        (behind, _), (ahead, weights) = (self.rays(sources + step, ends, speed) for step in (-self.step, self.step))
        return (behind + ahead) / 2, weights * (behind - ahead) / (2 * np.linalg.norm(self.step))


def with_dipole(transfer: Transfer, settings: Settings) -> Transfer:
    key = "source.dipole"
    step = 1e-6 * transfer.domain.radius * direction(transfer, settings, key, settings.source.dipole or ())
    transfer = replace(transfer, kernel=Slope(transfer.kernel), rays=Directed(transfer.rays, step))
    if np.abs(transfer.paths(transfer.rim)[1]).max() < 1e-4:
        raise refusal(key, "is at right angles to every receiver, so none would hear it. Check its direction.")
    return transfer
