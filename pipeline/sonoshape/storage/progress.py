"""What happened to a run, as opposed to what it computed."""

from dataclasses import dataclass
from pathlib import Path

from sonoshape.storage.groups import Damaged, read_attributes


@dataclass(frozen=True)
class Progress:
    resumed_from: tuple[int, ...] = ()
    workers: tuple[str, ...] = ()  # the other processes that ran tasks, as "host:pid"
    warnings: tuple[str, ...] = ()  # about damage that was found and passed over
    failure: str = ""  # why the last attempt ended, if by an error


def read_progress(store: Path) -> Progress:
    """No result depends on it, so the run goes on without."""
    try:
        record = read_attributes(store / "progress")
    except Damaged as damage:
        return Progress(warnings=(f"The record of earlier resumes is lost: {damage}.",))
    return Progress(
        tuple(record["resumed_from"]), tuple(record["workers"]), tuple(record["warnings"]), record["failure"]
    )
