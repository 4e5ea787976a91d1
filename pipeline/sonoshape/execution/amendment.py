"""The changes of settings that a resume allows: those after which the run equals one that had them from the start."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sonoshape.errors import InputError
from sonoshape.inputs.keys import check_key, flattened, with_overrides
from sonoshape.problem import Problem
from sonoshape.provenance import without_folders
from sonoshape.settings import Settings, to_dict
from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.groups import Damaged, read_attributes

CHANGEABLE = ("method.iterations", "method.stop", "checkpoint.", "result.")


def amended(problem: Problem, overrides: Mapping[str, object], store: Path) -> Settings:
    settings, overrides = problem.settings, without_folders(dict(overrides), problem.inputs)
    if not overrides:
        return settings
    for key, value in flattened(overrides).items():
        check_key(key)
        if not key.startswith(CHANGEABLE) and not _restates(settings, key, value):
            current = flattened(to_dict(settings)).get(key)
            raise InputError(
                f"{key} cannot change in a resume: {store} was computed "
                f"{'without it' if current is None else f'with {current!r}'}. Only method.iterations, method.stop, "
                "checkpoint.* and result.* can. Start a new run for this.",
                code="fixed-setting",
                key=key,
            )
    new = with_overrides(settings, overrides)
    _check_not_past(new, store)
    return new


def ends_alike(old: Settings, new: Settings, stop_reason: str) -> bool:
    """Whether a finished run's result holds under the new settings too."""
    same_limit = old.method.iterations == new.method.iterations or stop_reason != "iterations"
    return same_limit and old.method.stop == new.method.stop and old.result == new.result


def _restates(settings: Settings, key: str, value: object) -> bool:
    try:
        return with_overrides(settings, {key: value}) == settings
    except InputError:
        return False


def _check_not_past(new: Settings, store: Path) -> None:
    done = _newest_attributes(store)
    if new.method.iterations < done.get("iteration", 0):
        raise InputError(
            f"method.iterations is {new.method.iterations}, but {store} has completed {done['iteration']}. "
            "Give at least that many, or start a new run.",
            code="already-past",
            key="method.iterations",
        )
    if new.method.stop != "never" and "stop_iteration" in done and done["stop_iteration"] < done["iteration"]:
        raise InputError(
            f"method.stop cannot be switched on: the rule would have ended {store} at iteration "
            f"{done['stop_iteration']}, and it has completed {done['iteration']}. Start a new run for this.",
            code="already-past",
            key="method.stop",
        )


def _newest_attributes(store: Path) -> dict[str, Any]:
    for iteration in reversed(checkpoints_in(store)):
        with suppress(Damaged):
            return read_attributes(store / checkpoint_name(iteration))
    return {}
