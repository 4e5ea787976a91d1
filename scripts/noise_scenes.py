"""Random steady sounds and their truth. It shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import special
from shapely import affinity

SPEED, BLOCKS, LINES = 343.0, 300, 257
MOST_SAMPLES = 8_000_000  # times channels. A longer recording is given as its cross-spectral matrices
STEPS = {"size": (0.5, 3), "distance": (0.7, 1.7), "snr": (5, 25), "channels": (16, 64), "averages": (40, 200)}
# Resolved: a part is wider than the beam. Line: one is incoherent, narrower than the beam, and far longer.
KINDS = {"sound": ["noise", "tones", "mixture"], "resolved": [True], "line": [True]}


@dataclass(frozen=True)
class Part:
    region: shapely.Polygon
    width: float
    coherent: bool
    power: float  # Pa^2, as a mean over the receivers
    slope: float  # of its noise's density, as a power of the frequency
    tones: np.ndarray  # Hz
    tonal: float  # the tones' share of its power

    @property
    def centre(self):
        return np.array(self.region.centroid.coords[0])


@dataclass(frozen=True)
class Scene:
    parts: list[Part]
    stated: np.ndarray  # (receiver, 3)
    true: np.ndarray
    gains: np.ndarray
    radius: float
    band: tuple[float, float]
    beam: float  # m: the half-power width at the top of the band
    averages: int
    noise: float  # Pa^2 within the band
    traits: dict
    is_calibrated = True

    @property
    def settings(self):
        return {"domain.radius": self.radius, "medium.kernel": "point"}


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def traits_of(rng) -> dict:
    return scene_of(rng).traits


def scene_of(rng) -> Scene:
    channels, aperture, distance = round(between(rng, 8, 256)), between(rng, 0.3, 2), between(rng, 0.3, 4)
    wavelength, turns = aperture / between(rng, 4, 20), np.arange(channels) + 0.5
    spiral = np.sqrt(turns / channels) * np.exp(2.39996j * turns)
    drawn = np.sqrt(rng.permutation(turns) / channels) * np.exp(2j * np.pi * (turns + rng.random(channels)) / channels)
    plane = aperture / 2 * (spiral if rng.random() < 0.7 else drawn)
    stated = np.column_stack([plane.real, plane.imag, np.full(channels, distance * aperture)])
    beam, top = _beam(stated, wavelength), SPEED / wavelength
    band, sound = (top / between(rng, 2, 10), top), rng.choice(["noise", "tones", "mixture"], p=[0.6, 0.2, 0.2])
    size = between(rng, 0.05, 10)
    sizes = wavelength * np.maximum(size * np.r_[1, rng.uniform(0.4, 1, rng.integers(3))], 0.05)
    radius, parts = max(rng.uniform(2.5, 6) * beam, 0.8 * sizes[0]), []
    while len(parts) < len(sizes):
        region, width = _region(rng, sizes[len(parts)], radius)
        reach = np.hypot(*shapely.get_coordinates(region).T).max()
        if reach > radius - beam / 2 or any(region.distance(part.region) < 1.5 * beam for part in parts):
            radius *= 1.01
            continue
        count = rng.integers(1, 9)
        tones = rng.uniform(0.75, 0.99) * top / count * np.arange(1, count + 1)
        tonal = {"noise": 0.0, "tones": 1.0, "mixture": rng.uniform(0.2, 0.8)}[sound]
        coherent = bool(tonal) or rng.random() < 0.5
        power = 1e-2 * 10 ** (-rng.uniform(0, 1.2) * bool(parts))
        parts.append(Part(region, width, coherent, power, rng.uniform(-2, 1), tones[tones >= band[0]], tonal))
    errors, decibels, averages = rng.random(), rng.uniform(-5, 50), round(between(rng, 10, 1000))
    true = stated + 0.015 * errors * wavelength * rng.standard_normal(stated.shape)
    gains = np.exp(errors * (0.05 * rng.standard_normal(channels) + 0.05j * rng.standard_normal(channels)))
    noise = sum(part.power for part in parts) * 10 ** (-decibels / 10)
    traits = {"channels": channels, "distance": distance, "size": size, "snr": decibels, "averages": averages}
    traits |= {"sound": str(sound), "errors": errors, "resolved": any(part.width > beam for part in parts)}
    traits["line"] = any(not own.coherent and own.width < beam < own.region.length / 5 for own in parts)
    return Scene(parts, stated, true, gains, radius, band, beam, averages, noise, traits)


def _beam(receivers, wavelength):
    offsets = np.linspace(0, 40 * wavelength, 4000)
    paths = np.linalg.norm(receivers[:, None] - offsets[:, None] * (1, 0, 0), axis=2)
    response = np.abs(np.exp(2j * np.pi * (paths - paths[:, :1]) / wavelength).mean(0)) ** 2
    return float(2 * offsets[np.argmax(response < 0.5)])


def _region(rng, size, radius):
    """A disc, a rectangle or a thin strip, and its least width."""
    width = size * rng.choice([1, rng.uniform(0.4, 1), 0.05], p=[0.45, 0.35, 0.2])
    box = shapely.box(-size / 2, -width / 2, size / 2, width / 2)
    region = shapely.Point(0, 0).buffer(size / 2) if width == size else affinity.rotate(box, rng.uniform(0, 180))
    return affinity.translate(region, *rng.uniform(-radius, radius, 2)), width


def _nodes(part, wavenumber):
    """Gauss's and their weights: over a rectangle, or over a disc's radius and evenly around it."""
    corners = shapely.get_coordinates(part.region)
    is_disc, sides = len(corners) > 5, corners[[1, 3]] - corners[0]
    lengths = np.array([0.5, 4]) * part.width if is_disc else np.hypot(*sides.T)
    (u, across), (v, along) = (special.roots_sh_legendre(5 + int(0.4 * wavenumber * own)) for own in lengths)
    if not is_disc:
        nodes = corners[0] + u[:, None, None] * sides[0] + v[:, None] * sides[1]
        return nodes.reshape(-1, 2), np.outer(across, along).ravel().astype(np.float32)
    nodes = (part.width / 2 * np.outer(u, np.exp(2j * np.pi * np.arange(len(v)) / len(v)))).reshape(-1, 1).view(float)
    return part.centre + nodes, (u * across).repeat(len(v)).astype(np.float32)


def _factors(scene, part, hz):
    """(frequency, receiver, n), of unit power: Z, with the part's covariance Z Z*, less the delays from its centre."""
    nodes, weights = _nodes(part, 2 * np.pi * scene.band[1] / SPEED)
    paths = np.linalg.norm(scene.true[:, None] - np.c_[nodes, 0 * nodes[:, 0]], axis=2)
    beyond, found = (paths - _paths(scene, part)[:, None]).astype(np.float32), []
    for hertz in hz:
        field = np.exp(np.complex64(2j * np.pi * hertz / SPEED) * beyond) / paths.astype(np.float32)
        field = field @ weights[:, None] if part.coherent else field * np.sqrt(weights)
        field = np.linalg.qr(field.conj().T, "r").conj().T if field.shape[1] > len(field) else field
        found.append(field * np.sqrt(len(field)) / np.linalg.norm(field))
    return np.array(found)


