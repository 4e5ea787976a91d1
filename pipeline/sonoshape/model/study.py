"""What every subject and hypothesis of one run has in common: the mesh, the data that are fitted, and their model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.acoustics.models import forward_of
from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain, domain_of
from sonoshape.geometry.mesh import Mesh, mesh_of
from sonoshape.inference.tempered.model import Effort
from sonoshape.interfaces import Forward, Scene
from sonoshape.likelihood.pressures import Pressures
from sonoshape.model import sizes
from sonoshape.model.parameters import OF_SINGLE_RECEIVERS, Kind, parameters_of
from sonoshape.observations import Observations
from sonoshape.parameters.setting import Setting
from sonoshape.problem import Problem, with_receivers

MOST_GROUPS = 24


@dataclass(frozen=True, eq=False)
class Study:
    problem: Problem  # with its members and nodes filled in
    band: int  # how many frequencies, from the lowest, are fitted
    without: frozenset[str] = frozenset()  # the names of mechanisms, hypotheses and parameters that are left out

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.problem, self.band, self.without)  # without what is cached

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What the start has found, and the answer needs again if it is made in the same process."""
        return {}

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.problem.settings.domain)

    @property
    def nodes(self) -> int:
        return self.problem.settings.domain.nodes or 0

    @cached_property
    def mesh(self) -> Mesh:
        return mesh_of(self.domain, self.nodes)

    @property
    def effort(self) -> Effort:
        return sizes.EFFORTS[self.problem.settings.method.effort]

    @property
    def dtype(self) -> Any:
        return np.dtype(self.problem.settings.method.precision).type

    @property
    def values(self) -> Array:
        return np.array(self.problem.settings.source.values, float)

    @cached_property
    def all_data(self) -> Observations:
        return Observations.of(self.problem.measurement)

    @cached_property
    def data(self) -> Observations:
        kept = self.all_data.lowest(self.band)
        return self.all_data if len(kept) == len(self.all_data) else self.all_data.selected(kept)

    @cached_property
    def forward(self) -> Forward:
        return forward_of(self.problem, self.data, self.dtype)

    def groups(self, data: Observations) -> Array:
        """(datum,): neighbouring receivers, or with none, consecutive data. They share what the model gets wrong."""
        if not len(receivers := self.problem.measurement.receivers):
            return np.arange(len(data)) * MOST_GROUPS // len(data)
        groups = np.empty(len(receivers), int)
        for number, group in enumerate(_compact_groups(receivers, np.arange(len(receivers)), MOST_GROUPS)):
            groups[group] = number
        return groups[data.receiver]

    @cached_property
    def pieces(self) -> int:
        """Correlated noise and cross-spectra join the receivers, so they are one piece."""
        measurement = self.problem.measurement
        if measurement.covariance is not None or measurement.cross_spectra is not None:
            return 1
        return int(np.clip(round(len(self.data) / sizes.PIECE_DATA), 1, min(self.data.receivers, MOST_GROUPS)))

    def pressures(self, kinds: Sequence[Kind], values: Array) -> Pressures:
        """The likelihood of one coherent field, with these kinds of parameter."""

        def of(data: Observations, forward: Forward) -> Pressures:
            parameters = parameters_of(kinds, Setting(self.problem, data, self.mesh), self.without)
            given = Scene(values, self.problem.known_spectrum[data.frequency])
            rest = given, self.groups(data), OF_SINGLE_RECEIVERS
            return Pressures(self.problem, data, forward, parameters, *rest, pieces=self.pieces)

        whole = (
            None
            if self.data is self.all_data
            else of(self.all_data, forward_of(self.problem, self.all_data, self.dtype))
        )
        return replace(of(self.data, self.forward), whole=whole)

    def thinned(self) -> "Study | None":
        """For the start: a receiver from each neighbourhood of a dense array."""
        measurement, receivers = self.problem.measurement, self.problem.measurement.receivers
        count = max(sizes.SCOUT_RECEIVERS, sizes.SCOUT_DATA * len(receivers) // len(self.data))
        if self.pieces == 1 or len(receivers) <= 2 * count or self.data.emitters or measurement.reference is not None:
            return None
        groups = _compact_groups(receivers, np.arange(len(receivers)), count)
        problem = with_receivers(self.problem, np.sort([group[len(group) // 2] for group in groups]))
        if len(np.unique(problem.measurement.frequency_index)) < len(measurement.frequencies):
            return None
        return Study(problem, self.band, self.without | OF_SINGLE_RECEIVERS)


def _compact_groups(positions: Array, receivers: Array, count: int) -> list[Array]:
    """At most `count` of them."""
    if count == 1 or len(receivers) == 1:
        return [receivers]
    ordered = receivers[np.argsort(positions[receivers, np.ptp(positions[receivers], axis=0).argmax()], kind="stable")]
    count = min(count, len(receivers))
    cut = len(receivers) * (count // 2) // count
    halves = (ordered[:cut], count // 2), (ordered[cut:], count - count // 2)
    return [group for half in halves for group in _compact_groups(positions, *half)]
