"""What each part contributes at the receivers: its mean square pressure, and its level in third-octave bands."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.interfaces import Variables, interval
from sonoshape.labelled import labelled
from sonoshape.observations import Observations, as_rows, sums_by
from sonoshape.problem import Problem

REFERENCE = 2e-5  # Pa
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
    return power_variables(problem, np.reshape(spectra, shape), np.reshape(information, shape), together)


def power_variables(problem: Problem, spectra: Array, information: Array, variance: Array) -> Variables:
    """`spectra` (part, frequency) are the mean of |u|^2 over the receivers, and `information` is on their logarithms.

    `variance` (part,) is that of the logarithm of the whole power, and each band's comes on top of it.
    """
    hertz, known = problem.measurement.frequencies, np.asarray(np.isfinite(spectra).all(0))
    spectra = np.nan_to_num(spectra)
    numbers = np.round(10 * np.log10(hertz / 1000)).astype(int)
    bands = np.arange(numbers[0], numbers[-1] + 1)
    members = (numbers[:, None] == bands) * known[:, None].astype(float)  # (frequency, band)
    if (
        problem.settings.recording.kind == "steady" or problem.measurement.cross_spectra is not None
    ):  # densities, each standing for the frequencies nearest to it
        edges = np.r_[hertz[0], (hertz[1:] + hertz[:-1]) / 2, hertz[-1]] if len(hertz) > 1 else hertz + (-0.5, 0.5)
        ends = 1000 * 10 ** ((bands + np.array([[-0.5], [0.5]])) / 10)
        shares = np.maximum(np.minimum(edges[1:, None], ends[1]) - np.maximum(edges[:-1, None], ends[0]), 0)
        power = spectra @ np.diff(edges)
    else:  # amplitudes
        shares, power = members / np.maximum(members.sum(0), 1) / 2, spectra[:, known].mean(1) / 2
    with np.errstate(divide="ignore"):
        in_band = np.where(members.any(0), np.log(spectra @ shares / REFERENCE**2), np.nan)
        doubt = np.minimum(variance[:, None] + 1 / (information @ members), WIDEST)
    by_part = power[:, None] * np.exp(interval(0 * power, np.minimum(variance + MODEL_ERROR**2, WIDEST)))
    return {
        "band": labelled(("band",), 1000 * 10 ** (bands / 10), "Hz", "centre of the third-octave band"),
        "part_power": labelled(("part", "quantile"), by_part, "Pa2", "mean square pressure of the part alone"),
        "part_rank": labelled(
            ("part",), np.argsort(np.argsort(-power, kind="stable")) + 1, "1", "1 for the most powerful"
        ),
        "part_level": labelled(
            ("part", "band", "quantile"),
            10 / np.log(10) * interval(in_band, doubt),
            "dB",
            "level of the part alone, re 20 uPa",
        ),
    }
