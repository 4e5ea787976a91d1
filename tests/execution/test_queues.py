"""Profiles and job scripts. The queues' commands are stand-ins here; test_slurm.py has a real queue."""

import json
import os
import re
import shlex
import signal
import socket
import ssl
import stat
import subprocess
import sys

import pytest
import yaml
from cluster_support import CLUSTER, PATIENCE, SONOSHAPE, completed, running, until, write_case
from distributed import Security
from toy_method import Watcher, toy_problem, use_toy

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run
from sonoshape.execution.clusters import Placement, batch, connect
from sonoshape.execution.clusters.profile import profile_of
from sonoshape.execution.clusters.queues import QUEUES as REAL_QUEUES
from sonoshape.execution.clusters.tls import fresh_security
from sonoshape.execution.interruption import Interrupted, interruptible

# The commands that submit, ask and cancel; what the first prints; what the second says of a waiting and an ended job.
QUEUES = {
    "slurm": ("sbatch squeue scancel", "Submitted batch job $n", "1 PENDING (Resources)", "1 FAILED (NonZeroExitCode)"),
    "pbs": ("qsub qstat qdel", "$n.server", "job_state = Q", "qstat: Unknown Job Id 1.server"),
    "sge": ("qsub qstat qdel", "Your job $n has been submitted", "job_number: 1", "Following jobs do not exist:"),
    "lsf": ("bsub bjobs bkill", "Job <$n> is submitted", "Job <1>, Status <PEND>", "Job <1>, Status <EXIT>"),
}
BANNER = "Project 4711 has 20.5 hours left; memory is 8000 MB"  # as sites print before the receipt
DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=4", "#SBATCH --mem=8G", "#SBATCH -t 02:00:00"],
    "pbs": ["#PBS -l select=1:ncpus=4:mem=7630MB", "#PBS -l walltime=02:00:00"],
    "sge": ["#$ -pe smp 4", "#$ -l h_vmem=2G", "#$ -l h_rt=02:00:00", "#$ -S /bin/bash"],
    "lsf": ["#BSUB -n 4", '#BSUB -R "span[hosts=1]"', "#BSUB -M 8000000", "#BSUB -W 02:00"],
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a queue that never runs a job, and gives its profile from cluster/, moved to loopback."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(batch, "ASK_SECONDS", (0, 0))

    def install(queue, *, ended=False, refusal=None, options=(), **own):
        commands, receipt, *answers = QUEUES[queue]
        submit = f'n=$(($(ls job-* 2>/dev/null | wc -l) + 1)); cat "$@" >job-$n; echo "{BANNER}"; echo "{receipt}"'
        bodies = (f"echo '{refusal}' >&2; exit 1" if refusal else submit, f"echo '{answers[ended]}'", "echo $1 >>gone")
        for name, body in zip(commands.split(), bodies, strict=True):
            (tmp_path / name).write_text(f"#!/bin/sh\ncd {tmp_path}\n{body}\n")
            (tmp_path / name).chmod(0o755)
        profile = yaml.safe_load((CLUSTER / f"{queue}.yaml").read_text())
        profile["jobqueue"][queue]["scheduler-options"] = {"host": "127.0.0.1"}
        profile["jobqueue"][queue].update(options)
        profile["sonoshape"] |= own
        (tmp_path / "profile.yaml").write_text(yaml.safe_dump(profile))
        return tmp_path / "profile.yaml"

    return install


def wait_in_vain(placement, store):
    with pytest.raises(RunError) as failure, connect(placement, store) as connection:
        until(connection.check)
    return str(failure.value)


def test_a_run_of_five_blocks_submits_two_jobs_of_four_cores(install, tmp_path, monkeypatch):
    use_toy(monkeypatch)
    placement, watcher = Placement(64, install("slurm", **{"worker-deadline": "0.2s"})), Watcher()
    with pytest.raises(RunError, match="no worker"):
        run.start(toy_problem(), tmp_path / "run.zarr", placement, observer=watcher)
    assert len(list(tmp_path.glob("job-*"))) == 2 and watcher.plans[0].workers == 5
    (warning,) = watcher.warnings
    assert "can use 5 " in warning and "2 of the 64 jobs" in warning


