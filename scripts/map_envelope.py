#!/usr/bin/env python3
"""Where steady sounds or scans come out right: random scenes that vary together, and widely, run with default settings.

    python scripts/map_envelope.py --scenes 150 --seed 1 --log envelope.jsonl
    python scripts/map_envelope.py --of scans --scenes 100 --seed 1

A run is right if it misses or invents no part within 15 dB of the loudest, no such part's level is off by over 3 dB,
and the shapes' error is at most 0.2. A part that is narrower than the beam is judged by its place instead, to a quarter
of the beam's width. A run that is not right is warned if its verdict is not good, unsure if the map of probability
admits the shape, and otherwise silently wrong. Exits with 1 after a traceback, or if over 1% are silently wrong.
"""

import argparse
from collections import Counter

import numpy as np
from random_cases import ENVELOPES
from scores import OUTCOMES, held
from trials import PATCHES, Job, add_arguments, print_table, rows_of, share


def cells(name: str, rows: list[dict]) -> list[object]:
    counts, levels = Counter(row["outcome"] for row in rows), [db for row in rows for db in row["power_db"]]
    good = [row for row in rows if row["verdict"] == "good"]
    close = f"{np.mean(np.abs(levels) <= 1):.0%} of {len(levels)}" if levels else "-"
    return [name, len(rows), *(counts[outcome] for outcome in OUTCOMES), close, share(held(good, "centroid"))]


def groups(scenes, rows: list[dict]) -> dict[str, list[dict]]:
    found = {"all": rows}
    for key, (low, high) in scenes.STEPS.items():
        for step, name in enumerate((f"under {low}", f"{low} to {high}", f"over {high}")):
            found[f"{key} {name}"] = [row for row in rows if np.searchsorted((low, high), row[key]) == step]
    return found | {
        f"{key} {own}": [row for row in rows if row[key] == own] for key, kinds in scenes.KINDS.items() for own in kinds
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--of", choices=ENVELOPES, default="noise")
    parser.add_argument("--scenes", type=int, default=150)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--without", choices=PATCHES, help="a step of the method")
    parser.add_argument("--sizes", nargs=2, type=float, help="only scenes between these; noise on under 40 channels")
    parser.add_argument("--having", metavar="TRAIT=VALUE", help="likewise, such as sound=mixture or line=True")
    add_arguments(parser)
    args = parser.parse_args()
    traits = [ENVELOPES[args.of].traits_of(np.random.default_rng([args.seed, index])) for index in range(args.scenes)]
    chosen = list(range(args.scenes))
    if args.sizes or args.having:
        chosen = [index for index in chosen if traits[index]["channels"] < 40 or args.of == "scans"]
    if args.sizes:
        chosen = [index for index in chosen if args.sizes[0] < traits[index]["size"] <= args.sizes[1]]
    if args.having:
        chosen = [index for index in chosen if args.having in (f"{key}={own}" for key, own in traits[index].items())]
    jobs = [Job(args.of, args.seed, index, without=args.without) for index in chosen]
    rows = [row | traits[job.index] for job, row in rows_of(jobs, args).items()]
    print_table(
        ["Scenes with", "Count", *map(str.capitalize, OUTCOMES), "Levels within 1 dB", "Good centroids covered"],
        (cells(*group) for group in groups(ENVELOPES[args.of], rows).items()),
    )
    outcomes = Counter(row["outcome"] for row in rows)
    raise SystemExit(outcomes["traceback"] > 0 or outcomes["silently wrong"] > len(rows) / 100)
