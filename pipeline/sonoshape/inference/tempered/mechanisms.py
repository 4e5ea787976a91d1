"""What an iteration does beyond the Kalman update. docs/method.md gives each one's formula, and what it is worth."""

from dataclasses import replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.members import DAMPING
from sonoshape.inference.tempered.model import Mechanism, Model
from sonoshape.inference.tempered.pieces import Clustering
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Linearised

CHANCE_CLUSTERING, MOST_INFLATION = 1.1, 8.0  # the most is for each receiver of a group


class Islands(Mechanism):
    """The mean Jacobian does not see the cost of a member's stray islands."""

    def sites(self, boundary: Any, linearised: Linearised) -> Array:
        return boundary.island_sites(*linearised.energy)


class Anchors(Mechanism):
    """Nor that of a member which lacks a small part, whose free amplitude makes up for it in the mean."""

    def sites(self, boundary: Any, linearised: Linearised) -> Array:
        return boundary.anchor_sites(linearised.cores)


class Steepening(Mechanism):
    """Nor that a boundary which the data pin is the likelier, the steeper phi is there."""

    def force(self, fit: Fit) -> Array:
        return fit.weighed.boundary.steepening(fit.leverage)


class Smoothness(Mechanism):
    """The prior's length and nu follow the evidence."""

    def advanced(self, fit: Fit, state: State) -> State:
        sums = (fit.modes**2).sum(0), fit.freedom.sum(0)
        return replace(state, smoothness=fit.model.hyperprior.learnt(fit.space.shapes.prior, *state.smoothness, *sums))


class Inflation(Mechanism):
    """By how much more each group's residual looks like a change of the fit than independent noise would.

    That is a mean over all that the data decide. A pose or a sound speed can be off by far more, so it has its own.
    """

    def scored(self, model: Model, state: State, sums: Clustering) -> State:
        if not sums.groups:
            return state
        most = MOST_INFLATION * max(len(model.problem.measurement.receivers) / sums.groups, 1)
        ratio = (1 + sums.found) / (1 + sums.expected) / CHANCE_CLUSTERING
        inflation = float(np.clip(state.schedule.inflation * ratio**DAMPING, 1, most))
        sizes, directions = np.linalg.eigh(np.atleast_2d(sums.sways))
        widening = np.sqrt(sizes.clip(1))[:, None] * directions.T
        sways = {name: np.tensordot(widening, own, 1) for name, own in state.sways.items()}
        return replace(state, schedule=replace(state.schedule, inflation=inflation), sways=sways)


MECHANISMS = {
    "islands": Islands(),
    "anchors": Anchors(),
    "steepening": Steepening(),
    "smoothness": Smoothness(),
    "inflation": Inflation(),
}