@pytest.mark.parametrize("queue", QUEUES)
def test_job_scripts(queue, install, tmp_path):
    with connect(Placement(3, install(queue)), tmp_path / "a folder's name/run.zarr") as connection:
        lines = (tmp_path / "job-1").read_text().splitlines()
        assert set(DIRECTIVES[queue]) <= set(lines)
        words = shlex.split(lines[-1])
        assert words[1:4] == ["-m", "distributed.cli.dask_worker", connection.client.scheduler.address]
        assert words[3].startswith("tls://")
        assert words[words.index("--nthreads") + 1] == "4"
        key = words[words.index("--tls-key") + 1]
        assert stat.S_IMODE(os.stat(key).st_mode) == 0o600
    assert sorted((tmp_path / "gone").read_text().split()) == ["1", "2", "3"]
    assert not os.path.exists(key)


@pytest.mark.parametrize("queue", QUEUES)
def test_the_deadline_gives_the_script_and_the_queues_message(queue, install, tmp_path):
    message = wait_in_vain(Placement(1, install(queue, **{"worker-deadline": "0.2s"})), tmp_path / "run.zarr")
    assert QUEUES[queue][2] in message and DIRECTIVES[queue][0] in message


@pytest.mark.parametrize("queue", QUEUES)
def test_a_refused_job_gives_the_queues_message_at_once(queue, install, tmp_path):
    message = wait_in_vain(Placement(1, install(queue, refusal="no such account")), tmp_path / "run.zarr")
    assert "no such account" in message and DIRECTIVES[queue][0] in message


@pytest.mark.parametrize("queue", QUEUES)
def test_a_job_that_ends_before_it_has_a_worker_is_replaced(queue, install, tmp_path):
    with connect(Placement(1, install(queue, ended=True)), tmp_path / "run.zarr"):
        assert until((tmp_path / "job-2").exists)


def test_jobs_that_keep_failing_end_the_wait_before_the_deadline(install, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "FAILED_STARTS", 1)
    message = wait_in_vain(Placement(1, install("slurm", ended=True)), tmp_path / "run.zarr")
    assert "No worker could be started" in message and "NonZeroExitCode" in message


@pytest.mark.parametrize(
    ("queue", "output"),
    [
        ("slurm", "sbatch: 3 warnings\nSubmitted batch job 812 on cluster c2\n"),
        ("slurm", "quota 95\n812;c2\n"),
        ("pbs", "2.5\n812.pbs01.site\n"),
        ("pbs", "812\n"),
        ("sge", 'JSV 1.0\nYour job 812 ("w-1") has been submitted\n'),
        ("lsf", "Memory reservation is (MB): 8000\nJob <7> is your last\nJob <812> is submitted to queue <q1>.\n"),
        ("lsf", "A wrapper queued 812.\n"),
        ("moab", "\nMoab.812\n"),
    ],
)
def test_the_jobs_id_is_found_among_other_numbers(queue, output):
    assert re.search(REAL_QUEUES[queue].job_id_pattern, output)["job_id"] == "812"


def test_a_failed_lsf_job_is_seen_where_the_long_format_would_break_the_word(install, tmp_path):
    install("lsf")
    answer = "Job <1>, Job Name <dask-worker>, User <someone>, Project <default12>, Status <EXIT>, Queue <normal>"
    wrapping = """if [ "$1" = -UF ]; then cat; else fold -w 79; fi"""
    (tmp_path / "bjobs").write_text(f"#!/bin/sh\necho '{answer}' | {wrapping}\n")
    assert answer[:79].endswith("<E") and REAL_QUEUES["lsf"].ask("1") == (answer, True)


