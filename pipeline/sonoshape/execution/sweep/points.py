"""From a grid and a design table to the problems of a sweep, every one checked."""

import dataclasses
import hashlib
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.errors import InputError
from sonoshape.execution.clusters import Connection, Placement
from sonoshape.execution.plan import memory_alone, plan_for
from sonoshape.execution.sweep.mapping import on_cluster, on_threads
from sonoshape.inputs.keys import check_key, flattened
from sonoshape.model.methods import method_for
from sonoshape.problem import Problem
from sonoshape.screening.slips import screen
from sonoshape.settings import to_dict

MAX_RUNS = 10_000
UNSCREENED = ("method.", "prior.", "result.", "domain.nodes")  # settings that the screening does not depend on
DIGESTED = {"the data": "measurement", "the kernel": "paths"}  # a user's name for a field of the problem
Values = dict[str, Any]  # by dotted key; None is the key's default
Design = str | Path | Sequence[Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Point:
    values: Values
    problem: Problem
    operator_key: str
    memory: int  # bytes that the run may hold, if it shares no operator
    workers: int  # that it can use
    identity: Mapping[str, Any]


def combinations(vary: Mapping[str, Iterable[Any]], design: Design | None) -> list[Values]:
    """Each row of the design with each point of the grid. The last key varies fastest."""
    grid = {key: _listed(key, values) for key, values in vary.items()}
    rows = _rows(design)
    for key in dict.fromkeys([*grid, *(key for row in rows for key in row)]):
        check_key(key)
        if key in grid and any(key in row for row in rows):
            raise InputError(
                f"{key} is both varied and a column of the design. Keep it in one of them.", code="bad-sweep", key=key
            )
    if not grid and not any(rows):
        raise InputError(
            "There is nothing to sweep. Vary a setting, as in --vary method.seed=1,2, or give a design.",
            code="bad-sweep",
        )
    count = len(rows) * math.prod(map(len, grid.values()))
    if count > MAX_RUNS:
        raise InputError(
            f"The sweep has {count:,} runs, and the limit is {MAX_RUNS:,}. Split it, or use a design.", code="too-large"
        )
    return [row | dict(zip(grid, cell, strict=True)) for row in rows for cell in itertools.product(*grid.values())]


def points_of(
    load: Callable[[Values], Problem], combinations: Sequence[Values], placement: Placement, warn: Callable[[str], None]
) -> list[Point]:
    keys = list(dict.fromkeys(key for values in combinations for key in values))

    def point_of(given: Values) -> Point:
        try:
            problem = load(given)
            method = method_for(problem)
            plan = plan_for(method, placement)
        except InputError as error:
            raise InputError(f"With {described(given)}: {error}", code=error.code, key=error.key) from error
        values = {key: _as_understood(key, given, problem) for key in keys}
        return Point(
            values, problem, method.operator_key, memory_alone(method), plan.workers, identity_of(method.problem)
        )

    points: dict[str, Point] = {}
    for point in on_threads(point_of, combinations):
        if (label := json.dumps(point.values)) in points:
            warn(f"{described(point.values)} is listed more than once, and is run once.")
        points[label] = point
    return list(points.values())


def screened(points: Sequence[Point], connection: Connection) -> list[Point]:
    """With the screening's warnings among each problem's own, as in a single run."""
    labels = [json.dumps({k: v for k, v in point.identity.items() if not k.startswith(UNSCREENED)}) for point in points]
    problems = {label: point.problem for label, point in zip(labels, points, strict=True)}
    found = dict(zip(problems, on_cluster(screen, list(problems.values()), connection), strict=True))
    return [
        dataclasses.replace(point, problem=point.problem.with_findings(found[label]))
        for label, point in zip(labels, points, strict=True)
    ]


def warnings_of(points: Sequence[Point]) -> Iterator[str]:
    """Each once. One that holds for only some runs says for which."""
    holders: dict[str, list[Point]] = {}
    for point in points:
        for text in point.problem.warnings:
            holders.setdefault(text, []).append(point)
    for text, (first, *others) in holders.items():
        more = f" and {len(others)} more of the runs" if others else ""
        yield text if len(others) + 1 == len(points) else f"With {described(first.values)}{more}: {text}"


def identity_of(problem: Problem) -> dict[str, Any]:
    """All that decides a run's result, by the names a user knows. Where files lie does not, but what they hold does."""
    settings = {key: _without_folders(value) for key, value in flattened(to_dict(problem.settings)).items()}
    decisive = {key: value for key, value in settings.items() if not key.startswith("checkpoint.")}
    return decisive | {name: digest(getattr(problem, field)) for name, field in DIGESTED.items()}


def digest(record: Any) -> str:
    """Of a dataclass of arrays and plain values, whatever their types' widths."""
    total = hashlib.sha256()
    for name, value in vars(record).items() if record is not None else ():
        if isinstance(value, np.ndarray):
            wide = np.ascontiguousarray(value, complex if np.iscomplexobj(value) else float) + 0.0  # -0.0 becomes 0.0
            total.update(f"{name}{value.shape}".encode())
            total.update(wide.data)
        else:
            total.update(json.dumps([name, _plain(value)]).encode())
    return total.hexdigest()


def described(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={text_of(_plain(value))}" for key, value in values.items()) or "the case's own settings"


def text_of(value: Any) -> str:
    if value is None:
        return "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _listed(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(
            f"{key} is to vary over {values!r}, which is not a list. Write [{values!r}, ...].",
            code="bad-sweep",
            key=key,
        )
    if not (listed := list(itertools.islice(values, MAX_RUNS + 1))):
        raise InputError(f"{key} is to vary over no values. Give at least one.", code="bad-sweep", key=key)
    return listed


def _rows(design: Design | None) -> list[Values]:
    if design is None:
        return [{}]
    if isinstance(design, str | Path):
        from sonoshape.inputs.design import read_design

        return read_design(Path(design))
    rows = design.to_dict("records") if hasattr(design, "to_dict") else list(design)  # a pandas table
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            "The design must be a table's file, a DataFrame, or a list with a dict for each run.", code="bad-sweep"
        )
    return [{key: value for key, value in row.items() if not _is_blank(value)} for row in rows]


def _is_blank(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _as_understood(key: str, given: Values, problem: Problem) -> Any:
    """1 and 1.0 are one value, and a blank cell of a design shows the case's own. A file keeps the user's spelling."""
    value = _plain(given.get(key))
    return value if isinstance(value, str | dict) else flattened(to_dict(problem.settings)).get(key, value)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _without_folders(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_without_folders(item) for item in value]
    return os.path.basename(value) if isinstance(value, str) else value
