"""The default method's model, built from the settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radial import RadialForward, table_bytes
from sonoshape.acoustics.volume import VolumeOperator
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import Domain, domain_of
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.geometry.raster import Raster, axes_over, pixel_axes
from sonoshape.inference.method import PREVIEW_PIXELS, Cost
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.tempered.hyperprior import Hyperprior
from sonoshape.inference.tempered.model import INDEPENDENT, Effort, Guess, Space
from sonoshape.interfaces import Forward, LevelMap, Likelihood, Parameter, Scene, Variables
from sonoshape.labelled import labelled
from sonoshape.likelihood.band import usable_count
from sonoshape.likelihood.pressures import Pressures
from sonoshape.model import sizes
from sonoshape.model.guesses import CoherentStart, searches_for
from sonoshape.model.independent import HANDICAP, IndependentModel
from sonoshape.model.keys import digest
from sonoshape.model.parameters import LEAST_RECEIVERS, OF_SINGLE_RECEIVERS, Setting, parameters_of
from sonoshape.model.picture import conventional_picture, resampled
from sonoshape.observations import Observations
from sonoshape.problem import Problem, with_receivers
from sonoshape.source.lattice_prior import LatticePrior
from sonoshape.source.level_map import LargestField
from sonoshape.start.powers import PowerMap
from sonoshape.start.search import Candidate

MOST_GROUPS = 24
FITS = 0.01  # the share of the power that a coherent picture may leave, before independent parts are tried
PROBES = 0.15, 1.5  # their length and nu


@dataclass(frozen=True, eq=False)
class DefaultModel:
    problem: Problem
    band: int  # how many frequencies, from the lowest, are fitted
    without: frozenset[str] = frozenset()  # mechanisms, and parameters by name

    @classmethod
    def of(cls, problem: Problem, without: frozenset[str] = frozenset()) -> "DefaultModel":
        speeds, domain = problem.settings.medium.sound_speed_range, domain_of(problem.settings.domain)
        if speeds and speeds[0] < speeds[1] and problem.paths is not None and problem.paths.radial is not None:
            message = "medium.sound_speed_range cannot be used with a radial kernel of your own. Remove one."
            raise InputError(message, key="medium.sound_speed_range")
        if problem.operator is not None:
            return cls(sizes.resolved(problem, domain, 0.0), 1, without)
        band = usable_count(problem)
        return cls(sizes.resolved(problem, domain, Physics.of(problem).wavenumbers[band - 1]), band, without)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.band, self.without)  # without what is cached

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.problem.settings.domain)

    @property
    def _nodes(self) -> int:
        return self.problem.settings.domain.nodes or 0

    @cached_property
    def mesh(self) -> Mesh:
        return mesh_of(self.domain, self._nodes)

    @property
    def effort(self) -> Effort:
        return sizes.EFFORTS[self.problem.settings.method.effort]

    @cached_property
    def hyperprior(self) -> Hyperprior:
        return Hyperprior.of(self.problem.settings.prior, self.domain.radius)

    @property
    def _dtype(self) -> Any:
        return np.dtype(self.problem.settings.method.precision).type

    @property
    def _fields(self) -> int:
        return len(self.problem.settings.source.values) - 1

    @cached_property
    def _physics(self) -> Physics | None:
        return Physics.of(self.problem) if self.problem.operator is None else None

    @cached_property
    def _all_data(self) -> Observations:
        return Observations.of(self.problem.measurement)

    @cached_property
    def _data(self) -> Observations:
        kept = self._all_data.lowest(self.band)
        return self._all_data if len(kept) == len(self._all_data) else self._all_data.selected(kept)

    @cached_property
    def blocks(self) -> Sequence[range]:
        images, weights = (
            (self._physics.paths.images.size // 3, 0) if self._physics else (0, self._nodes * len(self._data))
        )
        size = 4 * self._fields * self._nodes + 16 * len(self._data)
        seconds = sizes.member_seconds(self._nodes, self._fields, images, weights)
        return sizes.blocks_of(self.problem.settings.method.members or 0, size, seconds)

    @cached_property
    def pieces(self) -> int:
        """Correlated noise and cross-spectra join the receivers, and a user's weights are too large to copy."""
        measurement = self.problem.measurement
        if self._physics is None or measurement.covariance is not None or measurement.cross_spectra is not None:
            return 1
        return int(np.clip(round(len(self._data) / sizes.PIECE_DATA), 1, self._neighbours.max() + 1))

    @property
    def scout(self) -> "DefaultModel":
        return self._thinned or self

    @cached_property
    def _thinned(self) -> "DefaultModel | None":
        """A receiver from each neighbourhood of a dense array."""
        receivers = self.problem.measurement.receivers
        count = max(sizes.SCOUT_RECEIVERS, sizes.SCOUT_DATA * len(receivers) // len(self._data))
        if (
            self.pieces == 1
            or len(receivers) <= 2 * count
            or self._data.emitters
            or self.problem.measurement.reference is not None
        ):
            return None
        chosen = np.sort(
            [group[len(group) // 2] for group in _compact_groups(receivers, np.arange(len(receivers)), count)]
        )
        problem = with_receivers(self.problem, chosen)
        if len(np.unique(problem.measurement.frequency_index)) < len(problem.measurement.frequencies):
            return None
        return replace(self, problem=problem, without=self.without | OF_SINGLE_RECEIVERS)

    @cached_property
    def cost(self) -> Cost:
        settings, measurement = self.problem.settings, self.problem.measurement
        frequencies, receivers = len(measurement.frequencies), len(measurement.receivers)
        moved = receivers >= LEAST_RECEIVERS or settings.medium.sound_speed_range is not None
        tables = (
            16 * self._nodes * len(self._data)
            if self._physics is None
            else table_bytes(self._physics, self.domain, self._dtype, moved)
        )
        free = settings.source.spectrum == "free" or measurement.reference is not None
        entries = 100 + 5 * receivers * (receivers <= 128) + frequencies * (4 * (frequencies <= 256) + 2 * free)
        counts = self.blocks[-1].stop, self._nodes, self._fields, 2 * len(self._data), self.pieces, self.effort.rank
        sizes_of = settings.result.pixels or 2048, self._dtype().itemsize, tables
        return sizes.cost_of(*counts, *sizes_of, entries, measurement.covariance is not None)

    @cached_property
    def space_key(self) -> str:
        physics, named = self._physics, (self.problem.settings.domain, self._fields, self.effort.rank, self._dtype)
        arrays = [self.problem.operator] if physics is None else [physics.wavenumbers, *vars(physics.paths).values()]
        return "tempered-" + digest(
            (*named, physics and physics.kernel), [self._data.receiver, self._data.frequency, *arrays]
        )

    def _forward(self, data: Observations) -> Forward:
        if self._physics is None:
            assert self.problem.operator is not None
            return VolumeOperator(
                self.mesh, np.ascontiguousarray(self.problem.operator.T, np.result_type(self._dtype, 1j))
            )
        physics = self._physics.restricted(slice(data.frequency.max() + 1))
        return RadialForward(physics, self.domain, data.receiver, data.frequency, self._dtype)

    @cached_property
    def forward(self) -> Forward:
        return self._forward(self._data)

    @cached_property
    def _levels(self) -> LevelMap:
        return LargestField(self.mesh, self._fields + 1)

    def space(self) -> Space:
        prior = LatticePrior(self.mesh, self._dtype)
        deviations = np.sqrt(prior.variances(*PROBES)).astype(self._dtype)[:, None]
        shape = len(deviations), self.effort.rank
        signs = (
            member_rng(0, Draw.SKETCH, 0, field).integers(0, 2, shape, np.int8) * 2 - 1 for field in range(self._fields)
        )
        probes = np.stack([prior.at_nodes(deviations * own) for own in signs])
        return Space(prior, self._levels, self.forward, probes)

    def _parameters_for(self, data: Observations) -> tuple[Parameter, ...]:
        found = parameters_of(Setting(self.problem, data, self.mesh, self._physics))
        return tuple(parameter for parameter in found if parameter.name not in self.without)

    def _pressures(self, data: Observations, forward: Forward, parameters: Sequence[Parameter]) -> Pressures:
        measurement, values = self.problem.measurement, np.array(self.problem.settings.source.values, float)
        if self._physics is None:
            given = Scene(values, np.full(len(data), self.problem.operator_scale))
            groups = np.arange(len(data)) * MOST_GROUPS // len(data)
        else:
            given, groups = Scene(values, measurement.spectrum[data.frequency]), self._neighbours[data.receiver]
        return Pressures(self.problem, data, forward, parameters, given, groups, self.without, pieces=self.pieces)

    @cached_property
    def _neighbours(self) -> Array:
        receivers = self.problem.measurement.receivers
        groups = np.empty(len(receivers), int)
        for number, group in enumerate(_compact_groups(receivers, np.arange(len(receivers)), MOST_GROUPS)):
            groups[group] = number
        return groups

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        return self._parameters_for(self._data)

    @cached_property
    def _whole(self) -> Pressures | None:
        data = self._all_data
        return None if data is self._data else self._pressures(data, self._forward(data), self._parameters_for(data))

    def _coherent(self, forward: Forward) -> Pressures:
        return replace(self._pressures(self._data, forward, self._parameters), whole=self._whole)

    def likelihood(self, space: Space, hypothesis: int) -> Likelihood:
        return (
            self._independent.likelihood
            if hypothesis == INDEPENDENT and self._independent
            else self._coherent(space.forward)
        )

    @cached_property
    def _independent(self) -> IndependentModel | None:
        if (
            self._physics is None
            or "independence" in self.without
            or not IndependentModel.applies(self.problem, self._all_data)
        ):
            return None
        return IndependentModel(self.problem, self._all_data, self._physics, self.mesh, self.effort.picture_nodes)

    @cached_property
    def _searches(self) -> list[tuple[float | None, float]]:
        if self._physics is None:
            return [(None, np.inf)]
        return searches_for(self.problem, self._physics.wavenumbers[: self.band], self.domain)

    @property
    def searches(self) -> int:
        """With no noise to trust, the map of power will nearly always be asked for, so it is made meanwhile."""
        return len(self._searches) + (self._challengeable and not self._data.trusted)

    @property
    def _challengeable(self) -> bool:
        return self._independent is not None and self.problem.measurement.cross_spectra is None

    @property
    def _start(self) -> CoherentStart:
        return CoherentStart(self._coherent(self.forward), self.mesh, self.effort.picture_nodes)

    @cached_property
    def _steady_and_independent(self) -> bool:
        steady = self.problem.measurement.cross_spectra is not None
        return bool(steady and self._independent and self._independent.is_needed())

    def search(self, index: int) -> object:
        if self._independent and index == len(self._searches):
            return self._independent.picture
        return [] if self._steady_and_independent else self._start.search(*self._searches[index])

    def guesses(self, found: Sequence[Any]) -> Sequence[Guess]:
        candidates = [one for some in found[: len(self._searches)] for one in some]
        if self._independent and not candidates:
            return [self._independent.guess]
        doubted = not self._data.trusted and self._doubted(found) is not None
        return [replace(guess, doubted=doubted) for guess in self._start.guesses(candidates)]

    def _doubted(self, found: Sequence[Any]) -> Candidate | None:
        """The best picture of a single measurement, if it leaves enough for independent parts to be tried."""
        if not self._challengeable:
            return None
        best = min((one.candidate for some in found[: len(self._searches)] for one in some), key=lambda one: one.cost)
        return best if best.unexplained > FITS else None

    def challenger(self, found: Sequence[Any]) -> Guess | None:
        independent, best = self._independent, self._doubted(found)
        if independent and isinstance(found[-1], PowerMap):
            independent = replace(independent, mapped=found[-1])
        if independent and best and independent.explains_more(*self._start.residual(best)):
            return replace(independent.guess, handicap=HANDICAP * len(self._data))
        return None

    @cached_property
    def _preview(self) -> Raster:
        return Raster(self.mesh, *pixel_axes(self.domain.center, self.domain.radius, PREVIEW_PIXELS))

    def preview(self, source: Array, outside: float) -> Array:
        return self._preview.sampled(source, outside)

    def pixels(self, width: float) -> int:
        return self.problem.settings.result.pixels or sizes.pixels_for(width / self.domain.radius)

    def pictures(self, pixels: int) -> Variables:
        image = resampled(*conventional_picture(self.problem), *axes_over(self.domain.bounds, pixels))
        return {"image": labelled(("y", "x"), image, "1", "conventional picture: delay-and-sum, or beamforming")}


def _compact_groups(positions: Array, receivers: Array, count: int) -> list[Array]:
    """At most `count` of them. In a dense array, neighbours share whatever the model gets wrong."""
    if count == 1 or len(receivers) == 1:
        return [receivers]
    ordered = receivers[np.argsort(positions[receivers, np.ptp(positions[receivers], axis=0).argmax()], kind="stable")]
    count = min(count, len(receivers))
    cut = len(receivers) * (count // 2) // count
    return _compact_groups(positions, ordered[:cut], count // 2) + _compact_groups(
        positions, ordered[cut:], count - count // 2
    )
