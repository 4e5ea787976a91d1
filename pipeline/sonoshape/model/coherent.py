"""The hypothesis of one coherent source: which searches its start makes, and which candidates become rivals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.domains import Domain
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh, mesh_of, spacing_for
from sonoshape.inference.tempered.model import Guess, Hypothesis
from sonoshape.interfaces import Forward, Parameter, Values
from sonoshape.likelihood.pressures import Pressures
from sonoshape.model.filled import Filled
from sonoshape.model.study import Study
from sonoshape.parameters.displacements import Pose
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.problem import Problem
from sonoshape.start.bodies import Body
from sonoshape.start.fields import first_fields
from sonoshape.start.levelling import levelled
from sonoshape.start.search import Candidate, Left, Search

PHASE_PER_CELL = 2.8  # the most that the coarse mesh is asked to carry
LEAST_RATIO = 2.7  # of the picture's top frequency to its lowest: a coarse mesh that cannot carry that will not do
FINE_PHASE, MOST_FINE_NODES = 2.2, 10_000
MOST_DATA = 4000
MOST_SPEEDS = 9
FIRST_BANDS = np.array([4, 8, 14, 24, 40])  # as k * radius
WRONG_GAIN = 0.05  # the share of the power left by the best picture, from which the given gain is doubted
WRONG_POSE = 0.3  # the same, from which the stated pose is tried beside the one that was found
CLOSE, ALIKE = 0.08, 0.9  # a rival's cost is within this of the best, for each datum; and its shape is less alike


@dataclass(frozen=True, eq=False)
class Found:
    candidate: Candidate
    values: Values


@dataclass(frozen=True, eq=False)
class Coherent(Hypothesis):
    study: Study
    pressures: Pressures
    starts: Sequence[tuple[float | None, float]]  # as `searches_for` gives them
    ruled_out: Callable[[], bool] = bool  # by a test that is much cheaper than the search
    plain: Callable[[], Body | None] = lambda: None  # one that explains all the sound

    def likelihood(self, forward: Forward) -> Pressures:
        return replace(self.pressures, forward=forward)

    @property
    def searches(self) -> int:
        """A second one for each start makes the filled picture."""
        return len(self.starts) * (2 if self._filled else 1)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.pressures.parameters}

    @cached_property
    def _fine(self) -> bool:
        k = np.unique(self.pressures.forward.wavenumbers)
        needed = k[min(len(k) // 2, np.searchsorted(k, LEAST_RATIO * k[0]))]
        return needed * spacing_for(self.study.mesh.domain, self.study.effort.picture_nodes) > PHASE_PER_CELL

    @cached_property
    def _coarse(self) -> Mesh:
        k, domain = self.pressures.forward.wavenumbers, self.study.mesh.domain
        wanted = domain.area / ROW_HEIGHT * (np.quantile(k, 0.8) / FINE_PHASE) ** 2
        return mesh_of(
            domain,
            int(
                np.clip(
                    wanted, self.study.effort.picture_nodes, min(MOST_FINE_NODES, 9 * self.study.effort.picture_nodes)
                )
            )
            if self._fine
            else self.study.effort.picture_nodes,
        )

    @cached_property
    def _kept(self) -> Array:
        data, k = self.pressures.data, self.pressures.forward.wavenumbers
        low = (k < PHASE_PER_CELL / self._coarse.spacing) | (data.frequency < 3)
        stride = min(-(-low.sum() // MOST_DATA), max(data.receivers // 32, 1))
        chosen = np.flatnonzero(low & (data.receiver % stride == 0))
        return chosen if np.bincount(data.frequency[chosen]).all() else np.flatnonzero(low)

    @cached_property
    def _filled(self) -> Filled | None:
        return Filled.of(self.pressures, self._spectrum(False), self.study.mesh)

    def search(self, index: int) -> Sequence[Found | Guess]:
        if self.ruled_out():
            return []
        is_further, start = divmod(index, len(self.starts))
        speed, first_band = self.starts[start]
        known = {"sound_speed": np.array([speed])} if speed else {}
        if is_further and self._filled:
            return [guess] if (guess := self._filled.searched(known)) else []
        if self._may_be_tilted and (pose := self._levelled(known)):
            found = self._searched(known | pose, first_band, False)
            doubted = found[0].candidate.unexplained > WRONG_POSE
            return found + (self._searched(known, first_band, False) if doubted else [])
        if self._fine and "gain" in self._parameters:  # so coarse a picture leaves too much to tell whether it is right
            return self._searched(known, first_band, True)
        found = self._searched(known, first_band, False)
        doubted = "gain" in self._parameters and found[0].candidate.unexplained > WRONG_GAIN
        return found + (self._searched(known, first_band, True) if doubted else [])

    @property
    def _may_be_tilted(self) -> bool:
        """With a known spectrum, the filter finds a tilt from the phases of the longest waves."""
        heights, spectrum = self.pressures.problem.measurement.receivers[:, 2], self._spectrum(False)
        is_above = bool((heights > 0).all() or (heights < 0).all())
        return is_above and "pose" in self._parameters and spectrum.has_gain and not spectrum.free_phase

    def _levelled(self, known: Values) -> dict[str, Array]:
        pose, receivers = self._parameters["pose"], self.pressures.problem.measurement.receivers
        assert isinstance(pose, Pose)
        found = levelled(self._forward(known), self.pressures.data, receivers, self.study.domain)
        return {"pose": pose.raising(found.rises)} if found.is_clearer else {}

    def _forward(self, known: Values) -> Forward:
        scene = self.pressures.scene(known)
        return self.pressures.forward.moved(scene.shifts, scene.slowness)

    def _spectrum(self, with_gain: bool) -> Spectrum:
        """All that is unknown of A(k), with the entries of an unknown gain last."""
        data, own, gain = self.pressures.data, self._parameters.get("spectrum"), self._parameters.get("gain")
        if not isinstance(own, Spectrum):
            known, none = self.pressures.problem.known_spectrum, np.empty(0)
            own = Spectrum(
                name="spectrum",
                initial=none,
                deviation=none,
                flat=none > 0,
                known=known,
                basis=np.empty((len(known), 0)),
                frequency=data.frequency,
            )
        if not with_gain:
            return own
        assert isinstance(gain, Spectrum)
        ones = np.ones(len(gain.initial))
        more = {
            "initial": np.r_[own.initial, 0 * ones],
            "deviation": np.r_[own.deviation, ones],
            "flat": np.r_[own.flat, ones > 0],
        }
        return replace(own, basis=np.hstack([own.basis, gain.basis]), has_gain=True, **more)

    def _search(self, known: Values, with_gain: bool) -> Search:
        pressures, settings, kept = self.pressures, self.pressures.problem.settings, self._kept
        ends = np.sort([*settings.source.values, *np.ravel(settings.source.value_ranges or ())])[[0, -1]]
        fitted = self._forward(known).selected(kept), pressures.data.selected(kept), self._spectrum(with_gain)
        return Search(
            self._coarse, *fitted, pressures.given.values, ends, "part_levels" in self._parameters, self._fine
        )

    def _searched(self, known: Values, first_band: float, with_gain: bool) -> list[Found]:
        hertz = self.pressures.problem.measurement.frequencies
        return [self._found(own, known) for own in self._search(known, with_gain).candidates(hertz, first_band)]

    def _found(self, candidate: Candidate, known: Values) -> Found:
        spectrum, gain = np.split(candidate.spectrum, [len(self._spectrum(False).initial)])
        values = {**known, "spectrum": spectrum, "gain": gain}
        return Found(candidate, {name: value for name, value in values.items() if len(value)})

    def guesses(self, found: Sequence[Sequence[Found | Guess]]) -> list[Guess]:
        pictured = self._pictured([one for some in found for one in some if isinstance(one, Found)])
        filled = [one for some in found for one in some if isinstance(one, Guess)]
        return self._filled.among(filled, pictured) if self._filled and filled else pictured

    def _pictured(self, found: Sequence[Found]) -> list[Guess]:
        rivals: list[Found] = []
        for one in sorted(found, key=lambda one: one.candidate.cost):
            close = not rivals or one.candidate.cost - rivals[0].candidate.cost < CLOSE * len(self._kept)
            if close and len(rivals) < 3 and self._is_new(one, rivals):
                rivals.append(one)
        # A picture may have only a body's edges, and a spectrum that makes up for that.
        if rivals and (body := self.plain()):
            known = {name: value for name, value in rivals[0].values.items() if name == "sound_speed"}
            one = self._found(self._search(known, "gain" in rivals[0].values).given(body.share(self._coarse)), known)
            rivals = [*rivals[:2], one] if self._is_new(one, rivals) else rivals
        return [self._guess(rival) for rival in rivals]

    def _is_new(self, one: Found, rivals: Sequence[Found]) -> bool:
        return all(self._likeness(one.candidate, other.candidate) < ALIKE for other in rivals)

    def _likeness(self, first: Candidate, second: Candidate) -> float:
        values = self.pressures.given.values
        a, b = (values[np.abs(one.source[:, None] - values).argmin(1)] - values[0] for one in (first, second))
        return float(a @ b / np.sqrt(a @ a * (b @ b))) if a.any() and b.any() else 1.0

    def _guess(self, found: Found) -> Guess:
        candidate, values = found.candidate, dict(found.values)
        phi, scatter, length = first_fields(
            candidate.mesh, candidate.source, candidate.resolution, self.study.mesh, self.pressures.given.values
        )
        scales = {"gain": max(float(np.abs(values["gain"]).max()), 1.0)} if "gain" in values else {}
        if "pose" in values:
            scales["pose"] = 1.0
        if candidate.amplitude is not None:
            values["part_levels"] = np.log(candidate.mesh.interpolation(self.study.mesh.points) @ candidate.amplitude)
            scales["part_levels"] = 1.0
            if (shading := self._parameters.get("shading")) is not None:
                values["shading"], scales["shading"] = shading.initial, 1.0
        data = self.pressures.data
        left = Left(data.values[self._kept] - candidate.predicted, data.frequency[self._kept], candidate.unexplained)
        return Guess(phi, scatter, length, values, scales, charge=candidate.lag, fit=left)


def searches_for(problem: Problem, k: Array, domain: Domain) -> list[tuple[float | None, float]]:
    """Sound speeds so close that one has the phases about right; and bands at which free phases start."""
    radius = domain.radius
    settings, measurement = problem.settings, problem.measurement
    top = min(k.max(), PHASE_PER_CELL / spacing_for(domain, 1100))
    free = settings.source.spectrum == "free" or measurement.reference is not None
    bands = np.unique(np.clip(FIRST_BANDS / radius, 1.5 * k.min(), max(top, 1.5 * k.min()))) if free else [np.inf]
    speeds: list[float | None] = [None]
    if ends := settings.medium.sound_speed_range:
        path = np.linalg.norm(measurement.receivers - (*domain.center, 0), axis=1).mean()
        delayed = free or settings.source.spectrum == "smooth" or measurement.unknown_start
        count = int(
            np.clip(
                np.median(k[k <= max(top, k.min())]) * (radius if delayed else path) * np.log(ends[1] / ends[0]),
                1,
                MOST_SPEEDS,
            )
        )
        speeds = list(ends[0] * (ends[1] / ends[0]) ** ((np.arange(count) + 0.5) / count))
    return [(speed, float(band)) for speed in speeds for band in bands]
