#!/usr/bin/env python3
"""The default method against a long pCN Markov chain on a small problem, with the same mesh, prior and noise.

    python scripts/check_mcmc.py --picture out/mcmc.png

The chains start from the prior and use nothing of the filter but its forward model.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import sonoshape
from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import Transfer
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import Raster
from sonoshape.geometry.regions import parts_of
from sonoshape.geometry.shapes import named
from sonoshape.geometry.sources import Sources
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.arrays import problem_from
from sonoshape.model.methods import method_for
from sonoshape.observations import Observations
from sonoshape.problem import Problem
from sonoshape.source.lattice_prior import LatticePrior

LENGTH, NU, MEAN, NOISE, PIXELS = 0.2, 3, -1.0, 0.02, 512
CHAINS, KEPT = 24, 200  # samples kept of each


def small_problem(shape: str) -> Problem:
    hz = np.linspace(1.5, 10, 8) * 343 / (2 * np.pi)
    data = sonoshape.simulate(shape, receivers=8, frequencies=hz, noise=NOISE, center=(0, 0), radius=1)
    prior = {"length": LENGTH, "nu": NU, "mean": MEAN}
    given = {"domain": {"radius": 1.0, "nodes": 500}, "noise.std": NOISE, "prior": prior, "result.pixels": PIXELS}
    # As the chains assume:
    given |= {"medium.sound_speed_range": (342.999, 343.001), "medium.flow": (0, 0, 0)}
    exact = ("position_tolerance", "pose_tolerance", "gain_tolerance_db", "phase_tolerance_deg", "clock_tolerance")
    return problem_from(data, given | {"source.amplitude": "uniform", "receivers": dict.fromkeys(exact, 0)})


def pcn(problem: Problem, mesh: Mesh, steps: int) -> tuple[np.ndarray, float]:
    """Samples (kept, chain, 1, node) from the second half, and the share of moves accepted there."""
    prior, rng = LatticePrior(mesh, np.float32), np.random.default_rng(0)
    data = Observations.of(problem.measurement)
    forward = Radiation.of(Transfer.of(problem), (data.receiver, data.frequency), np.float64)
    deviations = np.sqrt(prior.variances(LENGTH, NU)).astype(np.float32)[:, None]

    def draw() -> np.ndarray:
        return prior.at_nodes(deviations * rng.standard_normal((len(deviations), CHAINS), np.float32)).T[:, None]

    def misfit(fields: np.ndarray) -> np.ndarray:
        predicted = forward.field(Sources(mesh, fields + np.float32(MEAN), np.array([0.0, 1.0])))
        return (np.abs(predicted - data.values) ** 2).sum(1) / (2 * NOISE**2)

    fields, size, samples, accepted = draw(), 0.3, [], []
    cost = misfit(fields)
    for step in range(steps):
        warming = step < steps // 2
        proposal = np.float32(np.sqrt(1 - size**2)) * fields + np.float32(size) * draw()
        new_cost, coldness = misfit(proposal), 1e-3 ** max(1 - 4 * step / steps, 0)
        take = np.log(rng.uniform(size=CHAINS)) < coldness * (cost - new_cost)
        fields[take], cost[take] = proposal[take], new_cost[take]
        if warming:
            size = min(size * np.exp(0.02 * (take.mean() - 0.25)), 1.0)
            continue
        accepted.append(take.mean())
        if step % max(steps // (2 * KEPT), 1) == 0:
            samples.append(fields + np.float32(MEAN))
    return np.array(samples), float(np.mean(accepted))


def draw_maps(path: Path, shape: str, maps: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes = figure.subplots(1, len(maps))
    for ax, (title, probability) in zip(axes, maps.items(), strict=True):
        image = ax.imshow(probability, origin="lower", extent=(-1, 1, -1, 1), cmap="Blues", vmin=0, vmax=1)
        for outline in named(shape, (0, 0), 1).outlines:
            ax.fill(*outline.T, fill=False, color="orangered", linewidth=0.8)
        ax.set(title=title, xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    figure.colorbar(image, ax=axes, label="probability of source")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shape", default="two")
    parser.add_argument("--steps", type=int, default=200_000, help="of each chain")
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    method = method_for(small_problem(args.shape))
    found = run_serial(method)[0].variables
    with threadpool_limits(1):
        samples, accepted = pcn(method.problem, method.mesh, args.steps)
    areas = np.array([[parts_of(method.mesh, phi)[1][:, 0].sum() for phi in chains] for chains in samples])
    pooled = samples.reshape(-1, *samples.shape[2:])
    maps = {
        "tempered": found["probability"].values[1],
        "pCN": Raster.of(method.mesh, PIXELS).counts(pooled)[0] / len(pooled),
    }
    r_hat = np.sqrt(areas.var() / areas.var(0).mean())
    print(f"{CHAINS} chains of {args.steps:,} steps, {accepted:.0%} accepted; R-hat of the area {r_hat:.3f}")
    print("| | Area: 5%, 50%, 95% | Area in doubt over the source's |\n|---|---|---|")
    for (name, p), interval in zip(
        maps.items(), (found["area"].values, np.quantile(areas, (0.05, 0.5, 0.95))), strict=True
    ):
        print(f"| {name} | {', '.join(f'{a:.3f}' for a in interval)} | {np.minimum(p, 1 - p).sum() / p.sum():.3f} |")
    ours, theirs = maps.values()
    print(f"The probabilities differ by {np.abs(ours - theirs).sum() / theirs.sum():.1%} of the source's area.")
    if args.picture:
        draw_maps(args.picture, args.shape, maps)
