#!/usr/bin/env python3
"""How often the default method is right, says so, and holds the truth in its 90% intervals, over random cases.

    python scripts/check_coverage.py --kinds field --each 8 --seed 1 --processes 2 --log field.jsonl

Area and centroid are judged among the runs called good, and power among all. A run is silently wrong if it is called
good with an error over the case's limit, or strengths over 1.5 dB off. Exits with 1 if one is, or unless the area's
coverage is 80 to 97%.
"""

import argparse

import numpy as np
from random_cases import kinds_in
from trials import Job, Row, add_arguments, print_table, rows_of, share, shown

HEADINGS = ["Kind", "Scenes", "Good", "Area", "Centroid", "Receiver blamed", "Count right", "Power"]
HEADINGS += ["Silently wrong", "Median error", "Median CPU s"]


def median(rows: list[Row], key: str, form: str) -> str:
    values = [row[key] for row in rows if row[key] is not None]
    return shown(float(np.median(values)) if values else None, form)


def good(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] == "good"]


def cells(name: str, rows: list[Row]) -> list[object]:
    return [
        name,
        len(rows),
        share(row["verdict"] == "good" for row in rows),
        *(share(flag for row in good(rows) for flag in row[key]) for key in ("area", "centroid")),
        sum(bool(row["blamed"]) for row in rows),
        share(row["count"] for row in rows),
        share(flag for row in rows for flag in row["power"]),
        sum(bool(row["faults"]) for row in good(rows)),
        median(rows, "error", ".3f"),
        median(rows, "seconds", ".1f"),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_arguments(parser, each=8)
    args = parser.parse_args()
    kinds = kinds_in(args.kinds)
    jobs = [Job(kind, args.seed, index, args.channels) for index in range(args.each) for kind in kinds]
    rows = list(rows_of(jobs, args).values())
    by_kind = {kind: [row for row in rows if row["kind"] == kind] for kind in kinds} | {"all": rows}
    print_table(HEADINGS, (cells(kind, own) for kind, own in by_kind.items() if own))
    areas = [flag for row in good(rows) for flag in row["area"]]
    raise SystemExit(0 if areas and 0.8 <= np.mean(areas) <= 0.97 and not any(r["faults"] for r in good(rows)) else 1)
