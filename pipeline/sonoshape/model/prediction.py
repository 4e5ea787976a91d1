"""The field of a finished run's source, at other receivers and frequencies."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from sonoshape.acoustics.forward import Radiation, table_bytes
from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.capabilities import METHODS
from sonoshape.errors import InputError
from sonoshape.geometry.domains import distance_range, domain_of
from sonoshape.geometry.mesh import mesh_of
from sonoshape.geometry.sources import Sources
from sonoshape.inference.method import Block
from sonoshape.inference.method import State as Stored
from sonoshape.inference.tempered.modes import drawn
from sonoshape.inference.tempered.state import State
from sonoshape.interfaces import Forward
from sonoshape.model.default import DefaultModel
from sonoshape.observations import Observations
from sonoshape.parameters.spectrum import Spectrum
from sonoshape.problem import Problem

SAME = 1e-9  # relative: two frequencies, or two positions, that are taken for one
LARGEST_TURN = np.pi / 2  # of a tabulated phase between two frequencies, for interpolation to be trusted


def predicted_fields(problem: Problem, stored: Stored, phi: Array, receivers: Array, hertz: Array) -> Array:
    """(member, frequency, receiver) at ideal points. A method without a posterior gives one row, its estimate's."""
    if problem.measurement.emitters is not None:
        return _scattered(problem, stored, phi, receivers, hertz)
    forward = Radiation.of(_transfer(problem, receivers, hertz), dtype=np.float64)
    if METHODS[problem.settings.method.name].posterior:
        fields, spectrum = _of_members(problem, stored, phi, forward, hertz)
    else:
        fields, spectrum = _of_estimate(problem, phi, forward), _given_spectrum(problem, hertz)
    return fields.reshape(len(fields), len(receivers), len(hertz)).swapaxes(1, 2) * spectrum[..., None]


def prediction_bytes(problem: Problem, members: int, receivers: Array, hertz: Array) -> int:
    tables = table_bytes(_transfer(problem, receivers, hertz))
    return tables + 64 * members * len(receivers) * len(hertz) * max(len(problem.measurement.emitter_names), 1)


def _scattered(problem: Problem, stored: Stored, phi: Array, receivers: Array, hertz: Array) -> Array:
    """(member, frequency, receiver, emitter), by full solves."""
    distinct, which = np.unique(hertz, return_inverse=True)
    shape = len(distinct), len(receivers), len(problem.measurement.emitter_names)
    f, r, e = np.indices(shape).reshape(3, -1)
    asked = replace(
        problem.measurement, frequencies=distinct, receivers=receivers, values=np.zeros((1, len(f)), complex)
    )
    asked = replace(asked, frequency_index=f, receiver_index=r, emitter_index=e, std=None, covariance=None)
    data = Observations.of(asked)
    forward = ScatteringForward.of(
        replace(problem, measurement=asked), data, np.dtype(problem.settings.method.precision).type
    )
    fields, spectrum = _of_members(problem, stored, phi, forward, hertz)
    return data.in_pair_order(fields.T).T.reshape(-1, *shape)[:, which] * spectrum[..., None, None]


def _of_members(problem: Problem, stored: Stored, phi: Array, forward: Forward, hertz: Array) -> tuple[Array, Array]:
    """Each one's field and spectrum. The errors of the array that measured, and its clutter, are left out."""
    if int(stored.get("hypothesis", 0)):
        message = "The source was found to be incoherent, so its field has no phase to predict. See part_level."
        raise InputError(message, code="incoherent", key="source.coherence")
    model = DefaultModel.of(problem)
    likelihood, space = model.hypotheses[0].likelihood(forward), model.space()
    state = State.of_format_1(stored, likelihood.parameters) if "vector" in stored else State.of(stored)
    fields, spectra = np.empty((len(phi), len(forward.wavenumbers)), complex), np.empty((len(phi), len(hertz)), complex)
    for places, values, members in drawn(model, space, state, Block(range(len(phi)), phi)):
        spectrum, scene = _given_spectrum(problem, hertz), likelihood.scene(values)
        for parameter in likelihood.parameters:
            if isinstance(parameter, Spectrum) and parameter.name in values:
                spectrum = spectrum * _estimated_spectrum(problem, parameter, values[parameter.name], hertz)
        fields[places] = forward.moved(None, scene.slowness).field(space.shapes.sources(members, scene))
        spectra[places] = spectrum
    return fields, spectra


