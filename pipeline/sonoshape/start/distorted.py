"""A picture of a scatterer by the distorted Born iteration, which hops from low frequencies to high.

Each step linearises the field about the picture so far, and solves the convex problem of `imaging`. A soft obstacle
is pictured as a conductor, whose contrast is imaginary.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonoshape.acoustics.scattering.nodal import nodal_fields
from sonoshape.acoustics.scattering.views import Views
from sonoshape.acoustics.volume import VolumeOperator
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.observations import Observations
from sonoshape.start.imaging import CoarseImager, Imager

HOP = 1.5  # the ratio of one band's top frequency to the last one's
FIRST_BAND = 2.0  # as k * radius, at least
MOST_FREQUENCIES, MOST_DATA = 4, 1200  # of one step
STEPS, ADMM_STEPS = 6, 30  # the most in one band; and in one step
GAIN = 0.85  # a band ends when a step leaves more than this share of the squared misfit
MODEL_ERROR = 0.3  # taken as noise, as a share of the data
CONDUCTANCE = 4.0  # k^2 times the contrast of a soft obstacle's picture, over i / spacing^2


@dataclass(frozen=True, eq=False)
class Picture:
    source: Array  # (node,), in the `unit`
    kept: Array  # the data of its last band
    imager: Imager  # linearised there
    target: Array  # (datum kept,): what the imager's fields should be


@dataclass(frozen=True, eq=False)
class DistortedBorn:
    mesh: Mesh
    views: Views
    data: Observations
    factor: Array  # (datum,): A(k)
    unit: float | None  # the contrast of a picture of 1. None: a soft obstacle
    bounds: tuple[float, float]

    @cached_property
    def noise(self) -> Array:
        """(datum,): the variance of each part."""
        data = self.data
        return MODEL_ERROR**2 * data.power[data.frequency] + (0 if data.floor is None else data.floor)

    def bands(self, top: float) -> Iterator[Array]:
        """The data of each hop up to this wavenumber."""
        k, last = np.unique(self.views.k), -1
        final, reach = max(int((k <= top).sum()) - 1, 0), max(FIRST_BAND / self.mesh.radius, k[0])
        while last < final:
            last = int(np.clip(np.searchsorted(k, reach * 1.001) - 1, last + 1, final))
            count = max(MOST_FREQUENCIES, MOST_DATA * len(k) // len(self.data) // 2)
            kept = np.flatnonzero(np.isin(self.views.k, k[np.linspace(last, 0, count).round().astype(int)]))
            yield np.sort(np.random.default_rng(0).permutation(kept)[:MOST_DATA])
            reach = HOP * k[last]

    def picture(self, top: float) -> Picture:
        pictures, source = None, np.zeros(len(self.mesh.points), np.float32)
        for kept in self.bands(top):
            views, before, least = self.views.selected(kept), source, np.inf
            weights = np.abs(self.factor[kept]) / np.sqrt(self.noise[kept])
            data = self.data.values[kept] * np.exp(-1j * np.angle(self.factor[kept])) / np.sqrt(self.noise[kept])
            for _ in range(STEPS):
                field, derivative = nodal_fields(self.mesh, views, source, self._potentials(views.k))
                residual = data - weights * field
                squares = self.data.squares(residual)
                misfit = float(np.log1p(squares).mean())
                if misfit > least / GAIN:
                    source = (source + before) / 2
                    continue
                if misfit > GAIN * least:
                    break
                imager = CoarseImager(self.mesh, VolumeOperator(self.mesh, derivative), weights, 0.0, self.bounds)
                target = residual + imager.fields(source[:, None])[0]
                trust = np.minimum(4 * max(np.median(squares), 1) / (squares + 1e-30), 1)
                pictures = replace(pictures or imager.blank(1), source=source[:, None])
                pictures = imager.improved(pictures, target[None], trust[None], ADMM_STEPS)
                before, least, source = source, misfit, pictures.source[:, 0]
        return Picture(source, kept, imager, target)

    def _potentials(self, k: Array) -> Array:
        return np.full(len(k), 1j * CONDUCTANCE / self.mesh.spacing**2) if self.unit is None else self.unit * k**2
