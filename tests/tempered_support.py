"""Problems whose data come from the closed form of discs, in the unit disk."""

import numpy as np
from scipy import special

from sonoshape.geometry.shapes import Shape, circle, error_of
from sonoshape.inference.serial import run_serial
from sonoshape.inference.tempered import analysis
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.members import forecast_of
from sonoshape.inference.tempered.state import State
from sonoshape.inference.tempered.view import view_of
from sonoshape.inference.work import at_once, merge
from sonoshape.inputs.arrays import problem_from
from sonoshape.model.methods import method_for

SPEED = 343.0
HZ = np.linspace(2, 20, 16) * SPEED / (2 * np.pi)
TWO = (((-0.35, -0.2), 0.3, 1.0), ((0.4, 0.3), 0.2, 1.0))  # centre, radius, jump
SMALL = {"domain.radius": 1.0, "domain.nodes": 1200, "method.effort": "quick", "result.pixels": 512}


def ring(count=12, radius=1.6):
    angles = 2 * np.pi * (np.arange(count) + 0.3 * np.sin(np.arange(count) ** 2)) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def field_of(discs=TWO, receivers=None, hz=HZ, speed=SPEED):
    """(frequency, receiver)"""
    k, receivers = 2 * np.pi * hz[:, None] / speed, ring() if receivers is None else receivers
    return sum(
        jump * 2 * np.pi * r * special.j1(k * r) / k * special.hankel1(0, k * np.hypot(*(receivers - centre).T))
        for centre, r, jump in discs
    )


def noise_like(field, seed=0):
    return np.random.default_rng(seed).standard_normal((*field.shape, 2)) @ (1, 1j)


def level_of(field):
    return np.sqrt(np.mean(np.abs(field) ** 2, axis=-1, keepdims=True) / 2)


def measured(field, relative=0.05, seed=0):
    return field + relative * level_of(field) * noise_like(field, seed)


def problem_of(pressure, settings, receivers=None, hz=HZ, **arrays):
    data = {"frequency": hz, "receivers": ring() if receivers is None else receivers, "pressure": pressure, **arrays}
    return problem_from(data, SMALL | settings)


def solved(pressure, settings, **more):
    return result_of(problem_of(pressure, settings, **more))


def result_of(problem):
    """The result's variables as arrays, with its figures and warnings."""
    outcome, steps = run_serial(method_for(problem))
    found = {name: variable.values for name, variable in outcome.variables.items()}
    warnings, codes = " ".join(one.message for one in outcome.findings), {one.code for one in outcome.findings}
    return found | {"figures": outcome.figures, "warnings": warnings, "codes": codes, "steps": steps}


def begun(method):
    """The operator and the first state."""
    (space,) = method.built(at_once(method))
    return space, State.of(method.started(at_once(method), [space]))


def forecasts_of(method, space, state):
    blocks = (method.draw(space, state.stored(), members) for members in method.blocks)
    return [forecast_of(space, view_of(method.model, space, state), block) for block in blocks]


def sums_of(method, space, state):
    return merge(None, *(forecast.sums for forecast in forecasts_of(method, space, state)))


def fit_of(method, space, state):
    """The first analysis, and its pieces' sketches."""
    found = analysis.pieces_of(at_once(method), space, state, 1, sums_of(method, space, state), method.model.pieces)
    return Fit(method.model, *found.fit), found.sketches


def error(result, discs=TWO):
    shape = Shape(tuple(circle(centre, r) for centre, r, _ in discs), tuple(jump for _, _, jump in discs))
    return error_of(shape, result["probability"], result["value"], result["x"], result["y"], (0.0, 0.0), 1.0)


def near(interval, truth):
    """Whether the truth is within 2.3 deviations of the estimate, as 98% are of a true 90% interval's."""
    low, middle, high = np.moveaxis(interval, -1, 0)
    return bool(np.all(np.abs(truth - middle) <= 2.3 / 1.645 * np.where(truth > middle, high - middle, middle - low)))