def _paths(scene, part):
    return np.linalg.norm(scene.true - (*part.centre, 0), axis=1)


def _density(scene, part, hz):
    shape = (hz >= scene.band[0]) * (hz <= scene.band[1]) * np.maximum(hz, 1) ** part.slope
    return (1 - part.tonal) * part.power * shape / (shape.sum() * hz[1])


def _normal(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def _delayed(scene, part, hz):
    return np.exp(2j * np.pi * hz[:, None] * _paths(scene, part) / SPEED) * scene.gains


def data_of(scene: Scene, rng) -> dict:
    """As `sonoshape.run` takes it."""
    rate = 2.56 * scene.band[1]
    spread = (2 * scene.radius + np.ptp(np.linalg.norm(scene.stated, axis=1))) / SPEED
    length = 2 * round(scene.averages * 4 * spread * rate)
    if length * len(scene.true) > MOST_SAMPLES:
        return _matrices(scene, rng, rate)
    hz = np.fft.rfftfreq(length, 1 / rate)
    spectra = _normal(rng, len(hz), len(scene.true)) * np.sqrt(scene.noise / np.ptp(scene.band)) + 0j
    blocks = np.array_split(np.flatnonzero((hz >= scene.band[0]) & (hz <= scene.band[1])), BLOCKS)
    blocks, samples = [block for block in blocks if len(block)], np.zeros((length, len(scene.true)))
    for part in scene.parts:
        sizes = np.sqrt(_density(scene, part, hz))[:, None] * _delayed(scene, part, hz)
        for block, factor in zip(blocks, _factors(scene, part, [hz[own].mean() for own in blocks]), strict=True):
            spectra[block] += sizes[block] * (_normal(rng, len(block), factor.shape[1]) @ factor.T)
        if part.tonal:
            fields = _factors(scene, part, part.tones)[..., 0] * _delayed(scene, part, part.tones)
            turns = np.exp(-2j * np.pi * (np.outer(np.arange(length) / rate, part.tones) + rng.random(len(fields))))
            samples += np.sqrt(2 * part.tonal * part.power / len(fields)) * (turns @ fields).real
    samples += np.fft.irfft(spectra.conj(), length, axis=0) * np.sqrt(rate * length / 2)
    return {"recording": samples, "receivers": scene.stated, "sample_rate": rate}


def _matrices(scene, rng, rate):
    """Of independent Hann segments. A tone is moved to the nearest line, and spills into its two neighbours."""
    hz, count = np.linspace(0, rate / 2, LINES), len(scene.true)
    matrices, factors = np.empty((LINES, count, count), np.complex64), []
    for part in scene.parts:
        fields = _factors(scene, part, hz) * _delayed(scene, part, hz)[..., None]
        tones, centres = np.zeros_like(fields[..., :1]), np.round(part.tones / hz[1]).astype(int)
        for shift, share in enumerate((1 / 6, 2 / 3, 1 / 6), -1):
            size = np.sqrt(share * part.tonal * part.power / len(centres) / hz[1])
            tones[centres + shift] = size * fields[centres, :, :1]
        factors += [fields * np.sqrt(_density(scene, part, hz))[:, None, None], tones]
    for line, factor in enumerate(np.concatenate(factors, 2).astype(np.complex64)):
        draws = factor @ _normal(rng, factor.shape[1], scene.averages)
        draws += _normal(rng, count, scene.averages) * np.float32(np.sqrt(scene.noise / np.ptp(scene.band)))
        matrices[line] = draws @ draws.conj().T / scene.averages
    return {"frequency": hz, "receivers": scene.stated, "cross_spectra": matrices, "averages": scene.averages}
