"""A real Slurm, private and on loopback."""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from cluster_support import (
    CASE,
    CLUSTER,
    DISC_RADIUS,
    SONOSHAPE,
    is_alive,
    listening,
    probability,
    require_system,
    sonoshape,
    until,
    write_case,
)

from sonoshape.storage.status import status_of

ITERATIONS = 40  # so that the run is far from its end when it is disturbed
LONG = ["--set", f"method.iterations={ITERATIONS}"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with a case, its result in-process, and a `sonoshape` of this Python."""
    require_system([CLUSTER / "with-slurm", "--check"], "Slurm and munge")
    folder = tmp_path_factory.mktemp("slurm")
    done = sonoshape("run", write_case(folder), "--out", folder / "in-process.zarr", *LONG)
    assert done.returncode == 0, done.stderr
    (folder / "sonoshape").write_text(f'#!/bin/sh\nexec {shlex.join(SONOSHAPE)} "$@"\n')
    (folder / "sonoshape").chmod(0o755)
    return folder


@pytest.fixture(scope="module")
def slurm(lab):
    """The environment in which Slurm's commands reach the private one."""
    command = [CLUSTER / "with-slurm", "sh", "-c", 'echo "$SLURM_CONF"; cat']
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        conf = holder.stdout.readline().strip()
        assert conf, "Slurm did not start"
        yield {**os.environ, "SLURM_CONF": conf, "SONOSHAPE": str(lab / "sonoshape")}


def ask(environment, *command, **options):
    return subprocess.check_output(command, env=environment, text=True, **options).strip()


def status(store):
    return status_of(store) if store.exists() else {"iterations": 0, "workers": 0, "finished": False}


def test_default_settings_give_one_answer_in_process_on_two_workers_and_through_slurm(lab):
    (lab / "default.toml").write_text(CASE.partition("nodes =")[0] + "[noise]\nrelative = 0.05\n")
    for store, placement in (("here.zarr", []), ("workers.zarr", ["--workers", 2])):
        assert sonoshape("run", "default.toml", "--out", store, *placement, cwd=lab).returncode == 0
    environment = {**os.environ, "SONOSHAPE": str(lab / "sonoshape")}
    subprocess.run([CLUSTER / "try-slurm", "default.toml", "jobs.zarr"], cwd=lab, env=environment, check=True)

    here = probability(lab / "here.zarr").argmax(0)
    assert here.mean() == pytest.approx(np.pi * DISC_RADIUS**2 / 4, rel=0.1)
    for store in (lab / "workers.zarr", lab / "jobs.zarr"):
        assert status_of(store)["workers"] >= 1
        assert (probability(store).argmax(0) != here).sum() <= 0.001 * here.sum()


def test_try_slurm_survives_cancelled_jobs_with_the_in_process_result_and_stops_what_it_started(lab):
    store = lab / "cancelled.zarr"
    command = [CLUSTER / "try-slurm", "case.toml", store.name, *LONG]
    with subprocess.Popen(command, cwd=lab, env={**os.environ, "SONOSHAPE": str(lab / "sonoshape")}) as script:
        try:
            until(lambda: status(store)["iterations"] >= 2 or script.poll() is not None)
            started = psutil.Process(script.pid).children()
            environment = next(process for process in started if process.name() == "slurmd").environ()
            assert set().union(*map(listening, started)) == {"127.0.0.1"}
            jobs = ask(environment, "squeue", "--noheader", "--format=%i").split()
            assert len(jobs) == 2
            ask(environment, "scancel", *jobs)
            at_cancel = status(store)
            assert script.wait(200) == 0
        finally:
            script.terminate()

    assert at_cancel["iterations"] < ITERATIONS
    final = status_of(store)
    assert final["finished"] and final["iterations"] == ITERATIONS and final["resumed_from"] == []
    assert final["workers"] > at_cancel["workers"]
    np.testing.assert_array_equal(probability(store), probability(lab / "in-process.zarr"))
    assert not any(map(is_alive, started))
    assert not Path(environment["SLURM_CONF"]).parent.exists()
    assert not list(lab.glob(".sonoshape-cluster*"))


def test_the_driver_job_resumes_when_requeued_and_at_its_time_limit(lab, slurm):
    store, total = lab / "requeued.zarr", 120
    arguments = ["case.toml", store.name, "--set", f"method.iterations={total}"]
    job = ask(slurm, "sbatch", "--parsable", CLUSTER / "driver.sbatch", *arguments, cwd=lab)

    def interrupt(*command):
        before = status(store)["iterations"]
        until(lambda: status(store)["iterations"] >= before + 2)
        ask(slurm, *command, job)
        until(lambda: ask(slurm, "squeue", "--noheader", "--format=%T", "--jobs", job) == "PENDING")
        stopped = status_of(store)
        assert stopped["state"] == "stopped"
        return stopped["iterations"]

    stops = [interrupt("scontrol", "requeue"), interrupt("scancel", "--batch", "--signal=USR1")]
    until(lambda: ask(slurm, "squeue", "--noheader", "--states=all", "--format=%T", "--jobs", job) == "COMPLETED")
    final = status_of(store)
    assert final["finished"] and final["iterations"] == total and final["resumed_from"] == stops


@pytest.mark.parametrize(
    ("option", "deadline", "words"),
    [
        ("queue: absent", "1h", "nvalid partition"),
        ('job-extra-directives: ["--hold"]', "1s", "PENDING (JobHeldUser)"),
        ('job-script-prologue: ["echo no such module; exit 1"]', "1h", "    no such module"),
    ],
)
def test_without_workers_the_run_stops_with_the_script_and_slurms_message(
    lab, slurm, tmp_path, option, deadline, words
):
    profile = (CLUSTER / "one-machine.yaml").read_text().replace("3 minutes", deadline)
    (tmp_path / "profile.yaml").write_text(f"{profile}    {option}\n")
    arguments = ["--out", "run.zarr", "--cluster", "profile.yaml", "--workers", 1]
    done = sonoshape("run", lab / "case.toml", *arguments, cwd=tmp_path, env=slurm)
    assert done.returncode == 1
    assert words in done.stderr and "#SBATCH -J sonoshape" in done.stderr and "Traceback" not in done.stderr
    assert not ask(slurm, "squeue", "--noheader", "--states=PENDING,RUNNING")
