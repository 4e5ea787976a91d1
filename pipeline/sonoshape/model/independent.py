"""The model of independent parts for a problem: whether it can apply, its likelihood, and its initial guess."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radial import RadialForward
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.inference.tempered.model import INDEPENDENT, Guess
from sonoshape.likelihood.independent import Independent
from sonoshape.likelihood.matrices import MOST_CHANNELS, Matrices, adjoint, diagonals
from sonoshape.likelihood.patterns import WHITE, WHOLE, Aperture
from sonoshape.model.parameters import amplitude_of
from sonoshape.observations import Observations
from sonoshape.problem import Problem
from sonoshape.start.fields import first_fields
from sonoshape.start.powers import PowerMap, points_among, power_map, regions_of

PHASE_PER_CELL, PICTURE_PHASE = 2.4, 3.0  # the most that the mesh, and the coarse one, are asked to carry
LENGTHS = (0.12,)  # of the amplitude's correlation, in the domain's radii, between the whole part and none
PICTURE_FREQUENCIES = 20
LEAST_RECEIVERS, MOST_ENTRIES = 8, 2**24  # of all the matrices
SECOND_SOURCE = 0.005  # of the first one's power
OVER_BACKGROUND = 2.5
BY_CHANCE = 0.4  # in log likelihood for each datum. A map of pure noise gains up to 0.3 with 12 receivers
HANDICAP = np.log(2)  # likewise, once refined: it must halve the variance, since it can absorb errors of the model


@dataclass(frozen=True, eq=False)
class IndependentModel:
    problem: Problem
    observations: Observations
    physics: Physics
    mesh: Mesh
    picture_nodes: int
    mapped: PowerMap | None = None  # its picture, if that has been made elsewhere

    @classmethod
    def applies(cls, problem: Problem, data: Observations) -> bool:
        settings, measurement = problem.settings, problem.measurement
        complete = (
            len(data) == data.receivers * len(data.frequency_counts) and len(data) * data.receivers <= MOST_ENTRIES
        )
        if measurement.cross_spectra is not None:
            return complete and (
                settings.source.coherence == "independent"
                or (settings.source.coherence == "auto" and amplitude_of(settings) != "uniform")
            )
        enough = data.receivers >= LEAST_RECEIVERS and len(data.frequency_counts) > 1 and measurement.covariance is None
        return complete and enough and amplitude_of(settings) != "uniform"

    def _carried(self, mesh: Mesh, phase: float) -> int:
        return max(int(np.searchsorted(self.physics.plane_wavenumbers(mesh.domain), phase / mesh.spacing)), 1)

    def _at(self, frequencies: Array) -> tuple[Aperture, Matrices]:
        measurement, settings = self.problem.measurement, self.problem.settings
        physics, segment = self.physics.restricted(frequencies), settings.recording.segment
        receiver, frequency = np.indices((self.observations.receivers, len(frequencies))).reshape(2, -1)
        forward = RadialForward(physics, self.mesh.domain, receiver, frequency)
        aperture = Aperture(physics, forward, segment and segment * settings.medium.sound_speed)
        radiated = aperture.fields(self._coarse.points) if self.observations.receivers > MOST_CHANNELS else None
        if measurement.cross_spectra is not None:
            return aperture, Matrices.of(
                measurement.cross_spectra[frequencies].astype(complex), measurement.averages, radiated
            )
        snapshots = self.observations.values.reshape(self.observations.receivers, -1).T[frequencies, :, None]
        return aperture, Matrices.of(snapshots @ adjoint(snapshots), 1, radiated)

    @cached_property
    def likelihood(self) -> Independent:
        aperture, data = self._at(np.arange(self._carried(self.mesh, PHASE_PER_CELL)))
        between = tuple(length * self.mesh.radius for length in LENGTHS) if data.averages == 1 else ()
        lengths = (WHOLE,) if self.problem.settings.source.amplitude == "by-part" else (WHOLE, *between, WHITE)
        return Independent(self.problem, self.observations, data, aperture, lengths)

    @cached_property
    def _coarse(self) -> Mesh:
        return mesh_of(self.mesh.domain, self.picture_nodes)

    @cached_property
    def _pictured(self) -> Array:
        count = self._carried(self._coarse, PICTURE_PHASE)
        most = PICTURE_FREQUENCIES * (1 if self.problem.measurement.cross_spectra is not None else 2)
        return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))

    @cached_property
    def _few(self) -> tuple[Aperture, Matrices]:
        return self._at(self._pictured)

    def is_needed(self) -> bool:
        """Of steady sounds: whether, beside the strongest, more sound comes from some place in the domain.

        A room's echoes and the channels' own noise are left too, but they come from everywhere. A single point needs
        this model too, since a level set cannot draw one.
        """
        if self.problem.settings.source.coherence == "independent":
            return True
        aperture, data = self._few
        fields = data.of_fields(aperture.fields(self._coarse.points))
        fields /= np.linalg.norm(fields, axis=1, keepdims=True)
        sizes, vectors = np.linalg.eigh(data.sample)
        seen = np.abs(adjoint(vectors).astype(np.complex64) @ fields) ** 2  # (frequency, vector, node)
        rest, upper = np.einsum("fv,fvn->fn", sizes[:, :-1], seen[:, :-1]) / sizes[:, -1:], len(sizes) // 3
        rest = rest[upper:].mean(0)
        return bool(
            rest.max() > SECOND_SOURCE + OVER_BACKGROUND * np.quantile(rest, 0.1)
            or self._points_among(self._regions[:1])
        )

    @cached_property
    def picture(self) -> PowerMap:
        return self.mapped or power_map(self._coarse, *self._few)

    def explains_more(self, residual: Array, frequency: Array) -> bool:
        """Whether the map of power makes the data more probable than a coherent fit with this residual does.

        It must do so beyond chance, and must not lose on the median receiver, since faulty ones spoil only the mean.
        """
        data, mixture, shared = self._few[1], self.picture.mixture, self._pictured <= frequency.max()
        own = np.linalg.slogdet(mixture.covariance)[1] + diagonals(mixture.inverse @ data.sample).sum(1)
        squares = [np.abs(residual[frequency == index]) ** 2 for index in self._pictured[shared]]
        levels = np.array([(np.mean(some), np.median(some) / np.log(2)) for some in squares]).T
        coherent = 1 + np.log(levels / data.power[shared] + 1e-6)
        by_mean, by_median = (coherent - own[shared] / data.sample.shape[1]).mean(1)
        return bool(by_mean > BY_CHANCE and by_median > -BY_CHANCE)

    @cached_property
    def _resolution(self) -> float:
        return max(np.pi / self.physics.plane_wavenumbers(self.mesh.domain)[self._pictured[-1]], self._coarse.spacing)

    @cached_property
    def _regions(self) -> list[Array]:
        return regions_of(self.picture, self._resolution)

    def _points_among(self, regions: list[Array]) -> dict[int, Array]:
        return points_among(self.picture, regions, self.likelihood.aperture, self.likelihood.data, self._resolution)

    @property
    def guess(self) -> Guess:
        found, regions, resolution, points = (
            self.picture,
            self._regions,
            self._resolution,
            self._points_among(self._regions),
        )
        source = np.zeros(len(found.power))
        for index, nodes in enumerate(regions):
            source[nodes] = index not in points
        phi, scatter, length = first_fields(self._coarse, source, resolution, self.mesh, np.array([0.0, 1.0]))
        return Guess(
            phi,
            scatter if source.any() else 0.1,
            length,
            {"points": np.reshape([*points.values()], (-1, 2))},
            hypothesis=INDEPENDENT,
        )
