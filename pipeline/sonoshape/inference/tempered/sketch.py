"""The first guess: a convex picture from the lower frequencies, alternated with the spectrum where that is unknown.

The level-set fit has local minima, such as an empty domain or a part of the wrong value. This starts it near the right
one. The filter forgets its start, so the data are not counted twice.
"""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh, disk_mesh, spacing_for
from sonoshape.inference.tempered import guesses
from sonoshape.inference.tempered.imaging import Imager, Pictures
from sonoshape.inference.tempered.noise import infer_noise
from sonoshape.inference.tempered.table import Table
from sonoshape.inference.tempered.unknowns import Unknowns
from sonoshape.problem import Problem

PHASE_PER_CELL = 2.8  # the most that the coarse mesh is asked to carry
MODEL_ERROR, BLIND_ERROR = 0.1, 0.3  # taken as noise, as shares of the data
STRETCHES = np.array([1.0, 1.3, 1.8, 2.6])  # total variation flattens small parts, so their contrast is restored
MOST_SPEEDS = 9
FIRST_BANDS = np.array([4, 8, 14, 24, 40])  # as k * radius
HAZE = 0.08  # under an unknown spectrum, a faint source everywhere would otherwise cost nothing
OUTLINE_COST = 3.0  # in log posterior, for each resolvable stretch of boundary


@dataclass(frozen=True, eq=False)
class Sketch:
    mesh: Mesh
    source: Array  # (node,): to be rounded to the nearest value
    vector: Array  # the unknowns
    pressure: Array  # (receiver, frequency), of the rounded source
    resolution: float  # m
    badness: float


