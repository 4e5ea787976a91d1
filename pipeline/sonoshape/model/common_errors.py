"""Errors that pass for a level of the source, such as the gain that the channels have in common. No fit sees them."""

import numpy as np
from scipy.special import ndtri

from sonoshape.arrays import Array
from sonoshape.interfaces import QUANTILES, Variables
from sonoshape.labelled import with_values
from sonoshape.parameters.channels import GAIN_DB
from sonoshape.problem import Problem

LEAKAGE = 0.1  # dB: of a steady sound's level, from its windows and the band's edges
FAULTY = 2.0  # prior deviations: a greater scatter of the gains is that of a few faulty channels, which count little
DECIBELS = 10 / np.log(10)


def widened(problem: Problem, result: Variables) -> Variables:
    """The parts' powers. A directive source is loud at a few receivers, and their gains alone decide its level."""
    if "part_power" not in result:
        return {}
    measurement, most = problem.measurement, FAULTY * (problem.settings.receivers.gain_tolerance_db or GAIN_DB)
    heard = np.bincount(measurement.receiver_index, np.abs(measurement.values.mean(0)) ** 2)
    shares = heard / heard.sum()
    each = min(result["gain_error"].values[1], most) / DECIBELS if "gain_error" in result else 0
    leakage = LEAKAGE / DECIBELS * (measurement.cross_spectra is not None)
    deviation = np.sqrt(each**2 * (shares @ shares) + each**4 / 4 + leakage**2)
    found = {
        "part_power": np.exp(_wider(np.log(result["part_power"].values + 1e-300), deviation)),
        "part_level": _wider(result["part_level"].values, DECIBELS * deviation),
    }
    return {name: with_values(result[name], values) for name, values in found.items()}


def _wider(ends: Array, deviation: float) -> Array:
    """(..., quantile): with an independent Gaussian error added."""
    middle, sides = ends[..., 1:2], ndtri(QUANTILES)
    with np.errstate(invalid="ignore"):  # a silent band's level is not finite
        return middle + np.sign(sides) * np.hypot(np.nan_to_num(ends - middle), sides * deviation)
