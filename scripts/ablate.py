#!/usr/bin/env python3
"""What each mechanism and each optional parameter is worth: random cases without it, paired with the full method.

    python scripts/ablate.py --log ablation.jsonl
    python scripts/ablate.py --names islands pose --kinds tilted ring-pose

--each counts the pairs for each name. Without --kinds, a name is tried on the kinds that concern it.
Ratios are without over with, so above 1 the name
earns its place. A log of check_coverage.py with the same seed spares the full method's runs.
"""

import argparse

import numpy as np
import random_cases
from random_cases import ENVELOPES, kinds_in
from scores import Row, held
from trials import Job, add_arguments, print_table, rows_of, share, shown

GENERAL = ["noisy", "clean", "ring", "planar", "small"]
CONCERNS = {
    "islands": GENERAL,
    "steepening": GENERAL,
    "smoothness": GENERAL,
    "inflation": ["echo", "scan"],
    "absorption": ["small-coherent", "blind"],
    "shaded-start": ["unequal", "fading"],
    "fine-picture": ["high-band", "vessels"],
    "rivals": ["scan"],
    "robustness": ["faulty", "scan"],
    "independence": ["phased"],
    "carrying": ["warm-air", "warm-water", "ring-radius"],
    "conditioning": GENERAL,
    "sound_speed": ["warm-air", "warm-water"],
    "speed-doubt": ["mild-water"],
    "flow": ["wind"],
    "shared-outline": ["leak"],
    "gain": ["linear-array"],
    "part_levels": ["unequal"],
    "shading": ["fading"],
    "pose": ["tilted", "ring-pose", "tilted-phased", "tilted-machines"],
    "pose_step": ["ring-pose"],
    "positions": ["mismatch", "mismatched-machines"],
    "gain_error": ["mismatch", "mismatched-machines"],
    "phase_error": ["mismatch", "mismatched-machines"],
    "clock_error": ["jitter"],
    "clutter": ["intruder"],
}
HEADINGS = ["Without", "Kinds", "Pairs", "Error ratio", "Worst ratio", "Area covered", "Good", "CPU ratio", "Stopped"]
LEAST_ERROR = 0.002  # below it, a ratio is that of pixels


def ratios(pairs: list[tuple[Row, Row]], key: str, least: float) -> list[float]:
    known = [(full[key], cut[key]) for full, cut in pairs if None not in (full[key], cut[key])]
    return [max(cut, least) / max(full, least) for full, cut in known]


def geometric_mean(values: list[float]) -> str:
    return shown(float(np.exp(np.log(values).mean())) if values else None, ".2f")


def cells(name: str, pairs: list[tuple[Row, Row]]) -> list[object]:
    errors, sides = ratios(pairs, "error", LEAST_ERROR), list(zip(*pairs, strict=True))
    return [
        name,
        ", ".join(dict.fromkeys(full["kind"] for full, _ in pairs)),
        len(pairs),
        geometric_mean(errors),
        shown(max(errors, default=None), ".2f"),
        " to ".join(share(held(side, "area")) for side in sides),
        " to ".join(share(row["verdict"] == "good" for row in side) for side in sides),
        geometric_mean(ratios(pairs, "seconds", 0)),
        sum(cut["verdict"] == "stopped" for _, cut in pairs),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    random_cases.add_arguments(parser, 20, ENVELOPES)
    add_arguments(parser)
    parser.add_argument("--names", nargs="+", default=list(CONCERNS), metavar="NAME", help=", ".join(CONCERNS))
    args = parser.parse_args()
    if not args.kinds and (unknown := set(args.names) - set(CONCERNS)):
        parser.error(f"give --kinds for {', '.join(sorted(unknown))}")
    chosen = {name: kinds_in(args.kinds or CONCERNS[name]) for name in args.names}
    pairs = [
        (Job(kind, args.seed, index, args.channels), Job(kind, args.seed, index, args.channels, name))
        for name, kinds in chosen.items()
        for index in range(-(-args.each // len(kinds)))
        for kind in kinds
    ]
    rows = rows_of(list(dict.fromkeys(job for pair in pairs for job in pair)), args)
    done = [(rows[full], rows[cut]) for full, cut in pairs if full in rows and cut in rows]
    by_name = {name: [pair for pair in done if pair[1]["without"] == name] for name in args.names}
    print_table(HEADINGS, (cells(name, own) for name, own in by_name.items() if own))
