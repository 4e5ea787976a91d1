"""One run of the default method on a random case, scored against its truth. Shared by the scripts that judge it."""

import argparse
import json
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import random_cases
from random_cases import ENVELOPES
from scores import ERROR, Result, Row, outcome_of, scene_scored, scored

from sonoshape.errors import InputError, RunError
from sonoshape.inference.serial import run_serial
from sonoshape.inputs.arrays import problem_from
from sonoshape.inputs.case import load_case
from sonoshape.model.methods import method_for, tempered
from sonoshape.problem import Problem
from sonoshape.verdict import verdict_of

INTERVALS = "area", "centroid", "power"
UNSCORED = {"verdict": "stopped", "count": False, "error": None, "seconds": None}
UNSCORED |= {name: [] for name in (*INTERVALS, "power_db", "blamed", "codes")}
PATCHES: dict[str, dict[str, Any]] = {  # steps that are in no list, or that map_envelope.py leaves out
    "fine-picture": {"model.coherent.Coherent._fine": False},
    "filling": {"model.coherent.Coherent._filled": None},
    "levelling": {"model.coherent.Coherent._may_be_tilted": False},
    "shaded-start": {"start.search.FAINTEST": np.empty(0)},
    "absorption": {"likelihood.pressures.PressureFit._absorbing": []},
    "carrying": {"likelihood.pressures.PressureFit.carried": {}, "likelihood.independent.IndependentFit.carried": {}},
    "conditioning": {"source.conditioning.LEAST_PAIRS": np.inf},
    "shared-outline": {"source.summary.SHARED": 0.0},
    "anchors": {"source.boundary.ANCHOR_COST": 0.0},
    "bodies": {"start.parts.MOST_BODIES": 0},
    "sizes": {"start.bodies.SIZES": np.ones(1)},
    "moulding": {"start.parts.moulded": lambda _, __, body, ___: body},
    "unmapped": {"start.parts._unmapped": lambda *_: []},
    "corners": {"model.default.MACHINES_NU": 4.5},
    "field-error": {"likelihood.independent.FIELD_ERROR": 0.0},
    "speed-doubt": {"parameters.ranges.SPEED_CHANCE": 0.01},
    "faint-doubt": {"model.map_findings.DOUBTFUL": 20.0},
    "lines": {"start.parts.Cloud.is_line": lambda *_: False},
    "faint-tones": {"inputs.recordings.lines.MOST_FAINT": 0},
    "masking": {"likelihood.independent.MASKED": 1e-9},
    "trimming": {"start.parts.KEPT": np.ones(1)},
    "mesh-error": {"likelihood.independent.MESH_ERROR": 0.0},
    "rivals": {"inference.tempered.rivals.MOST_RIVALS": 1},
    "robustness": {
        "likelihood.noise.OUTLIER": np.inf,
        "likelihood.noise._factors": lambda data, *_: np.ones(len(data)),
    },
}


@dataclass(frozen=True)
class Job:
    kind: str
    seed: int
    index: int
    channels: int | None = None
    without: str | None = None  # a mechanism, a hypothesis, a parameter or one of PATCHES


@contextmanager
def patched(without: str | None) -> Iterator[None]:
    with ExitStack() as stack:
        for target, value in PATCHES.get(without or "", {}).items():
            stack.enter_context(patch(f"sonoshape.{target}", value))
        yield


def solved(problem: Problem, without: str | None = None) -> tuple[Result, Row]:
    """The result's variables, and the verdict with its cost."""
    start = time.process_time()
    with patched(without):
        outcome, _ = run_serial(tempered(problem, frozenset({without})) if without else method_for(problem))
    seconds, findings = time.process_time() - start, [*problem.findings, *outcome.findings]
    row = {"verdict": verdict_of(findings), "codes": [finding.code for finding in findings], "seconds": seconds}
    return {name: variable.values for name, variable in outcome.variables.items()}, row


def case_of(job: Job) -> tuple[Problem, Callable[[Result], Row]]:
    """The problem, and what scores a result of it."""
    if job.kind in ENVELOPES:
        rng = np.random.default_rng([job.seed, job.index])
        scene = ENVELOPES[job.kind].scene_of(rng)
        return problem_from(ENVELOPES[job.kind].data_of(scene, rng), scene.settings), partial(scene_scored, scene)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        random_cases.write_case(folder, job.kind, job.seed, job.index, job.channels)
        truth, baselines = (json.loads((folder / f"{name}.json").read_text()) for name in ("truth", "baselines"))
        problem = load_case(folder / "case.toml")
    return problem, partial(scored, problem, truth=truth, limit=baselines.get("limit", ERROR))


def trial(job: Job) -> Row:
    row = asdict(job) | UNSCORED
    try:
        with patched(job.without):
            problem, score = case_of(job)
        found, said = solved(problem, job.without)
    except (InputError, RunError) as error:
        return row | {"outcome": "refused", "faults": [str(error)[:200]]}
    except Exception:
        return row | {"outcome": "traceback", "faults": [traceback.format_exc()]}
    row |= said | score(found)
    return row | {"outcome": outcome_of(row)}


def line_of(row: Row) -> str:
    name = f"{row['kind']}-{row['index']}" + (f" without {row['without']}" if row["without"] else "")
    worst = "  ".join(f"{key} {shown(max(row[key], key=abs, default=None), '+.1f'):5}" for key in INTERVALS)
    notes = row["faults"] + [f"blamed {' '.join(row['blamed'])}"] * bool(row["blamed"]) + row["codes"]
    figures = f"error {shown(row['error'], '.3f'):5}  {worst}  {shown(row['seconds'], '.1f')} s"
    return f"{name:22} {row['outcome']:8}{row['verdict']:9}{figures}  {', '.join(notes)}"


def shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def share(flags: Iterable[bool]) -> str:
    listed = list(flags)
    return shown(float(np.mean(listed)) if listed else None, ".0%")


def print_table(headings: list[str], rows: Iterable[list[Any]]) -> None:
    print(f"\n| {' | '.join(headings)} |\n" + "|---" * len(headings) + "|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--log", type=Path, metavar="FILE.jsonl", help="gets each trial; those in it are not run again")
    parser.add_argument("--logged-only", action="store_true", help="run nothing, and report on the log's trials")


def rows_of(jobs: list[Job], args: argparse.Namespace) -> dict[Job, Row]:
    """Each is printed, and logged, as it ends."""
    logged = map(json.loads, args.log.read_text().splitlines()) if args.log and args.log.exists() else ()
    rows = {_job_of(row): row for row in logged}
    for row in _ended([job for job in jobs if job not in rows and not args.logged_only], args.processes):
        rows[_job_of(row)] = row
        print(line_of(row), flush=True)
        if args.log:
            with args.log.open("a") as log:
                log.write(json.dumps(row) + "\n")
    return {job: rows[job] for job in jobs if job in rows}


def _job_of(row: Row) -> Job:
    return Job(*(row[key] for key in Job.__dataclass_fields__))


def _ended(jobs: list[Job], processes: int) -> Iterator[Row]:
    if processes == 1:
        yield from map(trial, jobs)
        return
    pool = ProcessPoolExecutor(processes)
    try:
        yield from (future.result() for future in as_completed([pool.submit(trial, job) for job in jobs]))
    finally:
        pool.shutdown(cancel_futures=True)
