"""A loss along each path that grows as a power of the frequency. It has no dispersion."""

from dataclasses import dataclass, replace

from sonoshape.acoustics.kernels import Kernel
from sonoshape.acoustics.media.given import refusal
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.settings import Attenuation, Settings

MOST_DB = 200.0  # on the shortest path. The squares of a fainter field would leave single precision


@dataclass(frozen=True)
class Lossy:
    kernel: Kernel
    loss: Attenuation

    def decibels(self, hertz: Array, r: Array) -> Array:
        return self.loss.db_per_m * (hertz / self.loss.at) ** self.loss.power * r

    def __call__(self, hertz: Array, k: Array, r: Array) -> Array:
        return self.kernel(hertz, k, r) * 10 ** (-self.decibels(hertz, r) / 20)


def with_attenuation(transfer: Transfer, settings: Settings) -> Transfer:
    assert settings.medium.attenuation is not None
    lossy, top = Lossy(transfer.kernel, settings.medium.attenuation), transfer.frequencies.max()
    if (loss := lossy.decibels(top, transfer.direct(transfer.centre[None]).min())) > MOST_DB:
        advice = "Check that it is in dB for each metre and that `at` is in Hz, or end the band lower."
        raise refusal("medium.attenuation", f"takes {loss:.3g} dB at {top:g} Hz to the nearest receiver. {advice}")
    return replace(transfer, kernel=lossy)
