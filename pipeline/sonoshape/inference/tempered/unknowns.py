"""What is estimated besides the shape: the spectrum, the start time, the sound speed and the values.

They form one vector with independent Gaussian priors. The spectrum's logarithm is linear in it.
"""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.problem import Problem
from sonoshape.settings import ESTIMATED_SPECTRA

RIPPLES = 10  # cosines across the band in a smooth spectrum's log magnitude, and in its phase
FIRST_RIPPLE = 0.7  # the prior deviation of the first; the j-th has this over j^2
SCATTER = 0.05
UNIFORM = np.sqrt(12)  # a range's width over its standard deviation


@dataclass(frozen=True, eq=False)
class Unknowns:
    known: Array  # (frequency,): the given factor of A(k)
    basis: Array  # (frequency, spectral) complex: log A per unit of each spectral entry, which come first
    deviation: Array  # (entry,): of the prior, or of one step where the prior is flat
    flat: Array  # (entry,)
    centre: Array  # (entry,)
    bounds: Array  # (2, entry)
    gain_at: int | None  # the log magnitude common to all frequencies
    phase_at: int | None  # the common phase; the delay follows it
    seconds: float  # of delay per unit of that entry
    free_phase: bool
    speed_at: int | None
    given_speed: float
    value_at: dict[int, int]  # label: entry
    given_values: Array

    @classmethod
    def of(cls, problem: Problem) -> "Unknowns":
        settings, measurement = problem.settings, problem.measurement
        kind, hz = settings.source.spectrum, measurement.frequencies
        free_phase = kind == "free" or measurement.reference is not None
        span = max(np.ptp(hz), 1e-3 * hz[-1])
        groups: list[tuple[Array, Array | float, bool]] = []  # columns of the basis, deviations, flat or not
        gain_at = phase_at = None
        if kind in ESTIMATED_SPECTRA:
            gain_at = 0
            groups += [(np.ones((len(hz), 1)), 1.0, True), (np.log(hz / np.median(hz))[:, None], 1.5, False)]
            groups.append((*_ripples(hz), False))
            if free_phase:  # a steady noise's own level scatters a little from one frequency to the next
                groups.append((np.eye(len(hz)), 1.0 if kind == "free" else SCATTER, False))
        if free_phase:
            groups.append((1j * np.eye(len(hz)), 1.5, True))
        elif kind == "smooth" or measurement.unknown_start:
            phase_at = sum(columns.shape[1] for columns, _, _ in groups)
            groups.append((1j * np.stack([np.ones(len(hz)), hz / span], 1), 2.0, True))
            groups += [(1j * _ripples(hz)[0], _ripples(hz)[1], False)] if kind == "smooth" else []
        basis = np.hstack([np.empty((len(hz), 0), complex), *(columns for columns, _, _ in groups)])
        entries = [(d, flat, 0.0, -np.inf, np.inf) for c, ds, flat in groups for d in np.broadcast_to(ds, c.shape[1])]

        def ranged(given: float, low: float, high: float) -> int:
            entries.append(((high - low) / UNIFORM, False, given, low, high))
            return len(entries) - 1

        speed, speeds, values = settings.medium.sound_speed, settings.medium.sound_speed_range, settings.source.values
        speed_at = ranged(speed, *speeds) if speeds and speeds[0] < speeds[1] else None
        ranges = enumerate(settings.source.value_ranges or ())
        value_at = {label: ranged(values[label], low, high) for label, (low, high) in ranges if low < high}
        deviation, flat, centre, *bounds = np.array(entries, float).reshape(-1, 5).T
        if phase_at is not None:
            centre[phase_at + 1] = 2 * np.pi * span * _likely_start(problem)
        prior = deviation, flat > 0, centre, np.array(bounds)
        spectral = gain_at, phase_at, 1 / (2 * np.pi * span), free_phase
        return cls(measurement.spectrum, basis, *prior, *spectral, speed_at, speed, value_at, np.array(values, float))

    @property
    def spectral(self) -> int:
        return self.basis.shape[1]

    def spectrum(self, vector: Array, count: int | None = None) -> Array:
        return self.known[:count] * np.exp(self.basis[:count] @ vector[: self.spectral])

    def speed(self, vector: Array) -> float:
        return self.given_speed if self.speed_at is None else float(vector[self.speed_at])

    def values(self, vector: Array) -> Array:
        values = self.given_values.copy()
        values[list(self.value_at)] = vector[list(self.value_at.values())]
        return values

    def pull(self, vector: Array) -> Array:
        """How many prior deviations each entry lies from its centre."""
        return np.where(self.flat, 0, (vector - self.centre) / self.deviation)

    def refitted(self, vector: Array, log_ratio: Array, precision: Array) -> Array:
        """Move the spectral entries so that A changes by about exp(log_ratio) at the first frequencies."""
        deviation = (self.deviation * np.where(self.flat, 100, 1))[: self.spectral]
        design = self.basis[: len(log_ratio)] * deviation
        weighted = design.conj().T * precision
        right = (weighted @ log_ratio).real - self.pull(vector)[: self.spectral]
        moved = vector.copy()
        moved[: self.spectral] += deviation * np.linalg.solve((weighted @ design).real + np.eye(self.spectral), right)
        return moved


def _likely_start(problem: Problem) -> float:
    """A spectrum gives a delay only up to one over its spacing. A recording's gate tells which is meant."""
    settings, measurement = problem.settings, problem.measurement
    if not measurement.unknown_start or settings.recording.kind != "transient" or not settings.recording.gate:
        return 0.0
    path = np.linalg.norm(measurement.receivers - (*settings.domain.center, 0), axis=1).mean()
    return float(np.mean(settings.recording.gate) - path / settings.medium.sound_speed)


def _ripples(hz: Array) -> tuple[Array, Array]:
    """Cosines in a coordinate halfway between frequency and rank, which suits even and logarithmic spacing alike."""
    along = ((hz - hz[0]) / (np.ptp(hz) or 1) + np.linspace(0, 1, len(hz))) / 2
    orders = np.arange(1, RIPPLES + 1)
    return np.cos(np.pi * along[:, None] * orders), FIRST_RIPPLE / orders**2.0
