"""Everything a run needs, checked and in SI units. The input layer makes it, and a store gives it back."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import Finding
from sonoshape.provenance import InputFile
from sonoshape.settings import Settings


@dataclass(frozen=True, eq=False)
class Measurement:
    """Complex pressures under exp(-iwt), at pairs of a frequency and a receiver, sorted in that order."""

    frequencies: Array  # (frequency,) Hz, ascending
    receivers: Array  # (receiver, 3) m
    names: tuple[str, ...]  # what the user calls each receiver
    frequency_index: Array  # (pair,)
    receiver_index: Array  # (pair,)
    values: Array  # (repeat, pair) complex
    spectrum: Array  # (frequency,) complex: the known factor of A(k), 1 where none was given
    std: Array | None = None  # (pair,) of one repeat's real and imaginary part, each; None: to be estimated
    covariance: Array | None = None  # (2 pair, 2 pair), real parts first; std is then set too, from its diagonal
    std_is_floor: bool = False  # std leaves out the model's error, which is to be inferred
    unknown_start: bool = False  # time zero is unknown: all values share a factor exp(iwt) with t to be found
    reference: int | None = None  # steady sources: at each frequency, phases are relative to this receiver's
    normals: Array | None = None  # (receiver, 2): where wide receivers face; None: the domain's centre
    # Steady sources, (frequency, receiver, receiver) complex: the mean of u_i conj(u_j), as one-sided densities.
    cross_spectra: Array | None = None
    averages: float | None = None  # how many independent ones the cross-spectra are worth; None: to be inferred
    # (frequency, band) Hz: what a density stands for in each third-octave band. None: the frequencies nearest to it.
    bandwidths: Array | None = None
    pure_tones: bool = False  # unlike noise, they stay coherent between receivers that hear them at different times
    # A pulse, coarsely: the power (instant, trace) of some channels around the gate, each over its own mean.
    traces: Array | None = None
    instants: Array | None = None  # (instant,) s
    # A scatterer: each pair also has an emitter, by which pairs of one frequency and receiver are sorted. The values
    # are the scattered field, on the scale at which the emitter's own is A(k) kernel(k, distance).
    emitters: Array | None = None  # (emitter, 3) m
    emitter_names: tuple[str, ...] = ()
    emitter_index: Array | None = None  # (pair,)

    @property
    def places(self) -> Array:
        """(place, 3): the receivers, then any emitters."""
        return self.receivers if self.emitters is None else np.concatenate([self.receivers, self.emitters])


@dataclass(frozen=True, eq=False)
class Paths:
    """A user's kernel, as a table: a sum over paths of factor * radial(k, distance from the path's image receiver)."""

    images: Array  # (path, receiver, 3) m
    factors: Array  # (path, frequency) complex
    distances: Array | None = None  # (sample,) m, ascending
    radial: Array | None = None  # (sample, frequency) complex; None: medium.kernel
    turns: Array | None = None  # (path, receiver, 3, 3): an image's shift for a shift of its receiver

    def of_receivers(self, chosen: Array) -> "Paths":
        return replace(self, images=self.images[:, chosen], turns=None if self.turns is None else self.turns[:, chosen])


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    measurement: Measurement
    paths: Paths | None = None  # None: the direct path alone
    findings: tuple[Finding, ...] = ()  # from reading the input
    # (datum, node): a user's own weights on the mesh. The data then have no frequencies and no receivers.
    operator: Array | None = None
    inputs: tuple[InputFile, ...] = ()  # the files that it was read from
    operator_scale: float = 1.0  # the weights are `operator` times this

    @property
    def known_spectrum(self) -> Array:
        """(frequency,): the known factor on the forward model. A user's own weights have one nominal frequency."""
        return self.measurement.spectrum if self.operator is None else np.array([self.operator_scale])

    @property
    def outside_gate(self) -> float | None:
        """The share of a pulse's energy that the gate leaves out."""
        gate, traces, instants = self.settings.recording.gate, self.measurement.traces, self.measurement.instants
        if gate is None or traces is None or instants is None:
            return None
        power = above_noise(traces)
        return float(power @ ((instants < gate[0]) | (instants > gate[1])) / (power.sum() or 1))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.message for finding in self.findings)

    def with_findings(self, more: Iterable[Finding]) -> "Problem":
        return replace(self, findings=tuple(dict.fromkeys([*self.findings, *more])))


def above_noise(traces: Array) -> Array:
    """(instant,): their mean power less the noise's, where it is over twice that."""
    power = traces.mean(1)
    floor = np.quantile(power, 0.3)
    return (power - floor) * (power > 2 * floor)


def with_receivers(problem: Problem, chosen: Array) -> Problem:
    """With these alone, in ascending order. It must have no covariance, reference, emitters or operator."""
    old, paths = problem.measurement, problem.paths
    pairs = np.flatnonzero(np.isin(old.receiver_index, chosen))
    measurement = replace(
        old,
        receivers=old.receivers[chosen],
        names=tuple(old.names[index] for index in chosen),
        frequency_index=old.frequency_index[pairs],
        receiver_index=np.searchsorted(chosen, old.receiver_index[pairs]),
        values=old.values[:, pairs],
        std=None if old.std is None else old.std[pairs],
        normals=None if old.normals is None else old.normals[chosen],
    )
    return replace(problem, measurement=measurement, paths=paths and paths.of_receivers(chosen))
