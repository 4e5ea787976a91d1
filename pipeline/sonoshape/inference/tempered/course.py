"""The course of a run: from one analysis to the next state, the ways out of a poor fit, and when to stop."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Stop
from sonoshape.inference.tempered.births import birth
from sonoshape.inference.tempered.first_fields import FirstFields
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.hyperprior import NU, Hyperprior
from sonoshape.inference.tempered.shared import FIRST_HEAT, Shared
from sonoshape.inference.tempered.sizes import Effort
from sonoshape.inference.tempered.space import Space

COOLING = 0.5
CHANCE_CLUSTERING, MOST_INFLATION = 1.1, 8.0  # the most is for each receiver of a group
MOST_BIRTHS, BIRTH_STEP = 6, 0.1  # the test for a birth holds near the optimum, so it waits for a step below this
RETRY_MISFIT, RETRY_LENGTH, RETRY_NU, FADING = 1.25, 0.12, 3.0, 0.8


def first_state(space: Space, first: FirstFields, vector: Array, given: Hyperprior) -> Shared:
    """Sites hold phi near its start, one for each square of the prior's length, and fade as real ones take over."""
    mesh = space.mesh
    hold = mesh.node_areas / (first.length * mesh.radius) ** 2
    sites = np.tile(hold, (len(space.leads), 1)), hold * (space.leads @ first.phi)
    prior = given.length or first.length, float(given.nu or NU)
    return Shared(first.phi, first.scatter, vector, *prior, *sites, width=mesh.radius, freedom=40.0 * space.fields)


def advanced(fit: Fit, iteration: int, effort: Effort) -> tuple[Shared, float]:
    """The next state, and the size of the step to it in the boundary's own standard deviations."""
    old, fronts, new = fit.shared, fit.fronts, _moved(fit, damping_at(iteration))
    step = max(fronts.step(fit.space.leads @ (new.phi - old.phi)), abs(float(np.log(fronts.width / old.width))))
    cool = old.heat == 1
    new = replace(new, calm=old.calm + 1 if cool and not old.boldness and step < effort.settled else 0)
    if cool and step < max(BIRTH_STEP, effort.settled) and old.births < MOST_BIRTHS:
        new = _with_birth(fit, new)
    if new.calm and not old.retries and fit.table.trusted and fit.figures["misfit"] > RETRY_MISFIT:
        new = _retried(new, fit.hyperprior)
    return new, step


def damping_at(iteration: int) -> float:
    """The share of the way that a step goes.

    For the boundary's slope, whose map is x -> c / x, a half is Newton's method. Late steps are shorter, since what
    still moves by then is nearly always swinging to and fro.
    """
    return 0.5 * min(1.0, 30 / iteration) ** 2


def stop_of(shared: Shared, iteration: int, effort: Effort) -> Stop | None:
    if shared.calm >= effort.calm:
        return Stop("converged", "the ensemble has settled: its steps are far smaller than its spread")
    if iteration >= effort.patience:
        return Stop("stalled", f"the ensemble was still moving after {iteration} iterations")
    return None


def _moved(fit: Fit, damping: float) -> Shared:
    space, old, unknowns = fit.space, fit.shared, fit.unknowns
    split = space.fields * len(fit.deviations)
    modes = fit.solution.mean[:split].reshape(space.fields, -1) * fit.deviations
    step = unknowns.deviation * (fit.solution.mean[split:] - unknowns.pull(old.vector))
    length, nu = old.length, old.nu
    if old.heat == 1:  # tempered data would teach too smooth a prior
        length, nu = fit.hyperprior.learnt(space.prior, length, nu, (modes**2).sum(0), fit.freedom.sum(0))
    clustering = fit.kalman.clustering(space.groups) / CHANCE_CLUSTERING
    return replace(
        old,
        phi=old.phi + damping * (fit.hyperprior.centre + space.prior.at_nodes(modes.T).T - old.phi),
        vector=np.clip(old.vector + damping * step, *unknowns.bounds),
        length=length,
        nu=nu,
        site_precision=fit.sites[0],
        site_shift=fit.sites[1],
        width=fit.fronts.width,
        freedom=float(fit.freedom.sum()),
        heat=max(1.0, old.heat * COOLING),
        inflation=float(np.clip(old.inflation * clustering**damping, 1, MOST_INFLATION * max(map(len, space.groups)))),
        boldness=old.boldness * FADING if old.boldness > 0.2 else 0.0,
    )


def _with_birth(fit: Fit, new: Shared) -> Shared:
    born = birth(fit.fronts, fit.linearisation, fit.kalman, fit.shared.phi)
    if born is None:
        return new
    phi, hold = new.phi + born.change, born.hold
    precision = np.where(born.cleared, hold, new.site_precision)
    shift = np.where(born.cleared, hold * (fit.space.leads @ phi), new.site_shift)
    return replace(
        new, phi=phi, site_precision=precision, site_shift=shift, births=new.births + 1, heat=FIRST_HEAT, calm=0
    )


def _retried(new: Shared, given: Hyperprior) -> Shared:
    """Too smooth a shape leaves a residual, which raises the noise, which keeps the shape smooth. Break that, once."""
    length, nu = given.length or min(new.length, RETRY_LENGTH), float(given.nu or RETRY_NU)
    return replace(new, length=length, nu=nu, heat=FIRST_HEAT, boldness=1.0, retries=1, calm=0)
