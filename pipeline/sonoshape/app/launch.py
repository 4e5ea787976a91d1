"""Starting and resuming a run, once its input has passed the checks."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from sonoshape.errors import Resumable, numerics
from sonoshape.execution import run
from sonoshape.execution.blas import one_blas_thread
from sonoshape.execution.clusters import Placement
from sonoshape.inputs.keys import flattened, with_overrides
from sonoshape.inputs.rules import check_sectors
from sonoshape.presentation.progress import RunProgress
from sonoshape.problem import Problem
from sonoshape.provenance import shareable
from sonoshape.screening.slips import screen
from sonoshape.storage.reading import read_problem
from sonoshape.storage.writing import check_vacant

if TYPE_CHECKING:
    from sonoshape.app.results import Run


def screened(problem: Problem) -> Problem:
    """With the screening's warnings among its own, so that they reach the store and the report."""
    # Its matrices are small, and threads that wait for a busy core would slow it tenfold.
    with one_blas_thread(), numerics():
        return problem if problem.operator is not None else problem.with_findings(screen(problem))


def start(problem: Problem, store: Path, placement: Placement, overwrite: bool, progress: RunProgress) -> Run:
    check_vacant(store.resolve(), overwrite)  # before the screening's work and warnings
    with progress:
        problem = shareable(screened(problem))
        for warning in problem.warnings:
            progress.warned(warning)
        run.start(problem, store, placement, overwrite=overwrite, observer=progress)
    return finished(store, progress)


def start_in_memory(problem: Problem, placement: Placement, progress: RunProgress) -> Run:
    """The store is temporary, so nothing may advise resuming it."""
    # A cluster's workers must see the store, and they share the working folder far more often than /tmp.
    parent = None if placement.cluster is None else Path.cwd()
    with tempfile.TemporaryDirectory(prefix=".sonoshape-", dir=parent) as folder:
        try:
            return start(problem, Path(folder, "run.zarr"), placement, False, progress)._detached()
        except KeyboardInterrupt:
            raise KeyboardInterrupt from None
        except Resumable as error:
            raise error.cause from None


def resume(
    store: Path, placement: Placement, overrides: Mapping[str, object], progress: RunProgress
) -> tuple[Run, bool]:
    """Also whether there was anything left to do."""
    if (sectors := flattened(overrides).get("result.sectors")) is not None:
        problem = read_problem(store)
        settings = with_overrides(problem.settings, {"result.sectors": sectors})
        check_sectors(settings, problem.measurement.cross_spectra is not None)
    with progress:
        worked = run.resume(store, placement, overrides=overrides, observer=progress)
    return finished(store, progress), worked


def finished(store: Path, progress: RunProgress) -> Run:
    from sonoshape.app.results import open_run  # not at the top: xarray is imported while the run computes

    done = open_run(store)
    for warning in done._record.warnings:
        progress.warned(warning)
    return done
