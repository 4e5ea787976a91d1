"""A picture of a source that the data show only by its edges, with its insides filled.

From within its plane, a band of frequencies sees a ring of the source's own spectrum, and nothing of the middle. Total
variation supplies that. It is minimised on pixels, where a sine transform carries each step across the whole domain.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage
from scipy.spatial import distance

from sonoshape.arrays import Array
from sonoshape.geometry.beams import is_one_sided
from sonoshape.geometry.domains import Domain
from sonoshape.geometry.raster import axes_over
from sonoshape.interfaces import Forward
from sonoshape.lazy import cached_property
from sonoshape.observations import Observations, sums_by
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.start import spectra
from sonoshape.start.imaging import RELAXATION, complex_images

PHASE_PER_PIXEL, PIXELS = 2.2, (96, 320)
FOCUS_POINTS = 6000
FAINTEST_EDGE = 0.2  # of the strong ones: total variation takes so much off each
ROUNDS, STEPS = 24, 5  # each round asks the forward model, and then takes so many steps of ADMM
PENALTY = 0.3  # ADMM's


@dataclass(frozen=True, eq=False)
class Picture:
    x: Array
    y: Array
    heights: Array  # (y, x), on any scale
    spectrum: Array  # its value, of which only the phase was fitted
    cost: float


@dataclass(frozen=True, eq=False)
class Filling:
    forward: Forward
    data: Observations
    spectrum: Spectrum
    hertz: Array  # (frequency,)
    domain: Domain
    receivers: Array  # (receiver, 3) m

    @cached_property
    def _k(self) -> Array:
        return self.data.by_frequency(self.forward.wavenumbers)

    @cached_property
    def _levels(self) -> tuple[Array, Array]:
        """(frequency,): the signal's amplitude; and a window, which is near 1 where that is above the noise."""
        data, count = self.data, len(self.hertz)
        own = data.squares(data.values), np.zeros(len(data)) if data.floor is None else data.floor
        power, noise = (ndimage.gaussian_filter1d(np.log(data.by_frequency(p) + 1e-300), count / 24) for p in own)
        power, signal = np.exp(power), np.exp(power) * np.maximum(1 - np.exp(noise - power), 0.05)
        ends = np.sqrt(np.sin(np.pi * np.arange(1, count + 1) / (count + 1)))
        return np.sqrt(signal), ends * signal / (power + 0.003 * signal.max())

    @cached_property
    def fields(self) -> Array:
        """(datum,): the data over |A|, if the source's own spectrum falls as that of edges does."""
        size = np.sqrt(self.data.by_frequency(self.forward.strength)) * (self._k / self._k[-1]) ** -1.5
        return self.data.values * (size / self._levels[0] / size[-1])[self.data.frequency]

    @cached_property
    def weights(self) -> Array:
        """(datum,): on the squared misfits of fields. Every direction counts alike, and a loud receiver less."""
        data, k, strength = self.data, self._k / self._k[-1], self.forward.strength
        bearings = np.angle((self.receivers[:, :2] - self.domain.center) @ (1, 1j))
        crowds = np.exp(-((np.sin(bearings[:, None] - bearings) / 0.15) ** 2)).sum(1)
        weights = (self._levels[1] * k**3 * np.gradient(k))[data.frequency] * strength.mean() / strength
        loudness = data.by_receiver(weights * data.squares(self.fields))
        return weights / (crowds * np.maximum(loudness / (np.quantile(loudness, 0.9) + 1e-300), 1))[data.receiver]

    def turned(self, value: Array) -> Array:
        return self.fields * np.exp(-1j * np.angle(self.spectrum.at(value)))[self.data.frequency]

    def _focused(self) -> list[Array]:
        """Values of the spectrum. Under the right phase, receivers that face each other agree on a real picture."""
        spectrum = self.spectrum
        points = self._points[np.random.default_rng(0).permutation(len(self._points))[:FOCUS_POINTS]]
        own = self.data.frequency[:, None] == np.arange(len(self.hertz))
        sent = self.weights * self.turned(spectrum.initial) * self.forward.wavenumbers**-1.5
        images = complex_images(self.forward, points, own * (sent / np.abs(sent).max())[:, None]).astype(complex)
        squares, found = (images**2).sum(0) / ((np.abs(images) ** 2).sum(0) + 1e-300), []
        for value in spectra.in_focus(spectrum, self.hertz, images, is_one_sided(self.receivers, self.domain.center)):
            left = squares * np.exp(-2j * (spectrum.basis @ (value - spectrum.initial)).imag)
            found.append(spectrum.refitted(value, 0.5j * np.angle(left), 100 * np.abs(left) ** 2 * self._levels[1]))
        return found

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        pixels = int(np.clip(2 * self.domain.radius * self._k[-1] / PHASE_PER_PIXEL, *PIXELS))
        return axes_over(self.domain.bounds, scipy.fft.next_fast_len(pixels, True) - 1)

    @cached_property
    def _inside(self) -> Array:
        return self.domain.signed_distance(np.stack(np.meshgrid(*self._axes), -1)) < 0

    @cached_property
    def _points(self) -> Array:
        return np.stack(np.meshgrid(*self._axes), -1)[self._inside]

    @cached_property
    def _symbols(self) -> tuple[Array, Array]:
        """(y, x), for each sine: of the Laplacian, and of about the misfit's curvature over that."""
        along_y, along_x = np.ix_(*(np.pi * np.arange(1, n + 1) / (n + 1) for n in self._inside.shape))
        waves = np.hypot(along_x, along_y) / np.diff(self._axes[0][:2])
        window = ndimage.maximum_filter1d(np.pad(self._levels[1], 2), 3)
        window = np.interp(waves, np.pad(self._k, 2, "reflect", reflect_type="odd"), window) + 0.02
        return (4 - 2 * np.cos(along_x) - 2 * np.cos(along_y)).astype(np.float32), window.astype(np.float32)

    def _heard(self, heights: Array) -> Array:
        return self.forward.of_points(self._points, heights[self._inside][:, None])[0] / self._unit

    @cached_property
    def _unit(self) -> float:
        return float(np.sqrt(self.forward.strength.mean()))

    def _sent_back(self, fields: Array) -> Array:
        """(y, x): sines."""
        picture = np.zeros(self._inside.shape, np.float32)
        sent = self.weights * fields / self._unit
        picture[self._inside] = self.forward.back_projected(self._points, sent[:, None])[:, 0] / self._nearness
        return _sines(picture)

    @cached_property
    def _nearness(self) -> Array:
        """(point,): what a place near the receivers would gain over the others."""
        gaps = distance.cdist(self._points, self.receivers[:, :2]) + self.domain.radius / 20
        nearness = gaps**-2 @ self.data.by_receiver(self.weights)
        return nearness / np.median(nearness)

    @cached_property
    def _curvature(self) -> float:
        """The least factor on the symbols with which they bound the misfit's, by the power method."""
        bound, size = np.multiply(*self._symbols), 1.0
        sines: Array = np.random.default_rng(0).standard_normal(bound.shape, np.float32)
        for _ in range(6):
            sines = self._sent_back(self._heard(_sines(sines / np.float32(size)))) / bound
            size = float(np.linalg.norm(sines)) + 1e-30
        return 1.2 * size

    def pictures(self) -> list[Picture]:
        """The best first."""
        values, laplacian = self._focused(), self._symbols[0]
        slopes = (np.hypot(*_gradient(_sines(self._sent_back(self.turned(own)) / laplacian))) for own in values)
        scale = self._curvature / (max(np.quantile(own[1:, 1:][self._inside], 0.995) for own in slopes) + 1e-30)
        return sorted((self._picture(own, scale) for own in values), key=lambda own: own.cost)

    def _picture(self, value: Array, scale: float) -> Picture:
        """Each round bounds the misfit by a quadratic that touches it a little beyond the last picture."""
        (laplacian, window), frequency = self._symbols, self.data.frequency
        sines = last = np.zeros_like(laplacian)
        edges = excess = _gradient(sines)
        for done in range(ROUNDS):
            at, last = sines + done / (done + 3) * (sines - last), sines
            heard = self._heard(_sines(at))
            if done % 4 == 3:
                overlaps = sums_by(frequency, self.weights * heard.conj() * self.turned(value))
                trust = 1000 * np.abs(overlaps) / (np.abs(overlaps).sum() + 1e-300)
                value = self.spectrum.refitted(value, 1j * np.angle(overlaps), trust)
            residual = scale * self.turned(value) - heard
            wanted = laplacian * window * at + self._sent_back(residual) / np.float32(self._curvature)
            for _ in range(STEPS):
                sines = (wanted - PENALTY * _sines(_divergence(edges - excess))) / (laplacian * (window + PENALTY))
                heights = _sines(sines)
                ahead = RELAXATION * _gradient(heights) + (1 - RELAXATION) * edges + excess
                excess = ahead * np.minimum(FAINTEST_EDGE / PENALTY / (np.hypot(*ahead) + 1e-9), 1)
                edges = ahead - excess
        sign = 1 if heights.sum() > 0 else -1
        cost = self.weights @ np.abs(residual) ** 2 / self._curvature / 2 + FAINTEST_EDGE * np.hypot(*edges).sum()
        return Picture(*self._axes, sign * heights, self.spectrum.delayed(value, 0, np.pi * (sign < 0)), cost)


def _sines(picture: Array) -> Array:
    """It is its own inverse. The picture is 0 around its box."""
    return scipy.fft.dstn(picture, 1, norm="ortho")


def _gradient(picture: Array) -> Array:
    padded = np.pad(picture, 1)
    return np.array([np.diff(padded, axis=0)[:, :-1], np.diff(padded, axis=1)[:-1]])


def _divergence(slopes: Array) -> Array:
    return np.diff(slopes[0], axis=0)[:, 1:] + np.diff(slopes[1], axis=1)[1:]
