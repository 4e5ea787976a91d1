"""The conventional picture of a measurement: delay-and-sum, or beamforming. And that of what a fit leaves."""

from dataclasses import dataclass

import numpy as np

from sonoshape.acoustics.models import forward_of
from sonoshape.acoustics.scattering.forward import ScatteringForward
from sonoshape.arrays import Array
from sonoshape.geometry.beams import beam_phase, is_one_sided
from sonoshape.geometry.clouds import round_gaussians
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.raster import axes_over
from sonoshape.interfaces import Forward, Report
from sonoshape.likelihood.band import heard
from sonoshape.observations import Observations
from sonoshape.parameters.spectrum import estimated_spectrum
from sonoshape.problem import Problem
from sonoshape.start.imaging import complex_images
from sonoshape.start.spectra import delays

PIXELS = 64, 256  # along the longer side, at least and at most
PHASE_PER_PIXEL, PER_BEAM = 1.0, 6
FOCUS_POINTS = 2500
SPOT = 1.5  # times the highest peak in a picture of noise

Focused = tuple[Array, bool]  # pictures (n, point), and whether they are of power


@dataclass(frozen=True, eq=False)
class Pictures:
    x: Array
    y: Array
    images: Array  # (n, y, x): of the data, with a peak of 1; then of what a fit leaves, and of its noise
    of_power: bool

    @property
    def left(self) -> tuple[float, float]:
        """The second's power over the first's; and its peak's beyond the third's, if it stands out from that."""
        whole, left, *noise = np.abs(self.images, dtype=float) ** (1 if self.of_power else 2)
        spot = (left.max() - np.max(noise)) * (left.max() > SPOT**2 * np.max(noise)) if noise else 0
        return float(left.sum() / (whole.sum() or 1)), float(spot)


def conventional_picture(problem: Problem) -> tuple[Array, Array, Array]:
    """x, y and the picture (y, x). It is 0 outside the domain."""
    found = pictures_of(problem, None)
    return found.x, found.y, found.images[0]


def pictures_of(problem: Problem, fit: Report | None) -> Pictures:
    domain, data = domain_of(problem.settings.domain), Observations.of(problem.measurement)
    if data.floor is not None and (loud := heard(data, data.floor)).any():
        data = data.selected(data.lowest(np.flatnonzero(loud)[-1] + 1))
    forward, spectra = forward_of(problem, data), problem.measurement.cross_spectra
    phase = 2 * domain.radius * forward.wavenumbers.max()
    if spectra is not None:  # its picture has no carrier, so it is no finer than the beam
        phase *= PER_BEAM / beam_phase(problem.measurement.receivers, domain.center)
    x, y = axes_over(domain.bounds, int(np.clip(phase / PHASE_PER_PIXEL, *PIXELS)))
    points = np.stack(np.meshgrid(x, y), -1)
    if not (inside := domain.signed_distance(points) < 0).any():
        return Pictures(x, y, np.zeros((2, *inside.shape), np.float32), False)
    if spectra is not None:
        found, of_power = _beamformed(spectra, fit.sound if fit else None, data, forward, points[inside]), True
    else:
        values = np.array([data.values, *_left(problem, data, fit)] if fit else [data.values])
        found, of_power = _focused(problem, data, forward, points[inside], values)
    images = np.zeros((len(found), *inside.shape), np.float32)
    images[:, inside] = found / (np.abs(found[0]).max() or 1)
    return Pictures(x, y, images, of_power)


def _left(problem: Problem, data: Observations, fit: Report) -> Array:
    """(2, datum): the residual, and a draw of the noise that the fit takes it for. Both are 0 at a named fault.

    A pulse's recording shows each channel's own noise. What one hears beyond that is sound, as from a straight edge.
    """
    predicted, noise = (fit.variables[name].values[data.pair] for name in ("predicted", "noise"))
    sound = [""]
    if problem.measurement.traces is not None and data.floor is not None:
        usual = fit.variables["noise_level"].values[data.frequency, 1]
        noise, sound = np.minimum(noise, np.maximum(usual, np.sqrt(data.floor))), ["", "noisy", "bursts"]
    draws = np.random.default_rng(0).standard_normal((len(data), data.parts)) @ np.array([1, 1j])[: data.parts]
    left = np.array([data.values - predicted, noise * draws])
    for name, index in (("receiver_fault", data.receiver), ("emitter_fault", data.emitter)):
        left = left * np.isin(fit.variables[name].values, sound)[index] if name in fit.variables else left
    return left


