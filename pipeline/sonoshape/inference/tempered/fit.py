"""One analysis: linearise about the ensemble, choose the parameters, and solve. docs/method.md numbers the steps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered import kalman
from sonoshape.inference.tempered.kalman import Kalman, Projection
from sonoshape.inference.tempered.members import Solution, Sums
from sonoshape.inference.tempered.model import Model, Space
from sonoshape.inference.tempered.selection import Evidence, Posterior
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Likelihood, Linearised, Scales, Scene, Sources, Tempering

LEAST_SITE = 1e-5  # of a lead's own precision
MOST_KEPT_BYTES = 2**28  # a larger Jacobian is computed twice, piece by piece


@dataclass(frozen=True, eq=False)
class Fit:
    """The ensemble against the data. Each part is computed when it is first needed."""

    model: Model
    space: Space
    state: State
    sums: Sums
    testing: bool = False  # whether the parameters outside the model are tested too
    settled: bool = True  # whether the shape is

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.model.likelihood(self.space, self.state.hypothesis)

    @cached_property
    def scene(self) -> Scene:
        return self.likelihood.scene(self.state.values)

    @cached_property
    def boundary(self) -> Any:
        return self.space.levels.boundary(self.sums.boundary, self.scene)

    @cached_property
    def source(self) -> Sources:
        return self.space.levels.sources(self.state.phi[None].astype(self.space.probes.dtype), self.scene)

    @cached_property
    def _old_scales(self) -> dict[str, float]:
        present = self.state.scales
        tested = (
            p.name
            for p in self.likelihood.parameters
            if p.name in present or (self.testing and p.scales and p.scales.after in (None, *present))
        )
        return {name: present.get(name, 0.0) for name in tested}

    @cached_property
    def linearised(self) -> Linearised:
        schedule = self.state.schedule
        tempering = Tempering(schedule.inflation, self.boundary.width)
        return self.likelihood.linearised(
            self.sums.predictions, self.source, self.state.values, self._old_scales, tempering
        )

    @cached_property
    def sites(self) -> Array:
        new = 0 if "islands" in self.model.without else self.boundary.island_sites(*self.linearised.energy)
        return (self.state.sites + new) / 2

    @cached_property
    def _site_roots(self) -> Array:
        return np.sqrt(self.sites[0]) * (self.sites[0] * self.boundary.deviation**2 > LEAST_SITE)

    def _active(self) -> Iterator[tuple[int, Array]]:
        """Each pair, and in pieces the nodes at which some member has that boundary."""
        step = max(1, kalman.CHUNK_BYTES // (len(self.linearised.residual) * self.space.probes.itemsize))
        for pair, weights in enumerate(self.boundary.weight):
            active = np.flatnonzero(weights > 0)
            yield from ((pair, nodes) for nodes in np.split(active, range(step, len(active), step)))

    def _jacobian(self) -> Iterator[tuple[int, Array, Array]]:
        for pair, nodes in self._active():
            yield pair, nodes, self.linearised.jacobian(self.boundary.clouds(pair, nodes), nodes)

    @cached_property
    def deviations(self) -> Array:
        """(mode,): of the prior."""
        return np.sqrt(self.model.hyperprior.variances(self.space.prior, *self.state.smoothness))

    @cached_property
    def kalman(self) -> Kalman:
        size = np.count_nonzero(self.boundary.weight) * len(self.linearised.residual) * self.space.probes.itemsize
        pieces = list(self._jacobian()).__iter__ if size <= MOST_KEPT_BYTES else self._jacobian
        rank = 16 * int((1.3 * self.state.schedule.freedom + 50) / 16)
        return Kalman(
            self.space, Projection.of(self.space, self.linearised, pieces, self._site_roots, rank), self.deviations
        )

    @cached_property
    def _responses(self) -> tuple[Array, Array]:
        """The parameters' columns, split as `Kalman.split` does."""
        rows, columns = len(self.linearised.residual), self.linearised.columns.values()
        responses = np.zeros((len(self._entries), self.kalman.projection.basis.shape[1]))
        responses[:, :rows] = np.concatenate([np.empty((0, rows)), *(own.responses for own in columns)])
        return self.kalman.split(responses)

    @cached_property
    def _entries(self) -> Array:
        return np.concatenate([np.empty(0), *(own.entries for own in self.linearised.columns.values())])

    @cached_property
    def _target(self) -> tuple[Array, Array]:
        """What the linearised model should give, measured from the prior's centre, and split likewise."""
        projection, (precision, shift) = (
            self.kalman.projection,
            self.sites.reshape(2, -1)[:, self.kalman.projection.sites],
        )
        of_sites = (shift - precision * self.boundary.mean.ravel()[projection.sites]) / np.sqrt(precision)
        outside, inside = self.kalman.split(np.concatenate([self.linearised.residual, of_sites])[None])
        offset = np.tensordot(self.state.phi - self.model.hyperprior.centre, projection.whole, 2)
        return outside[0] + self._entries @ self._responses[0], inside[0] + self._entries @ self._responses[
            1
        ] + self.kalman.root @ offset

    @cached_property
    def evidence(self) -> Evidence:
        (outside, inside), target = self._responses, self._target
        ends = np.cumsum([len(own.entries) for own in self.linearised.columns.values()], dtype=int)
        places = dict(zip(self.linearised.columns, np.split(np.arange(len(outside)), ends), strict=False))
        return Evidence(outside @ outside.T + inside @ inside.T, outside @ target[0] + inside @ target[1], places)

    @cached_property
    def _optional(self) -> dict[str, Scales]:
        return {p.name: p.scales for p in self.likelihood.parameters if p.scales and p.name in self._old_scales}

    @cached_property
    def selection(self) -> tuple[Mapping[str, float], Mapping[str, float]]:
        """The parameters' scales, and the optional ones' chances."""
        return self.evidence.selected(self._optional, self._old_scales, self.settled)

    @cached_property
    def posterior(self) -> Posterior:
        return self.evidence.posterior(self.selection[0])

    @cached_property
    def _coupling(self) -> Array:
        """(n, rank): how the parameters' uncertainty reaches the shape."""
        return self.posterior.root @ self._responses[1]

    @cached_property
    def _force(self) -> Array:
        """(coefficient,): what is added to the log posterior's gradient."""
        boundary, force = self.boundary, np.zeros(self.boundary.weight.shape)
        for pair, nodes in self._active():
            force[pair, nodes] = self.linearised.gradient(boundary.clouds(pair, nodes), nodes)
        if "steepening" not in self.model.without:
            force += boundary.steepening(self.kalman.leverage(self._coupling))
        return self.kalman.to_coefficients((self.space.levels.leads.T @ force)[..., None])[:, 0]

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        """Of the coefficients and of the entries."""
        gain, push = self.kalman.gain, self._force
        pushed, inside = gain.T @ push, self._responses[1]
        entries = self.posterior.covariance @ (self.evidence.score - inside @ pushed)
        return push + gain @ (self._target[1] - pushed - entries @ inside).astype(gain.dtype), entries

    @property
    def modes(self) -> Array:
        """(field, mode): the posterior mean."""
        return self._means[0].reshape(-1, len(self.deviations)) * self.deviations

    @property
    def parameter_step(self) -> float:
        """How far the parameters are from their posterior mean, in its deviations, for each degree of freedom."""
        way = self._means[1] - self._entries
        freedom = self.state.schedule.freedom + len(self.posterior.root) + 1
        return float(np.sqrt(max(way @ self.evidence.information @ way, 0) / freedom))

    def steps(self) -> dict[str, Array]:
        """The way to the posterior mean, in each parameter's entries."""
        return {name: (self._means[1] - self._entries)[own] for name, own in self.evidence.places.items()}

    @cached_property
    def solution(self) -> Solution:
        kalman, rows = self.kalman, len(self.linearised.residual)
        noise_map = kalman.root.astype(kalman.dtype) @ kalman.projection.basis.astype(kalman.dtype)
        coupling = self._coupling.T.astype(kalman.dtype)
        return Solution(
            self.deviations, kalman.gain, noise_map[:, :rows], noise_map[:, rows:], kalman.projection.sites, coupling
        )

    @cached_property
    def freedom(self) -> Array:
        return self.kalman.freedom(self._coupling)

    @cached_property
    def influence(self) -> Array:
        """(row, n): times its transpose, the derivative of the whitened fit by the whitened data."""
        (outside, inside), kalman, root = self._responses, self.kalman, self.posterior.root
        of_parameters = root @ outside + (root @ inside @ kalman.root) @ kalman.projection.basis
        return np.concatenate([kalman.influence, of_parameters], dtype=kalman.dtype)[
            :, : len(self.linearised.residual)
        ].T

    @cached_property
    def unfitted(self) -> Array:
        """(row,): the whitened residual that a full step would leave."""
        (outside, inside), entries, kalman = self._responses, self._means[1], self.kalman
        within = self._target[1] - kalman.gain.T @ self._force - entries @ inside
        left = self._target[0] - entries @ outside + within @ kalman.root @ kalman.projection.basis
        return left[: len(self.linearised.residual)]

    @property
    def objective(self) -> float:
        """Minus the log evidence, by Laplace's approximation. Of two rivals, the lower is the more probable."""
        coefficients, entries = self._means
        twice = coefficients @ coefficients + self.kalman.log_determinant + self.posterior.log_determinant
        for name, scale in self.selection[0].items():
            if scale:
                twice += (entries[self.evidence.places[name]] ** 2).sum() / scale**2
                twice -= 2 * np.log(self._optional[name].chance) if name in self._optional else 0
        return float(self.linearised.cost + twice / 2)
