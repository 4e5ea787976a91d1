"""What each part contributes at the receivers: its mean square pressure, and its level in third-octave bands."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.bands import band_of, bands_over, centres, overlaps
from sonoshape.interfaces import Variables, interval
from sonoshape.labelled import labelled
from sonoshape.likelihood.matrices import diagonals
from sonoshape.observations import Observations, as_rows, sums_by
from sonoshape.problem import Problem
from sonoshape.settings import reference_pressure

MODEL_ERROR = 0.01  # of a power: the forward models are no better
WIDEST = 4.0  # the most variance of a power's logarithm


def coherent_powers(problem: Problem, data: Observations, fields: Array, variance: Array) -> Variables:
    """From each part's field (part, datum). Its amplitude is known as well as least squares on these fields tell."""
    whitened = as_rows(fields / np.sqrt(variance))
    gram = whitened @ whitened.T
    together = 4 * np.linalg.inv(gram * (1 + 1e-9 * np.eye(len(gram))) + np.eye(len(gram))).diagonal()
    spectra = [data.by_frequency(np.abs(field) ** 2) for field in fields]
    information = [sums_by(data.frequency, np.abs(field) ** 2 / variance) / 4 for field in fields]
    shape = len(fields), len(data.frequency_counts)
    heard = np.reshape(spectra, shape) * _as_measured(problem.measurement.cross_spectra, fields)
    return power_variables(problem, heard, np.reshape(information, shape), together)


def coherent_sound(matrices: Array, fields: Array) -> Array:
    """(frequency, receiver, 1): as `Report.sound`."""
    whole = fields.sum(0).reshape(matrices.shape[1::-1]) * np.sqrt(_as_measured(matrices, fields))
    return whole.T[..., None]


def _as_measured(matrices: Array | None, fields: Array) -> Array | float:
    """(frequency,): the power that the matrices have along the whole field, less their noise, over the field's own.

    The fit cannot tell it, since the reference channel's noise makes its values too small.
    """
    if matrices is None:
        return 1.0
    count, whole = matrices.shape[1], fields.sum(0).reshape(matrices.shape[1::-1]).T
    squares = (np.abs(whole) ** 2).sum(1) + 1e-150
    along = np.einsum("fi,fij,fj->f", whole.conj(), matrices, whole).real / squares
    return np.maximum(along - (diagonals(matrices).sum(1) - along) / (count - 1), 0.01 * along) / squares


def band_shares(problem: Problem) -> Array:
    """(frequency, band): from the mean of |u|^2 at each frequency to the mean square pressure in each band."""
    measurement, hertz = problem.measurement, problem.measurement.frequencies
    if measurement.bandwidths is not None:
        return measurement.bandwidths
    if not _are_densities(problem):
        members = band_of(hertz)[:, None] == bands_over(hertz)
        return members / np.maximum(members.sum(0), 1) / 2
    edges = np.r_[hertz[0], (hertz[1:] + hertz[:-1]) / 2, hertz[-1]] if len(hertz) > 1 else hertz + (-0.5, 0.5)
    return overlaps(edges[:-1], edges[1:], bands_over(hertz))


def _are_densities(problem: Problem) -> bool:
    return problem.settings.recording.kind == "steady" or problem.measurement.cross_spectra is not None


def power_variables(problem: Problem, spectra: Array, information: Array, variance: Array) -> Variables:
    """`spectra` (part, frequency) are the mean of |u|^2 over the receivers, and `information` is on their logarithms.

    `variance` (part,) is that of the logarithm of the whole power, and each band's comes on top of it.
    """
    hertz, known = problem.measurement.frequencies, np.asarray(np.isfinite(spectra).all(0))
    spectra, bands, shares = np.nan_to_num(spectra), bands_over(hertz), band_shares(problem)
    members = (band_of(hertz)[:, None] == bands) * known[:, None].astype(float)  # (frequency, band)
    power = spectra @ shares.sum(1) if _are_densities(problem) else spectra[:, known].mean(1) / 2
    reference = reference_pressure(problem.settings)
    with np.errstate(divide="ignore"):
        in_band = np.where(members.any(0), np.log(spectra @ shares / reference**2), np.nan)
        doubt = np.minimum(variance[:, None] + 1 / (information @ members), WIDEST)
    by_part = power[:, None] * np.exp(interval(0 * power, np.minimum(variance + MODEL_ERROR**2, WIDEST)))
    return {
        "band": labelled(("band",), centres(bands), "Hz", "centre of the third-octave band"),
        "part_power": labelled(("part", "quantile"), by_part, "Pa2", "mean square pressure of the part alone"),
        "part_rank": labelled(
            ("part",), np.argsort(np.argsort(-power, kind="stable")) + 1, "1", "1 for the most powerful"
        ),
        "part_level": labelled(
            ("part", "band", "quantile"),
            10 / np.log(10) * interval(in_band, doubt),
            "dB",
            f"level of the part alone, re {1e6 * reference:g} uPa",
        ),
    }
