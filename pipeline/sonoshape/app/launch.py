"""Starting and resuming a run, in the same way for the command line and for Python."""

from collections.abc import Mapping
from pathlib import Path

from sonoshape.execution import run
from sonoshape.execution.clusters import Placement
from sonoshape.presentation.progress import RunProgress
from sonoshape.presentation.record import Record
from sonoshape.problem import Problem
from sonoshape.screening.slips import screen
from sonoshape.storage.writing import check_vacant


def screened(problem: Problem) -> Problem:
    """With the screening's warnings among its own, so that they reach the store and the report."""
    return problem.with_findings(screen(problem))


def start(problem: Problem, store: Path, placement: Placement, overwrite: bool, progress: RunProgress) -> Record:
    check_vacant(store.resolve(), overwrite)  # before the screening's work and warnings
    with progress:
        problem = screened(problem)
        for warning in problem.warnings:
            progress.warned(warning)
        run.start(problem, store, placement, overwrite=overwrite, observer=progress)
    return finished(store, progress)


def resume(
    store: Path, placement: Placement, overrides: Mapping[str, object], progress: RunProgress
) -> tuple[Record, bool]:
    """Also whether there was anything left to do."""
    with progress:
        worked = run.resume(store, placement, overrides=overrides, observer=progress)
    return finished(store, progress), worked


def finished(store: Path, progress: RunProgress) -> Record:
    record = Record.read(store)
    for warning in record.warnings:
        progress.warned(warning)
    return record
