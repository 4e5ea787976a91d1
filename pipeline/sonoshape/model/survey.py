"""What the data can show, before a run: the noise and the band that the run will use."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.inference.serial import run_serial
from sonoshape.likelihood.band import heard
from sonoshape.likelihood.crude_noise import frequency_rms, noise_of
from sonoshape.model.methods import method_for
from sonoshape.observations import Observations
from sonoshape.problem import Problem

TRIAL_ITERATIONS, TRIAL_VALUES = 8, 20_000


@dataclass(frozen=True, eq=False)
class Survey:
    frequencies: Array  # (frequency,) Hz
    signal: Array  # (frequency,) the root mean square of a real or imaginary part, with the noise's power taken out
    noise: Array  # (frequency,) the standard deviation of such a part, after averaging the repeats
    noise_is_estimated: bool
    band: tuple[float, float] | None  # Hz: what a run fits. None: the signal is nowhere stronger than the noise
    resolution: (
        float | None
    )  # m: half the shortest wavelength that is stronger than the noise, as seen across the domain

    @property
    def signal_to_noise(self) -> Array:
        """(frequency,) as a ratio of amplitudes."""
        return self.signal / self.noise

    @property
    def usable(self) -> Array:
        """(frequency,) bool."""
        low, high = self.band or (np.inf, 0)
        return (self.frequencies >= low) & (self.frequencies <= high)


def survey(problem: Problem) -> Survey:
    measurement, data = problem.measurement, Observations.of(problem.measurement)
    hertz, estimates = measurement.frequencies, METHODS[problem.settings.method.name].estimates
    if estimates and measurement.std is None and len(data) <= TRIAL_VALUES and not data.emitters:
        noise = _inferred_noise(problem)
    else:
        noise = frequency_rms(measurement, noise_of(measurement)) / np.sqrt(len(measurement.values))
    noise = np.maximum(noise, 1e-150)
    signal = np.sqrt(np.maximum(data.by_frequency(data.squares(data.values)) - noise**2, 0))
    loud, band, resolution = np.flatnonzero(heard(data, noise[data.frequency] ** 2)), None, None
    if len(loud) and data.emitters:  # the waves to and from the object add their wave vectors
        band, waves = (float(hertz[0]), float(hertz[-1])), ScatteringForward.of(problem, data).wave_vectors
        lowest = 2 * np.pi * hertz[loud[-1]] / problem.settings.medium.sound_speed
        resolution = float(np.pi / np.abs(waves[data.frequency <= loud[-1]]).max(initial=lowest))
    elif len(loud):
        band = float(hertz[0]), float(hertz[method_for(problem).band - 1])
        resolution = float(np.pi / Transfer.of(problem).plane_wavenumbers[loud[-1]])
    return Survey(hertz, signal, noise, measurement.std is None, band, resolution)


def _inferred_noise(problem: Problem) -> Array:
    """Noise is what no source explains, so only a fit can tell it: this is a short run at the least effort."""
    settings = problem.settings
    method = replace(settings.method, effort="quick", members=32, iterations=TRIAL_ITERATIONS, stop="auto")
    small = replace(
        settings, method=method, domain=replace(settings.domain, nodes=None), result=replace(settings.result, pixels=64)
    )
    return run_serial(method_for(replace(problem, settings=small)))[0].variables["noise_level"].values[:, 1]
