"""Kill runs of a case with SIGKILL at random moments, resume each, and compare every bit with an unbroken run.

    python scripts/kill_test.py CASE.toml [--kills 50] [--workers N] [--set KEY=VALUE]...
    python scripts/kill_test.py CASE.toml --lose-workers [--kills 50] [--workers 2]

Every second kill waits, from its random moment on, for a checkpoint that is half written.

With --lose-workers, workers are killed instead, and each run must finish by itself. It loses one before its first
checkpoint and one after. Every fourth run loses all of them the second time.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.lock import LOCK
from sonoshape.storage.reading import read_arrays
from sonoshape.storage.status import status_of

SONOSHAPE = [sys.executable, "-m", "sonoshape"]
HUNG = 30  # times as long as an unbroken run


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("--kills", type=int, default=50, help="how many runs")
    parser.add_argument("--lose-workers", action="store_true")
    parser.add_argument("--seed", type=int, default=0, help="of the moments")
    parser.add_argument("--workers", help="for the runs that are killed; the others run in-process")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    command = [*SONOSHAPE, "run", arguments.case, *(f"--set={setting}" for setting in arguments.set)]
    placement = ["--workers", arguments.workers] if arguments.workers else []
    moments = random.Random(arguments.seed)
    if arguments.lose_workers:
        return lose_workers(command, ["--workers", arguments.workers or "2"], arguments.kills, moments)
    kills = writing = identical = 0
    with tempfile.TemporaryDirectory() as folder:
        duration, expected = unbroken(command, Path(folder, "unbroken.zarr"))
        while kills < arguments.kills:
            store, moment = Path(folder, "killed", "run.zarr"), moments.uniform(0, duration)
            shutil.rmtree(store.parent, ignore_errors=True)
            kill([*command, *placement], store, moment, in_a_write=kills % 2 == 1)
            status, half_written = status_of(store), is_writing(store)
            if status["finished"]:  # too late to count
                duration *= 0.9
                continue
            subprocess.run([*SONOSHAPE, "resume", str(store)], check=True, capture_output=True)
            same = contents(store) == expected and status_of(store)["resumed_from"] == [status["iterations"]]
            kills, writing, identical = kills + 1, writing + half_written, identical + same
            when = f"after iteration {status['iterations']}{', in a checkpoint write' if half_written else ''}"
            print(f"{kills:3}: killed at {moment:.2f} s, {when}: {'identical' if same else 'DIFFERENT'}", flush=True)
    print(f"{identical} of {kills} killed runs resumed to identical bits; {writing} were killed in a checkpoint write.")
    return int(identical < kills)


def lose_workers(command: list[str], placement: list[str], runs: int, moments: random.Random) -> int:
    number = identical = lost = 0
    with tempfile.TemporaryDirectory() as folder:
        expected, store = unbroken(command, Path(folder, "unbroken.zarr"))[1], Path(folder, "run.zarr")
        command = [*command, *placement, "--out", str(store)]
        spans = stages(command, store)
        patience = HUNG * sum(spans)
        while number < runs:
            shutil.rmtree(store, ignore_errors=True)
            delays = [moments.uniform(0, span) for span in spans]
            with tempfile.TemporaryFile("w+") as log:
                process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log, text=True)
                give_up = time.monotonic() + patience
                killed = kill_workers(process, delays[0], 1, moments)
                until(lambda: bool(checkpoints_in(store)), process, give_up)
                killed += kill_workers(process, delays[1], 1 if (number + 1) % 4 else sys.maxsize, moments)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(give_up - time.monotonic())
                outcome = "HUNG" if process.poll() is None else "FAILED" if process.returncode else ""
                process.kill()
                process.wait()
                log.seek(0)
                said = log.read()
            if not killed and not outcome:  # too late to count
                spans = spans[0] * 0.7, spans[1] * 0.7
                continue
            number += 1
            outcome = outcome or ("identical" if contents(store) == expected else "DIFFERENT")
            identical, lost = identical + (outcome == "identical"), lost + killed
            setbacks = f"{said.count('Going on from')} setbacks, {said.count('dropped its tasks')} of them stalls"
            print(f"{number:3}: lost {killed} workers, {setbacks}: {outcome}", flush=True)
            if outcome != "identical":
                print(said, flush=True)
    print(f"{identical} of {runs} runs finished with identical bits; together they lost {lost} workers.")
    return int(identical < runs)


def stages(command: list[str], store: Path) -> tuple[float, float]:
    """The times from the launch to the first checkpoint, and from that to the result."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    launched = time.monotonic()
    until(lambda: bool(checkpoints_in(store)), process)
    saved = time.monotonic()
    until((store / "result").exists, process)
    ended = time.monotonic()
    if (errors := process.communicate()[1]) and process.returncode:
        sys.exit(errors)
    return saved - launched, ended - saved


def kill_workers(driver: subprocess.Popen[str], delay: float, most: int, choices: random.Random) -> int:
    """Return how many. They are the driver's children."""
    time.sleep(delay)
    killed = 0
    with suppress(psutil.NoSuchProcess):
        while driver.poll() is None and not (workers := psutil.Process(driver.pid).children()):
            time.sleep(0.02)
        for worker in choices.sample(workers, min(most, len(workers))) if driver.poll() is None else ():
            worker.kill()
            killed += 1
    return killed


def unbroken(command: list[str], store: Path) -> tuple[float, dict[str, object]]:
    """The time from the store's appearance to the result's, and the contents."""
    process = launch(command, store)
    started = time.monotonic()
    until((store / "result").exists, process)
    duration = time.monotonic() - started
    if (errors := process.communicate()[1]) and process.returncode:
        sys.exit(errors)
    return duration, contents(store)


def kill(command: list[str], store: Path, moment: float, in_a_write: bool) -> None:
    process = launch(command, store)
    time.sleep(moment)
    if in_a_write:
        until(lambda: is_writing(store), process)
    process.kill()
    process.communicate()


def launch(command: list[str], store: Path) -> subprocess.Popen[str]:
    """Return once the store exists."""
    process = subprocess.Popen(
        [*command, "--out", str(store)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    until(store.exists, process)
    if not store.exists():
        sys.exit(process.communicate()[1])
    return process


def until(condition: Callable[[], bool], process: subprocess.Popen[str], give_up: float = float("inf")) -> None:
    while not condition() and process.poll() is None and time.monotonic() < give_up:
        time.sleep(0.001)


def is_writing(store: Path) -> bool:
    try:
        return any(store.glob(f"{LOCK}/*/scratch/*/phi"))
    except OSError:
        return False


def contents(store: Path) -> dict[str, object]:
    """All that does not hold a wall time."""
    found: dict[str, object] = {}
    for group in ("result", "diagnostics", checkpoint_name(checkpoints_in(store)[-1])):
        variables, attributes = read_arrays(store, group)
        found[group] = repr(attributes)
        found |= {f"{group}/{n}": v.values.tobytes() for n, v in variables.items() if n not in ("seconds", "state")}
    return found


if __name__ == "__main__":
    sys.exit(main())