def sketch_of(problem: Problem, table: Table, unknowns: Unknowns, nodes: int) -> Sketch:
    domain, k = problem.settings.domain, Physics.of(problem).wavenumbers
    needed = k[min(len(k) // 4, np.searchsorted(k, 2 * k[0]))] if len(table.frequencies) > 1 else k[0]
    while nodes < 3000 and needed * spacing_for(domain.radius, nodes) > PHASE_PER_CELL:
        nodes = int(1.3 * nodes)
    mesh = disk_mesh(domain.center, domain.radius, nodes)
    count = min(max(int(np.searchsorted(k, PHASE_PER_CELL / mesh.spacing)), 3), len(table.frequencies))
    found = []
    for vector in _speeds(unknowns, problem, k[count // 2]):
        physics = Physics.of(problem, unknowns.speed(vector)).lowest(count)
        search = _Search(mesh, physics, table.lowest(count), unknowns)
        found += [search.best_from(vector, first) for first in search.first_bands()]
    return min(found, key=lambda sketch: sketch.badness)


def _speeds(unknowns: Unknowns, problem: Problem, wavenumber: float) -> list[Array]:
    """Sound speeds so close that one of them has the phases about right."""
    if unknowns.speed_at is None:
        return [unknowns.centre]
    domain, (low, high) = problem.settings.domain, unknowns.bounds[:, unknowns.speed_at]
    path = np.linalg.norm(problem.measurement.receivers - (*domain.center, 0), axis=1).mean()
    turn = wavenumber * (domain.radius if unknowns.spectral else path) * np.log(high / low)
    count = int(np.clip(turn, 1, MOST_SPEEDS))
    vectors = np.tile(unknowns.centre, (count, 1))
    vectors[:, unknowns.speed_at] = low * (high / low) ** ((np.arange(count) + 0.5) / count)
    return list(vectors)


class _Search:
    """Candidates for the spectrum, each with its picture. Fields here are weighted, and have A(k) divided out."""

    def __init__(self, mesh: Mesh, physics: Physics, table: Table, unknowns: Unknowns):
        self.mesh, self.table, self.unknowns, self.k = mesh, table, unknowns, physics.wavenumbers
        self.values, self.blind = unknowns.given_values, unknowns.gain_at is not None
        self.strength, self.power = physics.strength(mesh.center, mesh.radius), table.power()
        self.noise = (MODEL_ERROR if table.floor is not None else BLIND_ERROR) ** 2 * self.power
        self.noise = self.noise + (0 if table.floor is None else table.floor)
        if self.blind:
            weights = 1 / (BLIND_ERROR * self._typical(mesh.radius / 5)) * table.present
        else:
            weights = np.abs(unknowns.known[: len(self.k)]) / np.sqrt(self.noise) * table.present
        self.weights, self.imager = weights, Imager(mesh, physics, weights, np.ptp(self.values))
        ends = [*self.values, *unknowns.bounds[:, list(unknowns.value_at.values())].ravel()]
        self.bounds = float(min(ends)), float(max(ends))
        if self.blind:  # the scale is open, so only the sign is bounded
            self.bounds = 0.0 if min(ends) >= 0 else -np.inf, 0.0 if max(ends) <= 0 else np.inf

    def _typical(self, radius: float) -> Array:
        """(frequency,): the size of each part of a disc's field."""
        return np.sqrt(self.strength.mean(0) / 2) * np.ptp(self.values) * guesses.disc_like(self.k, radius)

    def first_bands(self) -> Array:
        """Free phases are best started just below the source's first null. That is unknown, so several are tried."""
        if not self.unknowns.free_phase:
            return np.array([np.inf])
        return np.unique(np.clip(FIRST_BANDS / self.mesh.radius, 1.5 * self.k[0], max(self.k[-1], 1.5 * self.k[0])))

    def best_from(self, vector: Array, first_band: float) -> Sketch:
        loudness = np.abs(self.table.values) ** 2 / 2 / self.power * self.strength.mean(0) / self.strength
        by_receiver = np.maximum(self.table.mean_by_receiver(loudness) / 2.5, 1)[:, None]
        trust = self.table.present / np.maximum(by_receiver, loudness / 10) ** 2
        vectors = self._candidates(vector, trust)
        trusts, pictures = [trust] * len(vectors), self.imager.blank(len(vectors), self.values[0])
        rounds = 14 if self.unknowns.free_phase else 9 if self.unknowns.spectral else 3
        for done in range(rounds):
            pictures, fields = self._pictures(pictures, vectors, trusts, self._entered(first_band, done / rounds))
            shapes = [self._best_shape(*args) for args in zip(pictures.source.T, vectors, trusts, strict=True)]
            trusts = [self._trust(*args) for args in zip(fields, vectors, shapes, strict=True)]
            kept = max(3, 2 * len(shapes) // 3) if done > 3 * self.unknowns.free_phase else len(shapes)
            order = np.argsort([shape.badness for shape in shapes], kind="stable")[:kept]
            vectors, trusts, pictures = (
                [shapes[i].vector for i in order],
                [trusts[i] for i in order],
                pictures.keep(order),
            )
        return shapes[order[0]]

    def _entered(self, first: float, progress: float) -> Array:
        """Free phases come from the picture so far, which can be trusted only a little beyond its own band."""
        return 1 / (1 + (self.k / (first * max(self.k[-1] / first, 1) ** (1.5 * progress))) ** 8)

    def _candidates(self, vector: Array, trust: Array) -> list[Array]:
        unknowns, vectors = self.unknowns, [vector]
        if not unknowns.spectral:
            return vectors
        if self.blind:
            magnitudes = [np.sqrt(self.power) / self._typical(self.mesh.radius / share) for share in (4, 12)]
            vectors = [guesses.with_magnitude(unknowns, vector, magnitude) for magnitude in magnitudes]
        images = self.imager.by_frequency(trust * self._data(vectors[0]))
        if not unknowns.free_phase:
            return [
                v for start in vectors for v in guesses.with_phases(unknowns, start, self.table.frequencies, images)
            ]
        contrast = self.values[1:] - self.values[0]
        blobs = guesses.blobs(images, self.mesh) * contrast[abs(contrast).argmax()]
        fields = self.imager.fields(self.values[0] + blobs)
        turns = [np.angle((trust * field.conj() * self._data(vectors[0])).sum(0)) for field in fields]
        return [unknowns.refitted(v, 1j * turn, np.full(len(turn), 1e-2)) for v in vectors for turn in turns]

    def _spectrum(self, vector: Array) -> Array:
        spectrum = self.unknowns.spectrum(vector, len(self.k))
        return np.where(spectrum == 0, np.inf, spectrum)

    def _data(self, vector: Array) -> Array:
        return self.weights * self.table.values / self._spectrum(vector)

    def _pressure(self, field: Array, vector: Array) -> Array:
        return field / np.where(self.weights > 0, self.weights, 1) * self.unknowns.spectrum(vector, len(self.k))

    def _pictures(
        self, pictures: Pictures, vectors: list[Array], trusts: list[Array], entered: Array
    ) -> tuple[Pictures, Array]:
        """A distrusted value is replaced by the picture's own, which reweights it without a new factorisation."""
        data, trust = np.array([self._data(vector) for vector in vectors]), np.array(trusts) * entered
        scale = np.ones((len(data), 1, 1))
        if self.blind:  # to the size that the total variation's weight was chosen for
            energy = (trust * np.abs(data) ** 2 / 2).sum((1, 2), keepdims=True) + 1e-30
            scale = np.sqrt(trust.sum((1, 2), keepdims=True) / energy) / BLIND_ERROR
        fields = self.imager.fields(pictures.source)
        haze = HAZE if self.blind and self.values[0] == 0 else 0.0
        for _ in range(2):
            pictures = self.imager.improved(pictures, fields + trust * (scale * data - fields), self.bounds, haze)
            fields = self.imager.fields(pictures.source)
        return pictures, fields / scale

    def _trust(self, field: Array, vector: Array, shape: Sketch) -> Array:
        """A picture can absorb a faulty receiver in streaks, and a shape cannot, so receivers are judged by both."""
        noise, by_shape = (infer_noise(self.table, p) for p in (self._pressure(field, vector), shape.pressure))
        variance = np.maximum(noise.variance, noise.sound * (by_shape.variance / by_shape.sound).min(1, keepdims=True))
        relative = variance * np.abs(self.weights / self._spectrum(vector)) ** 2
        usual = 3 * np.quantile(relative[self.table.present], 0.4)
        return self.table.present / np.maximum(relative / max(usual, 0 if self.blind else 1, 1e-30), 1)

    def _best_shape(self, source: Array, vector: Array, trust: Array) -> Sketch:
        """Round a picture to the values at several contrasts, refit the spectrum to each, and keep the best."""
        background = self.values[0]
        if self.blind:
            source = source * np.abs(self.values).max() / (np.abs(source).max() or 1)
        stretched = background + (source - background)[:, None] * STRETCHES
        shapes = self.imager.quantised(stretched, self.values)
        fields, resolution = self.imager.fields(shapes), max(np.pi / self.k[-1], 1.5 * self.mesh.spacing)
        vectors = [self._refitted(field, vector, trust) for field in fields]
        badness = OUTLINE_COST * self.imager.perimeters(shapes) / resolution
        badness += [self._badness(*pair) for pair in zip(fields, vectors, strict=True)]
        best = int(np.argmin(badness))
        return Sketch(
            self.mesh,
            stretched[:, best],
            vectors[best],
            self._pressure(fields[best], vectors[best]),
            resolution,
            badness[best],
        )

    def _refitted(self, field: Array, vector: Array, trust: Array) -> Array:
        if not self.unknowns.spectral:
            return vector
        pressure, precision = self._pressure(field, vector), trust / self.power
        overlap = (precision * pressure.conj() * self.table.values).sum(0) + 1e-100
        energy = (precision * np.abs(pressure) ** 2).sum(0) + 1e-100
        return self.unknowns.refitted(vector, np.log(overlap / energy), np.abs(overlap) ** 2 / energy / 2)

    def _badness(self, field: Array, vector: Array) -> float:
        """Minus the log posterior, if each receiver had a noise level of its own."""
        squares = np.abs(self.table.values - self._pressure(field, vector)) ** 2 / self.noise
        misfit = self.table.present.sum(1) @ np.log(self.table.mean_by_receiver(squares) + 1)
        return float(misfit + (self.unknowns.pull(vector) ** 2).sum() / 2)
