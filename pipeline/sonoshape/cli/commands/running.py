"""`run`, `resume` and `sweep`."""

import shlex
from argparse import Namespace
from typing import Any

from sonoshape.app.drawing import Drawn, resume_and_draw, run_and_draw
from sonoshape.app.running import sweep_and_draw
from sonoshape.errors import InputError
from sonoshape.execution.clusters import Placement
from sonoshape.inputs.keys import parse_assignment, parse_variation
from sonoshape.presentation.console import aligned, say, say_json, tell
from sonoshape.presentation.status import sweep_table


def options_of(arguments: Namespace) -> tuple[dict[str, Any], Placement]:
    return dict(map(parse_assignment, arguments.set)), Placement(arguments.workers, arguments.cluster)


def run(arguments: Namespace) -> None:
    conclude(run_and_draw(arguments.case, arguments.out, *options_of(arguments), arguments.overwrite), arguments.json)


def resume(arguments: Namespace) -> None:
    drawn, worked = resume_and_draw(arguments.store, *options_of(arguments))
    if not worked:
        (tell if arguments.json else say)(f"{arguments.store} is already finished.")
    conclude(drawn, arguments.json)


def conclude(drawn: Drawn, as_json: bool) -> None:
    store, picture = drawn.run.store, drawn.picture
    if as_json:
        say_json({"store": store, "picture": picture} | drawn.run.summary)
        return
    say(f"{drawn.text}\n\nThe result is in {store}" + (f", and a picture in {picture}." if picture else "."))
    say(f"For a report: sonoshape report {shlex.quote(str(store))}")


def sweep(arguments: Namespace) -> int:
    runs = variations_of(arguments), arguments.design, arguments.truth
    rows, picture = sweep_and_draw(arguments.case, arguments.out, *runs, *options_of(arguments))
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
            raise InputError(
                f"--vary names {key} twice. List all its values once: --vary {key}=V1,V2.", code="bad-argument", key=key
            )
        vary[key] = values
    return vary
