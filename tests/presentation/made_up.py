"""Results that follow docs/store.md, with geometry known in closed form."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from sonoshape.errors import Finding
from sonoshape.presentation.record import Record
from sonoshape.problem import Measurement, Problem
from sonoshape.settings import DomainSettings, from_dict, to_dict
from sonoshape.storage.layout import findings_attributes

# In a domain of radius 1 around (0, 0): a ring in the upper right, and a disc in the lower left.
RING, OUTER, INNER = (0.3, 0.35), 0.4, 0.2
DISC, RADIUS = (-0.45, -0.3), 0.2
AREAS = np.pi * np.array([OUTER**2 - INNER**2, RADIUS**2])
HOSTILE = ["<script>document.title='hacked'</script>", "$\\frac{1$", '=1+1" onload="x', "マイク\x1b[2J"]


def group(attrs=None, **variables):
    return xr.Dataset({name: (dims.split(), np.asarray(v)) for name, (dims, v) in variables.items()}, attrs=attrs)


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


POINT = (0.55, -0.45)
CAUSES = (
    Finding(
        "unexplained",
        "The model leaves most of the data unexplained, as it would if the sound speed were wrong. "
        "Measure it, or let it be estimated with medium.sound_speed_range.",
        "medium.sound_speed",
    ),
    Finding("unsettled", "The shape was still moving at the end. Try method.effort = thorough."),
)


def with_everything(verdict="good", **options):
    """With every optional variable. A third part is a point, and the second is the loudest."""
    record, spread = made_up(**options), np.array([0.9, 1, 1.1])
    (cx, cy), radius = record.domain.center, record.domain.radius
    result = record.result.isel(part=[0, 1, 1]).assign_coords(part=[1, 2, 3]).copy(deep=True)
    result["part_x"][2], result["part_y"][2] = (
        c + radius * (p + (spread - 1) / 9) for c, p in zip((cx, cy), POINT, strict=True)
    )
    result["part_area"][2] *= 1e-3
    x, y = np.meshgrid((result.x - cx) / radius, (result.y - cy) / radius)
    blurred = layers(x[0], 0.08)
    levels = np.add.outer(np.add.outer([60, 66, 50], -2.0 * np.arange(6) ** 1.2), [-0.8, 0, 0.8])
    levels[:, 1] = np.nan
    errors = {"pose_distance": 0.0012, "pose_tilt_x": np.radians(1.3), "pose_tilt_y": 0.002, "pose_scale": 0.005}
    errors |= {"pose_step": 0.02, "position_error": 3e-4, "gain_error": 0.8, "phase_error": 0.05, "clutter_share": 0.12}
    more = group(
        image=("y x", 1e-7 * (blurred[1] + 2 * blurred[2] + 0.15 * np.cos(20 * np.hypot(x, y)))),
        strength=("y x", (1 + x) * result.probability.values[1] + 3 * result.probability.values[2]),
        band=("band", [100, 125, 160, 200, 250, 315]),
        part_power=("part quantile", np.outer([4e-4, 16e-4, 4e-5], spread)),
        part_rank=("part", [2, 1, 3]),
        part_level=("part band quantile", levels),
        part_is_point=("part", [0, 0, 1]),
        part_size=("part", [np.nan, np.nan, 0.015 * radius]),
        estimated_value=("value quantile", np.add.outer(result["value"].values + [0, 0.25, 0], [-0.1, 0, 0.1])),
        **{name: ("quantile", error * spread) for name, error in errors.items()},
    )
    attrs = {
        "verdict": verdict,
        "noise_inferred": 1,
        "amplitude": "varying",
        "amplitude_text": "varies within the parts",
    }
    attrs |= findings_attributes(CAUSES * (verdict != "good")) | ({"unexplained": 0.995} if verdict == "failed" else {})
    result["count_probability"][:] = [0, 0, 0, 1]
    return replace(record, result=result.assign(more.variables).assign_attrs(attrs))


def of_machines(verdict="good"):
    """A steady sound of independent parts, of which the second is incoherent."""
    record = with_everything(verdict)
    spectra = np.tile(np.eye(12, dtype=complex), (20, 1, 1))
    measurement = replace(record.problem.measurement, cross_spectra=spectra, averages=200.0, reference=0)
    result = record.result.drop_vars(["spectrum_magnitude", "spectrum_phase", "delay", "clutter_share"])
    result = result.assign(part_coherent=("part", [1, 0, 1])).assign_attrs(coherence="independent", noise_inferred=0)
    return replace(record, problem=replace(record.problem, measurement=measurement), result=result)


LOUD, QUIET = (1.0, 1.5, -2.5, -2.0), (-0.5, 0.0, -4.0, -3.5)  # boxes, along the pixels' edges


def with_power(record=None, speed=343.0, stored="20", sectors=None):
    """At 100 Hz, 4 Pa² lie evenly in LOUD. At 1 kHz, 0.04 Pa² lie there and 0.4 Pa² in QUIET. 125 Hz has no map."""
    record = record or of_machines()
    result = record.result.isel(band=[0, 1, 2]).assign_coords(band=[100, 10**2.1, 1000]).copy(deep=True)
    x, y = np.meshgrid(result.x, result.y)
    loud, quiet = (((a < x) & (x < b) & (c < y) & (y < d)) / 2500 for a, b, c, d in (LOUD, QUIET))
    result["power_map"] = ("band", "y", "x"), np.float32([4 * loud, np.nan * loud, 0.04 * loud + 0.4 * quiet])
    result["part_level"][:, 0], result["part_level"][:, 2] = 79.1, 60
    result["part_level"].attrs["long_name"] = f"level of the part alone, re {stored} uPa"
    listed = [{"name": name, "box": box} for name, box in (sectors or {}).items()]
    tables = to_dict(record.problem.settings) | {"medium": {"sound_speed": speed}, "result": {"sectors": listed}}
    return replace(record, problem=replace(record.problem, settings=from_dict(tables)), result=result)


def in_polygon(record):
    """Of a record with the default domain: its bounding box loses the top and the bottom eighth."""
    corners = ((-1, -4.5), (3, -4.5), (3, -1.5), (0.5, -1.5), (-1, -3))
    settings = replace(record.problem.settings, domain=DomainSettings(polygon=corners))
    return replace(
        record, problem=replace(record.problem, settings=settings), result=record.result.isel(y=slice(50, 350))
    )


def of_operator(record, kind=float):
    rng, none = np.random.default_rng(0), np.empty(0, int)
    predicted = np.sin(np.arange(90) / 7) ** 2 * (1 + 1j if kind is complex else 1)
    values = predicted + 0.02 * rng.normal(size=90)
    measurement = Measurement(
        np.empty(0), np.empty((0, 3)), (), none, none, values[None], np.empty(0), np.full(90, 0.02)
    )
    result = record.result.drop_dims(["pair", "receiver", "frequency"], errors="ignore")
    result = result.drop_vars(["delay", "sound_speed"], errors="ignore")
    result = result.assign(predicted=("pair", predicted), noise=("pair", measurement.std))
    problem = replace(record.problem, measurement=measurement, operator=np.ones((90, 3)))
    return replace(record, problem=problem, result=result)
