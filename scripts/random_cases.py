#!/usr/bin/env python3
"""Write random cases, each a folder with case.toml, the data and truth.json, to check that a gain is general.

    python scripts/random_cases.py out/cases --kinds field leak --each 4 --seed 1

The groups of kinds are "paper", within the paper's model; "field", real sources and arrays; "steady", recordings;
"world", stated media and further errors of the array; and "scatterers", shapes lit by emitters.
Shapes are drawn from geometry (ellipses, lobes, polygons, rings, bars, crescents), never from the filter's prior.
"""

import argparse
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import noise_scenes
import numpy as np
import scan_scenes
from random_scatterers import SCATTERERS, write_scatterer
from random_scenes import FIELD, SCENE_KINDS, STEADY, SURROUNDED, write_scene

from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.geometry.domains import Disk
from sonoshape.geometry.shapes import Shape
from sonoshape.simulator.plain import simulate

TURN = np.linspace(0, 2 * np.pi, 720, endpoint=False)
Rng = np.random.Generator


@dataclass(frozen=True)
class Kind:
    """Lengths are in disk radii, so the band is given as k * radius."""

    array: str = "ring"  # or "arc", "above"
    receivers: tuple[int, int] = (16, 32)
    band: tuple[float, float] = (2.0, 30.0)
    frequencies: int = 24
    relative: float | None = 0.1
    absolute: float | None = None  # of the lowest frequency's signal
    values: tuple[float, ...] = (0.0, 1.0)
    size: float = 1.0
    spectrum: str | None = None
    faults: int = 0


PAPER = {
    "noisy": Kind(band=(1.8, 120), frequencies=48, relative=None, absolute=0.15),
    "clean": Kind(band=(1.8, 120), frequencies=48, relative=None, absolute=0.015),
    "ring": Kind(receivers=(32, 48), band=(2, 21), frequencies=10),
    "planar": Kind("above", (24, 40), (2.5, 38), 29, 0.05),
    "few": Kind(receivers=(5, 8), band=(1.8, 250), frequencies=64, relative=0.05),
    "arc": Kind("arc", (6, 10), (1.8, 250), 64, 0.05),
    "levels": Kind(receivers=(32, 48), band=(2, 24), frequencies=12, values=(0, 1, 2)),
    "signs": Kind(values=(0, 1, -1)),
    "small": Kind(band=(3, 45), frequencies=36, relative=0.4, size=0.35),
    "faulty": Kind(receivers=(12, 16), band=(1.8, 90), frequencies=48, faults=3),
    "blind": Kind("above", (24, 40), (2.5, 38), 29, 0.05, spectrum="smooth"),
    "scan": Kind(
        receivers=(14, 18), band=(3, 40), frequencies=36, relative=0.4, size=0.45, spectrum="smooth", faults=2
    ),
    "low": Kind(receivers=(8, 16), band=(0.7, 8), frequencies=10, relative=0.02),
    "lowest": Kind(receivers=(8, 16), band=(0.5, 4), frequencies=10, relative=0.03),
    "low-blind": Kind("above", (16, 32), (0.7, 8), 12, 0.03, spectrum="smooth"),
}
GROUPS = {
    "paper": list(PAPER),
    "field": list(FIELD),
    "steady": list(STEADY),
    "world": list(SURROUNDED),
    "scatterers": list(SCATTERERS),
}
KINDS = [*PAPER, *SCENE_KINDS, *SCATTERERS]
ENVELOPES = {"noise": noise_scenes, "scans": scan_scenes}  # kinds that are given as arrays, and have no folder


def figure(rng: Rng) -> list[Array]:
    """An outline within the unit circle as complex points, then that of its hole if it has one."""
    kind, circle = rng.integers(7), np.exp(1j * TURN)
    if kind == 0:
        return [circle.real + 1j * rng.uniform(0.45, 1) * circle.imag]
    if kind in (1, 2):
        radius = np.exp(sum(rng.normal(0, 0.36 / n) * np.cos(n * TURN + rng.uniform(0, 7)) for n in range(2, 6)))
        return [circle * radius / radius.max()]
    if kind == 3:
        corners = rng.integers(3, 7)
        return [np.exp(2j * np.pi * (np.arange(corners) + rng.uniform(-0.2, 0.2, corners)) / corners)]
    if kind == 4:
        return [circle, rng.uniform(0.3, 0.55) * circle + rng.uniform(0, 0.2)]
    if kind == 5:
        inner = rng.uniform(-0.4, 0.1)
        return [0.7 * np.array([-1 - 1j, 1 - 1j, 1 + inner * 1j, inner + inner * 1j, inner + 1j, -1 + 1j])]
    return [(0.75 + rng.uniform(0.15, 0.25) * circle.imag) * np.exp(1j * rng.uniform(1, 2.2) * circle.real)]


def random_shape(rng: Rng, kind: Kind) -> tuple[list[Array], list[float]]:
    count = max(rng.integers(1, 4), len(kind.values) - 1)
    while True:
        radii = kind.size * rng.uniform(0.45, 0.75, count) / count**0.6
        centres = (0.85 - radii) * np.sqrt(rng.uniform(size=count)) * np.exp(2j * np.pi * rng.uniform(size=count))
        gaps = np.abs(centres[:, None] - centres) - radii[:, None] - radii + 9 * np.eye(count)
        if gaps.min() > 0.05:
            break
    outlines, jumps = [], []
    for part, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        value, turned = kind.values[1 + part % (len(kind.values) - 1)], np.exp(2j * np.pi * rng.uniform())
        for outline, inside in zip(
            figure(rng), (value, rng.choice([v for v in kind.values if v != value]) - value), strict=False
        ):
            outlines.append(centre + radius * turned * outline)
            jumps.append(float(inside))
    return outlines, jumps


