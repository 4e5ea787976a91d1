#!/usr/bin/env python3
"""How often the default method's 90% intervals hold the truth, over random shapes and arrays.

    python scripts/check_coverage.py --shapes 120

Takes the kinds of scripts/random_cases.py in turn. Exits with 1 unless the area's coverage is 80 to 97%.
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from random_cases import KINDS, write_case

from sonoshape.geometry.shapes import Shape, error_of
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.case import load_case
from sonoshape.model.methods import method_for


def true_parts(shape: Shape) -> np.ndarray:
    """(part, 4): value, area and centroid. An outline that lies inside the one before it is that one's hole or core."""
    parts: list[np.ndarray] = []
    for index, (outline, jump) in enumerate(zip(shape.outlines, shape.jumps, strict=True)):
        following = np.roll(outline, -1, 0)
        cross = outline[:, 0] * following[:, 1] - outline[:, 1] * following[:, 0]
        sums = np.sign(cross.sum()) * np.array([cross.sum() / 2, *(cross @ (outline + following) / 6)])
        around = Shape(shape.outlines[:index], shape.jumps[:index]).source_at(outline[:1])[0] if index else 0
        if around:
            parts[-1][1:] -= sums
        if around + jump:
            parts.append(np.array([around + jump, *sums]))
    return np.array([(value, area, x / area, y / area) for value, area, x, y in parts])


def holds(interval: np.ndarray, truth: float) -> bool:
    return bool(interval[0] <= truth <= interval[2])


def trial(job: tuple[str, int]) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        shape = write_case(Path(folder), KINDS[job[0]], job[1])
        problem = load_case(Path(folder, "case.toml"))
    outcome, _ = run_serial(method_for(problem))
    found, parts = {name: variable.values for name, variable in outcome.variables.items()}, true_parts(shape)
    domain = problem.settings.domain
    error = error_of(shape, found["probability"], found["value"], found["x"], found["y"], domain.center, domain.radius)
    scores: dict[str, list[float]] = {
        "area": [holds(found["area"], parts[:, 1].sum())],
        "part area": [],
        "centroid": [],
    }
    for value, area, x, y in parts if len(found["part"]) else ():
        gaps = np.hypot(found["part_x"][:, 1] - x, found["part_y"][:, 1] - y)
        match = np.where(found["part_value"] == value, gaps, np.inf).argmin()
        scores["part area"].append(holds(found["part_area"][match], area))
        scores["centroid"] += [holds(found["part_x"][match], x), holds(found["part_y"][match], y)]
    count = [found["count_probability"].argmax() == len(parts)]
    return scores | {"count": count, "warned": [bool(outcome.warnings)], "error": [error]}


def row(name: str, trials: list[dict[str, list[float]]]) -> str:
    *shares, errors = ([score for one in trials for score in one[key]] for key in trials[0])
    cells = [f"{np.mean(share):.0%}" for share in shares] + [f"{np.median(errors):.3f}", f"{max(errors):.3f}"]
    return f"| {name} | {len(trials)} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shapes", type=int, default=120)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    args = parser.parse_args()
    jobs = [(args.kinds[index % len(args.kinds)], 1_000_000 * args.seed + index) for index in range(args.shapes)]
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        trials = list(pool.map(trial, jobs))
    print("| Kind | Shapes | Area | Part's area | Centroid | Count right | Warned | Median error | Worst error |")
    print("|---" * 9 + "|")
    for kind in dict(jobs):
        print(row(kind, [one for (name, _), one in zip(jobs, trials, strict=True) if name == kind]))
    print(row("all", trials))
    raise SystemExit(0 if 0.8 <= np.mean([one["area"] for one in trials]) <= 0.97 else 1)
