"""`run`, `resume` and `sweep`."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.errors import InputError, RunError
from sonoshape.execution.clusters import Placement
from sonoshape.inputs.keys import parse_assignment, parse_variation
from sonoshape.presentation.console import aligned, say, say_json, tell, warn

if TYPE_CHECKING:
    from sonoshape.execution.sweep import Row
    from sonoshape.presentation.record import Record


def overrides_of(arguments: Namespace) -> dict[str, Any]:
    return dict(map(parse_assignment, arguments.set))


def run(arguments: Namespace) -> None:
    from sonoshape.inputs.case import load_case

    placement = Placement(arguments.workers, arguments.cluster)
    problem = load_case(arguments.case, overrides_of(arguments))

    from sonoshape.app import launch
    from sonoshape.presentation.progress import RunProgress

    record = launch.start(problem, arguments.out, placement, arguments.overwrite, RunProgress(warn))
    conclude(record, arguments.out, arguments.json)


def resume(arguments: Namespace) -> None:
    placement, overrides = Placement(arguments.workers, arguments.cluster), overrides_of(arguments)

    from sonoshape.app import launch
    from sonoshape.presentation.progress import RunProgress

    record, worked = launch.resume(arguments.store, placement, overrides, RunProgress(warn))
    if not worked:
        (tell if arguments.json else say)(f"{arguments.store} is already finished.")
    conclude(record, arguments.store, arguments.json)


def conclude(record: "Record", store: Path, as_json: bool) -> None:
    from sonoshape.presentation.summary import summary_of, summary_text

    picture = draw_beside(record, store)
    if as_json:
        say_json({"store": store, "picture": picture} | summary_of(record))
        return
    say(f"{summary_text(record)}\n\nThe result is in {store}" + (f", and a picture in {picture}." if picture else "."))
    say(f"For a report: sonoshape report {shlex.quote(str(store))}")


def draw_beside(record: "Record", store: Path) -> Path | None:
    """The result is safe in the store, so a picture that cannot be written does not fail the run."""
    from sonoshape.presentation.files import picture_path, write_file
    from sonoshape.presentation.picture import picture_of

    path = picture_path(store)
    try:
        write_file(path, picture_of(record))
    except (InputError, RunError) as error:
        warn(f"{error} `sonoshape export` draws the picture again.")
        return None
    return path


def sweep(arguments: Namespace) -> int:
    placement, overrides = Placement(arguments.workers, arguments.cluster), overrides_of(arguments)
    vary = variations_of(arguments)

    from sonoshape.execution import sweep as sweeping
    from sonoshape.presentation.progress import SweepProgress
    from sonoshape.presentation.sweep_summary import plot_sweep

    with SweepProgress(warn) as progress:
        rows = sweeping.sweep(
            arguments.case,
            arguments.out,
            vary=vary,
            design=arguments.design,
            overrides=overrides,
            placement=placement,
            truth=arguments.truth,
            observer=progress,
        )
    picture = plot_sweep(arguments.out)
    if arguments.json:
        say_json({"folder": arguments.out, "picture": picture, "runs": [vars(row) for row in rows]})
    else:
        say("\n".join(aligned(sweep_table(rows))))
        say(f"\nThe stores, summary.csv, summary.nc and {picture.name} are in {arguments.out}.")
    return int(any(row.state == "failed" for row in rows))


def variations_of(arguments: Namespace) -> dict[str, list[Any]]:
    vary: dict[str, list[Any]] = {}
    for key, values in map(parse_variation, arguments.vary):
        if key in vary:
            raise InputError(f"--vary names {key} twice. List all its values once: --vary {key}=V1,V2.")
        vary[key] = values
    return vary


def sweep_table(rows: "list[Row]") -> list[list[str]]:
    keys = list(dict.fromkeys(key for row in rows for key in row.values))
    figures = [name for name in ("iterations", "misfit", "error") if any(name in row.figures for row in rows)]
    return [[*keys, "state", *figures]] + [
        [str(row.values.get(key, "")) for key in keys]
        + [row.state, *(f"{row.figures[name]:.4g}" if name in row.figures else "" for name in figures)]
        for row in rows
    ]
