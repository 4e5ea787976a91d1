"""The forward model of a scatterer: full solves for the field, and reciprocity for its derivative."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from sonoshape.acoustics.scattering.elements import Chains
from sonoshape.acoustics.scattering.hankel import incident
from sonoshape.acoustics.scattering.penetrable import Penetrable
from sonoshape.acoustics.scattering.soft import Soft
from sonoshape.acoustics.scattering.views import Tone, Views
from sonoshape.arrays import Array, Precision
from sonoshape.compiled import compiled
from sonoshape.geometry.domains import Domain, domain_of
from sonoshape.geometry.sources import Sources
from sonoshape.lazy import cached_property
from sonoshape.observations import Observations
from sonoshape.problem import Problem

Solver = Penetrable | Soft
CHUNK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class ScatteringForward:
    solver: type[Solver]
    views: Views
    domain: Domain
    dtype: Precision = np.float32
    about: Sources | None = None  # where the derivative is taken. An empty domain gives Born's approximation

    @classmethod
    def of(cls, problem: Problem, data: Observations, dtype: Precision = np.float32) -> "ScatteringForward":
        solver = Soft if problem.settings.scatterer.kind == "soft" else Penetrable
        return cls(solver, Views.of(problem, data), domain_of(problem.settings.domain), dtype)

    def moved(self, shifts: Array | None, slowness: float) -> "ScatteringForward":
        assert shifts is None  # no parameter of a scatterer moves the array
        return self if slowness == 1 else replace(self, views=self.views.slowed(slowness))

    def selected(self, kept: Array) -> "ScatteringForward":
        return self if len(kept) == len(self.views.k) else replace(self, views=self.views.selected(kept))

    def linearised(self, mean: Sources) -> "ScatteringForward":
        return replace(self, about=mean)

    @property
    def _complex(self) -> type[np.complexfloating]:
        return np.result_type(self.dtype, np.complex64).type

    @cached_property
    def _ways(self) -> Array:
        """(2, datum): from the emitter and from the receiver to the domain's centre."""
        return complex(*self.domain.center) - np.array([self.views.emitter, self.views.receiver])

    @cached_property
    def wave_vectors(self) -> Array:
        """(datum,): of the product of the two incident waves."""
        return self.views.k * np.exp(1j * np.angle(self._ways)).sum(0)

    @cached_property
    def wavenumbers(self) -> Array:
        """For each frequency: from k in transmission to 2 k for echoes alone."""
        found = np.empty(len(self.views.k))
        for tone in self.views.tones:
            found[tone.data] = max(np.sqrt(np.mean(np.abs(self.wave_vectors[tone.data]) ** 2)), tone.k)
        return found

    @cached_property
    def strength(self) -> Array:
        k, distances = self.views.k, np.hypot(np.abs(self._ways), self.domain.radius / 3)
        return np.abs(self.solver.patch(k, self.domain.radius) * special.hankel1(0, k * distances).prod(0)) ** 2

    def field(self, sources: Sources) -> Array:
        fields, tones = np.zeros((len(sources.phi), len(self.views.k)), self._complex), self.views.tones
        emitters = [np.unique(tone.emitter, return_inverse=True) for tone in tones]
        for member, field in enumerate(fields):
            chains = Chains.of(sources, member)
            for tone, (places, emitter) in zip(tones, emitters, strict=True) if len(chains.labels) else ():
                known = self._solvers if sources is self.about else {}
                solver = known.get(tone.k) or self.solver(chains, sources.values, tone.k, self._complex)
                field[tone.data] = solver.scattered(tone.places, places)[emitter, tone.receiver]
        return fields

    @cached_property
    def _solvers(self) -> dict[float, Solver]:
        if self.about is None or not len((chains := Chains.of(self.about, 0)).labels):
            return {}
        return {tone.k: self.solver(chains, self.about.values, tone.k, self._complex) for tone in self.views.tones}

    def _sensitivity(self, tone: Tone, points: Array) -> Array:
        """(place, point)"""
        if self._solvers:
            return self._solvers[tone.k].sensitivity(tone.places, points)
        root = self._complex(np.sqrt(self.solver.patch(tone.k, self.domain.radius)))
        return root * incident(tone.k, tone.places, points, self._complex)

    def of_clouds(self, clouds: Array) -> Array:
        """Each is damped as if the two waves came straight to it."""
        points, waves, tones = clouds[:, 1:3] @ (1, 1j), self.wave_vectors, self.views.tones
        fields = np.empty((len(clouds), len(waves)), self._complex)
        rows, first = np.empty((2, len(waves)), np.uint32), 0
        for tone in tones:
            rows[:, tone.data], first = (first + tone.emitter, first + tone.receiver), first + len(tone.places)
        squares = np.array([waves.real**2 / 2, waves.real * waves.imag, waves.imag**2 / 2], self.dtype)
        for own in _chunks(len(points), first):
            factors = np.hstack([self._sensitivity(tone, points[own]).T for tone in tones])
            _products(np.ascontiguousarray(factors), rows, clouds[own].astype(self.dtype), squares, fields[own])
        return fields

    def of_points(self, points: Array, weights: Array) -> Array:
        fields = np.zeros((weights.shape[1], len(self.views.k)), self._complex)
        for tone in self.views.tones:
            for own in _chunks(len(points), len(tone.data)):
                factors = self._sensitivity(tone, points[own] @ (1, 1j))
                fields[:, tone.data] += (factors[tone.emitter] * factors[tone.receiver] @ weights[own]).T
        return fields

    def weighted(self, source: Sources, nodal: Array) -> Array:
        """The derivative by a factor on the source's values."""
        return self.linearised(source).of_points(*source.quadrature(2 * self.views.k.max(), nodal))

    def back_projected(self, points: Array, values: Array) -> Array:
        images = np.zeros((len(points), values.shape[1]))
        for tone in self.views.tones:
            some = np.flatnonzero(values[tone.data].any(0))
            for own in _chunks(len(points), len(tone.places)):
                factors, shape = self._sensitivity(tone, points[own] @ (1, 1j)), (len(tone.places),) * 2
                for column in some:
                    pairs = sparse.csr_array((values[tone.data, column].conj(), (tone.emitter, tone.receiver)), shape)
                    images[own, column] += (factors * (pairs @ factors)).real.sum(0)
        return images


def _chunks(count: int, width: int) -> list[slice]:
    step = max(CHUNK_VALUES // width, 1)
    return [slice(low, low + step) for low in range(0, count, step)]


@compiled(fastmath=True, error_model="numpy")
def _products(factors: Array, rows: Array, clouds: Array, squares: Array, out: Array) -> None:
    one, damping = clouds.dtype.type(1), np.empty(out.shape[1], clouds.dtype)
    for c in range(len(clouds)):
        for d in range(len(damping)):  # a fraction that is close to exp(-x), and compiles to vector instructions
            x = clouds[c, 3] * squares[0, d] + clouds[c, 4] * squares[1, d] + clouds[c, 5] * squares[2, d]
            damping[d] = clouds[c, 0] / (one + x + x * x * (one + x) / (one + one))
        for d in range(len(damping)):
            out[c, d] = factors[c, rows[0, d]] * factors[c, rows[1, d]] * damping[d]
