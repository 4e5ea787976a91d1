#!/usr/bin/env python3
"""Reproduce the three figures of Deng and Yang: each shape at noise 0.1 and 0.01, the truth beside three estimates.

python scripts/paper_figures.py --out figures
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sonoshape
from sonoshape.geometry.shapes import error_of, named

SHAPES = {"single": "Single domain", "two": "Two domains", "taichi": "Taichi"}
NOISES = (0.1, 0.01)
ESTIMATES = ("Algorithm 2", "Algorithm 1, mean phi", "Algorithm 1, mean f")
CENTER, RADIUS = (1.0, 1.0), 2.0
SQUARE = (CENTER[0] - RADIUS, CENTER[0] + RADIUS, CENTER[1] - RADIUS, CENTER[1] + RADIUS)


def experiment(name, noise, settings):
    """The three estimates, each as its (y, x) map and its error. Mean f is scored by the nearer of the two values."""
    data = sonoshape.simulate(name, noise=noise, center=CENTER, radius=RADIUS)
    first, second = (
        sonoshape.run(data, settings={**settings, "method.name": method}, progress=False).result
        for method in ("algorithm1", "algorithm2")
    )
    maps = [second["probability"].values[1], first["probability"].values[1], first["mean_source"].values]
    where = (first["value"].values, first["x"].values, first["y"].values, CENTER, RADIUS)
    errors = [error_of(named(name, CENTER, RADIUS), np.stack([1 - found, found]), *where) for found in maps]
    cells = " | ".join(f"{error:.3f}" for error in errors)
    print(f"| {SHAPES[name]} | {noise} | {cells} | {second.attrs['iterations']} |", flush=True)
    return list(zip(maps, errors, strict=True))


def draw(ax, name, source, title):
    ax.imshow(source, origin="lower", extent=SQUARE, cmap="Blues", vmin=0, vmax=1.3)
    for outline in named(name, CENTER, RADIUS).outlines:
        ax.fill(*outline.T, fill=False, edgecolor="#d95f02", linewidth=0.6)
    ax.set_title(title, fontsize=8)
    ax.set(xticks=[], yticks=[])


def draw_truth(ax, name):
    points = np.stack(np.meshgrid(np.linspace(*SQUARE[:2], 600), np.linspace(*SQUARE[2:], 600)), -1)
    draw(ax, name, named(name, CENTER, RADIUS).source_at(points), f"{SHAPES[name]}\ntruth")


def full_figure(name, results):
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    axes = figure.subplots(len(NOISES), 1 + len(ESTIMATES))
    for row, noise in zip(axes, NOISES, strict=True):
        draw_truth(row[0], name)
        for ax, estimate, (source, error) in zip(row[1:], ESTIMATES, results[name, noise], strict=True):
            draw(ax, name, source, f"{estimate}\nnoise {noise}, error {error:.3f}")
        row[0].set(yticks=range(-1, 4), ylabel="y (m)")
    for ax in axes[-1]:
        ax.set(xticks=range(-1, 4), xlabel="x (m)")
    return figure


def compact_figure(results):
    figure = Figure(figsize=(10.5, 5.4), layout="constrained")
    for row, name in zip(figure.subplots(len(SHAPES), 1 + len(NOISES) * len(ESTIMATES)), SHAPES, strict=True):
        draw_truth(row[0], name)
        for axes, noise in zip(row[1:].reshape(len(NOISES), -1), NOISES, strict=True):
            for ax, estimate, (source, _) in zip(axes, ESTIMATES, results[name, noise], strict=True):
                draw(ax, name, source, f"{estimate}\nnoise {noise}")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="the folder for the pictures")
    parser.add_argument("--effort", choices=("quick", "standard", "thorough"), default="standard")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    print(f"| Shape | Noise | {' | '.join(ESTIMATES)} | Iterations |\n|---|---|---|---|---|---|")
    settings = {"method.effort": args.effort}
    results = {(name, noise): experiment(name, noise, settings) for name in SHAPES for noise in NOISES}
    for name in SHAPES:
        full_figure(name, results).savefig(args.out / f"{name}.png", dpi=150)
    compact_figure(results).savefig(args.out / "paper.png", dpi=100)
    print(f"\nWrote {', '.join(f'{name}.png' for name in SHAPES)} and paper.png in {args.out}")


if __name__ == "__main__":
    main()
