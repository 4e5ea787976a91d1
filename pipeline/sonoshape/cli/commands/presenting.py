"""`status`, `report` and `export`."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from sonoshape.presentation.console import aligned, say, say_json, warn
from sonoshape.presentation.files import beside
from sonoshape.presentation.units import counted, number


def status(arguments: Namespace) -> None:
    from sonoshape.execution.sweep import is_sweep, sweep_status
    from sonoshape.storage.status import status_of

    of_sweep = is_sweep(arguments.store)
    found = sweep_status(arguments.store) if of_sweep else status_of(arguments.store)
    if arguments.json:
        say_json(found)
        return
    for warning in found.get("warnings", ()):
        warn(warning)
    say("\n".join(sweep_lines(found) if of_sweep else run_lines(found, arguments.store)))


def run_lines(found: dict[str, Any], store: Path) -> list[str]:
    writer, resumed = found["writer"], found["resumed_from"]
    facts = {
        "State": found["state"] + (f", as process {writer['pid']} on {writer['host']}" if writer else ""),
        "Method": found["method"],
        "Iterations": f"{found['iterations']} of at most {found['limit']}",
        "Misfit": found["misfit"] is not None and number(found["misfit"]),
        "Stopped": found["stop_message"],
        "Failure": found["failure"],
        "Resumed from": resumed and f"iteration {', '.join(map(str, resumed))}",
        "Workers": found["workers"] and counted(found["workers"], "process", "processes"),
        "To go on": not (found["finished"] or writer) and f"sonoshape resume {shlex.quote(str(store))}",
    }
    return aligned((name, fact) for name, fact in facts.items() if fact)


def sweep_lines(found: dict[str, Any]) -> list[str]:
    counts = ", ".join(f"{count} {state}" for state, count in found["counts"].items() if count)
    rows = [[run["name"], run["state"], str(run["iterations"] or ""), run["error"] or ""] for run in found["runs"]]
    advice = [] if found["finished"] or found["live"] else ["", "To go on, give the same sweep command again."]
    return [
        f"{counted(found['total'], 'run')}: {counts}",
        "",
        *aligned([["run", "state", "iterations", ""], *rows]),
        *advice,
    ]


def report(arguments: Namespace) -> None:
    from sonoshape.presentation.record import Record

    record = Record.read(arguments.store)
    path = arguments.out or beside(arguments.store, ".html")

    from sonoshape.presentation.report.page import write_report

    write_report(record, path, arguments.overwrite)
    say(f"Wrote {path}")


def export(arguments: Namespace) -> None:
    from sonoshape.presentation.exports import export_files
    from sonoshape.presentation.record import Record

    for path in export_files(Record.read(arguments.store), arguments.out, arguments.overwrite):
        say(f"Wrote {path}")
