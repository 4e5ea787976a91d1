#!/usr/bin/env python3
"""Acoular and sonoshape on the same recordings: place, level, shape and time.

    python scripts/compare_acoular.py CASE_FOLDER... --acoular-python VENV/bin/python

A folder holds case.toml, its data and truth.json. Acoular gets sonoshape's cross-spectra, and help from the truth: each
figure is the best over the steering vectors, the shape has the best threshold, smoothing and lowest frequency, and each
true part's place and level come from the best region around it. sonoshape gets none.

Place is the worst part's distance from its centroid. Level is the worst part's error in its mean square pressure at the
receivers, in the worst band where the truth has bands; where it gives only the parts' ratios, it is taken after the
best common factor. Shape is the area that is wrong over the true area.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator
from scores import Row, matches, shape_error, shape_of, true_parts, true_powers
from trials import print_table, shown, solved

from sonoshape.arrays import Array
from sonoshape.bands import band_of, bands_over
from sonoshape.geometry.domains import domain_of
from sonoshape.inputs.case import load_case
from sonoshape.likelihood.powers import band_shares
from sonoshape.problem import Problem
from sonoshape.simulator.scene import parts_of

METHODS = ("beamforming", "CLEAN-SC", "DAMAS", "CMF")
MARGINS = (0.05, 0.1, 0.2, 0.4, 2.0)  # of the regions around a true part, in radii of the domain
BLURS = (0, 0.5, 1, 1.5, 2)  # in cells
CUTS = (0, 0.25, 0.5, 0.75)  # shares of the lines that are left out at the band's blurred, low end
PIXELS = 301


def level_error(found: Array, truth: dict, problem: Problem) -> float | None:
    """dB, of the worst part, from their powers (part, band)."""
    hz = problem.measurement.frequencies
    with np.errstate(divide="ignore", invalid="ignore"):
        if sectors := truth.get("sectors"):
            bands = band_of(np.array([float(centre) for centre in sectors[0]["db"]])) - bands_over(hz)[0]
            errors = 10 * np.log10(found[:, bands] / 4e-10) - [list(sector["db"].values()) for sector in sectors]
        elif "density_hz" in truth:
            errors = 10 * np.log10(found.sum(1) / true_powers(truth, hz[[0, -1]]))
        else:
            errors = 10 * np.log10(found.sum(1) / [point["power"] for point in truth["points"]])
            errors -= (errors.max() + errors.min()) / 2
    return float(np.abs(errors).max()) if np.isfinite(errors).all() else np.inf


def ours(problem: Problem, truth: dict) -> Row:
    (found, row), shape = solved(problem), shape_of(truth)
    parts = true_parts(shape)
    own = list(matches(parts, found).values())
    row["shape"] = None if "within" in truth else shape_error(shape, found)[0]
    if len(own) < len(parts):
        return row | {"place": np.inf, "level": np.inf}
    place = np.hypot(found["part_x"][own, 1] - parts[:, 2], found["part_y"][own, 1] - parts[:, 3]).max()
    powers = 4e-10 * np.nan_to_num(10 ** (found["part_level"][own, :, 1] / 10))
    return row | {"place": place, "level": level_error(powers, truth, problem)}


def acoular_maps(problem: Problem, python: str, grids: list[int]) -> dict[str, Array]:
    settings, measurement = problem.settings, problem.measurement
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(
            Path(scratch, "job.npz"),
            matrices=measurement.cross_spectra,
            receivers=measurement.receivers,
            frequencies=measurement.frequencies,
            sound_speed=settings.medium.sound_speed,
            bounds=domain_of(settings.domain).bounds,
            grids=grids,
        )
        script = Path(__file__).resolve().with_name("acoular_maps.py")
        threads = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [os.path.abspath(python), script, "job.npz", "maps.npz"]
        subprocess.run(command, check=True, cwd=scratch, env=os.environ | threads)
        with np.load(Path(scratch, "maps.npz")) as maps:
            return dict(maps)


def best_shape(layers: Array, x: Array, y: Array, truth: dict) -> float:
    """The least error over every threshold, which is found by sorting the pixels."""
    points = np.stack(np.meshgrid(np.linspace(x[0], x[-1], PIXELS), np.linspace(y[0], y[-1], PIXELS)), -1)
    inside, least = shape_of(truth).source_at(points).ravel() != 0, 1.0
    for cut in CUTS:
        for blur in BLURS:
            image = ndimage.gaussian_filter(layers[int(cut * len(layers)) :].sum(0), blur)
            values = RegularGridInterpolator((x, y), image)(points).ravel()
            order = np.argsort(-values)
            wrong = inside.sum() + np.cumsum(np.where(inside[order], -1, 1))
            least = min(least, wrong[:-1][np.diff(values[order]) < 0].min(initial=inside.sum()) / inside.sum())
    return float(least)


def judged(name: str, layers: Array, x: Array, y: Array, hz: Array, problem: Problem, truth: dict) -> Row:
    """`layers` (line, x, y) are densities at 1 m. Beamforming's level is its peak, or its sum over that of a point."""
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
    shape, receivers, radius = shape_of(truth), problem.measurement.receivers, np.ptp(x) / 2
    centroids, regions = true_parts(shape)[:, 2:], [part.region for part in parts_of(shape)]
    regions = [min(regions, key=lambda region: region.centroid.distance(shapely.Point(at))) for at in centroids]
    gaps = np.array([shapely.distance(region, shapely.points(nodes)) for region in regions])
    distances = np.linalg.norm(np.pad(nodes, ((0, 0), (0, 1)))[:, None] - receivers, axis=2)
    heard = layers.reshape(len(hz), -1) * np.mean(distances**-2.0, axis=1)  # (line, node), at the receivers
    middles = np.linalg.norm(nodes - centroids[:, None], axis=2).argmin(1) if name == "beamforming" else ()
    places, levels, spreads = [], [], [point_spread(distances, node, hz, problem) for node in middles]
    for margin in MARGINS:
        own = (gaps.argmin(0) == np.arange(len(gaps))[:, None]) & (
            gaps <= np.maximum(margin * radius, gaps.min(1))[:, None]
        )
        for cut in CUTS:
            weights = own * np.maximum(layers[int(cut * len(hz)) :].sum(0).ravel(), 1e-300)
            for floor in (0, 0.5):
                kept = weights * (weights >= floor * weights.max(1, keepdims=True))
                places.append(np.linalg.norm(kept @ nodes / kept.sum(1, keepdims=True) - centroids, axis=1).max())
        densities = [heard @ own.T]
        if name == "beamforming":
            sums = np.array([spread @ mask for spread, mask in zip(spreads, own, strict=True)]).T
            densities = [densities[0] / sums, (heard[:, None] * own).max(2)]
        levels += [level_error(density.T @ band_shares(problem), truth, problem) for density in densities]
    error = None if "within" in truth else best_shape(layers, x, y, truth)
    return {"place": min(places), "level": min(levels), "shape": error}


