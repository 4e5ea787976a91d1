"""The batch queues: how dask-jobqueue names each, and how to ask one about a job."""

import importlib
import re
import subprocess
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Queue:
    job_class: str
    status_command: tuple[str, ...] = ()  # the job's id is appended
    ended: str = ""  # matches the answer about a job that will never run again

    def job_type(self) -> Any:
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


_SLURM_ENDS = "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"

QUEUES = {
    "slurm": Queue(
        "slurm.SLURMJob",
        ("squeue", "--noheader", "--states=all", "--format=%i %T (%r)", "--jobs"),
        rf"^\S+ ({_SLURM_ENDS}) |Invalid job id",
    ),
    "pbs": Queue("pbs.PBSJob", ("qstat", "-f"), r"job_state = [CF]\b|Unknown Job Id|Job has finished"),
    "sge": Queue("sge.SGEJob", ("qstat", "-j"), r"jobs do not exist"),
    "lsf": Queue("lsf.LSFJob", ("bjobs", "-l"), r"Status\s*<(DONE|EXIT)>|is not found"),
    "moab": Queue("moab.MoabJob", ("checkjob",), r"^State: (Completed|Removed|Vacated)|invalid job specified"),
    "oar": Queue("oar.OARJob", ("oarstat", "-s", "-j"), r": (Terminated|Error)$"),
    "htcondor": Queue("htcondor.HTCondorJob", ("condor_q", "-nobatch"), r"Total for query: 0 jobs"),
}
