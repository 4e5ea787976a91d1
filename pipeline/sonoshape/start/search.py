"""Initial guesses of a coherent source: convex pictures from the lower frequencies, alternated with the spectrum.

The level-set fit has local minima, such as an empty domain or a part of the wrong sign. This starts it near the right
one. The filter forgets its start, so the data are not counted twice.
"""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Forward
from sonoshape.likelihood.noise import infer_noise
from sonoshape.observations import Observations, sums_by
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.start import spectra
from sonoshape.start.imaging import CoarseImager, FineImager, Pictures

MODEL_ERROR, BLIND_ERROR = 0.1, 0.3  # taken as noise, as shares of the data
STRETCHES = np.array([1.0, 1.3, 1.8, 2.6])  # total variation flattens small parts, so their contrast is restored
FAINTEST = np.array([0.08, 0.16, 0.3])  # the lowest contour of a shaded shape, over the picture's peak
ALIKE = 0.85  # the correlation of two pictures from which the worse is dropped
OUTLINE_COST = 3.0  # in log posterior, for each resolvable stretch of boundary
SHADING_COST = 0.15  # in log posterior, for each datum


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
    lag: float = 0.0  # what was taken off its cost, to make it a rival


@dataclass(frozen=True, eq=False)
class Left:
    """What a picture leaves of the data in it."""

    residual: Array
    frequency: Array
    unexplained: float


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
        fine: bool,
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
        self.fine, solver = fine, FineImager if fine else CoarseImager
        self.imager = solver(mesh, forward, self.weights * self.contrast, self.values[0], self.bounds)
        self.resolution = max(np.pi / self.k.max(), 1.5 * mesh.spacing)
        # An error of the model is not white, and may put all of its power into the picture's cells.
        self.outline_cost = max(OUTLINE_COST, len(data) * self.resolution**2 / mesh.domain.area)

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
        trust = (
            trust**0.25 if self.fine else trust
        )  # at short wavelengths a straight edge makes a healthy receiver loud
        values = self._first_spectra(trust, hertz)
        trusts, pictures = np.tile(trust, (len(values), 1)), self.imager.blank(len(values))
        rounds = 14 if spectrum.free_phase else (5 if self.fine else 8) if len(spectrum.initial) else 3 + self.fine
        for done in range(rounds):
            pictures, fields = self._pictures(
                pictures, values, trusts * self._entered(first_band, done / rounds), done == 0
            )
            rounded = self._shapes(pictures.source, values, trusts)
            shapes = [own[0] for own in rounded]
            order = np.argsort([shape.cost for shape in shapes], kind="stable")
            if done > 3 * spectrum.free_phase - self.fine:
                order = order[self._distinct(pictures.source[:, order])][: max(3 + (done < 2), len(order) // 2)]
            trusts = np.array([self._trust(fields[i], values[i], shapes[i]) for i in order])
            values, pictures = [shapes[i].spectrum for i in order], pictures.keep(order)
        best, shaded = shapes[order[0]], [own for own in rounded[order[0]][1:] if own.amplitude is not None][:1]
        # A faint part that is left out comes back as a pattern of loud specks. So what fits better is a rival.
        further = [replace(own, cost=best.cost, lag=own.cost - best.cost) for own in shaded if best.amplitude is None]
        return [shapes[i] for i in order] + [own for own in further if own.lag < SHADING_COST * len(data)]

    def given(self, share: Array) -> Candidate:
        """The shape that has this share (node,) of the first value, with the spectrum that suits it."""
        source = self.values[0] + (self.values[1] - self.values[0]) * share
        field = self.imager.fields(source[:, None])[0]
        return self._judged(source, None, field, self.spectrum.initial, np.ones(len(self.data)), 0.0)

    def _distinct(self, pictures: Array) -> Array:
        """Which are unlike all before them, judged by their edges."""
        edges = self.imager.differences @ pictures
        edges = edges / (np.linalg.norm(edges, axis=0) + 1e-30)
        return ~(np.tril(edges.T @ edges, -1) > ALIKE).any(1)

    def _entered(self, first: float, progress: float) -> Array:
        """Free phases come from the picture so far, which can be trusted only a little beyond its own band."""
        return 1 / (1 + (self.k / (first * max(self.k.max() / first, 1) ** (1.5 * progress))) ** 8)

    def _first_spectra(self, trust: Array, hertz: Array) -> list[Array]:
        spectrum, values, frequency = self.spectrum, [self.spectrum.initial], self.data.frequency
        if not len(spectrum.initial):
            return values
        if self.blind:
            magnitudes = [
                np.sqrt(self.data.power) / self._typical(self.mesh.radius / share)
                for share in ((8,) if self.fine else (4, 12))
            ]
            values = [spectra.with_magnitude(spectrum, values[0], magnitude) for magnitude in magnitudes]
        images = self.imager.by_frequency(trust * self._data(values[0]), frequency)
        if not spectrum.free_phase:
            return [
                value
                for start in values
                for value in spectra.with_phases(
                    spectrum, start, hertz[: images.shape[1]], images, 2 if self.fine else 4
                )
            ]
        jumps = self.values[1:] - self.values[0]
        images = images.repeat(-(-len(self.mesh.points) // len(images)), 0)[: len(self.mesh.points)]
        fields = self.imager.fields(self.values[0] + spectra.blobs(images, self.mesh) * jumps[abs(jumps).argmax()])
        turns = [np.angle(sums_by(frequency, trust * field.conj() * self._data(values[0]))) for field in fields]
        return [spectrum.refitted(value, 1j * turn, np.full(len(turn), 1e-2)) for value in values for turn in turns]

    def _factor(self, value: Array) -> Array:
        """(datum,): from a weighted field to the data."""
        return self.spectrum.at(value)[self.data.frequency] / np.where(self.weights > 0, self.weights, 1)

    def _data(self, value: Array) -> Array:
        factor = self._factor(value)
        return self.data.values / np.where(factor == 0, np.inf, factor)

    def _pictures(self, pictures: Pictures, values: list[Array], trusts: Array, first: bool) -> tuple[Pictures, Array]:
        data, scale = np.array([self._data(value) for value in values]), 1.0
        if self.blind:  # to the size that the total variation's weight was chosen for
            energy = (trusts * self.data.squares(data)).sum(1, keepdims=True) + 1e-300
            scale = np.sqrt(trusts.sum(1, keepdims=True) / energy) / BLIND_ERROR
        for steps in (30 if first else 15,) if self.fine else (10, 10):
            pictures = self.imager.improved(pictures, scale * data, trusts, steps)
        return pictures, self.imager.fields(pictures.source) / scale

    def _trust(self, field: Array, value: Array, shape: Candidate) -> Array:
        """A picture can absorb a faulty receiver in streaks, and a shape cannot, so receivers are judged by both."""
        factor = self._factor(value)
        if self.fine:
            misses = self.data.by_receiver(self.data.squares(self.data.values - field * factor) / self.noise)
            return np.minimum(3 * np.median(misses) / (misses + 1e-300), 1)[self.data.receiver] ** 0.5
        noise, by_shape = (infer_noise(self.data, predicted) for predicted in (field * factor, shape.predicted))
        variance = np.maximum(noise.variance, noise.healthy * by_shape.factors[self.data.receiver])
        relative = variance / np.maximum(np.abs(factor) ** 2, 1e-300)
        return 1 / np.maximum(relative / max(3 * np.quantile(relative, 0.4), 0 if self.blind else 1, 1e-300), 1)

    def _shapes(self, pictures: Array, values: list[Array], trusts: Array) -> list[list[Candidate]]:
        """Each picture, rounded to the values in several ways, with the spectrum refitted to each. The best first."""
        background, count = self.values[0], pictures.shape[1]
        if self.blind:
            pictures = pictures * np.abs(self.values).max() / np.maximum(np.abs(pictures).max(0), 1e-30)
        sources = [background + (pictures - background) * stretch for stretch in STRETCHES]
        if not self.blind:
            sources.append(background + (pictures - background) * self._to_their_mass(pictures - background))
        amplitudes: list[Array | None] = [None] * len(sources)
        if self.shaded:  # a boundary lies at half the height of the nearest plateau
            heights = pictures * self.values[1]
            peaks = self.imager.peaks(heights, 1.5 * self.resolution)
            for floor in FAINTEST[:, None] * peaks.max(0) + 1e-9:
                inside = heights > np.maximum(peaks / 2, floor)
                amplitudes.append(plateaus := self.imager.averaged(heights, inside, floor, 1.5 * self.resolution))
                sources.append(pictures / np.maximum(plateaus, 2 * floor))
        shapes = self.imager.quantised(np.hstack(sources), self.values)
        costs = self.outline_cost * self.imager.perimeters(shapes) / self.resolution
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
        return [sorted(found[picture::count], key=lambda candidate: candidate.cost) for picture in range(count)]

    def _to_their_mass(self, heights: Array) -> Array:
        """(picture,): the stretch at which rounding keeps its integral. Long waves blur it below any fixed one."""
        jump, heights = np.abs(self.values[1:] - self.values[0]).min(), np.sort(np.abs(heights), 0)
        nodes = (heights.sum(0) / jump).astype(int).clip(1, len(heights))
        return np.maximum(jump / 2 / (heights[-nodes, np.arange(len(nodes))] + 1e-9), 1)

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
