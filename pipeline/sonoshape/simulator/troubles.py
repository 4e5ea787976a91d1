"""The ways in which a real scene departs from the paper's, each of a random size."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import shapely

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.simulator.scene import Curve, Intruder, Part, Scene, Wall

Rng = np.random.Generator


def troubled(scene: Scene, names: Iterable[str], rng: Rng) -> Scene:
    """The order of the names does not matter."""
    chosen = set(names)
    for name in sorted(chosen - set(TROUBLES), key=str)[:1]:
        raise InputError(f"There is no scene called {name!r}. Choose from {', '.join(TROUBLES)}.", code="bad-argument")
    _require(not {"plate", "leak"} <= chosen, "leak", 'parts without modes, so leave out "plate"')
    for name, trouble in TROUBLES.items():
        scene = trouble(scene, rng) if name in chosen else scene
    return scene


def resonance(scene: Scene, rng: Rng, delay: float = 0.0) -> Curve:
    """A broad peak within the band, a phase, and a delay of up to so many seconds either way."""
    peak, quality = np.interp(rng.uniform(0.15, 0.8), (0, 1), scene.band), rng.uniform(0.4, 1.2)
    phase, late = rng.uniform(), delay * rng.uniform(-1, 1)
    return lambda hz: (np.exp(2j * np.pi * (phase + hz * late)) / (1 - 1j * quality * (hz / peak - peak / hz)))[:, None]


def unequal(scene: Scene, rng: Rng) -> Scene:
    _require(len(scene.parts) > 1, "unequal", "a shape of several parts")
    strengths = rng.permutation(np.geomspace(1, rng.uniform(0.28, 0.55), len(scene.parts)))
    parts = (part.times(_constant(strength)) for part, strength in zip(scene.parts, strengths, strict=True))
    return replace(scene, parts=tuple(parts))


def fading(scene: Scene, rng: Rng) -> Scene:
    return faded(scene, _direction(rng)[:2], rng.uniform(2.5, 4))


def faded(scene: Scene, direction: Array, factor: float) -> Scene:
    """Weaker by this factor from one end of the source to the other."""
    reach = np.concatenate([part.rings[0] for part in scene.parts]) @ direction

    def pattern(points: Array) -> Array:
        return factor ** -((points @ direction - reach.min()) / np.ptp(reach))[:, None]

    return replace(scene, parts=tuple(part.times(pattern) for part in scene.parts))


def one_mode(scene: Scene, rng: Rng) -> Scene:
    def clamped(part: Part) -> Part:
        within, _ = _frame(part)
        return part.times(lambda points: np.sin(np.pi * within(points)).prod(1, keepdims=True))

    return replace(scene, parts=tuple(map(clamped, scene.parts)))


def phased(scene: Scene, rng: Rng) -> Scene:
    _require(len(scene.parts) > 1, "phased", "a shape of several parts")
    delay = 0.3 * scene.radius / scene.sound_speed
    return replace(scene, parts=tuple(part.times(response=resonance(scene, rng, delay)) for part in scene.parts))


def plate(scene: Scene, rng: Rng) -> Scene:
    return replace(scene, parts=tuple(_bending(part, scene, rng) for part in scene.parts))


def _bending(part: Part, scene: Scene, rng: Rng) -> Part:
    """The velocity of a plate that is driven at a point: cosine modes, whose frequencies go as wavenumber squared."""
    within, sides = _frame(part)
    top = min(rng.uniform(0.4, 0.7) * 2 / scene.wavelength, 12 / sides.max())  # half waves a metre, at the band's top
    orders = np.indices(tuple((1.3 * top * sides).astype(int) + 2)).reshape(2, -1).T
    natural, loss = scene.band[1] * ((orders / sides / top) ** 2).sum(1), rng.uniform(0.04, 0.1)

    def modes(places: Array) -> Array:
        return np.cos(np.pi * places[:, None] * orders).prod(2) * np.sqrt(2.0 ** (orders > 0).sum(1))

    drive = modes(rng.uniform(0.1, 0.9, (1, 2))) * natural[natural > 0].min()
    return part.times(
        lambda points: modes(within(points)),
        lambda hz: drive * hz[:, None] / (natural**2 * (1 - 1j * loss) - hz[:, None] ** 2),
    )


def ring_pose(scene: Scene, rng: Rng) -> Scene:
    """The radius and the angular step are off. The centre and the mean angle stay."""
    around = (scene.receivers[:, :2] - scene.center) @ (1, 1j)
    _require(np.ptp(np.abs(around)) < 0.01 * np.abs(around).mean(), "ring-pose", "receivers on a ring about the centre")
    angles = np.unwrap(np.angle(around))
    angles += _signed(rng, 0.002, 0.008) * (angles - angles.mean())
    around = np.abs(around) * (1 + _signed(rng, 0.005, 0.015)) * np.exp(1j * angles) + complex(*scene.center)
    return replace(scene, receivers=np.column_stack([around.real, around.imag, scene.receivers[:, 2]]))


def tilted(scene: Scene, rng: Rng) -> Scene:
    """Turned about its centroid, and nearer or further."""
    from scipy.spatial.transform import Rotation

    _require(scene.receivers[:, 2].all(), "tilted", "receivers above the source's plane")
    centroid, turn = scene.receivers.mean(0), Rotation.from_rotvec(np.radians(rng.uniform(2, 5)) * _direction(rng))
    moved = centroid * (1, 1, 1 + _signed(rng, 0.03, 0.07))
    return replace(scene, receivers=turn.apply(scene.receivers - centroid) + moved)


def mismatch(scene: Scene, rng: Rng) -> Scene:
    count, axes = len(scene.receivers), np.array([1, 1, scene.receivers[:, 2].any()])
    errors = rng.normal(0, rng.uniform(0.02, 0.04) * scene.wavelength, (count, 3)) * axes
    gains = 10 ** (rng.uniform(-1.5, 1.5, count) / 20) * np.exp(1j * np.radians(rng.uniform(-8, 8, count)))
    return replace(scene, receivers=scene.receivers + errors - errors.mean(0), gains=scene.gains * gains)


def wide_elements(scene: Scene, rng: Rng) -> Scene:
    _require(not scene.receivers[:, 2].any(), "wide-elements", "receivers in the source's plane")
    nearest = np.linalg.norm(scene.receivers[:, :2] - scene.center, axis=1).min()
    return replace(scene, aperture=float(f"{min(rng.uniform(0.25, 0.38) * nearest, 10 * scene.wavelength):.2g}"))


def intruder(scene: Scene, rng: Rng) -> Scene:
    height = scene.receivers[:, 2].mean()
    distance = rng.uniform(1.8, 3) * scene.radius if height else rng.uniform(1.4, 2) * _reach(scene)
    position = distance * _direction(rng) + (*scene.center, rng.uniform(0, 0.5) * height)
    response = resonance(scene, rng, scene.radius / scene.sound_speed)
    return replace(scene, intruder=Intruder(position, rng.uniform(0.3, 0.6), response))


def echo(scene: Scene, rng: Rng) -> Scene:
    normal = _direction(rng)
    offset = normal[:2] @ scene.center + rng.uniform(1.1, 1.6) * _reach(scene)
    return replace(scene, wall=Wall(normal, float(offset), rng.uniform(0.5, 0.9)))


def steady(scene: Scene, rng: Rng) -> Scene:
    return replace(scene, steady=True)


def machines(scene: Scene, rng: Rng) -> Scene:
    parts = (replace(p.times(response=resonance(scene, rng)), level_db=rng.uniform(-6, 0)) for p in scene.parts)
    return replace(scene, parts=tuple(parts), steady=True)


def leak(scene: Scene, rng: Rng) -> Scene:
    """The most slender part is incoherent."""
    slender = max(scene.parts, key=lambda part: part.region.length**2 / part.region.area)
    leaking = replace(slender, incoherent=True, level_db=rng.uniform(-6, 0))
    return replace(scene, parts=tuple(leaking if part is slender else part for part in scene.parts), steady=True)


def weak(scene: Scene, rng: Rng) -> Scene:
    """The last part is independent of the others, and 12 dB below the loudest."""
    _require(len(scene.parts) > 1, "weak", "a shape of several parts")
    *others, last = scene.parts
    loudest = max(part.level_db or 0.0 for part in others)
    return replace(scene, parts=(*others, replace(last, level_db=loudest - 12)), steady=True)


TROUBLES: dict[str, Callable[[Scene, Rng], Scene]] = {
    "unequal": unequal,
    "fading": fading,
    "one-mode": one_mode,
    "phased": phased,
    "plate": plate,
    "wide-elements": wide_elements,
    "ring-pose": ring_pose,
    "tilted": tilted,
    "mismatch": mismatch,
    "intruder": intruder,
    "echo": echo,
    "steady": steady,
    "machines": machines,
    "leak": leak,
    "weak": weak,
}
STEADY = frozenset({"steady", "machines", "leak", "weak"})


def _require(condition: object, name: str, need: str) -> None:
    if not condition:
        raise InputError(f'The scene "{name}" needs {need}.', code="bad-argument")


def _constant(value: float) -> Curve:
    return lambda along: np.full((len(along), 1), value)


def _signed(rng: Rng, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * rng.uniform(low, high))


def _direction(rng: Rng) -> Array:
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle), 0])


def _reach(scene: Scene) -> float:
    """Of the receivers and the domain, from the centre."""
    return float(max(np.linalg.norm(scene.receivers[:, :2] - scene.center, axis=1).max(), scene.radius))


def _frame(part: Part) -> tuple[Curve, Array]:
    """Coordinates from 0 to 1 in the smallest rectangle around the part, and its two sides."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(part.region))
    edges = corners[[1, 3]] - corners[0]
    return lambda points: (points - corners[0]) @ np.linalg.inv(edges), np.linalg.norm(edges, axis=1)
