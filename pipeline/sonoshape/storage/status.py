"""How far a run has come. Changes nothing, so it is safe on a live run."""

from pathlib import Path
from typing import Any

from sonoshape.errors import Finding
from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.groups import Damaged, read_attributes, read_group
from sonoshape.storage.layout import findings_attributes, findings_of
from sonoshape.storage.lock import live_writer
from sonoshape.storage.progress import read_progress
from sonoshape.storage.reading import read_settings


def status_of(store: str | Path) -> dict[str, Any]:
    """Fit for JSON. docs/resume.md lists the keys."""
    store = Path(store)
    method = read_settings(store).method
    writer, progress = live_writer(store), read_progress(store)
    result, damages = _result(store)
    latest = result or _newest_checkpoint(store)
    state = "finished" if result else "running" if writer else "failed" if progress.failure else "stopped"
    return {
        "finished": bool(result),
        "state": state,
        "method": method.name,
        "iterations": latest.get("iterations", 0),
        "limit": method.iterations,
        "misfit": latest.get("misfit"),
        "stop_reason": result.get("stop_reason"),
        "stop_message": result.get("stop_message"),
        "checkpoints": checkpoints_in(store),
        "resumed_from": list(progress.resumed_from),
        "workers": len(progress.workers),
        "writer": writer and {"host": writer["host"], "pid": writer["pid"]},
        "failure": progress.failure if state == "failed" else None,
        **findings_attributes([*(findings_of(result) if result else progress.findings), *damages]),
    }


def _result(store: Path) -> tuple[dict[str, Any], list[Finding]]:
    """A damaged result is no result."""
    if not (store / "result").exists():
        return {}, []
    try:
        return read_group(store / "result")[1], []
    except Damaged as damage:
        return {}, [Finding("damaged-result", f"The result is damaged: {damage}. A resume rebuilds it.")]


def _newest_checkpoint(store: Path) -> dict[str, Any]:
    listed = None
    while listed != (listed := checkpoints_in(store)):  # a live writer may prune all that were listed
        for iteration in reversed(listed):
            try:
                return {
                    "iterations": iteration,
                    "misfit": read_attributes(store / checkpoint_name(iteration))["misfit"],
                }
            except Damaged:
                continue
    return {}
