#!/usr/bin/env python3
"""Receivers against bandwidth: how far can a wider band make up for fewer receivers?

    .venv/bin/python scripts/sweep_receivers_bandwidth.py [--out DIR] [--workers N] [--cluster PROFILE]

Stop it at any time: the next call does only what is missing.
"""

import argparse
from pathlib import Path

import numpy as np

import sonoshape

RING = 12  # receivers, of which each run uses some, evenly spaced
RECEIVERS = (3, 6, 12)
TOPS = (100, 200, 400, 800)  # of the band, in Hz
SPACING = 20  # between frequencies, in Hz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/receivers-bandwidth"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--cluster")
    arguments = parser.parse_args()

    for top in TOPS:
        folder, frequencies = arguments.out / f"{top}-Hz", np.arange(SPACING, top + 1, SPACING)
        sonoshape.simulate(
            "star", receivers=RING, frequencies=frequencies, relative_noise=0.05, out=folder, overwrite=True
        )

    summary = sonoshape.sweep(
        folder / "case.toml",
        arguments.out,
        vary={
            "data.file": [f"../{top}-Hz/data.csv" for top in TOPS],
            "receivers.use": [range(1, RING + 1, RING // count) for count in RECEIVERS],
        },
        truth=folder / "truth.json",
        workers=arguments.workers,
        cluster=arguments.cluster,
    )
    errors = summary["error"].to_pandas().set_axis([f"to {top} Hz" for top in TOPS])
    errors.columns = [f"{count} receivers" for count in RECEIVERS]
    print(f"Wrong area over true area:\n{errors.round(3)}\nSee {arguments.out / 'summary.png'}")


if __name__ == "__main__":
    main()
