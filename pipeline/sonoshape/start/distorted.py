"""A picture of a scatterer by the distorted Born iteration, which hops from low frequencies to high.

Each step linearises the field about the picture so far, and solves the convex problem of `imaging`. A soft obstacle
is pictured as a lossy barrier.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.scattering.nodal import nodal_fields
from sonoshape.acoustics.scattering.views import Views
from sonoshape.acoustics.volume import VolumeOperator
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.observations import Observations
from sonoshape.start.imaging import CoarseImager, Imager

HOP = 1.5  # the ratio of one band's top frequency to the last one's
FIRST_BAND = 2.0  # as k * radius within the material, at least
FREQUENCIES, DATA = 4, 1000  # of one band: the most, but for frequencies that have few data
STEPS, ADMM_STEPS = 10, 30  # the most in one band; and in one step
GAIN, LAST_GAIN = 0.85, 0.97  # a band ends when a step leaves more than this share of the misfit
MODEL_ERROR = 0.3  # taken as noise, as a share of the data


@dataclass(frozen=True)
class Material:
    """What a picture of 1 stands for: k^2 times its contrast is `contrast` k^2 + `barrier` / spacing^2."""

    contrast: float = 0.0
    barrier: complex = 0.0
    smoothing: float = 1.0  # a factor on the total variation
    haze: float = 0.0  # ADMM's threshold on any material at all
    hops: bool = True


# Total variation fills what no wave reaches, and long waves do not enter a cavity. A shell is spared both.
BLOCK = Material(barrier=1j - 1, smoothing=0.3)
SHELL = Material(barrier=1j - 1.3, smoothing=0.1, haze=0.15, hops=False)


@dataclass(frozen=True, eq=False)
class Picture:
    source: Array  # (node,), of the material
    imager: Imager  # linearised near it, for the last band
    target: Array  # what the imager's fields should be


def noise_of(data: Observations) -> Array:
    """(datum,): the variance of each part."""
    return MODEL_ERROR**2 * data.power[data.frequency] + (0 if data.floor is None else data.floor)


def band_of(k: Array, top: float, size: int = 1) -> Array:
    """Some of the data whose wavenumbers `k` are up to `top`, or else those of the lowest."""
    tones = np.unique(k)
    count = size * max(FREQUENCIES, DATA * len(tones) // len(k) // 2)
    chosen = np.linspace(max(int((tones <= top).sum()) - 1, 0), 0, count).round().astype(int)
    return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(np.isin(k, tones[chosen])))[: size * DATA])


@dataclass(frozen=True, eq=False)
class DistortedBorn:
    mesh: Mesh
    views: Views
    data: Observations
    factor: Array  # (datum,): A(k)
    material: Material
    bounds: tuple[float, float]

    def _bands(self, top: float) -> Iterator[tuple[Array, float]]:
        """The data of each hop, and the gain at which it ends."""
        k, first = self.views.k, FIRST_BAND / self.mesh.radius / np.sqrt(1 + self.material.contrast)
        final, reach = k[k <= top].max(initial=k.min()), max(first, k.min())
        while self.material.hops and reach < final:
            yield (kept := band_of(k, reach)), GAIN
            reach = max(1.001 * HOP * k[kept].max(), k[k > reach].min())
        yield band_of(k, final, 1 if self.material.hops else 2), LAST_GAIN

    def picture(self, top: float, source: Array) -> Picture:
        """From the wavenumbers up to `top`, and a first picture (node,)."""
        material, pictures = self.material, None
        for kept, gain in self._bands(top):
            views, before, least = self.views.selected(kept), source, np.inf
            potentials = material.contrast * views.k**2 + material.barrier / self.mesh.spacing**2
            unit = np.sqrt(noise_of(self.data)[kept]) * material.smoothing
            weights = np.abs(self.factor[kept]) / unit
            data = self.data.values[kept] * np.exp(-1j * np.angle(self.factor[kept])) / unit
            for _ in range(STEPS):
                field, derivative = nodal_fields(self.mesh, views, source, potentials)
                residual = data - weights * field
                squares = self.data.squares(residual * material.smoothing)
                misfit = np.log1p(squares).mean()
                if misfit > least / gain:
                    source = (source + before) / 2
                    continue
                if misfit > gain * least:
                    break
                imager = CoarseImager(self.mesh, VolumeOperator(self.mesh, derivative), weights, 0.0, self.bounds)
                imager.haze = np.float64(material.haze)
                target = residual + imager.fields(source[:, None])[0]
                trust = np.minimum(4 * max(np.median(squares), 1) / (squares + 1e-30), 1)
                pictures = replace(pictures or imager.blank(1), source=source[:, None])
                pictures = imager.improved(pictures, target[None], trust[None], ADMM_STEPS)
                before, least, source = source, misfit, pictures.source[:, 0]
        return Picture(source, imager, target)
