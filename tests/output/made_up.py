"""Results that follow docs/store.md, with geometry known in closed form."""

import numpy as np
from scipy.special import ndtr

from sonoshape.labelled import labelled
from sonoshape.presentation.record import Group, Record
from sonoshape.problem import Measurement, Problem
from sonoshape.settings import from_dict

# In a domain of radius 1 around (0, 0): a ring in the upper right, and a disc in the lower left.
RING, OUTER, INNER = (0.3, 0.35), 0.4, 0.2
DISC, RADIUS = (-0.45, -0.3), 0.2
AREAS = np.pi * np.array([OUTER**2 - INNER**2, RADIUS**2])
HOSTILE = ["<script>document.title='hacked'</script>", "$\\frac{1$", '=1+1" onload="x', "マイク\x1b[2J"]


def group(attrs=None, **variables):
    labelled = {name: labelled(tuple(dims.split()), np.asarray(v), "1", name) for name, (dims, v) in variables.items()}
    return Group(labelled, attrs or {})


def layers(axis, blur):
    x, y = np.meshgrid(axis, axis)
    from_ring, from_disc = np.hypot(x - RING[0], y - RING[1]), np.hypot(x - DISC[0], y - DISC[1])
    ring = ndtr((OUTER - from_ring) / blur) * ndtr((from_ring - INNER) / blur / 3)
    disc = ndtr((RADIUS - from_disc) / blur) * (1 - ring)
    return np.stack([1 - ring - disc, ring, disc]).astype(np.float32)


def made_up(method="tempered", radius=2.0, center=(1.0, -3.0), values=(0.5, 2.0, -1.0), names=(), warnings=(), size=1):
    """`size` shrinks the shape within its domain."""
    rng, count, frequencies = np.random.default_rng(0), 12, np.geomspace(100, 8000, 20)
    angles = 2 * np.pi * np.arange(count) / count
    receivers = np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1) * 1.5 * radius + (*center, 0)
    frequency_index, receiver_index = np.divmod(np.arange(20 * count), count)
    predicted = np.exp(1j * rng.uniform(0, 7, 20 * count)) * 100 / frequencies[frequency_index]
    measured = np.where(receiver_index == 1, -1, 1) * predicted + 0.02 * rng.normal(size=(20 * count, 2)) @ [1, 1j]
    names = (*names, *(f"mic {number}" for number in range(len(names) + 1, count + 1)))
    measurement = Measurement(
        frequencies, receivers, names, frequency_index, receiver_index, measured[None], np.ones(20, complex)
    )
    tables = {"domain": {"center": center, "radius": radius}, "source": {"values": values}, "method": {"name": method}}
    problem = Problem(from_dict(tables | {"data": {"file": 'my "data" <b>.csv'}}), measurement)

    axis, coarse = (np.arange(400) + 0.5) / 200 - 1, (np.arange(96) + 0.5) / 48 - 1
    probability = layers(axis / size, 0.008)
    variables = {
        "x": ("x", center[0] + radius * axis),
        "y": ("y", center[1] + radius * axis),
        "value": ("value", values),
        "probability": ("value y x", probability),
        "predicted": ("pair", predicted),
        "noise": ("pair", np.full(20 * count, 0.02)),
    }
    if method == "tempered":
        variables |= posterior(radius * size, center, values, frequencies)
        variables["noise"] = ("pair", np.where(receiver_index == 1, 0.6, 0.02))
    else:
        variables["probability"] = ("value y x", (probability == probability.max(0)).astype(np.float32))
    if method == "algorithm1":
        variables["mean_source"] = ("y x", np.tensordot(values, layers(axis / size, 0.03), 1))
    attrs = {"method": method, "iterations": 5, "stop_reason": "converged", "stop_message": "the data were used up"}
    attrs |= {"misfit": 1.02, "unexplained": 0.08, "warnings": list(warnings)}
    previews = [np.tensordot(values, layers(coarse / size, blur), 1) for blur in (0.3, 0.1, 0.05, 0.02, 0.01)]
    diagnostics = group(
        iteration=("iteration", [1, 2, 3, 4, 5]),
        misfit=("iteration", [30, 9, 2.5, 1.2, 1.02]),
        preview=("iteration y x", previews),
    )
    return Record("run.zarr", problem, group(attrs, **variables), diagnostics)


def posterior(scale, center, values, frequencies):
    spread, sides = np.array([0.95, 1, 1.05]), np.array([-0.01, 0, 0.01])
    return {
        "quantile": ("quantile", [0.05, 0.5, 0.95]),
        "count": ("count", [0, 1, 2, 3]),
        "part": ("part", [1, 2]),
        "frequency": ("frequency", frequencies),
        "area": ("quantile", AREAS.sum() * scale**2 * spread),
        "count_probability": ("count", [0, 0, 0.93, 0.07]),
        "part_value": ("part", values[1:]),
        "part_probability": ("part", [1, 0.97]),
        "part_area": ("part quantile", np.outer(AREAS * scale**2, spread)),
        "part_x": ("part quantile", center[0] + scale * np.add.outer([RING[0], DISC[0]], sides)),
        "part_y": ("part quantile", center[1] + scale * np.add.outer([RING[1], DISC[1]], sides)),
        "receiver_noise": ("receiver", [1, 30] + [1] * 10),
        "receiver_gain": ("receiver", [1, -1] + [1] * 10),
        "receiver_fault": ("receiver", ["", "reversed"] + [""] * 10),
        "left_out_misfit": ("receiver", [1.1, np.nan] + [1.1] * 10),
        "spectrum_magnitude": ("frequency quantile", np.outer(1 / (1 + frequencies / 3000), spread)),
        "spectrum_phase": ("frequency quantile", np.add.outer(frequencies / 4000, 10 * sides)),
        "delay": ("quantile", 3e-4 * spread),
        "sound_speed": ("quantile", [342.1, 343.0, 343.7]),
    }
