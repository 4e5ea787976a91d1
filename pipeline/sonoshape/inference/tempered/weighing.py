"""The first step of an analysis: from the members' sums to the noise, and to what the data's pieces need to know."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.tempered.members import Sums
from sonoshape.inference.tempered.model import Model, Space
from sonoshape.inference.tempered.pieces import Brief, probes_at
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.interfaces import Linearised, Tempering, Values

LEAST_SITE = 1e-5  # of a lead's own precision
MOST_ADMISSIONS = 5  # a parameter with marginal evidence would enter and leave for ever


@dataclass(frozen=True, eq=False)
class Weighed:
    boundary: Any
    testing: bool  # whether the parameters outside the model are tested too
    settled: bool  # whether the shape is
    scales: Mapping[str, float]  # of the parameters that have columns. One of scale 0 is only being tested
    values: Values  # at which they are linearised
    carried: Values
    learnt: Values
    cost: float
    figures: dict[str, float]
    sites: Array  # (2, pair, node)
    site_roots: Array  # (pair, node): of their precisions, and 0 where they are negligible
    brief: Brief


@dataclass(frozen=True, eq=False)
class SiteProducts:
    """The sites are further rows, to which no parameter responds."""

    gram: Array  # (rank, rank)
    score: Array  # (rank,): the probes' responses times the residual


def linearised_at(
    model: Model, space: Space, state: State, sums: Sums, testing: bool
) -> tuple[Any, dict[str, float], Linearised]:
    """The boundary, the scales of the parameters that need columns, and the likelihood."""
    view, present = view_of(model, space, state), state.scales
    boundary = space.shapes.boundary(sums.boundary, view.scene)
    scales = {
        p.name: present.get(p.name, float(p.scales is None))
        for p in view.likelihood.parameters
        if p.name in present or p.scales is None or (testing and p.scales.after in (None, *present))
    }
    tempering = Tempering(state.schedule.inflation, boundary.width)
    return boundary, scales, view.likelihood.linearised(sums.predictions, view.source, state.values, scales, tempering)


def weighed_at(model: Model, space: Space, state: State, sums: Sums, testing: bool, settled: bool) -> Weighed:
    is_open = testing and state.schedule.admissions < MOST_ADMISSIONS
    boundary, scales, linearised = linearised_at(model, space, state, sums, is_open)
    sites = (state.sites + sum(mechanism.sites(boundary, linearised) for mechanism in model.mechanisms)) / 2
    roots = np.sqrt(sites[0]) * (sites[0] * boundary.deviation**2 > LEAST_SITE)
    pairs, nodes = np.nonzero(boundary.weight > 0)
    clouds = np.concatenate([boundary.clouds(pair, nodes[pairs == pair]) for pair in range(len(roots))])
    rank = min(16 * int((1.3 * state.schedule.freedom + 50) / 16), space.probes.shape[-1])
    brief = Brief(linearised.weighing, view_of(model, space, state).likelihood.pieces, pairs, nodes, clouds, rank)
    said = linearised.values, linearised.carried, linearised.learnt, linearised.cost, linearised.figures
    return Weighed(boundary, testing, settled, scales, *said, sites, roots, brief)


def site_products(space: Space, weighed: Weighed) -> SiteProducts:
    pairs, nodes = np.nonzero(weighed.site_roots)
    (precision, shift), roots = weighed.sites[:, pairs, nodes], weighed.site_roots[pairs, nodes]
    rows = probes_at(space, pairs, nodes, weighed.brief.rank) * roots[:, None]  # in double precision, as the data's
    residual = (shift - precision * weighed.boundary.mean[pairs, nodes]) / roots
    return SiteProducts(rows.T @ rows, residual @ rows)
