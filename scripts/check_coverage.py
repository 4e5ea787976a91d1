#!/usr/bin/env python3
"""How often the default method is right, says so, and holds the truth in its 90% intervals, over random cases.

    python scripts/check_coverage.py --each 4 --noise 60 --scans 20 --seed 1 --log coverage.jsonl

The outcomes are those of map_envelope.py, with a case's own limit on the error. Intervals are judged among the runs
that are called good. Exits with 1 if over 1% are silently wrong, or unless each kind of interval holds 85 to 96%.
"""

import argparse

import numpy as np
import random_cases
from random_cases import ENVELOPES, GROUPS, kinds_in
from scores import OUTCOMES, Row, held
from trials import INTERVALS, Job, add_arguments, print_table, rows_of, share

HEADINGS = [
    "Kinds",
    "Scenes",
    *map(str.capitalize, OUTCOMES[:4]),
    "Right ones called good",
    "Area",
    "Centroid",
    "Level",
]


def good(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] == "good"]


def cells(name: str, rows: list[Row]) -> list[object]:
    return [
        name,
        len(rows),
        *(sum(row["outcome"] == outcome for row in rows) for outcome in OUTCOMES[:4]),
        share(row["verdict"] == "good" for row in rows if row["outcome"] == "right"),
        *(share(held(good(rows), key)) for key in INTERVALS),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    random_cases.add_arguments(parser, 4)
    for name in ENVELOPES:
        parser.add_argument(f"--{name}", type=int, default=0, help="scenes of that envelope beside them")
    add_arguments(parser)
    args = parser.parse_args()
    kinds = kinds_in(args.kinds)
    jobs = [Job(kind, args.seed, index, args.channels) for index in range(args.each) for kind in kinds]
    jobs += [Job(name, args.seed, index) for name in ENVELOPES for index in range(getattr(args, name))]
    rows = list(rows_of(jobs, args).values())
    for names in ([*kinds], [*GROUPS, *ENVELOPES]):
        table = {name: [row for row in rows if row["kind"] in GROUPS.get(name, [name])] for name in names}
        print_table(HEADINGS, (cells(name, own) for name, own in (table | {"all": rows}).items() if own))
    wrong = sum(row["outcome"] in OUTCOMES[3:] for row in rows)
    shares = [np.mean(flags) for key in INTERVALS if (flags := held(good(rows), key))]
    raise SystemExit(bool(wrong > len(rows) / 100 or not all(0.85 <= own <= 0.96 for own in shares)))
