"""Maps of a steady sound's power in decibels, over the whole domain."""

import math

import numpy as np
import xarray as xr

from sonoshape.arrays import Array
from sonoshape.geometry.beams import beam_phase
from sonoshape.presentation.decibels import decibels
from sonoshape.presentation.levels import nominal
from sonoshape.presentation.maps import BACKGROUND, Layer, Scale
from sonoshape.presentation.record import Record
from sonoshape.presentation.units import band, length
from sonoshape.presentation.views import DYNAMIC_RANGE, View

COLOURS = (BACKGROUND, "#fde28a", "#f7a440", "#e0472c", "#960b2c")


def cell_side(record: Record) -> float:
    """m: a map gives the level of a square this wide, so that it does not depend on the number of pixels."""
    return 10.0 ** round(math.log10(record.domain.radius / 30))


def cell_text(record: Record) -> str:
    side = length(cell_side(record))
    return f"{side} × {side}"


def cell_levels(record: Record, power: Array) -> Array:
    x = record.get("x")
    return decibels(power, record.reference * (x[1] - x[0]) / cell_side(record)).astype(np.float32)


def power_layer(record: Record, power: Array, title: str, unit: str = "dB") -> Layer:
    """Its scale ends at the whole decibel above its peak."""
    levels = cell_levels(record, power)
    top = math.ceil(levels.max()) if np.isfinite(levels.max()) else DYNAMIC_RANGE
    stops = np.linspace(top - DYNAMIC_RANGE, top, len(COLOURS)).tolist()
    labels = {stop: f"{stop:g}" for stop in stops[::2]} | {top: f"{top} {unit}"}
    x, y, whole = record.get("x"), record.get("y"), View.of_domain(record.domain)
    return Layer(title, x, y, np.maximum(levels, stops[0]), Scale(stops, COLOURS, labels), whole, stops[0])


def total_layer(record: Record) -> Layer:
    title = f"Level of each {cell_text(record)}, re {1e6 * record.reference:g} µPa"
    return power_layer(record, record.total_power, title)


def sharp_layer(record: Record) -> Layer:
    """Without the bands whose beam is over half of the domain's radius, which may be loud and would blur the rest."""
    problem, bands = record.problem, record.get("band")
    phase = beam_phase(problem.measurement.receivers, record.domain.center)
    sharp = bands > phase * problem.settings.medium.sound_speed / (np.pi * record.domain.radius)
    if sharp.all() or not sharp.any():
        return total_layer(record)
    title = f"Level of each {cell_text(record)}, from {band(*[nominal(bands[sharp][0])] * 2)} up"
    return power_layer(record, record.summed_power(np.where(sharp, 0, -np.inf)), title)


def level_map(record: Record) -> xr.Variable:
    levels = np.stack([cell_levels(record, own) for own in record.get("power_map")])
    attrs = {"units": "dB", "long_name": "level at the receivers that reference_area gives at the pixel's density"}
    references = {"reference_pressure": record.reference, "reference_area": cell_side(record) ** 2}
    return xr.Variable(("band", "y", "x"), levels, attrs | references)
