"""The guess of a coherent source that comes from its filled picture, for receivers in its plane."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from sonoshape.acoustics.forward import Radiation
from sonoshape.arrays import Array
from sonoshape.geometry.distance import depths_in
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.sources import Sources
from sonoshape.inference.tempered.model import Guess, overlap_of
from sonoshape.interfaces import Values
from sonoshape.lazy import cached_property
from sonoshape.likelihood.noise import noise_share
from sonoshape.likelihood.pressures import Pressures
from sonoshape.parameters.amplitude import Inclusions, PartLevels
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.start import spectra
from sonoshape.start.bodies import share_of
from sonoshape.start.fields import fields_of
from sonoshape.start.filling import Filling
from sonoshape.start.search import Left
from sonoshape.start.tracing import Match, traced

LEAST_RECEIVERS, LEAST_FREQUENCIES, LEAST_PHASE = 24, 16, 20.0  # the last is k times the domain's radius
MOST_DATA = 20_000  # since the fields of some 3000 outlines are held
HIGHEST = 0.3  # the receivers' median height above the plane, over their distance
TRACED = 3  # pictures
CHOICE = 10.0  # in log evidence, for each further region: it was the best of some 20,000
ALIKE = 0.8  # the overlap from which two guesses are one
MOSTLY = 0.7  # of the signal. A guess that explains so much leaves no room for one that explains half as much


@dataclass(frozen=True, eq=False)
class Filled:
    pressures: Pressures
    spectrum: Spectrum
    mesh: Mesh

    @classmethod
    def of(cls, pressures: Pressures, spectrum: Spectrum, mesh: Mesh) -> "Filled | None":
        """For a source of one sign on no background, many waves wide, with a smooth spectrum that is unknown."""
        receivers, values = pressures.problem.measurement.receivers - (*mesh.center, 0), pressures.given.values
        is_plain = not (pressures.data.emitters or values[0] or np.ptp(np.sign(values[1:])))
        if not is_plain or not spectrum.has_gain or spectrum.free_phase or len(pressures.data) > MOST_DATA:
            return None
        is_enough = len(receivers) >= LEAST_RECEIVERS and len(pressures.data.frequency_counts) >= LEAST_FREQUENCIES
        is_flat = np.median(np.abs(receivers[:, 2]) - HIGHEST * np.linalg.norm(receivers, axis=1)) < 0
        is_wide = pressures.forward.wavenumbers.max() * mesh.radius > LEAST_PHASE
        return cls(pressures, spectrum, mesh) if is_enough and is_flat and is_wide else None

    def _filling(self, known: Values) -> Filling:
        measurement, scene = self.pressures.problem.measurement, self.pressures.scene(known)
        about = self.spectrum, measurement.frequencies, self.mesh.domain, measurement.receivers
        return Filling(self.pressures.forward.moved(None, scene.slowness), self.pressures.data, *about)

    @cached_property
    def _plain(self) -> Filling:
        return self._filling({})

    def _match(self, value: Array) -> Match:
        """With the phase of this spectrum taken out."""
        return Match(self._plain.turned(value), self._plain.weights, self.pressures.data.frequency)

    def searched(self, known: Values) -> Guess | None:
        """`known` may hold a sound speed."""
        filling = self._filling(known)
        assert isinstance(filling.forward, Radiation)
        pictures = filling.pictures()[:TRACED]
        pairs = [(traced(own, filling.forward, self._match(own.spectrum)), own.spectrum) for own in pictures]
        found = [self._guess(regions, {**known, "spectrum": value}) for regions, value in pairs if regions]
        return max(found, key=self._share, default=None)

    def among(self, filled: list[Guess], others: list[Guess]) -> list[Guess]:
        """The best of its own and those others that may still win, with the one that explains most first."""
        rivals = sorted([max(filled, key=self._share), *others], key=self._share, reverse=True)
        least = self._share(rivals[0]) / 2 if self._share(rivals[0]) > MOSTLY * self._signal else 0
        kept: list[Guess] = []
        for own in rivals:
            if self._share(own) >= least and all(overlap_of(own.phi, other.phi) < ALIKE for other in kept):
                kept.append(own)
        return kept

    @cached_property
    def _signal(self) -> float:
        """The share of the data that is above the noise."""
        data, plain = self.pressures.data, self._plain
        gains = plain.weights * np.abs(plain.fields / np.where(data.values == 0, np.inf, data.values)) ** 2
        return max(1 - noise_share(self.pressures.problem, data, gains), 0.05)

    def _share(self, guess: Guess) -> float:
        return self._match(guess.values["spectrum"]).share(self._field(guess))

    def _field(self, guess: Guess) -> Array:
        scene = self.pressures.scene(guess.values)
        source = Sources(self.mesh, guess.phi[None].astype(np.float32), scene.values, scene.amplitude)
        return self.pressures.predict(source, scene)[0].astype(complex)

    def _guess(self, found: list[tuple[shapely.Geometry, float]], values: Values) -> Guess:
        regions, added = map(np.array, zip(*sorted(found, key=lambda own: -own[0].area), strict=True))
        # (outer, inner): a region that lies mostly in a larger one adds to it
        within = shapely.area(shapely.intersection(regions[:, None], regions)) > shapely.area(regions) / 2
        within = np.triu(within, 1)
        depths, outer = np.array([depths_in(own, self.mesh.points) for own in regions]), ~within.any(0)
        names = {own.name for own in self.pressures.parameters}
        if len(self.pressures.given.values) > 2:
            by_label, more = self._labelled(depths, added + added @ within)
        else:
            around = added[outer][depths[outer].argmax(0)]
            inner = np.log1p(added[~outer] @ share_of(self.mesh, depths[~outer]) / around)
            by_label = depths[outer].max(0, keepdims=True)
            more = {PartLevels.name: np.log(around), Inclusions.name: inner}
        more = {name: value for name, value in more.items() if name in names and value.any()}
        scales = dict.fromkeys(more.keys() - {"values"}, 1.0)
        resolution = max(np.pi / self.pressures.forward.wavenumbers.max(), self.mesh.spacing / 2)
        depths = np.array([depths[outer].max(0), *by_label])
        guess = Guess(*fields_of(self.mesh, depths, by_label[by_label > 0], resolution), {**values, **more}, scales)
        return self._with_spectrum(replace(guess, charge=CHOICE * (len(regions) - 1)))

    def _labelled(self, depths: Array, levels: Array) -> tuple[Array, dict[str, Array]]:
        """(label, node): depths; and the values that have a range. The widest gaps between levels part the labels."""
        source, order = self.pressures.problem.settings.source, np.argsort(levels, kind="stable")
        given = np.array(source.values[1:])
        cuts = np.argsort(-np.diff(np.log(levels[order])), kind="stable")[: len(given) - 1]
        ranks, by_size = np.empty(len(levels), int), np.argsort(np.abs(given))
        ranks[order] = (np.arange(len(levels))[:, None] > cuts).sum(1)
        by_label, estimates = np.full((len(given), depths.shape[1]), -self.mesh.radius), given.astype(float)
        for rank, label in enumerate(by_size[: ranks.max() + 1]):
            above = depths[ranks > rank].max(0, initial=-self.mesh.radius)
            by_label[label] = np.minimum(depths[ranks == rank].max(0), -above)
            estimates[label] = given[by_size[0]] * levels[ranks == rank].mean() / levels[ranks == 0].mean()
        low, high = np.reshape(source.value_ranges or np.repeat(source.values, 2), (-1, 2))[1:].T
        return by_label, {"values": estimates.clip(low, high)[low < high]}

    def _with_spectrum(self, guess: Guess) -> Guess:
        data, field, hertz = self.pressures.data, self._field(guess), self.pressures.problem.measurement.frequencies
        match = self._match(guess.values["spectrum"])
        energies = match.products(field, field).real + 1e-300
        ratios = match.products(field, data.values) / energies
        trust = np.abs(match.products(field, match.values)) ** 2 / energies + 1e-300
        value = spectra.matching(self.spectrum, guess.values["spectrum"], hertz, ratios, trust / trust.sum())
        residual = data.values - field * self.spectrum.at(value)[data.frequency]
        left = Left(residual, data.frequency, 1 - self._match(value).share(field) / self._signal)
        return replace(guess, values={**guess.values, "spectrum": value}, fit=left)
