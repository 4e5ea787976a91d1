"""The middle of an analysis: choose the parameters, and solve. docs/method.md numbers the steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.kalman import Kalman
from sonoshape.inference.tempered.members import Solution
from sonoshape.inference.tempered.model import Model, Space
from sonoshape.inference.tempered.pieces import Combination, Products, Projected
from sonoshape.inference.tempered.selection import Evidence, Posterior
from sonoshape.inference.tempered.state import MOTION, State
from sonoshape.inference.tempered.view import View, view_of
from sonoshape.inference.tempered.weighing import SiteProducts, Weighed
from sonoshape.interfaces import Columns, Scales, Values
from sonoshape.lazy import cached_property

NEGLIGIBLE = 0.002  # of phi's deviation on the boundary: that of the prior's modes which are left out
SMALL = 1e-3  # of a step: so little that no bound on it applies


@dataclass(frozen=True, eq=False)
class Fit:
    """The ensemble against the data. Each part is computed when it is first needed.

    The whitened data enter through sums alone: the residual r, the parameters' columns C and the directions Q.
    """

    model: Model
    space: Space
    state: State
    weighed: Weighed
    products: Products
    of_sites: SiteProducts
    turn: Array  # (direction, rank): Q is this times the responses to the probes
    projected: Projected

    @property
    def view(self) -> View:
        return view_of(self.model, self.space, self.state)

    @cached_property
    def columns(self) -> dict[str, Columns]:
        chosen = (p for p in self.view.likelihood.parameters if p.name in self.weighed.scales)
        return {p.name: p.linearised(self.weighed.values[p.name], self.view.source) for p in chosen}

    @cached_property
    def deviations(self) -> Array:
        """(mode,): of the prior."""
        variances = self.model.hyperprior.variances(self.space.shapes.prior, *self.state.smoothness)
        return np.sqrt(
            variances[: self.space.shapes.prior.enough(variances, NEGLIGIBLE * self.weighed.boundary.scatter)]
        )

    @cached_property
    def _design(self) -> Array:
        """(field, node, direction): J'Q, with the sites."""
        brief, space, dtype = self.weighed.brief, self.space, self.space.probes.dtype
        precisions, leads = (self.weighed.site_roots**2).astype(dtype), space.shapes.leads
        design = (space.probes[..., : brief.rank] @ self.turn.T.astype(dtype)).astype(dtype, copy=False)
        if len(leads) == 1:
            design *= precisions[..., None]
        else:
            design = np.einsum("fgn,gnr->fnr", np.einsum("pf,pn,pg->fgn", leads, precisions, leads), design)
        for pair, lead in enumerate(leads):
            own = brief.pairs == pair
            design[:, brief.nodes[own]] += lead[:, None, None] * self.projected.jacobian[own]
        return design

    @cached_property
    def kalman(self) -> Kalman:
        return Kalman(self.space, self._design, self.deviations)

    @cached_property
    def _entries(self) -> Array:
        return np.concatenate([np.empty(0), *(own.entries for own in self.columns.values())])

    @cached_property
    def _along(self) -> Array:
        """(entry + 1, direction): C Q', and below it Q r."""
        rank = self.weighed.brief.rank
        along = self.products.gram[rank:, :rank] @ self.turn.T
        along[-1] += self.turn @ self.of_sites.score
        return along

    @cached_property
    def _inside(self) -> Array:
        """(entry, direction): what a change of shape cannot mimic of the columns, within Q."""
        return self._along[:-1] @ self.kalman.root.T

    @cached_property
    def _target(self) -> Array:
        """(direction,): likewise what the linearised model should give, measured from the prior's centre."""
        offset = np.tensordot(
            (self.state.phi - self.model.hyperprior.centre).astype(self._design.dtype), self._design, 2
        )
        return self.kalman.root @ (self._along[-1] + offset) + self._entries @ self._inside

    @cached_property
    def evidence(self) -> Evidence:
        rank, inside = self.weighed.brief.rank, self._inside
        outside = self.products.gram[rank:-1, rank:] - self._along[:-1] @ self._along.T
        ends = np.cumsum([len(own.entries) for own in self.columns.values()], dtype=int)
        places = dict(zip(self.columns, np.split(np.arange(len(outside)), ends), strict=False))
        # The difference above rounds on the scale of the columns themselves.
        rounding = 1e-12 * np.diag(self.products.gram.diagonal()[rank:-1])
        score = outside @ np.r_[self._entries, 1] + inside @ (self._target - self.kalman.gain.T @ self._gradient)
        score += self.products.pull
        return Evidence(outside[:, :-1] + inside @ inside.T + rounding, score, places)

    @cached_property
    def _optional(self) -> dict[str, Scales]:
        return {p.name: p.scales for p in self.view.likelihood.parameters if p.scales and p.name in self.columns}

    @cached_property
    def selection(self) -> tuple[Mapping[str, float], Mapping[str, float]]:
        """The parameters' scales, and the optional ones' chances."""
        return self.evidence.selected(self._optional, self.weighed.scales, self.weighed.settled)

    @cached_property
    def posterior(self) -> Posterior:
        return self.evidence.posterior(self.selection[0])

    @cached_property
    def _coupling(self) -> Array:
        """(n, direction): how the parameters' uncertainty reaches the shape."""
        return self.posterior.root @ self._inside

    def _on_boundary(self, active: Array) -> Array:
        """(pair, node), from (active,)."""
        found = np.zeros(self.weighed.boundary.weight.shape)
        found[self.weighed.brief.pairs, self.weighed.brief.nodes] = active
        return found

    def _to_coefficients(self, force: Any) -> Array:
        return self.kalman.to_coefficients((self.space.shapes.leads.T @ force)[..., None])[:, 0]

    @property
    def leverage(self) -> Array:
        """(pair, node): how the degrees of freedom that the data decide are spread along the boundaries."""
        return self._on_boundary(self.kalman.leverage(self.weighed.brief, self.projected.jacobian, self._coupling))

    @cached_property
    def _gradient(self) -> Array:
        """(coefficient,): the part of the log likelihood's that is not in the residual."""
        return self._to_coefficients(self._on_boundary(self.products.gradient))

    @cached_property
    def _means(self) -> tuple[Array, Array, Array]:
        """Of the coefficients and of the entries; and what they leave of the target."""
        forces = sum((own.force(self) for own in self.model.mechanisms), np.zeros(self.weighed.boundary.weight.shape))
        gain, force = self.kalman.gain, self._to_coefficients(forces)
        entries, push = (
            self._bounded(self.posterior.covariance @ (self.evidence.score - self._inside @ (gain.T @ force))),
            force + self._gradient,
        )
        left = self._target - gain.T @ push - entries @ self._inside
        return push + gain @ left.astype(gain.dtype), entries, left

    def _bounded(self, entries: Array) -> Array:
        """The mean, given that those beyond their limits lie on them."""
        places, cuts = self.evidence.places, np.zeros(len(entries))
        for name, own in places.items():
            cuts[own] = entries[own].clip(*self.columns[name].limits) - entries[own]
        held = self.posterior.covariance[np.flatnonzero(cuts)]
        return entries + np.linalg.solve(held[:, cuts != 0], cuts[cuts != 0]) @ held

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

    def motion(self, values: Values) -> Array:
        """(3,): that which the parameters give the source on their way to these values."""
        motion = np.zeros(3)
        for parameter in self.view.likelihood.parameters:
            if (carried := self.weighed.carried.get(name := parameter.name)) is not None:
                entries = parameter.linearised(values.get(name, parameter.initial), self.view.source).entries
                motion += (entries - self.columns[name].entries) @ carried
        return motion

    @cached_property
    def _swaying(self) -> Array:
        """(sway, n): the combinations of the posterior's rows in which the carrying parameters vary."""
        carriers = (own for name, own in self.evidence.places.items() if self._carries(name))
        return np.linalg.qr(self.posterior.root[:, np.concatenate([np.empty(0, int), *carriers])])[0].T

    def _carries(self, name: str) -> bool:
        return bool(self.selection[0][name]) and self.columns[name].carries

    @property
    def sways(self) -> dict[str, Array]:
        """(sway, ...): what those leave open, as independent changes of each value and of `MOTION`."""
        if not len(steps := self._swaying @ self.posterior.root):
            return {}
        places = self.evidence.places
        motions = (steps[:, places[name]] @ own for name, own in self.weighed.carried.items())
        found = {MOTION: sum(motions, np.zeros((len(steps), 3)))}
        for name in filter(self.selection[0].get, self.columns):
            moved = self.columns[name].moved
            found[name] = np.array([moved(SMALL * own) - moved(-SMALL * own) for own in steps[:, places[name]]])
            found[name] /= 2 * SMALL
        return found

    @property
    def solution(self) -> Solution:
        return Solution(
            self.deviations, self.kalman.gain, self.kalman.shrink(self._coupling), self.weighed.boundary.roughness
        )

    @cached_property
    def freedom(self) -> Array:
        return self.kalman.freedom(self._coupling)

    @property
    def combination(self) -> Combination:
        root, kalman = self.posterior.root, self.kalman
        weights = np.r_[self._entries - self._means[1], 1]
        unfitted = np.r_[(self._means[2] @ kalman.root - weights @ self._along) @ self.turn, weights]
        within = np.concatenate([kalman.influence, self._coupling @ kalman.root - root @ self._along[:-1]])
        influence = np.hstack([within @ self.turn, np.pad(root, ((len(kalman.root), 0), (0, 1)))])
        return Combination(unfitted, influence, np.pad(self._swaying, ((0, 0), (len(kalman.root), 0))))

    @property
    def objective(self) -> float:
        """Minus the log evidence, by Laplace's approximation. Of two rivals, the lower is the more probable."""
        coefficients, entries, _ = self._means
        twice = coefficients @ coefficients + self.kalman.log_determinant + self.posterior.log_determinant
        for name, scale in self.selection[0].items():
            if scale:
                twice += (entries[self.evidence.places[name]] ** 2).sum() / scale**2
                twice -= 2 * np.log(self._optional[name].chance) if name in self._optional else 0
        return float(self.weighed.cost + twice / 2)
