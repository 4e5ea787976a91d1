"""Initial guesses of a coherent source: convex pictures from the lower frequencies, alternated with the spectrum.

The level-set fit has local minima, such as an empty domain or a part of the wrong sign. This starts it near the right
one. The filter forgets its start, so the data are not counted twice.
"""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Forward
from sonoshape.likelihood.noise import infer_noise
from sonoshape.observations import Observations, sums_by
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.start import spectra
from sonoshape.start.imaging import Imager, Pictures

MODEL_ERROR, BLIND_ERROR = 0.1, 0.3  # taken as noise, as shares of the data
STRETCHES = np.array([1.0, 1.3, 1.8, 2.6])  # total variation flattens small parts, so their contrast is restored
FAINTEST = np.array([0.15, 0.35])  # of a shaded shape's amplitude, over its greatest
HAZE = 0.08  # under an unknown gain, a faint source everywhere would otherwise cost nothing
OUTLINE_COST = 3.0  # in log posterior, for each resolvable stretch of boundary
SHADING_COST = 0.02  # in log posterior, for each datum


@dataclass(frozen=True, eq=False)
class Candidate:
    mesh: Mesh
    source: Array  # (node,): to be rounded to the nearest value
    amplitude: Array | None  # (node,)
    spectrum: Array  # its value
    predicted: Array  # (datum,), of the rounded source
    resolution: float  # m
    cost: float  # minus the log posterior, roughly
    unexplained: float  # the share of the data's power that is left, beyond the given noise


