"""A real Slurm, private and on loopback. No test races a run: each holds it still, or gives it no end."""

import os
import ssl
import subprocess
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from cluster_support import (
    CASE,
    CLUSTER,
    DISC_RADIUS,
    PATIENCE,
    is_alive,
    listening,
    probability,
    require_system,
    running,
    sonoshape,
    until,
    write_case,
    write_launcher,
)
from toy_method import Watcher, bits, calls, toy_problem, use_toy

from sonoshape.execution import run
from sonoshape.execution.clusters import Placement, connect
from sonoshape.inputs.keys import with_overrides
from sonoshape.storage.reading import read_settings
from sonoshape.storage.status import status_of
from sonoshape.storage.writing import Writer


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with a case, and a `sonoshape` of this Python."""
    require_system([CLUSTER / "with-slurm", "--check"], "Slurm and munge")
    folder = tmp_path_factory.mktemp("slurm")
    write_case(folder)
    write_launcher(folder)
    return folder


@pytest.fixture(scope="module")
def slurm(lab):
    """The environment in which Slurm's commands reach the private one."""
    command = [CLUSTER / "with-slurm", "sh", "-c", 'echo "$SLURM_CONF"; exec cat']
    with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        conf = holder.stdout.readline().strip()
        assert conf, "Slurm did not start"
        yield {**os.environ, "SLURM_CONF": conf, "SONOSHAPE": str(lab / "sonoshape")}


def ask(environment, *command, **options):
    return subprocess.check_output(command, env=environment, text=True, timeout=PATIENCE, **options).strip()


def test_default_settings_give_one_answer_in_process_on_two_workers_and_through_try_slurm(lab):
    (lab / "default.toml").write_text(CASE.partition("nodes =")[0] + "[noise]\nrelative = 0.05\n")
    for store, placement in (("here.zarr", []), ("workers.zarr", ["--workers", 2])):
        done = sonoshape("run", "default.toml", "--out", store, *placement, cwd=lab)
        assert done.returncode == 0, done.stderr
    command = [CLUSTER / "try-slurm", "default.toml", "jobs.zarr"]
    with running(command, cwd=lab, env={**os.environ, "SONOSHAPE": str(lab / "sonoshape")}) as script:
        until(lambda: (lab / "jobs.zarr").exists() or script.poll() is not None)
        started = psutil.Process(script.pid).children()
        conf = next(process for process in started if process.name() == "slurmd").environ()["SLURM_CONF"]
        assert set().union(*map(listening, started)) == {"127.0.0.1"}
        assert script.wait(PATIENCE) == 0
    assert not any(map(is_alive, started))
    assert not Path(conf).parent.exists() and not list(lab.glob(".sonoshape-cluster*"))

    here = probability(lab / "here.zarr").argmax(0)
    assert here.mean() == pytest.approx(np.pi * DISC_RADIUS**2 / 4, rel=0.1)
    for store in (lab / "workers.zarr", lab / "jobs.zarr"):
        assert status_of(store)["workers"] >= 1
        assert (probability(store).argmax(0) != here).sum() <= 0.001 * here.sum()


def test_cancelled_jobs_are_replaced_and_cost_only_what_the_last_checkpoint_lacks(slurm, tmp_path, monkeypatch):
    """Checkpoints fall on 3, 6 and 9. One job is cancelled after iteration 4, and then both after 8."""
    problem, log, store = toy_problem(method__iterations=9, checkpoint__every=3), tmp_path / "log", tmp_path / "a.zarr"
    use_toy(monkeypatch)
    run.start(problem, tmp_path / "in-process.zarr")
    use_toy(monkeypatch, log=log)
    monkeypatch.setenv("SLURM_CONF", slurm["SLURM_CONF"])
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)  # where the toy is
    done_at_cancel = {}

    class Canceller(Watcher):
        def iterated(self, iteration, limit, diagnostics):
            super().iterated(iteration, limit, diagnostics)
            if count := {4: 1, 8: 2}.get(iteration):
                until(lambda: len(client.nthreads()) == 2)
                workers = sorted(client.nthreads())[:count]
                done_at_cancel[iteration] = len(calls(log, "forecast"))
                ask(slurm, "scancel", *client.run(os.getenv, "SLURM_JOB_ID", workers=workers).values())
                until(lambda: not client.nthreads().keys() & workers)

    with connect(Placement(cluster=CLUSTER / "one-machine.yaml"), store) as connection:
        client, watcher = connection.client, Canceller()
        until(lambda: len(client.nthreads()) == 2)
        for nanny in (False, True):
            sockets = client.run(lambda: ssl.SSLContext.sslsocket_class.__name__, nanny=nanny)
            assert set(sockets.values()) == {"ClearingSocket"}
        run.start(problem, store, connection, observer=watcher)

    assert bits(store) == bits(tmp_path / "in-process.zarr") and watcher.iterations == [*range(1, 10)]
    assert status_of(store)["resumed_from"] == [] and status_of(store)["workers"] >= 3
    forecasts = [call[:2] for call in calls(log, "forecast")]
    assert min(forecasts[done_at_cancel[4] :])[0] >= 4 and min(forecasts[done_at_cancel[8] :])[0] == 7
    counts = Counter(iteration for iteration, _ in forecasts)  # of 5 blocks
    assert [counts[iteration] for iteration in (1, 2, 3, 6, 7, 8)] == [5, 5, 5, 5, 10, 10]
    assert 5 <= counts[9] <= 10  # it was submitted ahead, and some of its blocks ran before the cancellation
    until(lambda: not ask(slurm, "squeue", "--noheader"))


def test_the_driver_job_resumes_at_its_time_limit_and_when_requeued(lab, slurm):
    store = lab / "requeued.zarr"
    arguments = ["case.toml", store.name, "--set", "method.iterations=100000"]
    job = ask(slurm, "sbatch", "--parsable", CLUSTER / "driver.sbatch", *arguments, cwd=lab)

    def state():
        answer = ask(slurm, "squeue", "--noheader", "--states=all", "--format=%T %r", "--jobs", job)
        assert "fail" not in answer.lower(), answer + (lab / f"slurm-{job}.out").read_text()
        return answer.split()[0]

    def interrupt(after, *command):
        until(lambda: state() == "RUNNING" and store.exists() and status_of(store)["iterations"] >= after + 2)
        ask(slurm, *command, job)
        until(lambda: state() == "PENDING")
        stopped = status_of(store)
        assert stopped["state"] == "stopped"
        return stopped["iterations"]

    first = interrupt(0, "scancel", "--batch", "--signal=USR1")
    second = interrupt(first, "scontrol", "requeuehold")
    with closing(Writer.open(store)) as writer:
        writer.write_settings(with_overrides(read_settings(store), {"method.iterations": second + 2}))
    ask(slurm, "scontrol", "release", job)
    until(lambda: state() == "COMPLETED")
    final = status_of(store)
    assert final["finished"] and final["iterations"] == second + 2 and final["resumed_from"] == [first, second]


@pytest.mark.parametrize(
    ("option", "deadline", "words"),
    [
        ("queue: absent", "1h", "nvalid partition"),
        ('job-extra-directives: ["--hold"]', "1s", "PENDING (JobHeldUser)"),
        (
            'job-script-prologue: ["echo no such module; exit 1"]\n    log-directory: my logs',
            "1h",
            "    no such module",
        ),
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
