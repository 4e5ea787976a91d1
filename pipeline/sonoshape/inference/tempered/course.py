"""The course of a run: from one analysis to the next state, the ways out of a poor fit, and when to stop."""

from dataclasses import replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import Stop
from sonoshape.inference.tempered.births import birth
from sonoshape.inference.tempered.first_fields import FirstFields
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.hyperprior import NU, Hyperprior
from sonoshape.inference.tempered.shared import DAMPING, FIRST_HEAT, Shared, damped
from sonoshape.inference.tempered.sizes import Effort
from sonoshape.inference.tempered.space import Space

COOLING = 0.5
CHANCE_CLUSTERING, MOST_INFLATION = 1.1, 6.0
MOST_BIRTHS, BIRTH_STEP = 6, 0.3  # a birth is looked for once the step is below this
RETRY_MISFIT, RETRY_LENGTH, RETRY_NU, FADING = 1.25, 0.12, 3.0, 0.8


def first_state(space: Space, first: FirstFields, vector: Array, given: Hyperprior) -> Shared:
    """Sites hold phi near its start, one for each square of the prior's length, and fade as real ones take over."""
    mesh = space.mesh
    hold = mesh.node_areas / (first.length * mesh.radius) ** 2
    sites = np.tile(hold, (len(space.leads), 1)), hold * (space.leads @ first.phi)
    prior = given.length or first.length, float(given.nu or NU)
    return Shared(first.phi, first.scatter, vector, *prior, *sites, width=mesh.radius, freedom=40.0 * space.fields)


def advanced(fit: Fit, effort: Effort) -> tuple[Shared, float]:
    """The next state, and the size of the step to it in the boundary's own standard deviations."""
    old, fronts, new = fit.shared, fit.fronts, _moved(fit)
    step = max(fronts.step(fit.space.leads @ (new.phi - old.phi)), abs(float(np.log(fronts.width / old.width))))
    cool = old.heat == 1
    new = replace(new, calm=old.calm + 1 if cool and not old.boldness and step < effort.settled else 0)
    if cool and step < BIRTH_STEP and old.births < MOST_BIRTHS:
        new = _with_birth(fit, new)
    if new.calm and not old.retries and fit.figures["misfit"] > RETRY_MISFIT:
        new = _retried(new, fit.hyperprior)
    return new, step


def stop_of(shared: Shared, iteration: int, effort: Effort) -> Stop | None:
    if shared.calm >= effort.calm:
        return Stop("converged", "the ensemble has settled: its steps are far smaller than its spread")
    if iteration >= effort.patience:
        return Stop("stalled", f"the ensemble was still moving after {iteration} iterations")
    return None


def _moved(fit: Fit) -> Shared:
    space, old, unknowns = fit.space, fit.shared, fit.unknowns
    split = space.fields * len(fit.deviations)
    modes = fit.solution.mean[:split].reshape(space.fields, -1) * fit.deviations
    step = unknowns.deviation * (fit.solution.mean[split:] - unknowns.pull(old.vector))
    length, nu = old.length, old.nu
    if old.heat == 1:  # tempered data would teach too smooth a prior
        length, nu = fit.hyperprior.learnt(space.prior, length, nu, (modes**2).sum(0), fit.freedom.sum(0))
    clustering = fit.kalman.clustering(len(fit.weights)) / CHANCE_CLUSTERING
    return replace(
        old,
        phi=damped(old.phi, fit.hyperprior.centre + space.prior.at_nodes(modes.T).T),
        vector=np.clip(old.vector + DAMPING * step, *unknowns.bounds),
        length=length,
        nu=nu,
        site_precision=fit.sites[0],
        site_shift=fit.sites[1],
        width=fit.fronts.width,
        freedom=float(fit.freedom.sum()),
        heat=max(1.0, old.heat * COOLING),
        inflation=float(np.clip(old.inflation * clustering**DAMPING, 1, MOST_INFLATION)),
        boldness=old.boldness * FADING if old.boldness > 0.2 else 0.0,
    )


def _with_birth(fit: Fit, new: Shared) -> Shared:
    born = birth(fit.fronts, fit.linearisation, fit.kalman, fit.shared.phi)
    if born is None:
        return new
    precision = np.where(born.precision > 0, born.precision, new.site_precision)
    shift = np.where(born.precision > 0, born.shift, new.site_shift)
    return replace(new, site_precision=precision, site_shift=shift, births=new.births + 1, heat=FIRST_HEAT, calm=0)


def _retried(new: Shared, given: Hyperprior) -> Shared:
    """Too smooth a shape leaves a residual, which raises the noise, which keeps the shape smooth. Break that, once."""
    length, nu = given.length or min(new.length, RETRY_LENGTH), float(given.nu or RETRY_NU)
    return replace(new, length=length, nu=nu, heat=FIRST_HEAT, boldness=1.0, retries=1, calm=0)
