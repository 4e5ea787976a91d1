"""How far a run or a sweep has come, as text."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoshape.presentation.console import aligned
from sonoshape.presentation.units import counted, number

if TYPE_CHECKING:
    from sonoshape.execution.sweep import Row


def status_text(found: Mapping[str, Any], store: Path) -> str:
    return "\n".join(sweep_lines(found) if "runs" in found else run_lines(found, store))


def run_lines(found: Mapping[str, Any], store: Path) -> list[str]:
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


def sweep_lines(found: Mapping[str, Any]) -> list[str]:
    counts = ", ".join(f"{count} {state}" for state, count in found["counts"].items() if count)
    rows = [[run["name"], run["state"], str(run["iterations"] or ""), run["error"] or ""] for run in found["runs"]]
    advice = [] if found["finished"] or found["live"] else ["", "To go on, give the same sweep command again."]
    return [
        f"{counted(found['total'], 'run')}: {counts}",
        "",
        *aligned([["run", "state", "iterations", ""], *rows]),
        *advice,
    ]


def sweep_table(rows: "Sequence[Row]") -> list[list[str]]:
    keys = list(dict.fromkeys(key for row in rows for key in row.values))
    figures = [name for name in ("iterations", "misfit", "error") if any(name in row.figures for row in rows)]
    return [[*keys, "state", *figures]] + [
        [str(row.values.get(key, "")) for key in keys]
        + [row.state, *(f"{row.figures[name]:.4g}" if name in row.figures else "" for name in figures)]
        for row in rows
    ]
