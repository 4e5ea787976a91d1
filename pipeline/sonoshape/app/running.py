"""Runs and sweeps. What is slow to import is imported only once the input has passed its checks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.app.given import Cluster, Data, File, Options, checked, problem_of, warn
from sonoshape.errors import InputError
from sonoshape.execution.clusters import Placement
from sonoshape.presentation.files import require_spared
from sonoshape.presentation.progress import RunProgress, SweepProgress
from sonoshape.provenance import input_files

if TYPE_CHECKING:
    import xarray as xr

    from sonoshape.app.results import Run
    from sonoshape.execution.sweep import Row
    from sonoshape.inputs.kernel import Kernel
    from sonoshape.inputs.operator import Operator


def run(
    data: Data,
    out: File | None = None,
    *,
    settings: Options | None = None,
    kernel: Kernel | None = None,
    operator: Operator | None = None,
    workers: int | None = None,
    cluster: Cluster | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Find the source of a measurement.

    Args:
        data: A case file's path, an xarray Dataset or DataArray, a DataFrame, or a dict of NumPy arrays.
        out: The store to create. Without one the result is kept in memory alone, and the run cannot be resumed.
        settings: Keys of the case file, dotted or nested, such as `{"domain.radius": 0.5}`.
        kernel: Your own kernel, in place of `medium.kernel` or on top of it.
        operator: Your own linear measurement, in place of all acoustics. `data` is then `{"values": ..., "std": ...}`.
        workers: How many worker processes to start. Without it or `cluster`, the run stays in this process.
        cluster: A `distributed.Client`, a scheduler's address, or the path of a queue's profile.
        overwrite: Replace the store if it exists.
        progress: Show the plan and a progress bar on standard error.

    Raises:
        InputError: Before any work, if the input cannot be used.
        RunError: If the run cannot go on, as with a full disk.
    """
    placement, observer = Placement(workers, cluster), RunProgress(warn, progress)
    problem = problem_of(data, settings, kernel, progress, operator)

    from sonoshape.app import launch

    if out is None:
        return launch.start_in_memory(problem, placement, observer)
    return launch.start(problem, Path(out), placement, overwrite, observer)


def resume(
    store: File,
    *,
    settings: Options | None = None,
    workers: int | None = None,
    cluster: Cluster | None = None,
    progress: bool = True,
) -> Run:
    """Continue a stopped run, or extend one with `settings={"method.iterations": N}`. Arguments are as for `run`."""
    from sonoshape.app import launch

    return launch.resume(Path(store), Placement(workers, cluster), checked(settings), RunProgress(warn, progress))[0]


def sweep(
    case: File,
    out: File,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    design: str | Path | Sequence[Options] | None = None,
    truth: str | Path | None = None,
    settings: Options | None = None,
    workers: int | None = None,
    cluster: Cluster | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a case for many settings, and return the summary, indexed by them. A second call does only what is missing.

    Args:
        case: A case file's path.
        out: The folder for the stores, summary.csv, summary.nc and summary.png.
        vary: Each setting's values, such as `{"noise.std": [0.1, 0.01]}`. Several make a grid.
        design: A table's path, or a dict of settings for each run.
        truth: The true shape, as a name or a file of outlines. It adds each run's error.

    The other arguments are as for `run`.
    """
    from sonoshape.presentation.sweep_summary import open_summary

    if not isinstance(case, str) and not hasattr(case, "__fspath__"):
        raise InputError(
            "A sweep needs a case file's path. `simulate(..., out=FOLDER)` writes one.", code="bad-argument"
        )
    sweep_and_draw(Path(case), Path(out), vary, design, truth, checked(settings), Placement(workers, cluster), progress)
    return open_summary(Path(out))


def sweep_and_draw(
    case: Path,
    out: Path,
    vary: Mapping[str, Iterable[Any]] | None,
    design: str | Path | Sequence[Options] | None,
    truth: str | Path | None,
    settings: Options,
    placement: Placement,
    progress: bool = True,
) -> tuple[list[Row], Path]:
    """A row for each run, and the path of their comparison."""
    from sonoshape.execution import sweep as sweeping
    from sonoshape.execution.sweep.ledger import SUMMARIES
    from sonoshape.presentation.sweep_summary import plot_sweep

    require_spared([out / name for name in SUMMARIES], input_files([case, design, truth]))
    with SweepProgress(warn, progress) as observer:
        rows = sweeping.sweep(
            case, out, vary=vary, design=design, overrides=settings, placement=placement, truth=truth, observer=observer
        )
    return rows, plot_sweep(out)


def status(store: File) -> dict[str, Any]:
    """How far a run or a sweep has come, as `sonoshape status --json` gives it. It is safe on a live one."""
    from sonoshape.execution import sweep as sweeping
    from sonoshape.storage.status import status_of

    return sweeping.sweep_status(Path(store)) if sweeping.is_sweep(Path(store)) else status_of(Path(store))
