"""What happened to a run, as opposed to what it computed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sonoshape.errors import Finding
from sonoshape.storage.arrays import Damaged
from sonoshape.storage.groups import read_attributes
from sonoshape.storage.layout import findings_attributes, findings_of


@dataclass(frozen=True)
class Progress:
    resumed_from: tuple[int, ...] = ()
    workers: tuple[str, ...] = ()  # the other processes that ran tasks, as "host:pid"
    findings: tuple[Finding, ...] = ()  # about damage that was found and passed over
    failure: str = ""  # why the last attempt ended, if by an error

    @property
    def attributes(self) -> dict[str, Any]:
        record = {"resumed_from": self.resumed_from, "workers": self.workers, "failure": self.failure}
        return record | findings_attributes(self.findings)


def read_progress(store: Path) -> Progress:
    """No result depends on it, so the run goes on without."""
    try:
        record = read_attributes(store / "progress")
    except Damaged as damage:
        return Progress(findings=(Finding("lost-progress", f"The record of earlier resumes is lost: {damage}."),))
    return Progress(tuple(record["resumed_from"]), tuple(record["workers"]), findings_of(record), record["failure"])
