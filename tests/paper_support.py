"""Small simulated problems for the tests of the paper's algorithms and of the screening."""

from dataclasses import replace

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.geometry.shapes import error_of, named
from sonoshape.paper import sizes
from sonoshape.problem import Measurement, Problem
from sonoshape.settings import DomainSettings, MediumSettings, MethodSettings, ResultSettings, Settings, SourceSettings
from sonoshape.simulator.plain import simulate

CENTER, RADIUS = (0.3, -0.2), 1.0
SHAPE = named("two", CENTER, RADIUS)


def ring(count, radius=1.6, center=CENTER):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([center[0] + radius * np.cos(angles), center[1] + radius * np.sin(angles), 0 * angles])


def overhead(count):
    return np.column_stack([np.random.default_rng(0).uniform(-1.2, 1.2, (count, 2)) + CENTER, np.full(count, 1.5)])


def simulated(shape=SHAPE, receivers=None, wavenumbers=None, kernel="hankel", values=(0.0, 1.0), paths=None, **noise):
    receivers = ring(10) if receivers is None else receivers
    wavenumbers = np.linspace(1, 10, 8) if wavenumbers is None else wavenumbers
    given = Settings(DomainSettings(RADIUS, CENTER), medium=MediumSettings(kernel=kernel))
    transfer = Transfer.at(given, wavenumbers * 343 / (2 * np.pi), receivers, paths)
    data, std = simulate(shape, transfer, background=values[0], **(noise or {"std": 0.01}))
    frequency, receiver = np.divmod(np.arange(data[0].size), len(receivers))
    measurement = Measurement(
        wavenumbers * 343 / (2 * np.pi),
        receivers,
        tuple(map(str, range(len(receivers)))),
        frequency,
        receiver,
        data.reshape(len(data), -1),
        noise.get("spectrum", np.ones(len(wavenumbers), complex)),
        std[frequency],
    )
    settings = Settings(
        DomainSettings(RADIUS, CENTER, nodes=600),
        medium=MediumSettings(kernel=kernel),
        source=SourceSettings(values),
        method=MethodSettings("algorithm2", members=300),
        result=ResultSettings(pixels=128),
    )
    return Problem(settings, measurement, paths)


def changed(problem, **tables):
    """changed(problem, method={"seed": 1}, measurement={"std": None})"""
    measurement = replace(problem.measurement, **tables.pop("measurement", {}))
    settings = {name: replace(getattr(problem.settings, name), **keys) for name, keys in tables.items()}
    return replace(problem, settings=replace(problem.settings, **settings), measurement=measurement)


def divide(monkeypatch, form, block):
    """Lower the thresholds: a "spread" operator has a piece for each receiver, and a "staged" one no matrix either."""
    monkeypatch.setattr(sizes, "BLOCK_MEMBERS", (block, block))
    if form != "whole":
        monkeypatch.setattr(sizes, "SPREAD_BYTES", 0)
        monkeypatch.setattr(sizes, "PIECE_BYTES", 1)
    if form == "staged":
        monkeypatch.setattr(sizes, "DENSE_BYTES", 0)


def rescaled(problem, receivers, domain):
    given = problem.settings.domain
    disk = {"radius": given.radius * domain, "center": tuple(domain * x for x in given.center)}
    return changed(problem, domain=disk, measurement={"receivers": problem.measurement.receivers * receivers})


def error(outcome, shape=SHAPE):
    return error_of(
        shape, *(outcome.variables[name].values for name in ("probability", "value", "x", "y")), CENTER, RADIUS
    )
