"""The hypothesis of independent parts: whether it can apply, its likelihood, and its initial guess."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.inference.tempered.model import Guess, Hypothesis
from sonoshape.interfaces import Forward
from sonoshape.likelihood.independent import PHASE_PER_CELL, Independent
from sonoshape.likelihood.matrices import Matrices, diagonals
from sonoshape.likelihood.patterns import WHITE, WHOLE, Aperture
from sonoshape.model.parameters import INDEPENDENT, amplitude_of, parameters_of
from sonoshape.model.steady import matrices_at
from sonoshape.model.study import Study
from sonoshape.parameters.setting import Setting
from sonoshape.problem import Problem
from sonoshape.start.bodies import Body
from sonoshape.start.fields import first_fields
from sonoshape.start.parts import Part, Regions, drawn
from sonoshape.start.powers import PowerMap, power_map, regions_of
from sonoshape.start.search import Left

FITS = 0.01  # the share of the power that a coherent picture may leave, before independent parts are tried
PICTURE_PHASE = 3.0  # in a cell: the most that the coarse mesh is asked to carry
LENGTHS = (0.12,)  # of the amplitude's correlation, in the domain's radii, between the whole part and none
THIN_RECEIVERS = 40
LEAST_RECEIVERS, MOST_ENTRIES = 8, 2**24  # of all the matrices
BY_CHANCE = 4.0  # in log likelihood for each frequency. A map of pure noise gains up to 3.6
FAULTY = 0.4  # for each datum: what the map may lose by the median residual
HANDICAP = np.log(2)  # likewise, once refined: it must halve the variance, since it can absorb errors of the model


def is_complete(problem: Problem) -> bool:
    """Whether every receiver has every frequency, and their matrices are not too many."""
    data, receivers = problem.measurement.values.shape[1], len(problem.measurement.receivers)
    return data == receivers * len(problem.measurement.frequencies) and data * receivers <= MOST_ENTRIES


@dataclass(frozen=True, eq=False)
class IndependentParts(Hypothesis):
    """Of a single measurement, where it challenges one coherent source."""

    study: Study
    most_pictured = 40  # frequencies

    @classmethod
    def of(cls, study: Study) -> "IndependentParts | None":
        """None where the data or the settings rule it out."""
        settings, measurement, data = study.problem.settings, study.problem.measurement, study.all_data
        frequencies, coherence = len(data.frequency_counts), settings.source.coherence
        if measurement.cross_spectra is None:
            allowed = data.receivers >= LEAST_RECEIVERS and frequencies > 1 and measurement.covariance is None
        else:
            allowed = coherence != "coherent"
        allowed = coherence == "independent" or (allowed and amplitude_of(settings) != "uniform")
        return cls(study) if is_complete(study.problem) and allowed and "independence" not in study.without else None

    @cached_property
    def _transfer(self) -> Transfer:
        return Transfer.of(self.study.problem)

    def _carried(self, mesh: Mesh, phase: float) -> int:
        return max(int(np.searchsorted(self._transfer.plane_wavenumbers, phase / mesh.spacing)), 1)

    @property
    def _fitted(self) -> int:
        """How many frequencies, from the lowest."""
        return self._carried(self.study.mesh, PHASE_PER_CELL)

    def likelihood(self, forward: Forward) -> Independent:
        return self._likelihood

    @cached_property
    def _likelihood(self) -> Independent:
        study, count = self.study, self._fitted
        aperture, data = matrices_at(study, self._transfer, np.arange(count))
        between = tuple(length * study.mesh.radius for length in LENGTHS) if data.averages == 1 else ()
        lengths = (WHOLE,) if study.problem.settings.source.amplitude == "by-part" else (WHOLE, *between, WHITE)
        at = Setting(study.problem, study.all_data.selected(study.all_data.lowest(count)), study.mesh)
        parameters = parameters_of(INDEPENDENT, at, study.without)
        return Independent(data, aperture, lengths, study.problem, study.all_data, parameters)

    @cached_property
    def _coarse(self) -> Mesh:
        return mesh_of(self.study.domain, self.study.effort.picture_nodes)

    @cached_property
    def _pictured(self) -> Array:
        count = self._carried(self._coarse, PICTURE_PHASE)
        return np.unique(np.linspace(count - 1, 0, min(count, self.most_pictured)).round().astype(int))

    @cached_property
    def _few(self) -> tuple[Aperture, Matrices]:
        return matrices_at(self.study, self._transfer, self._pictured)

    def is_needed(self) -> bool:
        """Whether a cheap test rules one coherent source out."""
        return False

    def plain_body(self) -> Body | None:
        """One that moves as one and leaves no other sound, if it was looked for."""
        return None

    @cached_property
    def _picture(self) -> PowerMap:
        return power_map(self._coarse, *self._few)

    @property
    def searches(self) -> int:
        """With no noise to trust, a challenger will nearly always need the map of power, so it is made meanwhile."""
        return int(not self.study.data.trusted)

    def search(self, index: int) -> Any:
        return self._picture

    def guesses(self, found: Sequence[Any]) -> Sequence[Guess]:
        return [self._guess(self._picture)]

    def doubts(self, incumbent: Guess) -> bool:
        return bool(self.searches) and incumbent.fit.unexplained > FITS

    def challenger(self, found: Sequence[Any], incumbent: Guess) -> Guess | None:
        if incumbent.fit.unexplained <= FITS:
            return None
        picture = found[0] if found else self._picture
        if not self._explains_more(picture, incumbent.fit):
            return None
        return replace(self._guess(picture), handicap=HANDICAP * len(self.study.data))

    def _explains_more(self, picture: PowerMap, left: Left) -> bool:
        """Whether the map of power makes the data more probable than a coherent fit with this residual does.

        It must do so beyond chance, and not lose much on the median receiver, since faulty ones spoil only the mean.
        """
        data, mixture, shared = self._few[1], picture.mixture, self._pictured <= left.frequency.max()
        own = np.linalg.slogdet(mixture.covariance)[1] + diagonals(mixture.inverse @ data.sample).sum(1)
        squares = [np.abs(left.residual[left.frequency == index]) ** 2 for index in self._pictured[shared]]
        levels = np.array([(np.mean(some), np.median(some) / np.log(2)) for some in squares]).T
        coherent = 1 + np.log(levels / data.power[shared] + 1e-6)
        by_mean, by_median = (coherent - own[shared] / data.sample.shape[1]).mean(1)
        return bool(by_mean > BY_CHANCE / data.sample.shape[1] and by_median > -FAULTY)

    @cached_property
    def _resolution(self) -> float:
        return max(np.pi / self._transfer.plane_wavenumbers[self._pictured[-1]], self._coarse.spacing)

    @cached_property
    def _thin(self) -> tuple[Aperture, Matrices]:
        """What the first shapes are fitted to."""
        return matrices_at(self.study, self._transfer, np.arange(self._fitted), THIN_RECEIVERS)

    def _guess(self, picture: PowerMap) -> Guess:
        clouds = regions_of(picture, self._resolution)
        return self._drawn(self._coarse, Regions(self._coarse, clouds, *self._thin, self._resolution).parts())

    def _drawn(self, mesh: Mesh, parts: Sequence[Part], bold: bool = False) -> Guess:
        source, beside = drawn(parts, mesh, self.study.mesh.spacing, self._thin[0].transfer.wavenumbers.max(), bold)
        return replace(self._shapes(mesh, source), values=beside)

    def _shapes(self, mesh: Mesh, source: Array) -> Guess:
        phi, scatter, length = first_fields(mesh, source, self._resolution, self.study.mesh, np.arange(2.0))
        return Guess(phi, scatter if source.any() else 0.1, length)
