"""A steady scene as samples in time. Each line of the recording's transform is drawn by itself."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len
from scipy.interpolate import CubicSpline

from sonoshape.acoustics.transfer import Transfer, in_space
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry import quadrature
from sonoshape.simulator.field import finest_length, intrusion, radiated
from sonoshape.simulator.scene import Part, Scene

RMS = 0.05  # Pa, of the source at the receivers, so that no sample reaches 1
MOST_SAMPLES = 50_000_000  # times channels
MOST_TERMS = 30_000_000_000  # lines times receivers times nodes, of an incoherent part
PHASE_ERROR = 0.1  # radians: the most that an incoherent part's cross-spectra turn from a block's middle to its end
PER_TURN = 8  # frequencies in one turn of the longest path's phase: a cubic spline is then right to 1 part in 1,000
DENSITIES = 200  # frequencies at which each part's true density is given


@dataclass(frozen=True, eq=False)
class Sound:
    samples: Array  # (sample, channel) Pa
    rate: int  # Hz
    hz: Array  # (frequency,)
    densities: Array  # (part, frequency) Pa^2/Hz, one-sided: expected of each part alone, as a mean over receivers


def sound_of(scene: Scene, seconds: float, noise: float, rng: np.random.Generator) -> Sound:
    """`noise` is each channel's own white noise, over the source, in amplitude within the band."""
    rate = math.ceil(float(f"{2.5 * scene.band[1]:.2g}"))
    if not 64 <= seconds * rate <= MOST_SAMPLES / len(scene.receivers):
        raise InputError(
            f"{seconds:g} s at {rate} Hz must give at least 64 samples, and at most {MOST_SAMPLES:,} over all "
            f"{len(scene.receivers)} channels. Change the length, the band or the receivers.",
            code="bad-argument",
        )
    length = next_fast_len(round(seconds * rate), real=True)
    lines = np.fft.rfftfreq(length, 1 / rate)
    inside = (lines >= scene.band[0]) & (lines <= scene.band[1])
    if inside.sum() < 2:
        raise InputError(f"{seconds:g} s is too short for so narrow a band. Widen it.", code="bad-argument")
    hz, width = np.linspace(*scene.band, DENSITIES), scene.band[1] - scene.band[0]
    densities = np.array([_density(scene, part, hz) for part in scene.parts])
    scales = _scales(scene, densities.mean(1) * width)
    spectra = np.zeros((len(lines), len(scene.receivers)), complex)
    spectra[inside] = _drawn(scene, lines[inside], scales, RMS**2 / width, rng)
    samples = np.fft.irfft(spectra.conj(), length, axis=0) * math.sqrt(rate * length / 2)  # an FFT has exp(+iwt)
    samples += noise * RMS * math.sqrt(rate / 2 / width) * rng.standard_normal(samples.shape)
    return Sound(samples, rate, hz, densities * scales[:, None] ** 2)


def _scales(scene: Scene, powers: Array) -> Array:
    """(part,): the factors on the amplitudes that give the parts their levels."""
    levels = [None if part.level_db is None else 10 ** (part.level_db / 10) for part in scene.parts]
    wanted = np.array([level or power / powers.max() for level, power in zip(levels, powers, strict=True)])
    return RMS * np.sqrt(wanted / wanted.sum() / powers)


def _drawn(scene: Scene, hz: Array, scales: Array, density: float, rng: np.random.Generator) -> Array:
    """(frequency, receiver), whose mean square is the density."""
    common = _normal(rng, len(hz), 1)
    total = intrusion(scene, hz, density) * _normal(rng, len(hz), 1)
    for part, scale in zip(scene.parts, scales, strict=True):
        if part.incoherent:
            total += scale * _incoherent(scene, part, hz, rng)
        else:
            total += (
                scale * _transfer(scene, part, hz) * (common if part.level_db is None else _normal(rng, len(hz), 1))
            )
    return total * scene.gains


def _transfer(scene: Scene, part: Part, hz: Array) -> Array:
    """(frequency, receiver). A long recording has far more lines than the delays, or a single mode, can tell apart."""
    longest = scene.transfer(hz).paths(np.array([*scene.center, 0]))[0].max()
    count = DENSITIES + math.ceil(PER_TURN * np.ptp(hz) * (longest + 2 * scene.radius) / scene.sound_speed)
    if count >= len(hz) or part.response(hz[:1]).size > 1:
        return radiated(scene, part, hz)
    coarse = np.linspace(hz[0], hz[-1], count)
    return CubicSpline(coarse, radiated(scene, part, coarse))(hz)


def _normal(rng: np.random.Generator, *shape: int) -> Array:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * math.sqrt(0.5)


def _density(scene: Scene, part: Part, hz: Array) -> Array:
    if not part.incoherent:
        return np.mean(np.abs(radiated(scene, part, hz, echo=False)) ** 2, axis=1)
    cloud = _Cloud(part, scene.transfer(hz, echo=False))
    return (
        np.array([np.linalg.norm(cloud.transfer(f)) ** 2 for f in hz]) / len(scene.receivers) * _power(scene, part, hz)
    )


def _power(scene: Scene, part: Part, hz: Array) -> Array:
    return np.abs(part.response(hz) * scene.spectrum(hz))[:, 0] ** 2


def _incoherent(scene: Scene, part: Part, hz: Array, rng: np.random.Generator) -> Array:
    """Neighbouring lines share one transfer matrix: the signals are independent, so only delay differences count."""
    cloud = _Cloud(part, scene.transfer(hz))
    if len(hz) * cloud.samples.size > MOST_TERMS:
        raise InputError(
            "An incoherent part of so many wavelengths takes too long to simulate. Lower the band's upper end, the "
            "domain's radius or the recording's length.",
            code="limit",
        )
    delay = np.ptp(cloud.lengths[cloud.samples], axis=(0, 1)).max() / scene.sound_speed
    blocks = np.array_split(hz, min(math.ceil(np.pi * delay * np.ptp(hz) / PHASE_ERROR) + DENSITIES, len(hz)))
    drawn = [_normal(rng, len(block), cloud.samples.shape[-1]) @ cloud.transfer(block.mean()).T for block in blocks]
    return np.concatenate(drawn) * np.sqrt(_power(scene, part, hz))[:, None]


class _Cloud:
    """An incoherent part's nodes. Their paths' lengths are rounded to 1/200 of a wavelength."""

    def __init__(self, part: Part, transfer: Transfer) -> None:
        length = finest_length(part, transfer)
        nodes, areas = quadrature.over(Part(part.region.simplify(length / 200)).rings, length)
        lengths, weights = transfer.paths(in_space(nodes))
        steps = np.rint(lengths / (length / 200)).astype(np.intp)
        self.samples, self.lengths = steps - steps.min(), length / 200 * np.arange(steps.min(), steps.max() + 1)
        strengths = np.sqrt(areas / areas.sum()) * np.abs(part.pattern(nodes)[:, 0])
        self.weights = (transfer.factors[:, :1, None].real * weights * strengths).astype(
            np.float32
        )  # (path, receiver, node)
        self.through = transfer

    def transfer(self, hz: float) -> Array:
        """(receiver, node)"""
        table = replace(self.through, frequencies=np.array([hz])).radial(self.lengths)[:, 0].astype(np.complex64)
        return (self.weights * table.take(self.samples)).sum(0)
