"""Verified reading of a store, finished or not."""

import shlex
from pathlib import Path
from typing import Any

from sonoshape.errors import InputError
from sonoshape.labelled import Labelled
from sonoshape.problem import Problem
from sonoshape.settings import Settings, from_dict
from sonoshape.storage import layout
from sonoshape.storage.groups import Damaged, read_group
from sonoshape.storage.lock import live_writer

_ATTEMPTS = 5


def read_settings(store: str | Path) -> Settings:
    return from_dict(layout.read_root(Path(store))["settings"])


def read_problem(store: str | Path) -> Problem:
    return layout.problem_of(read_settings(store), *read_arrays(store, "data"))


def read_arrays(store: str | Path, name: str) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """A group's variables, coordinates included, and its attributes."""
    store = Path(store)
    layout.read_root(store)
    for _ in range(_ATTEMPTS):
        try:
            return read_group(store / name)
        except Damaged as error:
            damage = error
        if live_writer(store) is None:  # a writer may have been replacing the group
            break
    raise _explained(store, name, damage)


def resume_command(store: str | Path) -> str:
    return f"sonoshape resume {shlex.quote(str(store))}"


def _explained(store: Path, name: str, damage: Damaged) -> InputError:
    if name == "data":
        return layout.beyond_repair(store, damage)
    if (store / name).exists():
        return Damaged(f"The {name} of {store} is damaged: {damage}. To rebuild it: {resume_command(store)}")
    if name in ("result", "diagnostics"):
        remedy = "It is still running." if live_writer(store) else f"To finish it: {resume_command(store)}"
        return InputError(f"{store} has no {name} yet, because the run is not finished. {remedy}", code="unfinished")
    return InputError(f"{store} has no group {name!r}.", code="no-such-group")
