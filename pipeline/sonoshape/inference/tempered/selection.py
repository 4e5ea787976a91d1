"""Which optional parameters the data support, and how large: Bayesian model averaging on the linearised problem."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from sonoshape.arrays import Array
from sonoshape.interfaces import Scales
from sonoshape.lazy import cached_property

LEAST_CHANCE = 0.03  # a parameter that is less probable than this leaves the model
DOUBT = 5.0  # of a log evidence, which Laplace's approximation and the prior give only roughly
DECISIVE = 12.0  # the log odds to enter before the shape has settled, while its own error can pass for anything


@dataclass(frozen=True, eq=False)
class Evidence:
    """With the shape integrated out, the log likelihood of the parameters' entries x is b'x - x'A x / 2."""

    information: Array  # A
    score: Array  # b
    places: Mapping[str, Array]  # each parameter's entries

    def _among(self, scales: Mapping[str, float]) -> tuple[Array, Array]:
        """The entries in the model, and their prior deviations."""
        present = {name: scale for name, scale in scales.items() if scale}
        entries = np.concatenate([np.empty(0, int), *(self.places[name] for name in present)])
        return entries, np.repeat([*present.values()], [len(self.places[name]) for name in present])

    def posterior(self, scales: Mapping[str, float]) -> "Posterior":
        entries, deviations = self._among(scales)
        identity = np.eye(len(entries))
        normal = self.information[np.ix_(entries, entries)] * np.outer(deviations, deviations)
        factor = np.linalg.cholesky(normal * (1 + 1e-12 * identity) + identity)
        root = np.zeros((len(entries), len(self.score)))
        if len(entries):
            root[:, entries] = linalg.solve_triangular(factor, np.diag(deviations), lower=True, check_finite=False)
        return Posterior(root, 2 * float(np.log(factor.diagonal()).sum()))

    def weighed(self, name: str, prior: Scales, scales: Mapping[str, float]) -> tuple[float, float]:
        """Given the others: the log odds that it is present, and its root mean square scale."""
        own, root = self.places[name], self.posterior({**scales, name: 0}).root
        shared = root @ self.information[:, own]
        information = self.information[np.ix_(own, own)] - shared.T @ shared
        sizes, vectors = np.linalg.eigh(information)
        scores = (self.score[own] - (root @ self.score) @ shared) @ vectors
        variances = np.array(prior.sizes)[:, None] ** 2
        widened = 1 + variances * np.maximum(sizes, 0)
        logs = (variances * scores**2 / widened - np.log(widened)).sum(1) / 2 + np.log(prior.chance / len(prior.sizes))
        absent = np.log1p(-prior.chance) if prior.chance < 1 else -np.inf
        chances = special.softmax([*logs, absent])[:-1]
        return float(special.logsumexp(logs) - absent), float(np.sqrt(chances @ variances[:, 0]))

    def selected(
        self, priors: Mapping[str, Scales], scales: Mapping[str, float], settled: bool
    ) -> tuple[dict[str, float], dict[str, float]]:
        """New scales, and the chance of each optional parameter.

        From none of them, the best supported enters in turn, so a simple cause is preferred to a freer one that mimics
        it. Those that it makes needless, and that would have done nearly as well, share its place. Then each is weighed
        again beside the others.
        """
        least = special.logit(LEAST_CHANCE)
        needed = {name: least if settled or scales[name] else DECISIVE for name in priors}
        scales = {name: 0.0 if name in priors else scale for name, scale in scales.items()}
        waiting, groups = {name: self.weighed(name, own, scales) for name, own in priors.items()}, []
        while waiting := {name: own for name, own in waiting.items() if own[0] >= needed[name]}:
            best = max(waiting, key=lambda name: waiting[name][0])
            odds, scales[best] = waiting.pop(best)
            before, waiting = waiting, {name: self.weighed(name, priors[name], scales) for name in waiting}
            alike = {name: own[0] for name, own in before.items() if waiting[name][0] < min(own[0] - 2, 0)}
            shares = special.softmax(np.nan_to_num([odds, *alike.values()]) / DOUBT)
            groups.append({name: own for name, own in zip([best, *alike], shares, strict=True) if own > LEAST_CHANCE})
            waiting = {name: own for name, own in waiting.items() if name not in groups[-1]}
        chances = dict.fromkeys(priors, 0.0)
        for group in groups:
            others = scales | dict.fromkeys(group, 0.0)
            for name, share in group.items():
                odds, size = self.weighed(name, priors[name], others)
                chances[name] = float(share * special.expit(odds))
                scales[name] = size * share**0.5 if chances[name] >= LEAST_CHANCE else 0.0
        return scales, chances


@dataclass(frozen=True, eq=False)
class Posterior:
    root: Array  # (n, entry): the entries' covariance is root' root
    log_determinant: float  # of the precision over the prior's

    @cached_property
    def covariance(self) -> Array:
        return self.root.T @ self.root