def point_spread(distances: Array, node: int, hz: Array, problem: Problem) -> Array:
    """(line, node): beamforming's picture of a point at this node, with the diagonal removed; 1 at the point."""
    k, count = 2 * np.pi * hz / problem.settings.medium.sound_speed, distances.shape[1]
    sums = np.array([np.exp(1j * one * (distances - distances[node])).sum(1) for one in k])
    return np.maximum(np.abs(sums) ** 2 - count, 0) / (count**2 - count)


def theirs(name: str, maps: dict[str, Array], problem: Problem, truth: dict) -> Row:
    rows = []
    for key in (key for key in maps if key.startswith(f"map/{name}/")):
        row = judged(
            name, maps[key], maps[f"x/{name}"], maps[f"y/{name}"], problem.measurement.frequencies, problem, truth
        )
        rows.append(row | {"seconds": float(maps[key.replace("map", "seconds", 1)])})
    best = {key: None if rows[0][key] is None else min(row[key] for row in rows) for key in ("place", "level", "shape")}
    return best | {"seconds": min(rows, key=lambda row: row["shape"] or row["place"])["seconds"]}


def cells(case: str, method: str, row: Row) -> list[str]:
    figures = shown(1000 * row["place"], ".1f"), shown(row["level"], ".2f"), shown(row["shape"], ".3f")
    return [case, method, *(figure.replace("inf", "missed") for figure in figures), shown(row["seconds"], ".1f")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+", type=Path, metavar="CASE_FOLDER")
    parser.add_argument("--acoular-python", required=True, metavar="PYTHON")
    parser.add_argument("--grids", nargs=2, type=int, default=[101, 41], help="points a side: fast methods, and slow")
    parser.add_argument("--acoular-only", action="store_true")
    args, table = parser.parse_args(), []
    for folder in args.cases:
        problem, truth = load_case(folder / "case.toml"), json.loads((folder / "truth.json").read_text())
        maps = acoular_maps(problem, args.acoular_python, args.grids)
        rows = {name: theirs(name, maps, problem, truth) for name in METHODS}
        rows |= {} if args.acoular_only else {"sonoshape": ours(problem, truth)}
        table += [cells(folder.name, method, row) for method, row in rows.items()]
        print(*("  ".join(line) for line in table[-len(rows) :]), sep="\n", flush=True)
    print_table(["Case", "Method", "Place (mm)", "Level (dB)", "Shape error", "CPU (s)"], table)
