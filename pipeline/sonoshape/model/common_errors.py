"""Errors that pass for a move or a level of the source, such as what the channels have in common. No fit sees them."""

import numpy as np
from scipy.special import ndtri

from sonoshape.arrays import Array
from sonoshape.geometry.beams import HALF_POWER, beam_phase
from sonoshape.geometry.domains import domain_of
from sonoshape.interfaces import QUANTILES, Variables
from sonoshape.labelled import with_values
from sonoshape.problem import Problem

LEAKAGE = 0.1  # dB: of a steady sound's level, from its windows and the band's edges
DECIBELS = 10 / np.log(10)


def widened(problem: Problem, band: int, result: Variables) -> Variables:
    """Those intervals that must allow for it. `band` counts the fitted frequencies."""
    settings, receivers, found = problem.settings, problem.measurement.receivers, {}
    names = "gain_error", "phase_error", "position_error"
    gain, phase, position = (result[name].values[1] if name in result else 0 for name in names)
    if phase or position:
        wavenumber = 2 * np.pi * problem.measurement.frequencies[band - 1] / settings.medium.sound_speed
        sines = HALF_POWER / beam_phase(receivers, domain_of(settings.domain).center)
        deviation = np.hypot(phase / wavenumber, position) / sines / np.sqrt(len(receivers))
        found = {name: _wider(result[name].values, deviation) for name in ("part_x", "part_y")}
    if "part_power" in result:
        each, leakage = gain / DECIBELS, LEAKAGE / DECIBELS * (problem.measurement.cross_spectra is not None)
        deviation = np.sqrt(each**2 / len(receivers) + each**4 / 4 + leakage**2)
        found["part_power"] = np.exp(_wider(np.log(result["part_power"].values + 1e-300), deviation))
        found["part_level"] = _wider(result["part_level"].values, DECIBELS * deviation)
    return {name: with_values(result[name], values) for name, values in found.items()}


def _wider(ends: Array, deviation: float) -> Array:
    """(..., quantile): with an independent Gaussian error added."""
    middle, sides = ends[..., 1:2], ndtri(QUANTILES)
    with np.errstate(invalid="ignore"):  # a silent band's level is not finite
        return middle + np.sign(sides) * np.hypot(np.nan_to_num(ends - middle), sides * deviation)