def _focused(problem: Problem, data: Observations, forward: Forward, points: Array, values: Array) -> Focused:
    """Of values (n, datum). The first are the data, which alone set the focus."""
    values = values / np.sqrt(forward.strength) / (np.abs(data.values).max() or 1)
    if problem.operator is not None:
        return forward.back_projected(points, values.T).T, False
    if isinstance(forward, ScatteringForward):
        return _back_propagated(problem, data, forward, points, values)
    hertz, spectrum = problem.measurement.frequencies[: len(data.frequency_counts)], estimated_spectrum(problem, data)
    known = problem.measurement.spectrum if spectrum is None else spectrum.at(spectrum.initial)
    values = values * np.exp(-1j * np.angle(known))[data.frequency]
    if spectrum is None:  # the ramp filter makes the picture that of the source itself
        ramp = hertz * np.gradient(hertz) if len(hertz) > 1 else hertz
        return forward.back_projected(points, (values * ramp[data.frequency] / np.sqrt(forward.strength)).T).T, False
    own = data.frequency[:, None] == np.unique(np.linspace(0, len(hertz) - 1, 128).round())
    if spectrum.free_phase or problem.measurement.receivers[:, 2].all():
        powers = _powers(forward, points, own, values / np.sqrt(data.power)[data.frequency])
        return (powers / (powers[0].mean(0) + 1e-300)).sum(2), True
    images = complex_images(forward, points[:: 1 + len(points) // FOCUS_POINTS], own * values[0, :, None])
    found = delays(hertz[data.frequency[own.argmax(0)]], images, 1, 3 * spectrum.delay_doubt)
    delay, phase = found[
        -1 if is_one_sided(problem.measurement.receivers, domain_of(problem.settings.domain).center) else 0
    ]
    turned = values * np.exp(-1j * (phase + 2 * np.pi * hertz * delay))[data.frequency]
    images = forward.back_projected(points, turned.T).T
    return images * np.copysign(1, ((images[0] / (np.abs(images[0]).max() or 1)) ** 3).sum()), False


def _powers(forward: Forward, points: Array, own: Array, values: Array) -> Array:
    """(n, point, frequency), at the frequencies that `own` (datum, frequency) picks."""
    return np.array([np.abs(complex_images(forward, points, own * some[:, None])) ** 2 for some in values])


def _back_propagated(
    problem: Problem, data: Observations, forward: ScatteringForward, points: Array, values: Array
) -> Focused:
    """Ramp-filtered, and a magnitude, since a strong scatterer turns the phase. With no known spectrum, powers add."""
    values = values / np.sqrt(data.power[data.frequency]) * np.abs(forward.wave_vectors)
    if estimated_spectrum(problem, data) is None:
        values = values * np.exp(-1j * np.angle(problem.measurement.spectrum))[data.frequency]
        return np.abs(complex_images(forward, points, values.T)).T, False
    own = data.frequency[:, None] == np.unique(np.linspace(0, data.frequency.max(), 32).round())
    return _powers(forward, points, own, values).sum(2), True


def _beamformed(spectra: Array, sound: Array | None, data: Observations, forward: Forward, points: Array) -> Array:
    """Without the matrices' diagonals, which hold the channels' own noise. Each frequency counts alike."""
    images, clouds = np.zeros((1 + (sound is not None), len(points))), round_gaussians(points, 1.0, 0.0)
    count = len(data.frequency_counts)
    for frequency in np.unique(np.linspace(count // 3, count - 1, 16).round().astype(int)):
        kept = np.flatnonzero(data.frequency == frequency)
        matrices = [whole := spectra[frequency][np.ix_(data.receiver[kept], data.receiver[kept])]]
        if sound is not None:
            matrices.append(whole - (fields := sound[frequency, data.receiver[kept]]) @ fields.conj().T)
        steering = np.exp(1j * np.angle(forward.selected(kept).of_clouds(clouds)))
        for image, matrix in zip(images, matrices, strict=True):
            matrix = (matrix - np.diag(matrix.diagonal())) / (whole.trace().real or 1)
            image += ((steering.conj() @ matrix.astype(steering.dtype)) * steering).real.sum(1)
    images[0] = images[0].clip(0)
    return images


def resampled(x: Array, y: Array, image: Array, new_x: Array, new_y: Array) -> Array:
    """Bilinear, in blocks of four pixels a side, which the store compresses well."""
    for axis, (old, new) in enumerate(((y, new_y), (x, new_x))):
        place = np.interp(new[np.minimum(np.arange(0, len(new), 4) + 2, len(new) - 1)], old, np.arange(len(old)))
        low = np.minimum(place.astype(int), len(old) - 2)
        share = np.expand_dims(place - low, 1 - axis).astype(np.float32)
        image = (1 - share) * image.take(low, axis) + share * image.take(low + 1, axis)
    return image.repeat(4, 0).repeat(4, 1)[: len(new_y), : len(new_x)]
