"""What a final fit says of all but the shape: receivers, noise, spectrum, medium, values and prior."""

import numpy as np
from scipy import special

from sonoshape.arrays import Array
from sonoshape.inference.tempered.census import QUANTILES
from sonoshape.inference.tempered.fit import Fit
from sonoshape.inference.tempered.noise import Noise, faults_of
from sonoshape.inference.tempered.table import Table
from sonoshape.labelled import Labelled, labelled
from sonoshape.problem import Measurement

DEVIATIONS = special.ndtri(QUANTILES)


def of_data(measurement: Measurement, table: Table, predicted: Array, noise: Noise) -> dict[str, Labelled]:
    pairs, receiver = (measurement.receiver_index, measurement.frequency_index), ("receiver",)
    freedom = 2 * table.present.sum(0)[:, None]
    level = np.sqrt(table.mean_by_frequency(noise.sound)[:, None] * freedom / special.chdtri(freedom, QUANTILES))
    return {
        "frequency": labelled(("frequency",), table.frequencies, "Hz", "frequency"),
        "receiver": labelled(receiver, np.array(measurement.names), "1", "receiver"),
        "predicted": labelled(("pair",), predicted[pairs], "1", "fitted pressure"),
        "noise": labelled(("pair",), np.sqrt(noise.variance[pairs]), "1", "standard deviation that the fit used"),
        "noise_level": labelled(("frequency", "quantile"), level, "1", "noise of a sound receiver"),
        "receiver_noise": labelled(receiver, np.sqrt(noise.excess), "1", "residual over that of a sound receiver"),
        "receiver_gain": labelled(receiver, noise.gains, "1", "recording over prediction"),
        "receiver_fault": labelled(receiver, np.array(faults_of(table, noise)), "1", "what is wrong with it"),
    }


def of_unknowns(fit: Fit) -> dict[str, Labelled]:
    unknowns, vector = fit.unknowns, fit.shared.vector
    gain = fit.kalman.gain[len(fit.kalman.gain) - len(vector) :].astype(float)
    covariance = (np.eye(len(vector)) - gain @ gain.T) * np.outer(unknowns.deviation, unknowns.deviation)
    entries = _interval(vector, covariance.diagonal()).clip(*unknowns.bounds[..., None])
    found = {}
    if unknowns.spectral:
        basis, spectral = unknowns.basis.copy(), slice(unknowns.spectral)
        if unknowns.phase_at is not None:
            basis[:, unknowns.phase_at + 1] = 0
            found["delay"] = labelled(("quantile",), entries[unknowns.phase_at + 1] * unknowns.seconds, "s", "delay")
        doubts = [((part @ covariance[spectral, spectral]) * part).sum(1) for part in (basis.real, basis.imag)]
        spectrum, dims = unknowns.known * np.exp(basis @ vector[spectral]), ("frequency", "quantile")
        magnitude = np.abs(spectrum)[:, None] * np.exp(_interval(np.zeros(len(spectrum)), doubts[0]))
        found["spectrum_magnitude"] = labelled(dims, magnitude, "1", "magnitude of A(k)")
        phase = _interval(np.unwrap(np.angle(spectrum)), doubts[1])
        found["spectrum_phase"] = labelled(dims, phase, "rad", "phase of A(k), without the delay")
    if unknowns.speed_at is not None:
        found["sound_speed"] = labelled(("quantile",), entries[unknowns.speed_at], "m/s", "sound speed")
    if unknowns.value_at:
        values = np.repeat(unknowns.given_values[:, None], len(QUANTILES), 1)
        values[list(unknowns.value_at)] = entries[list(unknowns.value_at.values())]
        found["estimated_value"] = labelled(("value", "quantile"), values, "1", "estimate of each value")
    return found


def of_prior(fit: Fit) -> dict[str, Labelled]:
    space, shared, hyperprior = fit.space, fit.shared, fit.hyperprior
    modes, found = len(fit.deviations), {}
    if hyperprior.length is None:
        doubt = hyperprior.length_variance(space.prior, shared.length, shared.nu, fit.freedom.sum(0))
        length = shared.length * space.mesh.radius * np.exp(_interval(0.0, doubt))
        found["prior_length"] = labelled(("quantile",), length, "m", "length of the level-set function's prior")
    if hyperprior.mean is None:
        constants = fit.solution.mean[: space.fields * modes : modes]
        doubt = (1 - fit.freedom[:, 0].mean()) / space.fields
        mean = hyperprior.centre + fit.deviations[0] * _interval(constants.mean(), doubt)
        found["prior_mean"] = labelled(("quantile",), mean, "1", "mean of the level-set function, in prior deviations")
    return found


def _interval(mean: Array | float, variance: Array | float) -> Array:
    return np.asarray(mean)[..., None] + np.sqrt(np.maximum(variance, 0))[..., None] * DEVIATIONS
