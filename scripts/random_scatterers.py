"""The kinds of random_cases.py that scatter the sound of emitters. They are small, since each member needs solves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from random_scenes import Rng, scattered, solid

from sonoshape.app.simulated_files import write_case
from sonoshape.app.simulation import Choices, simulation_of
from sonoshape.arrays import Array
from sonoshape.geometry.shapes import Shape

WAVELENGTHS = (2.0, 4.0)  # across all the parts, at the top frequency
FREQUENCIES = 5  # the lowest, and its multiples
NOISE = (0.02, 0.2)  # of the scattered field at each frequency
Range = tuple[float, float]


@dataclass(frozen=True)
class ScattererKind:
    contrasts: tuple[Range, ...] = ()  # one is drawn from each range. With none, the scatterer is soft
    either_sign: bool = False
    known: bool = True  # otherwise the case gives a guess and a range
    arc: float = 1.0  # the share of a circle over which the emitters and the receivers stand
    sound_speed: float = 343.0


SCATTERERS = {
    "penetrable": ScattererKind(((0.3, 1.0),)),
    "in-water": ScattererKind(((0.03, 0.15),), either_sign=True, sound_speed=1480.0),
    "strong": ScattererKind(((1.2, 2.4),)),
    "contrast-range": ScattererKind(((0.2, 1.2),), known=False),
    "two-contrasts": ScattererKind(((0.2, 0.45), (0.8, 1.3))),
    "limited-view": ScattererKind(((0.2, 0.6),), either_sign=True, arc=0.5, sound_speed=1480.0),
    "soft": ScattererKind(),
    "soft-limited-view": ScattererKind(arc=0.6),
}


def cup(rng: Rng) -> shapely.Polygon:
    """A U or a C, within the unit circle."""
    wall = rng.uniform(0.3, 0.42)
    if rng.integers(2):
        return shapely.box(-0.75, -0.65, 0.75, 0.65) - shapely.box(wall - 0.75, wall - 0.65, 0.75 - wall, 1)
    arc = (1 - wall / 2) * np.exp(1j * rng.uniform(1.4, 2.1) * np.linspace(-1, 1, 40))
    return shapely.linestrings(arc.real, arc.imag).buffer(wall / 2, quad_segs=6)


def outlines_of(rng: Rng, least: int) -> list[Array]:
    """Up to three, in radii from the domain's centre."""
    count = rng.integers(least, 4)
    figures = [cup(rng) if part == 0 and rng.uniform() < 0.3 else solid(rng) for part in range(count)]
    regions = scattered(rng, figures, rng.uniform(0.45, 0.62, count) / count**0.5, 0.2)
    return [shapely.get_coordinates(region.exterior)[:-1] for region in regions]


def on_arc(rng: Rng, count: int, start: float, share: float) -> Array:
    turns = start + share * (np.arange(count) + rng.uniform()) / count
    return rng.uniform(2, 4) * np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])


def rounded(number: float) -> float:
    return float(f"{number:.3g}")


def write_scatterer(folder: Path, kind: ScattererKind, seed: int) -> None:
    rng = np.random.default_rng(seed)
    radius = rounded((0.3 if kind.sound_speed < 1000 else 0.01) * 2 ** rng.uniform(-1, 1))
    center, start = [rounded(radius * share) for share in rng.uniform(-0.5, 0.5, 2)], rng.uniform()
    sign = rng.choice([-1, 1]) if kind.either_sign else 1
    contrasts = [rounded(sign * rng.uniform(*ends)) for ends in kind.contrasts] or [1.0]
    outlines = [radius * outline + center for outline in outlines_of(rng, len(contrasts))]
    across = 2 * shapely.minimum_bounding_radius(shapely.multipoints(np.concatenate(outlines)))
    choices = Choices(
        scatterer="penetrable" if kind.contrasts else "soft",
        emitters=radius * on_arc(rng, rng.integers(6, 9), start, kind.arc) + center,
        receivers=radius * on_arc(rng, rng.integers(14, 19), start, kind.arc) + center,
        frequencies=rng.uniform(*WAVELENGTHS) * kind.sound_speed / across * np.arange(1, FREQUENCIES + 1) / FREQUENCIES,
        relative_noise=rounded(np.exp(rng.uniform(*np.log(NOISE)))),
        sound_speed=kind.sound_speed,
        center=center,
        radius=radius,
        seed=seed % 2**31,
    )
    simulation = simulation_of(Shape(outlines, np.resize(contrasts, len(outlines)).tolist()), choices)
    if not kind.known:
        guess = rounded(contrasts[0] / rng.uniform(0.6, 1.4))
        simulation.tables["source"] = {"values": [0.0, guess], "value_ranges": [[0.0, 0.0], [guess / 2, 1.5 * guess]]}
    write_case(simulation, folder)
    (folder / "baselines.json").write_text('{"limit": 0.2}' if kind.arc == 1 else "{}")
