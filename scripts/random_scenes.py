"""The kinds of random_cases.py that lie outside the paper's model: real sources and arrays, and steady sounds."""

import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import soundfile
import tomlkit
from shapely import affinity

from sonoshape.arrays import Array
from sonoshape.inputs.keys import overridden, settings_from
from sonoshape.settings import MediumSettings
from sonoshape.simulator.field import pressure
from sonoshape.simulator.scene import Part, Scene
from sonoshape.simulator.sound import sound_of
from sonoshape.simulator.troubles import faded, troubled
from sonoshape.simulator.truth import truth_of_pressures, truth_of_sound

Rng = np.random.Generator
Regions = list[shapely.Polygon]
BOX = (-1.0, 1.0, -0.6, 0.6)  # a linear array's domain, in its half widths
AVERAGES = (45, 70)  # of a steady sound, with the default segments


def polygon(corners: Array) -> shapely.Polygon:
    return shapely.Polygon(np.column_stack([corners.real, corners.imag]))


def solid(rng: Rng) -> shapely.Polygon:
    """Within the unit circle, and nowhere thin: an ellipse, lobes, a rectangle, a polygon or an L."""
    kind, turn = rng.integers(5), np.linspace(0, 2 * np.pi, 64, endpoint=False)
    if kind == 0:
        return polygon(np.cos(turn) + 1j * rng.uniform(0.5, 1) * np.sin(turn))
    if kind == 1:
        radius = np.exp(sum(rng.normal(0, 0.25 / n) * np.cos(n * turn + rng.uniform(0, 7)) for n in range(2, 5)))
        return polygon(np.exp(1j * turn) * radius / radius.max())
    if kind == 2:
        return rectangle(rng)
    if kind == 3:
        corners = rng.integers(4, 7)
        return polygon(np.exp(2j * np.pi * (np.arange(corners) + rng.uniform(-0.15, 0.15, corners)) / corners))
    inner = rng.uniform(-0.1, 0.2)
    return polygon(0.7 * np.array([-1 - 1j, 1 - 1j, 1 + inner * 1j, inner + inner * 1j, inner + 1j, -1 + 1j]))


def rectangle(rng: Rng) -> shapely.Polygon:
    angle = rng.uniform(0.48, 0.72)
    return polygon(np.exp(1j * np.array([angle, np.pi - angle, np.pi + angle, -angle])))


def slot(rng: Rng) -> shapely.Polygon:
    """Straight or bent, within the unit circle."""
    line = shapely.LineString([(-0.85, -0.2), (rng.uniform(-0.3, 0.3), rng.uniform(-0.2, 0.7)), (0.85, -0.2)])
    return line.buffer(rng.uniform(0.1, 0.13), cap_style="flat", join_style="mitre")