@pytest.mark.parametrize("queue", QUEUES)
def test_folders_with_spaces_are_one_word(queue, install, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    profile = install(queue, options={"log-directory": "~/Ann's logs", "local-directory": "$TMPDIR/my files"})
    with connect(Placement(1, profile), tmp_path / "run.zarr"):
        lines = (tmp_path / "job-1").read_text().splitlines()
    directives = [shlex.split(line)[1:] for line in lines if "logs" in line]
    assert [flag for flag, _ in directives] == ["-e", "-o"] and '"$TMPDIR/my files"' in lines[-1]
    assert all(path.startswith(f"{tmp_path}/Ann's logs/") for _, path in directives)
    assert not (tmp_path / "~").exists()


def test_ctrl_c_in_the_queue_is_an_interruption(install, tmp_path):
    arguments = ["run", write_case(tmp_path), "--out", tmp_path / "run.zarr", "--cluster", install("slurm")]
    with running([*SONOSHAPE, *arguments, "--workers=1"], stderr=subprocess.PIPE) as process:
        until(lambda: (tmp_path / "run.zarr").exists() or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130 and "sonoshape resume" in errors
    assert (tmp_path / "gone").read_text().split() == ["1"]


def test_a_profile_can_be_read_in_any_thread_and_leaves_the_callers_handler(install):
    program = f"""
import signal
from concurrent.futures import ThreadPoolExecutor
from sonoshape.execution.clusters import Placement
signal.signal(signal.SIGINT, print)
ThreadPoolExecutor().submit(Placement, cluster={str(install("slurm"))!r}).result()
print(signal.getsignal(signal.SIGINT) is print)
"""
    done = completed([sys.executable, "-c", program])
    assert done.stdout == "True\n", done.stderr


def test_ctrl_c_interrupts_a_caller_who_has_imported_jobqueue(tmp_path):
    def exiting(*_):
        sys.exit()

    exiting.__module__ = "dask_jobqueue.runner"
    before = signal.signal(signal.SIGINT, exiting)
    try:
        with pytest.raises(Interrupted), interruptible(tmp_path):
            signal.raise_signal(signal.SIGINT)
    finally:
        assert signal.signal(signal.SIGINT, before) is exiting


def test_tls_can_be_switched_off(install, tmp_path):
    with connect(Placement(1, install("slurm", tls=False)), tmp_path / "run.zarr") as connection:
        assert connection.client.scheduler.address.startswith("tcp://")
        assert "--tls" not in (tmp_path / "job-1").read_text()


def test_a_queues_scheduler_admits_its_own_certificates_alone(install, tmp_path):
    def first_bytes(security, port):
        context = security.get_connection_args("client")["ssl_context"]
        context.verify_mode = ssl.CERT_NONE
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), timeout=60)) as stream:
            return stream.recv(1)  # the scheduler speaks first

    with connect(Placement(1, install("slurm")), tmp_path / "run.zarr") as connection:
        port = int(connection.client.scheduler.address.rpartition(":")[2])
        own: Security = connection.client.security
        assert first_bytes(own, port)
        with pytest.raises((ssl.SSLError, ConnectionError)):
            first_bytes(fresh_security(tmp_path), port)


def test_a_scheduler_file_names_its_scheduler(tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"type": "Scheduler", "address": "tcp://127.0.0.1:8786"}))
    assert profile_of(tmp_path / "scheduler.json").address == "tcp://127.0.0.1:8786"


def slurm(options="", rest=""):
    return f"jobqueue: {{slurm: {{cores: 1, memory: 1GB, {options}}}}}\n{rest}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "must hold lines"),
        ("jobqueue: [", "not valid YAML"),
        ("slurm: {cores: 1}", "either one queue under jobqueue"),
        ("jobqueue: {slrum: {}}", "Did you mean slurm"),
        ("jobqueue: {slurm: {}, pbs: {}}", "It has slurm, pbs"),
        ("jobqueue: {slurm: {cores: 1}}", "jobqueue.slurm.memory is missing"),
        ("jobqueue: {slurm: {cores: 1, memory: lots}}", "gives no job script"),
        (slurm("waltime: '1:00'"), "Did you mean walltime"),
        (slurm("walltime: 12:00:00"), "Put it in quotes"),
        (slurm("log-directory: '100%'"), "log-directory holds '%'"),
        (slurm("processes: 2"), "1 cores for 2 processes"),
        (slurm("job_script_prologue: module load python"), "Give a list"),
        (slurm("interface: absent0"), "no interface absent0"),
        (slurm("scheduler-options: {hots: a}"), "hots is unknown"),
        (slurm("scheduler-options: a"), "must hold lines"),
        (slurm(rest="sonoshap: {jobs: 1}"), "Did you mean sonoshape"),
        (slurm(rest="sonoshape: {job: 1}"), "Did you mean jobs"),
        (slurm(rest="sonoshape: {jobs: 0}"), "whole number"),
        (slurm(rest="sonoshape: {worker-deadline: soon}"), "Give a duration"),
        (slurm(rest="distributed: {comm: {tls: {ca-file: ca.pem}}}"), "TLS needs distributed.comm.tls.client.cert"),
        ("jobqueue: {lsf: {cores: 1, memory: 1GB}}", "bsub, which is not on PATH"),
    ],
)
def test_a_bad_profile_is_refused_by_name(text, words, install, tmp_path, monkeypatch):
    install("slurm")
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=words) as refusal:
        Placement(cluster=tmp_path / "bad.yaml")
    assert "bad.yaml" in str(refusal.value) and refusal.value.code in ("bad-profile", "bad-tls")
    assert not re.search(r"\bcluster/", str(refusal.value))  # an installed package has no such folder
