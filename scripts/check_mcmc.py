#!/usr/bin/env python3
"""The default method against a long pCN Markov chain on small problems, with the same mesh, prior and noise.

    python scripts/check_mcmc.py --picture out/mcmc.png

The chains start from the prior and use nothing of the filter but its forward model.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from trials import print_table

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
HEADINGS = ["Shape", "Area: 5%, 50%, 95%", "By pCN", "Width over pCN's", "The maps differ by", "Accepted", "R-hat"]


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


def compared(shape: str, steps: int) -> tuple[list[str], dict[str, np.ndarray]]:
    """A row of the table, and the two maps."""
    method = method_for(small_problem(shape))
    found, mesh = run_serial(method)[0].variables, method.mesh
    with threadpool_limits(1):
        samples, accepted = pcn(method.problem, mesh, steps)
    areas = np.array([[parts_of(mesh, phi)[1][:, 0].sum() for phi in chains] for chains in samples])
    pooled = Sources(mesh, samples.reshape(-1, *samples.shape[2:]), np.array([0.0, 1.0]))
    counts = Raster.of(mesh, PIXELS).steps(pooled.contours).toarray().cumsum(1)
    maps = {"tempered": found["probability"].values[1], "pCN": counts / len(pooled.phi)}
    intervals, (ours, theirs) = (found["area"].values, np.quantile(areas, (0.05, 0.5, 0.95))), maps.values()
    row = [shape, *(", ".join(f"{end:.3f}" for end in own) for own in intervals)]
    row += [f"{np.ptp(intervals[0]) / np.ptp(intervals[1]):.2f}", f"{np.abs(ours - theirs).sum() / theirs.sum():.0%}"]
    return [*row, f"{accepted:.0%}", f"{np.sqrt(areas.var() / areas.var(0).mean()):.3f}"], maps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shapes", nargs="+", default=["two", "single", "star"])
    parser.add_argument("--steps", type=int, default=60_000, help="of each chain")
    parser.add_argument("--picture", type=Path, help="of the first shape")
    args = parser.parse_args()
    rows, maps = zip(*(compared(shape, args.steps) for shape in args.shapes), strict=True)
    print_table(HEADINGS, rows)
    if args.picture:
        draw_maps(args.picture, args.shapes[0], maps[0])
