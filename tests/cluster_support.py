"""A tiny case, and ways to watch processes, for the tests of clusters and sweeps."""

import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.special import hankel1, j1

CLUSTER = Path(__file__).parents[1] / "cluster"
SONOSHAPE = [sys.executable, "-m", "sonoshape"]
DISC_CENTER, DISC_RADIUS = (0.15, -0.1), 0.4  # the shape named "disc", in the unit disk
PATIENCE = 150  # seconds for any one wait, with room for numba to compile. It only keeps a broken test from hanging

CASE = """
[data]
file = "data.csv"
[domain]
radius = 1.0
nodes = 200
[noise]
relative = 0.05
[method]
name = "algorithm2"
members = 40
iterations = 3
stop = "never"
[result]
pixels = 512
"""
# The default method, on a tiny problem. Its length is fixed, so that a fault can be aimed at an iteration.
DEFAULT_CASE = (
    CASE.partition("[method]")[0]
    + '[method]\neffort = "quick"\niterations = 5\nstop = "never"\n[result]\npixels = 512\n'
)


def write_case(folder, scale=1.0, case=CASE):
    """A disc, from its closed form."""
    lines = ["frequency_hz,x,y,real,imag"]
    for frequency in np.linspace(60, 400, 6):
        k = 2 * np.pi * frequency / 343
        for angle in np.arange(8) * np.pi / 4:
            x, y = 1.5 * np.cos(angle), 1.5 * np.sin(angle)
            distance = np.hypot(x - DISC_CENTER[0], y - DISC_CENTER[1])
            u = scale * 2 * np.pi * DISC_RADIUS * j1(k * DISC_RADIUS) / k * hankel1(0, k * distance)
            lines.append(f"{frequency},{x},{y},{u.real},{u.imag}")
    (folder / "data.csv").write_text("\n".join(lines))
    (folder / "case.toml").write_text(case)
    return folder / "case.toml"


def write_launcher(folder):
    """A `sonoshape` of this Python, for the scripts in cluster/."""
    (folder / "sonoshape").write_text(f'#!/bin/sh\nexec {shlex.join(SONOSHAPE)} "$@"\n')
    (folder / "sonoshape").chmod(0o755)
    return folder / "sonoshape"


def sonoshape(*arguments, **options):
    return completed([*SONOSHAPE, *arguments], **options)


def completed(command, **options):
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options) as process:
        output = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(command, process.returncode, *output)


@contextmanager
def running(command, **options):
    """A process that ends with the block, and so do its children."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a shell's background job; a child would inherit it
        signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*map(str, command)], text=True, process_group=0, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.terminate()  # first, so that a private Slurm is stopped
                with suppress(subprocess.TimeoutExpired):
                    process.wait(60)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def until(condition, seconds=PATIENCE):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "what the test waits for did not happen"
        time.sleep(0.03)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening(process):
    return {socket.laddr.ip for socket in process.net_connections() if socket.status == psutil.CONN_LISTEN}


def require_system(command, what):
    """Skip unless the command succeeds. Where system tests are required, as in CI, fail instead."""
    try:
        trial = subprocess.run(command, capture_output=True, text=True, timeout=60)
        obstacle = trial.returncode and (trial.stderr.strip() or f"exit status {trial.returncode}")
    except OSError as error:
        obstacle = str(error)
    if obstacle:
        end = pytest.fail if os.environ.get("SONOSHAPE_REQUIRE_SYSTEM_TESTS") == "1" else pytest.skip
        end(f"needs {what}: {obstacle}")


def probability(store):
    from sonoshape.storage.reading import read_arrays

    return read_arrays(store, "result")[0]["probability"].values
