"""The batch queues: how dask-jobqueue names each, and how to ask one about a job."""

import importlib
import re
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Queue:
    job_class: str
    status_command: tuple[str, ...] = ()  # the job's id is appended
    ended: str = ""  # matches the answer about a job that will never run again
    receipts: tuple[str, ...] = ()  # what comes just before the id, when a job is submitted

    @property
    def job_id_pattern(self) -> str | None:
        """Sites print other numbers first. Failing a receipt, the id is alone on its line, or is the only number."""
        if not self.receipts:
            return None
        before = [*(f".*{receipt}" for receipt in self.receipts), r".*^ *(?=\d+(;\S+)?\s*$)", r"\D*(?=\d+\D*\Z)"]
        return rf"(?ms)\A(?:{'|'.join(before)})(?P<job_id>\d+)"

    def job_type(self) -> Any:
        _import_jobqueue()
        module, name = self.job_class.split(".")
        return getattr(importlib.import_module(f"dask_jobqueue.{module}"), name)

    def ask(self, job_id: str) -> tuple[str, bool]:
        """The queue's own words on a job, and whether they say that it has ended. No answer is not an end."""
        try:
            answer = subprocess.run(
                [*self.status_command, job_id], capture_output=True, text=True, errors="replace", timeout=30
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return f"{self.status_command[0]} gave no answer: {error}", False
        words = (answer.stdout + answer.stderr).strip()
        return words, re.search(self.ended, words, re.MULTILINE) is not None


_importing = threading.Lock()


def _import_jobqueue() -> None:
    """Its import makes Ctrl-C exit the process with status 0, and fails outside the main thread for trying."""

    def unless_jobqueues(number: int, handler: Any) -> Any:
        return None if is_jobqueues(handler) else set_handler(number, handler)

    with _importing:
        if "dask_jobqueue" not in sys.modules:
            set_handler, signal.signal = signal.signal, unless_jobqueues  # type: ignore[assignment]
            try:
                importlib.import_module("dask_jobqueue")
            finally:
                signal.signal = set_handler


def is_jobqueues(handler: Any) -> bool:
    return str(getattr(handler, "__module__", "")).startswith("dask_jobqueue")


_SLURM_ENDS = "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"

QUEUES = {
    "slurm": Queue(
        "slurm.SLURMJob",
        ("squeue", "--noheader", "--states=all", "--format=%i %T (%r)", "--jobs"),
        rf"^\S+ ({_SLURM_ENDS}) |Invalid job id",
        ("Submitted batch job ",),
    ),
    "pbs": Queue(
        "pbs.PBSJob",
        ("qstat", "-f"),
        r"job_state = [CF]\b|Unknown Job Id|Job has finished",
        (r"^(?=\d+(\[\])?\.[A-Za-z]\S*\s*$)", r"^(?=\d+\.\S+\s*$)"),
    ),
    "sge": Queue("sge.SGEJob", ("qstat", "-j"), r"jobs do not exist", ("Your job ",)),
    # -UF is -l without the wrapping of lines, which breaks words
    "lsf": Queue(
        "lsf.LSFJob",
        ("bjobs", "-UF"),
        r"Status\s*<(DONE|EXIT|ZOMBI)>|is not found",
        (r"Job <(?=\d+> is submitted)", "Job <"),
    ),
    "moab": Queue(
        "moab.MoabJob",
        ("checkjob",),
        r"^State: (Completed|Removed|Vacated)|invalid job specified",
        (r"^\w+\.(?=\d+\s*$)",),
    ),
    "oar": Queue("oar.OARJob", ("oarstat", "-s", "-j"), r": (Terminated|Error)$"),
    "htcondor": Queue("htcondor.HTCondorJob", ("condor_q", "-nobatch"), r"Total for query: 0 jobs"),
}
