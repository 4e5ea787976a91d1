"""Levels: their reference, and the A-weighting."""

import re

import numpy as np
import xarray as xr

from sonoshape.arrays import Array
from sonoshape.settings import Settings, reference_pressure

A_POLES = 20.598997, 107.65265, 737.86223, 12194.217  # Hz


def reference_of(result: xr.Dataset, settings: Settings) -> float:
    """Pa. The store's own word comes first, since earlier ones have 20 µPa in water too."""
    meaning = result["part_level"].attrs.get("long_name", "") if "part_level" in result else ""
    stated = re.search(r"re (\d+) uPa", meaning)
    return int(stated[1]) / 1e6 if stated else reference_pressure(settings)


def decibels(power: Array | float, reference: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.asarray(power, float) / reference**2)


def a_weighting(hertz: Array) -> Array:
    """dB, by the formula of IEC 61672-1."""

    def response(f: Array | float) -> Array:
        first, second, third, fourth = (np.square(f) + pole**2 for pole in A_POLES)
        return np.square(f) ** 2 / (first * np.sqrt(second * third) * fourth)

    return 20 * np.log10(response(np.asarray(hertz, float)) / response(1000.0))


def a_weighted(levels: Array, weighting: Array) -> float:
    """The level of all bands together, each with its weighting in dB. Those that are NaN are left out."""
    return float(decibels(np.nansum(10 ** ((levels + weighting) / 10)), 1))
