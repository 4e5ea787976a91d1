"""Runs that leave a picture beside their store. The figure is prepared while the run computes."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sonoshape.app.given import Options, problem_of, warn
from sonoshape.errors import InputError, RunError
from sonoshape.execution.clusters import Placement
from sonoshape.presentation.files import picture_path, write_file
from sonoshape.presentation.progress import RunProgress
from sonoshape.provenance import inputs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sonoshape.app.results import Run
    from sonoshape.execution.plan import Plan


@dataclass(frozen=True)
class Drawn:
    run: Run
    text: str  # its summary
    picture: Path | None  # None if it could not be written


class Preparing(RunProgress):
    """Starts on the figure once there is a plan, so that no refusal waits for matplotlib."""

    figure: Future[Figure] | None = None

    def planned(self, plan: Plan) -> None:
        super().planned(plan)
        if self.figure is None:
            self.figure = self.listening.enter_context(ThreadPoolExecutor(1, "sonoshape-figure")).submit(blank_figure)


def blank_figure() -> Figure:
    from sonoshape.presentation.picture import blank

    return blank()


def run_and_draw(case: Path, store: Path, settings: Options, placement: Placement, overwrite: bool) -> Drawn:
    problem, progress = problem_of(case, settings, None), Preparing(warn)

    from sonoshape.app import launch

    return drawn(launch.start(problem, store, placement, overwrite, progress), store, progress.figure)


def resume_and_draw(store: Path, settings: Options, placement: Placement) -> tuple[Drawn, bool]:
    """Also whether there was anything left to do."""
    from sonoshape.app import launch

    progress = Preparing(warn)
    run, worked = launch.resume(store, placement, settings, progress)
    return drawn(run, store, progress.figure), worked


def drawn(run: Run, store: Path, figure: Future[Figure] | None) -> Drawn:
    """The result is safe in the store, so a picture that cannot be written does not fail the run."""
    from sonoshape.presentation.picture import picture_of
    from sonoshape.presentation.summary import summary_text

    record = run._record
    path, text = picture_path(store, inputs_of(record.problem)), summary_text(record)
    try:
        write_file(path, picture_of(record, figure.result() if figure else None))
    except (InputError, RunError) as error:
        warn(f"{error} `sonoshape export` draws the picture again.")
        return Drawn(run, text, None)
    return Drawn(run, text, path)
