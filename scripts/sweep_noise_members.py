#!/usr/bin/env python3
"""Noise against ensemble size: how many members does a method need, for a measurement of a given quality?

    .venv/bin/python scripts/sweep_noise_members.py [--out DIR] [--workers N] [--cluster PROFILE]

Stop it at any time: the next call does only what is missing.
"""

import argparse
from pathlib import Path

import sonoshape

NOISE = (0.3, 0.1, 0.03)  # as a share of the signal at each frequency
MEMBERS = (16, 64, 256)
METHODS = ("tempered", "algorithm2")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/noise-members"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--cluster")
    arguments = parser.parse_args()

    # noise.relative only says what a run assumes, so a design pairs each level with a recording of its own.
    design = []
    for noise in NOISE:
        folder = arguments.out / f"noise-{noise}"
        sonoshape.simulate("two", band=(50, 1000), frequencies=24, relative_noise=noise, out=folder, overwrite=True)
        design.append({"noise.relative": noise, "data.file": f"../{folder.name}/data.csv"})

    summary = sonoshape.sweep(
        folder / "case.toml",
        arguments.out,
        design=design,
        vary={"method.name": METHODS, "method.members": MEMBERS},
        truth=folder / "truth.json",
        workers=arguments.workers,
        cluster=arguments.cluster,
    )
    errors = summary["error"].max("data.file")  # the one file that each level has
    table = errors.to_series().unstack("method.members").round(3)
    print(f"Wrong area over true area:\n{table}\nSee {arguments.out / 'summary.png'}")


if __name__ == "__main__":
    main()