def _of_estimate(problem: Problem, phi: Array, forward: Radiation) -> Array:
    """The paper's source steps from each value to the next where the mean phi passes a threshold."""
    source, mean = problem.settings.source, phi.mean(0, float, keepdims=True)
    mesh = mesh_of(forward.transfer.domain, problem.settings.domain.nodes or 0)
    fields = forward.field(Sources(mesh, -np.ones_like(mean), np.array(source.values[:2], float)))  # the background
    for threshold, jump in zip(source.thresholds or (), np.diff(source.values), strict=True):
        fields = fields + forward.field(Sources(mesh, mean - threshold, np.array([0.0, jump])))
    return fields


def _given_spectrum(problem: Problem, hertz: Array) -> Array:
    measured, known = problem.measurement.frequencies, problem.measurement.spectrum
    if problem.settings.source.spectrum in (None, "flat") and (known == 1).all():
        return np.ones(len(hertz), complex)
    _require_band(measured, hertz)
    phase = np.unwrap(np.angle(known))
    if np.abs(np.diff(phase)).max(initial=0) > LARGEST_TURN:
        _measured_at(measured, hertz, "The given spectrum's phase turns too fast to interpolate", "source.spectrum")
    return np.interp(hertz, measured, np.abs(known)) * np.exp(1j * np.interp(hertz, measured, phase))


def _estimated_spectrum(problem: Problem, parameter: Spectrum, value: Array, hertz: Array) -> Array:
    """Its logarithm is not wrapped, and a delay is linear in it, so interpolation keeps any delay exactly."""
    measured, logarithm = problem.measurement.frequencies, parameter.basis @ value
    if parameter.name != "gain":  # which is the same at every frequency
        _require_band(measured, hertz)
    if parameter.free_phase:
        _measured_at(measured, hertz, "The source's phase is free at each frequency", "source.spectrum")
    return np.exp(np.interp(hertz, measured, logarithm))


def _require_band(measured: Array, hertz: Array) -> None:
    for outside in hertz[(hertz < measured[0] * (1 - SAME)) | (hertz > measured[-1] * (1 + SAME))][:1]:
        raise InputError(
            f"The source's spectrum is known from {measured[0]:g} to {measured[-1]:g} Hz, and not at {outside:g} Hz. "
            "Predict within that band.",
            code="outside-band",
            key="source.spectrum",
        )


def _measured_at(measured: Array, hertz: Array, reason: str, key: str) -> Array:
    """Each frequency's index among the measured ones."""
    index = np.rint(np.interp(hertz, measured, np.arange(len(measured)))).astype(int)
    for other in hertz[np.abs(measured[index] / hertz - 1) > SAME][:1]:
        message = f"{reason}, so the field at {other:g} Hz is not known. Use those of run.fit.frequency."
        raise InputError(message, code="unmeasured-frequency", key=key)
    return index


def _transfer(problem: Problem, receivers: Array, hertz: Array) -> Transfer:
    measurement, paths = problem.measurement, problem.paths
    if paths is None or (paths.radial is None and len(paths.images) == 1):
        return Transfer.at(problem.settings, hertz, receivers)
    domain, own = domain_of(problem.settings.domain), replace(paths, images=receivers[None], turns=None)
    columns = _measured_at(measurement.frequencies, hertz, "Your kernel was kept at the measured frequencies", "kernel")
    if len(paths.images) > 1:
        gaps, nearest = KDTree(measurement.receivers).query(receivers)
        if gaps.max() > SAME * domain.radius:
            message = "Your kernel's images were kept for the measured receivers alone. Predict at those."
            raise InputError(message, code="unknown-images", key="kernel")
        own = paths.of_receivers(nearest)
    near, far = distance_range(domain, own.images)
    if paths.distances is not None and (near.min() < paths.distances[0] or far.max() > paths.distances[-1]):
        raise InputError(
            f"Your kernel was kept for distances from {paths.distances[0]:g} to {paths.distances[-1]:g} m, and these "
            f"receivers need {near.min():g} to {far.max():g} m. Predict about as far away as you measured.",
            code="outside-kernel",
            key="kernel",
        )
    return Transfer.at(problem.settings, measurement.frequencies, receivers, own).restricted(columns)