class Search:
    """Candidates for the spectrum, each with its picture. Fields here are weighted, and have A(k) divided out."""

    def __init__(
        self,
        mesh: Mesh,
        forward: Forward,
        data: Observations,
        spectrum: Spectrum,
        values: Array,
        ends: Array,
        shaded: bool,
    ):
        """`ends` are the least and the greatest that the values may be. If `shaded`, the amplitude may vary."""
        self.mesh, self.data, self.spectrum, self.shaded = mesh, data, spectrum, shaded
        self.contrast, self.blind = float(np.ptp(values)), spectrum.has_gain
        self.values, self.bounds = values / self.contrast, (ends[0] / self.contrast, ends[1] / self.contrast)
        self.k, self.strength, self.power = forward.wavenumbers, forward.strength, data.power[data.frequency]
        self.noise = (MODEL_ERROR if data.floor is not None else BLIND_ERROR) ** 2 * self.power
        self.noise = self.noise + (0 if data.floor is None else data.floor)
        if self.blind:  # the scale is open, so only the sign is bounded
            self.bounds = 0.0 if ends[0] >= 0 else -np.inf, 0.0 if ends[1] <= 0 else np.inf
            self.weights = 1 / (BLIND_ERROR * self._typical(mesh.radius / 5)[data.frequency])
        else:
            self.weights = np.abs(spectrum.known[data.frequency]) / np.sqrt(self.noise)
        self.imager = Imager(mesh, forward, self.weights * self.contrast)
        self.resolution = max(np.pi / self.k.max(), 1.5 * mesh.spacing)

    def _typical(self, radius: float) -> Array:
        """(frequency,): the size of each part of a disc's field."""
        return (
            np.sqrt(self.data.by_frequency(self.strength * spectra.disc_like(self.k, radius) ** 2) / 2) * self.contrast
        )

    def candidates(self, hertz: Array, first_band: float) -> list[Candidate]:
        """The best few, in order. Free phases start below the wavenumber `first_band`."""
        data, spectrum = self.data, self.spectrum
        loudness = (
            data.squares(data.values) / self.power * data.by_frequency(self.strength)[data.frequency] / self.strength
        )
        trust = 1 / np.maximum(np.maximum(data.by_receiver(loudness) / 2.5, 1)[data.receiver], loudness / 10) ** 2
        values = self._first_spectra(trust, hertz)
        trusts, pictures = np.tile(trust, (len(values), 1)), self.imager.blank(len(values), self.values[0])
        rounds = 14 if spectrum.free_phase else 9 if len(spectrum.initial) else 3
        for done in range(rounds):
            pictures, fields = self._pictures(pictures, values, trusts * self._entered(first_band, done / rounds))
            shapes = self._best_shapes(pictures.source, values, trusts)
            kept = max(3, 2 * len(shapes) // 3) if done > 3 * spectrum.free_phase else len(shapes)
            order = np.argsort([shape.cost for shape in shapes], kind="stable")[:kept]
            trusts = np.array([self._trust(fields[i], values[i], shapes[i]) for i in order])
            values, pictures = [shapes[i].spectrum for i in order], pictures.keep(order)
        return [shapes[i] for i in order]

    def _entered(self, first: float, progress: float) -> Array:
        """Free phases come from the picture so far, which can be trusted only a little beyond its own band."""
        return 1 / (1 + (self.k / (first * max(self.k.max() / first, 1) ** (1.5 * progress))) ** 8)

    def _first_spectra(self, trust: Array, hertz: Array) -> list[Array]:
        spectrum, values, frequency = self.spectrum, [self.spectrum.initial], self.data.frequency
        if not len(spectrum.initial):
            return values
        if self.blind:
            magnitudes = [np.sqrt(self.data.power) / self._typical(self.mesh.radius / share) for share in (4, 12)]
            values = [spectra.with_magnitude(spectrum, values[0], magnitude) for magnitude in magnitudes]
        images = self.imager.by_frequency(trust * self._data(values[0]), frequency)
        if not spectrum.free_phase:
            return [
                value
                for start in values
                for value in spectra.with_phases(spectrum, start, hertz[: images.shape[1]], images)
            ]
        jumps = self.values[1:] - self.values[0]
        fields = self.imager.fields(self.values[0] + spectra.blobs(images, self.mesh) * jumps[abs(jumps).argmax()])
        turns = [np.angle(sums_by(frequency, trust * field.conj() * self._data(values[0]))) for field in fields]
        return [spectrum.refitted(value, 1j * turn, np.full(len(turn), 1e-2)) for value in values for turn in turns]

    def _factor(self, value: Array) -> Array:
        """(datum,): from a weighted field to the data."""
        return self.spectrum.at(value)[self.data.frequency] / np.where(self.weights > 0, self.weights, 1)

    def _data(self, value: Array) -> Array:
        factor = self._factor(value)
        return self.data.values / np.where(factor == 0, np.inf, factor)

    def _pictures(self, pictures: Pictures, values: list[Array], trusts: Array) -> tuple[Pictures, Array]:
        """A distrusted datum is replaced by the picture's own, which reweights it without a new factorisation."""
        data, scale = np.array([self._data(value) for value in values]), 1.0
        if self.blind:  # to the size that the total variation's weight was chosen for
            energy = (trusts * self.data.squares(data)).sum(1, keepdims=True) + 1e-300
            scale = np.sqrt(trusts.sum(1, keepdims=True) / energy) / BLIND_ERROR
        fields, haze = self.imager.fields(pictures.source), HAZE if self.blind and self.values[0] == 0 else 0.0
        for _ in range(2):
            pictures = self.imager.improved(pictures, fields + trusts * (scale * data - fields), self.bounds, haze)
            fields = self.imager.fields(pictures.source)
        return pictures, fields / scale

    def _trust(self, field: Array, value: Array, shape: Candidate) -> Array:
        """A picture can absorb a faulty receiver in streaks, and a shape cannot, so receivers are judged by both."""
        factor = self._factor(value)
        noise, by_shape = (infer_noise(self.data, predicted) for predicted in (field * factor, shape.predicted))
        variance = np.maximum(noise.variance, noise.healthy * by_shape.factors[self.data.receiver])
        relative = variance / np.maximum(np.abs(factor) ** 2, 1e-300)
        return 1 / np.maximum(relative / max(3 * np.quantile(relative, 0.4), 0 if self.blind else 1, 1e-300), 1)

    def _best_shapes(self, pictures: Array, values: list[Array], trusts: Array) -> list[Candidate]:
        """Round each picture to the values in several ways, refit the spectrum to each, and keep the best."""
        background, count = self.values[0], pictures.shape[1]
        if self.blind:
            pictures = pictures * np.abs(self.values).max() / np.maximum(np.abs(pictures).max(0), 1e-30)
        sources = [background + (pictures - background) * stretch for stretch in STRETCHES]
        amplitudes: list[Array | None] = [None] * len(sources)
        if self.shaded:  # a boundary lies at half the height of the nearest plateau
            peaks = self.imager.peaks(pictures * self.values[1], 1.5 * self.resolution)
            amplitudes += [np.maximum(peaks, faintest * peaks.max(0) + 1e-9) for faintest in 1.5 * FAINTEST]
            sources += [pictures / amplitude for amplitude in amplitudes[len(sources) :]]
        shapes = self.imager.quantised(np.hstack(sources), self.values)
        costs = OUTLINE_COST * self.imager.perimeters(shapes) / self.resolution
        fields = self.imager.fields(
            shapes * np.hstack([np.ones_like(pictures) if a is None else a for a in amplitudes])
        )
        found = []
        for index, (field, cost) in enumerate(zip(fields, costs, strict=True)):
            way, picture = divmod(index, count)
            amplitude = None if (own := amplitudes[way]) is None else own[:, picture]
            found.append(
                self._judged(sources[way][:, picture], amplitude, field, values[picture], trusts[picture], cost)
            )
        return [min(found[picture::count], key=lambda candidate: candidate.cost) for picture in range(count)]

    def _judged(
        self, source: Array, amplitude: Array | None, field: Array, value: Array, trust: Array, cost: float
    ) -> Candidate:
        """Its cost is minus the log posterior, if each receiver had a noise level of its own."""
        data, predicted, precision = self.data, field * self._factor(value), trust / self.power
        if len(value):
            overlap = sums_by(data.frequency, precision * predicted.conj() * data.values) + 1e-100
            energy = sums_by(data.frequency, precision * np.abs(predicted) ** 2) + 1e-100
            value = self.spectrum.refitted(value, np.log(overlap / energy), np.abs(overlap) ** 2 / energy / 2)
            predicted = field * self._factor(value)
        squares = data.squares(data.values - predicted)
        cost += data.receiver_counts @ np.log(data.by_receiver(2 * squares / self.noise) + 1) * data.parts / 2
        cost += (self.spectrum.pull(value) ** 2).sum() / 2 + (amplitude is not None) * SHADING_COST * len(data)
        left = np.mean((squares - (0 if data.floor is None else data.floor)) / self.noise) / np.mean(
            self.power / self.noise
        )
        return Candidate(
            self.mesh, source * self.contrast, amplitude, value, predicted, self.resolution, float(cost), float(left)
        )
