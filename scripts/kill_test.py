"""Kill runs of a case with SIGKILL at random moments, resume each, and compare every bit with an unbroken run.

    python scripts/kill_test.py CASE.toml [--kills 50] [--workers N] [--set KEY=VALUE]...

Every second kill waits, from its random moment on, for a checkpoint that is half written.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from sonoshape.storage.checkpoints import checkpoint_name, checkpoints_in
from sonoshape.storage.lock import LOCK
from sonoshape.storage.reading import read_arrays
from sonoshape.storage.status import status_of

SONOSHAPE = [sys.executable, "-m", "sonoshape"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="of the moments")
    parser.add_argument("--workers", help="for the runs that are killed; the others run in-process")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    command = [*SONOSHAPE, "run", arguments.case, *(f"--set={setting}" for setting in arguments.set)]
    placement = ["--workers", arguments.workers] if arguments.workers else []
    moments = random.Random(arguments.seed)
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


def until(condition: Callable[[], bool], process: subprocess.Popen[str]) -> None:
    while not condition() and process.poll() is None:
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