def scattered(rng: Rng, figures: Regions, sizes: Array, gap: float, room: shapely.Polygon | None = None) -> Regions:
    """Turned and placed at random, apart from each other and from the domain's rim. Lengths are in its radii."""
    room = room or shapely.Point(0, 0).buffer(0.85)
    for attempt in itertools.count():
        placed: Regions = []
        for figure, size in zip(figures, sizes * 0.9 ** (attempt // 1000), strict=True):  # they may never fit
            turned = affinity.rotate(affinity.scale(figure, size, size, origin=(0, 0)), rng.uniform(0, 360), (0, 0))
            moves = (affinity.translate(turned, *rng.uniform(-0.7, 0.7, 2)) for _ in range(30))
            fits = (new for new in moves if room.contains(new) and all(new.distance(old) > gap for old in placed))
            if (found := next(fits, None)) is None:
                break
            placed.append(found)
        else:
            return placed


def solids(least: int, most: int, size: float = 1.0) -> Callable[[Rng], Regions]:
    def draw(rng: Rng) -> Regions:
        count = rng.integers(least, most + 1)
        sizes = size * rng.uniform(0.4, 0.58, count) / count**0.5
        return scattered(rng, [solid(rng) for _ in range(count)], sizes, 0.2)

    return draw


def panel(rng: Rng) -> Regions:
    return scattered(rng, [rectangle(rng)], rng.uniform(0.62, 0.78, 1), 0)


def one_slot(rng: Rng) -> Regions:
    return scattered(rng, [slot(rng)], rng.uniform(0.6, 0.78, 1), 0)


def solid_and_slot(rng: Rng) -> Regions:
    return scattered(rng, [slot(rng), solid(rng)], rng.uniform((0.55, 0.25), (0.65, 0.33)), 0.25)


def dots(rng: Rng) -> Regions:
    count = rng.integers(2, 5)
    return scattered(rng, [shapely.Point(0, 0).buffer(1, quad_segs=4)] * count, np.full(count, 0.004), 0.4)


def branches(rng: Rng) -> Regions:
    """A trunk that forks twice, about a wavelength wide."""

    def onward(start: complex, angle: float, length: float) -> complex:
        return start + rng.uniform(0.8, 1) * length * np.exp(1j * (angle + rng.uniform(-0.15, 0.15)))

    first = onward(-0.75, 0, 0.6)
    second = onward(first, 0.35, 0.5)
    limbs = [(-0.75 + 0j, first, 0.05), (first, second, 0.04), (first, onward(first, -0.9, 0.55), 0.032)]
    limbs += [(second, onward(second, angle, 0.35), 0.028) for angle in (1.1, -0.3)]
    tubes = [shapely.LineString([(a.real, a.imag), (b.real, b.imag)]).buffer(w, quad_segs=3) for a, b, w in limbs]
    return [affinity.rotate(shapely.union_all(tubes), rng.uniform(0, 360), (0, 0))]


def bar_and_discs(rng: Rng) -> Regions:
    """A linear array sees no steep edge, so the bar lies nearly along it."""
    room = shapely.box(BOX[0], BOX[2], BOX[1], BOX[3]).buffer(-0.12)
    bar = shapely.LineString([(-0.3, 0), (0.3, 0)]).buffer(rng.uniform(0.035, 0.05), quad_segs=4)
    bar = affinity.translate(affinity.rotate(bar, rng.uniform(-20, 20)), *rng.uniform(-0.25, 0.25, 2))
    count, disc = rng.integers(1, 3), shapely.Point(0, 0).buffer(1, quad_segs=12)
    return [bar, *scattered(rng, [disc] * count, rng.uniform(0.08, 0.12, count), 0.2, room - bar.buffer(0.2))]


@dataclass(frozen=True)
class SceneKind:
    troubles: tuple[str, ...] = ()
    regions: Callable[[Rng], Regions] = solids(1, 2)
    array: str = "above"  # or "ring", "near-ring", "line"
    band: tuple[float, float] = (1.65, 33.0)  # wavenumber times the domain's radius
    limit: float | None = 0.1  # of the error, as in the like case of the benchmark
    slope: float = 1.0  # the spectrum's power of frequency
    probed: bool = False  # the parts' strengths are judged
    surroundings: str | None = None  # a medium of a random size, which the case states
    jitter: bool = False  # each channel has a clock of its own
    misstated: str | None = None  # the "speed", also "slightly" or with a "range"; a ring's "radius"; or the "medium"


LOW_RING, HIGH_RING, NOISE = (2.2, 35.0), (29.0, 117.0), (1.65, 36.0)
FIELD = {
    "unequal": SceneKind(("unequal",), solids(2, 3), probed=True),
    "fading": SceneKind(("fading",), solids(2, 2), "ring", LOW_RING, probed=True),
    "one-mode": SceneKind(("one-mode",), panel, band=(1.65, 22.0), limit=0.35, slope=0.4, probed=True),
    "phased": SceneKind(("phased",), solids(2, 2), slope=0.5),
    "plate": SceneKind(("plate",), panel, limit=0.25),
    "mismatch": SceneKind(("mismatch",)),
    "tilted": SceneKind(("tilted",), limit=0.15),
    "ring-pose": SceneKind(("ring-pose",), solids(1, 3), "ring", LOW_RING, 0.15),
    "intruder": SceneKind(("intruder",)),
    "echo": SceneKind(("echo",), limit=0.12),
    "high-band": SceneKind((), solids(2, 3, 0.75), "ring", HIGH_RING),
    "vessels": SceneKind((), branches, "ring", HIGH_RING, 0.2),
    "wide-elements": SceneKind(("wide-elements",), solids(2, 2, 0.85), "near-ring", LOW_RING),
    "linear-array": SceneKind((), bar_and_discs, "line", (52.0, 150.0), 0.2),
    "two-troubles": SceneKind((), solids(2, 3), limit=0.15),
}
STEADY = {
    "leak": SceneKind(("leak",), one_slot, band=NOISE, limit=0.15, slope=0),
    "machines": SceneKind(("machines",), solids(2, 3), band=NOISE, slope=0.5),
    "points": SceneKind(("machines",), dots, band=(1.65, 50.0), limit=None, slope=0),
    "machine-and-leak": SceneKind(("machines", "leak"), solid_and_slot, band=NOISE, limit=0.15, slope=0.3),
    "weak": SceneKind(("machines", "weak"), solids(2, 2), band=NOISE, slope=0.5),
    "coherent": SceneKind(("steady",), band=NOISE, limit=0.12),
    "small-coherent": SceneKind(("steady",), solids(1, 1, 0.25), band=NOISE, limit=0.3),
}
SURROUNDED = {
    **{name: SceneKind(surroundings=name) for name in ("flow", "jet", "walls", "layers", "loss", "dipole")},
    "body": SceneKind((), solids(2, 2), "ring", LOW_RING, surroundings="body"),
    "jitter": SceneKind((), solids(2, 2), "ring", LOW_RING, jitter=True),
    "warm-air": SceneKind(misstated="speed"),
    "warm-water": SceneKind((), solids(2, 3), "ring", LOW_RING, misstated="range"),
    "mild-water": SceneKind((), solids(2, 3), "ring", LOW_RING, misstated="slightly"),
    "ring-radius": SceneKind((), solids(2, 3), "near-ring", LOW_RING, misstated="radius"),
    "wind": SceneKind(surroundings="flow", misstated="medium"),
    "tilted-phased": SceneKind(("phased", "tilted"), solids(2, 2), limit=0.15, slope=0.5),
    "tilted-machines": SceneKind(("machines", "tilted"), solids(2, 2), band=NOISE, limit=0.15, slope=0.5),
    "mismatched-machines": SceneKind(("machines", "mismatch"), solids(2, 2), band=NOISE, slope=0.5),
    "machines-in-a-jet": SceneKind(("machines",), solids(2, 2), band=NOISE, slope=0.5, surroundings="jet"),
}
SCENE_KINDS = FIELD | STEADY | SURROUNDED


def surroundings(name: str | None, scene: Scene, rng: Rng) -> dict[str, Any]:
    """The keys that state them."""
    if name is None:
        return {}
    speed, radius, centre = scene.sound_speed, scene.radius, np.array([*scene.center, 0])
    along = np.array([np.cos(angle := rng.uniform(0, 7)), np.sin(angle), 0])
    above = {"point": [0, 0, radius * rng.uniform(0.3, 0.9)], "normal": [0, 0, 1]}
    flow = {"medium.flow": (along * speed * rng.uniform(0.05, 0.3)).tolist()}
    wall = {"point": (centre + along * radius * rng.uniform(1.8, 2.6)).tolist(), "normal": along.tolist()}
    body = {
        "center": (centre + along * radius * rng.uniform(0, 0.6))[:2].tolist(),
        "radius": radius * rng.uniform(1, 2.5),
    }
    loss = {"db_per_m": rng.uniform(2, 15) / radius, "at": scene.band[1], "power": rng.uniform(0.5, 2)}
    return {
        "flow": flow,
        "jet": flow | {"medium.shear_layer": above},
        "walls": {"medium.walls": [wall | {"factor": rng.uniform(-1, 1)}]},
        "layers": {"medium.layers": [above | {"sound_speed": speed * rng.uniform(0.8, 1.25)}]},
        "body": {"medium.body": body | {"sound_speed": speed * rng.uniform(0.94, 1.08)}},
        "loss": {"medium.attenuation": loss},
        "dipole": {"source.dipole": (along * rng.uniform(0, 2) + (0, 0, 1)).tolist()},
    }[name]


def misstated(how: str, speed: float, rng: Rng) -> dict[str, Any]:
    most = {"medium": 0, "slightly": 0.01}.get(how, 0.03)
    stated = speed * (rng.uniform(1 - most, 1 + most) if most else 1)
    ends = {"sound_speed_range": [0.966 * stated, 1.034 * stated]} if how == "range" else {}
    return {"sound_speed": stated, "kernel": "point", **ends}


def with_two_troubles(kind: SceneKind, rng: Rng) -> SceneKind:
    """One of the source, and one of the array or the room."""
    source = str(rng.choice(["unequal", "fading", "phased"]))
    other = str(rng.choice(["mismatch", "tilted", "intruder", "echo", "ring-pose"]))
    kind = replace(kind, troubles=(source, other), probed=source != "phased")
    return replace(kind, array="ring", band=LOW_RING) if other == "ring-pose" else kind


def array_of(rng: Rng, name: str, count: int) -> Array:
    """(receiver, 3), in radii from the domain's centre."""
    index, z = np.arange(count), 0.0
    if name == "above":
        turn = 2.39996 * index + rng.uniform(0, 7)
        points, z = rng.uniform(1.45, 1.7) * np.sqrt((index + 0.5) / count) * np.exp(1j * turn), rng.uniform(1.2, 1.5)
    elif name == "line":
        points = np.linspace(-1.88, 1.88, count) + 1j * (BOX[2] - rng.uniform(0.35, 0.5))
    else:
        distance = rng.uniform(5.5, 8) if name == "ring" else rng.uniform(3.6, 4.5)
        points = distance * np.exp(2j * np.pi * (index + rng.uniform()) / count)
    return np.column_stack([points.real, points.imag, np.full(count, z)])


def spectrum_of(scene: Scene, kind: SceneKind, rng: Rng) -> Callable[[Array], Array]:
    """A loudspeaker's rise and roll-off in air, and a transducer's bell in water; with a gain and a delay."""
    low, high = scene.band
    if kind.array == "above":
        corner = high * rng.uniform(0.4, 1.2)

        def shape(hz: Array) -> Array:
            return 1 / (1 - 1j * hz[:, None] / corner)
    else:
        middle, width = low + (high - low) * rng.uniform(0.35, 0.5), (high - low) * rng.uniform(0.24, 0.3)

        def shape(hz: Array) -> Array:
            return np.exp(-(((hz[:, None] - middle) / width) ** 2) / 2)

    gain = 10 ** rng.uniform(-1, 2) / scene.radius * np.exp(2j * np.pi * rng.uniform())
    delay = rng.uniform(-0.5, 0.5) * scene.radius / scene.sound_speed
    return lambda hz: gain * shape(hz) * ((hz / high) ** kind.slope * np.exp(2j * np.pi * hz * delay))[:, None]


def plain_scene(kind: SceneKind, rng: Rng, channels: int | None) -> Scene:
    speed, usual = (343.0, 0.3) if kind.array == "above" else (1500.0, 0.004)
    radius = float(f"{usual * 2 ** rng.uniform(-1, 1):.3g}")
    x, y = (float(f"{radius * share:.3g}") for share in rng.uniform(-0.5, 0.5, 2))
    parts = tuple(Part(affinity.affine_transform(r, [radius, 0, 0, radius, x, y])) for r in kind.regions(rng))
    count = rng.integers(42 if kind.band[1] > 60 or "plate" in kind.troubles else 32, 49)
    receivers = radius * array_of(rng, kind.array, channels or count) + (x, y, 0)
    low, high = np.array(kind.band) * rng.uniform(0.88, 1) * speed / (2 * np.pi * radius)
    scene = Scene(parts, receivers, (low, high), (x, y), radius, MediumSettings(speed, "point"))
    return replace(scene, spectrum=spectrum_of(scene, kind, rng))


def write_scene(folder: Path, name: str, seed: int, channels: int | None = None) -> None:
    rng, kind = np.random.default_rng(seed), SCENE_KINDS[name]
    kind = with_two_troubles(kind, rng) if name == "two-troubles" else kind
    stated = plain_scene(kind, rng, channels)
    scene, keys = troubled(stated, kind.troubles, rng), surroundings(kind.surroundings, stated, rng)
    case: dict[str, Any] = {
        "data": {"file": "data.wav" if scene.steady else "data.csv"},
        "medium": {"sound_speed": scene.sound_speed, "kernel": "point"},
        "domain": {"center": list(scene.center), "radius": scene.radius},
        "source": {"values": [0.0, 1.0]},
    }
    settings = settings_from(case := overridden(case, keys))
    scene = replace(scene, medium=settings.medium, dipole=settings.source.dipole)
    if kind.misstated == "radius":
        arms = stated.receivers - (*stated.center, 0)
        stated = replace(stated, receivers=stated.receivers + rng.uniform(-0.04, 0.04) * arms)
    elif kind.misstated:
        case["medium"] = misstated(kind.misstated, scene.sound_speed, rng)
    if kind.array == "line":
        scene = faded(scene, np.array([0.0, 1.0]), rng.uniform(1.3, 2))
        case["domain"] = {"box": (scene.radius * np.array(BOX) + np.repeat(scene.center, 2)).tolist()}
    if scene.aperture:
        case["receivers"] = {"aperture": scene.aperture}
    folder.mkdir(parents=True, exist_ok=True)
    truth = (write_sound if scene.steady else write_pressures)(folder, scene, stated.receivers, kind, case, rng)
    if kind.regions is dots:
        truth |= {
            "within": 0.02 * scene.radius,
            "points": [{key: p[key] for key in ("at", "power")} for p in truth["parts"]],
        }
    (folder / "case.toml").write_text(tomlkit.dumps(case))
    (folder / "truth.json").write_text(json.dumps(truth | {"troubles": kind.troubles}))
    (folder / "baselines.json").write_text(json.dumps({"limit": kind.limit} if kind.limit else {}))


def write_table(path: Path, header: str, *columns: Array) -> None:
    np.savetxt(path, np.column_stack(columns), "%.9e", ",", header=header, comments="")


def write_pressures(folder: Path, scene: Scene, stated: Array, kind: SceneKind, case: dict, rng: Rng) -> dict:
    hz = np.linspace(*scene.band, 48 if kind.band[1] > 60 else rng.integers(32, 49))
    late = rng.normal(0, rng.uniform(0.2, 0.8) / hz[-1], len(stated)) if kind.jitter else 0
    exact = (pressure(scene, hz) * np.exp(1j * hz[:, None] * late)).ravel()
    std = rng.uniform(0.03, 0.07) * np.sqrt(np.mean(np.abs(exact) ** 2) / 2)
    data = exact + std * rng.standard_normal((len(exact), 2)) @ (1, 1j)
    places = np.repeat(hz, len(stated)), np.tile(stated, (len(hz), 1))
    write_table(folder / "data.csv", "frequency_hz,x,y,z,real,imag", *places, data.real, data.imag)
    case["source"]["spectrum"] = "spectrum.csv" if kind.array == "line" else "smooth"
    if kind.array == "line":  # the response is known, but for its gain
        known = scene.spectrum(hz) * 10 ** rng.uniform(-1, 1)
        write_table(folder / "spectrum.csv", "frequency_hz,real,imag", hz, known.real, known.imag)
    truth = truth_of_pressures(scene, hz)
    return truth if kind.probed else truth | {"probes": []}


def write_sound(folder: Path, scene: Scene, stated: Array, kind: SceneKind, case: dict, rng: Rng) -> dict:
    segment = 16 * 2.5 * scene.radius / scene.sound_speed
    sound = sound_of(scene, segment * rng.uniform(*AVERAGES) / 2, rng.uniform(0.04, 0.1), rng)
    soundfile.write(folder / "data.wav", sound.samples, sound.rate, subtype="PCM_24")
    write_table(folder / "microphones.csv", "x,y,z", stated)
    case["receivers"] = {"file": "microphones.csv"}
    return truth_of_sound(scene, sound)