def random_receivers(rng: Rng, kind: Kind) -> Array:
    count = rng.integers(kind.receivers[0], kind.receivers[1] + 1)
    index = np.arange(count)
    if kind.array == "above":
        points, z = 1.5 * np.sqrt((index + 0.5) / count) * np.exp(2.39996j * index), rng.uniform(1.2, 2)
    else:
        angles = (index + rng.uniform(-0.2, 0.2, count)) / count * (2 * np.pi if kind.array == "ring" else 1.8)
        points, z = rng.uniform(1.25, 2.5) * np.exp(1j * (angles + rng.uniform(0, 7))), 0.0
    return np.column_stack([points.real, points.imag, np.full(count, z)])


def random_spectrum(rng: Rng, hz: Array) -> Array:
    """A resonance, a gain and a delay."""
    ratio = hz / (rng.uniform(0.25, 0.8) * hz[-1])
    delay = rng.uniform(-0.3, 0.3) / np.diff(hz).max()
    gain = 10 ** rng.uniform(-3, 3) * np.exp(2j * np.pi * (rng.uniform() + hz * delay))
    return gain / (1 - 1j * rng.uniform(0.4, 1.5) * (ratio - 1 / ratio))


def write_paper_case(folder: Path, kind: Kind, seed: int) -> None:
    rng = np.random.default_rng(seed)
    radius, speed = 10 ** rng.uniform(-2, 0.5), float(rng.choice([343, 1500]))
    center, kernel = (
        tuple(radius * rng.uniform(-1, 1, 2)),
        "point" if kind.array == "above" or seed % 3 == 0 else "hankel",
    )
    outlines, jumps = random_shape(rng, kind)
    shape = Shape(tuple(radius * np.column_stack([o.real, o.imag]) + center for o in outlines), tuple(jumps))
    receivers = radius * random_receivers(rng, kind) + (*center, 0)
    k = (np.geomspace if kind.band[1] > 60 else np.linspace)(*kind.band, kind.frequencies) / radius
    hz = k * speed / (2 * np.pi)
    transfer = Transfer.free(kernel, hz, speed, receivers, Disk(center, radius))
    spectrum = random_spectrum(rng, hz) if kind.spectrum else None
    std = kind.absolute and kind.absolute * np.sqrt(np.mean(abs(simulate(shape, transfer)[0][0, 0]) ** 2) / 2)
    data = simulate(shape, transfer, spectrum=spectrum, std=std, relative=kind.relative, seed=seed)[0][0]
    faulty = rng.choice(len(receivers), kind.faults, replace=False)
    data[:, faulty] *= rng.permutation([-1, 4, 0])[: kind.faults]
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        (f, *at, u.real, u.imag) for f, row in zip(hz, data, strict=True) for at, u in zip(receivers, row, strict=True)
    ]
    np.savetxt(folder / "data.csv", rows, "%.9e", ",", header="frequency_hz,x,y,z,real,imag", comments="")
    noise = f"[noise]\nstd = {std:.6e}" if std else f"[noise]\nrelative = {kind.relative}"
    (folder / "case.toml").write_text(
        f'[data]\nfile = "data.csv"\n[medium]\nsound_speed = {speed}\nkernel = "{kernel}"\n'
        f"[domain]\ncenter = [{center[0]}, {center[1]}]\nradius = {radius}\n[source]\nvalues = {list(kind.values)}\n"
        + (f'spectrum = "{kind.spectrum}"\n' if kind.spectrum else f"{noise}\n")
    )
    truth = [{"adds": jump, "points": points.tolist()} for points, jump in zip(shape.outlines, jumps, strict=True)]
    (folder / "truth.json").write_text(json.dumps({"outlines": truth, "faulty": [str(n + 1) for n in faulty]}))
    (folder / "baselines.json").write_text("{}")


def write_case(folder: Path, name: str, seed: int, index: int, channels: int | None = None) -> None:
    """The same kind, seed and index give the same case in every script."""
    own = int(np.random.SeedSequence([zlib.crc32(name.encode()), seed, index]).generate_state(1)[0])
    if name in PAPER:
        write_paper_case(folder, PAPER[name], own)
    elif name in SCATTERERS:
        write_scatterer(folder, SCATTERERS[name], own)
    else:
        write_scene(folder, name, own, channels if name in STEADY else None)


def add_arguments(parser: argparse.ArgumentParser, each: int, further: Iterable[str] = ()) -> None:
    choices = [*GROUPS, *KINDS, *further]
    parser.add_argument("--kinds", nargs="+", choices=choices, metavar="KIND", help=", ".join(choices))
    parser.add_argument("--each", type=int, default=each, help="cases of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--channels", type=int, help="of the steady kinds (default: 32 to 48)")


def kinds_in(names: list[str] | None) -> list[str]:
    return list(dict.fromkeys(kind for name in names or GROUPS for kind in GROUPS.get(name, [name])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    add_arguments(parser, each=4)
    args = parser.parse_args()
    for name in kinds_in(args.kinds):
        for index in range(args.each):
            write_case(args.folder / f"{name}-{index}", name, args.seed, index, args.channels)
