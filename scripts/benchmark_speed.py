#!/usr/bin/env python3
"""Time sonoshape beside its peers and against itself, and print the ratios of docs/performance.md.

    python scripts/benchmark_speed.py BENCHMARK --peer-python PYTHON [--only peers plain efficiency tasks scale large]

BENCHMARK is the folder with peers.py, score.py and cases/. PYTHON is an interpreter with iterative_ensemble_smoother,
which is GPL and so is best kept in an environment of its own. Use an idle machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from distributed import LocalCluster, get_task_stream
from threadpoolctl import threadpool_limits

import sonoshape
from sonoshape.inference.serial import run_serial
from sonoshape.inference.work import at_once
from sonoshape.inputs.case import load_case
from sonoshape.model.methods import method_for

REPEATS = 3
ITERATIONS = 8  # of a run whose iterations are timed; the first two are left out
ALGORITHM2 = {"method.name": "algorithm2", "method.stop": "never", "method.members": 1000, "domain.nodes": 5000}
Keys = dict[str, object]


@dataclass(frozen=True)
class Bench:
    folder: Path
    peer_python: str
    scratch: Path

    @property
    def store(self) -> Path:
        return self.scratch / "run.zarr"

    def case(self, name: str) -> Path:
        return self.folder / "cases" / name / "case.toml"

    def command(self, case: Path, keys: Keys, *more: str) -> list[str]:
        settings = [f"--set={key}={value}" for key, value in keys.items()]
        return [
            sys.executable,
            "-m",
            "sonoshape",
            "run",
            str(case),
            f"--out={self.store}",
            "--overwrite",
            *settings,
            *more,
        ]

    def peer(self, method: str, case: Path, *more: str) -> list[str]:
        return [self.peer_python, str(self.folder / "peers.py"), method, str(case.parent), *more]

    def per_iteration(self, case: Path, keys: Keys, *more: str) -> float:
        timed(self.command(case, keys | {"method.iterations": ITERATIONS}, *more))
        return self.last_per_iteration()

    def last_per_iteration(self) -> float:
        return float(np.median(sonoshape.open_run(self.store).diagnostics["seconds"][2:]))


def timed(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def printed(command: list[str]) -> dict[str, float]:
    return json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def watched(command: list[str]) -> tuple[float, float]:
    """Seconds, and the peak resident gigabytes of the largest process."""
    start, peak, process = (
        time.perf_counter(),
        0,
        psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.03)
    if process.returncode:
        raise SystemExit(f"exit {process.returncode}: {' '.join(command)}")
    return time.perf_counter() - start, peak / 1e9


def peers(bench: Bench) -> None:
    sys.path.insert(0, str(bench.folder))
    from score import score

    print("| Case | Program | Whole process, s | Times as fast as ESMDA | Error |\n|---|---|---|---|---|")
    for name in ("taichi-0.01", "two-0.1"):
        case = bench.case(name)
        commands = {"ESMDA": bench.peer("esmda", case, "--no-score")}
        errors = {"ESMDA": printed(bench.peer("esmda", case))["error"]}
        for effort in ("standard", "quick"):
            commands[effort] = bench.command(case, {"method.effort": effort})
            timed(commands[effort])  # also warms the caches
            errors[effort] = score(case.parent, bench.store)["error"]
        rounds = [[timed(command) for command in commands.values()] for _ in range(REPEATS)]
        seconds = dict(zip(commands, np.median(rounds, 0), strict=True))
        for program, took in seconds.items():
            print(f"| {name} | {program} | {took:.2f} | {seconds['ESMDA'] / took:.2f} | {errors[program]:.3f} |")


def plain(bench: Bench) -> None:
    print("| Case | Plain NumPy, s | sonoshape, s | Times as fast |\n|---|---|---|---|")
    for name in ("taichi-0.01", "taichi-0.1"):
        theirs = printed(bench.peer("plain", bench.case(name), "--iterations=5", "--no-score"))["seconds_per_iteration"]
        ours = bench.per_iteration(bench.case(name), ALGORITHM2)
        print(f"| {name} | {theirs:.3f} | {ours:.3f} | {theirs / ours:.1f} |")


def product_rate(threads: int) -> float:
    matrix = np.ones((3000, 3000), np.float32)
    with threadpool_limits(threads):
        took = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            _ = matrix @ matrix
            took.append(time.perf_counter() - start)
    return 2 * 3000**3 / median(took)


def core_per_iteration(case: Path, keys: Keys) -> float:
    took = []
    for iterations in (1, 1, ITERATIONS):
        start = time.perf_counter()
        run_serial(method_for(load_case(case, keys | {"method.iterations": iterations})))
        took.append(time.perf_counter() - start)
    return (took[2] - took[1]) / (ITERATIONS - 1)


def efficiency(bench: Bench) -> None:
    case, rarely = bench.case("taichi-0.01"), {"checkpoint.every": 1000}
    print("| Method | NumPy core | One worker | Ratio | In-process | One worker, saving | Two, saving | Ratio |")
    print("|---" * 8 + "|")
    for name in ("tempered", "algorithm2"):
        keys = ALGORITHM2 | {"method.members": 4000, "method.name": name}
        placements = [(rarely, "--workers=1"), (rarely,), ({}, "--workers=1"), ({}, "--workers=2")]
        rounds = [
            [core_per_iteration(case, keys), *(bench.per_iteration(case, keys | k, *more) for k, *more in placements)]
            for _ in range(REPEATS)
        ]
        core, alone, threads, one, two = np.median(rounds, 0)
        figures = core, alone, alone / core, threads, one, two, one / two
        print(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures)} |", flush=True)
    method = method_for(load_case(case, keys))
    rank = len(method.built(at_once(method))[1].hankel.dense)
    flops, cores = 5 * 2 * rank * len(method.mesh.points) * 4000, psutil.cpu_count()
    print(f"\nAlgorithm 2: rank {rank}, {flops / 1e9:.0f} Gflop an iteration in its five products.")
    for label, seconds, count in (("One worker", alone, 1), ("In-process", threads, cores)):
        rate = product_rate(count)
        print(f"{label}: {flops / seconds / rate:.0%} of {rate / 1e9:.0f} Gflop/s, the rate of {count} core(s).")


def scale(bench: Bench) -> None:
    for count in (24, 240):
        sonoshape.simulate("taichi", receivers=count, noise=0.01, out=bench.scratch / str(count), overwrite=True)
    base = {"method.members": 1000, "domain.nodes": 5000, "method.stop": "never", "method.iterations": 8}
    variants: dict[str, tuple[int, Keys]] = {
        "1000 members, 5000 nodes, 3072 data": (24, {}),
        "10,000 members": (24, {"method.members": 10_000}),
        "50,000 nodes": (24, {"domain.nodes": 50_000}),
        "30,720 data": (240, {}),
    }
    print("| Method | Size | Whole process, s | Ratio | An iteration, s | Peak, GB |\n|---|---|---|---|---|---|")
    for name in ("tempered", "algorithm2"):
        first = None
        for label, (receivers, keys) in variants.items():
            case = bench.scratch / str(receivers) / "case.toml"
            seconds, peak = watched(bench.command(case, base | keys | {"method.name": name}))
            first, each = first or seconds, bench.last_per_iteration()
            print(f"| {name} | {label} | {seconds:.1f} | {seconds / first:.1f} | {each:.2f} | {peak:.2f} |", flush=True)


def two_workers() -> LocalCluster:
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "dashboard_address": None}
    return LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="6GB", host="127.0.0.1", **quiet)


def tasks(bench: Bench) -> None:
    """An iteration on two workers, from Dask's task stream: the mean from the second analysis to the last."""
    print("| Method | Task | Count | Seconds in all | Result of one, MB |\n|---|---|---|---|---|")
    for name in ("tempered", "algorithm2"):
        keys = ALGORITHM2 | {"method.members": 4000, "method.name": name, "method.iterations": ITERATIONS}
        with two_workers() as cluster, cluster.get_client() as client, get_task_stream(client) as stream:
            timed(bench.command(bench.case("taichi-0.01"), keys, f"--cluster={cluster.scheduler_address}"))
            transfers = sum(client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log)).values(), [])
        spans = defaultdict(list)
        for task in stream.data:
            (span,) = (span for span in task["startstops"] if span["action"] == "compute")
            spans[task["key"][0].removeprefix("sonoshape_")].append((span["start"], span["stop"], task["nbytes"]))
        _, (first, *_), *_, (last, *_) = sorted(spans["analyse"])
        spans["moved between workers"] = [(each["start"], each["stop"], each["total"]) for each in transfers]
        for kind, rows in spans.items():
            if steady := [(1, stop - start, size / 1e6) for start, stop, size in rows if first <= start < last]:
                count, seconds, megabytes = np.sum(steady, 0) / (ITERATIONS - 2)
                print(f"| {name} | {kind} | {count:.1f} | {seconds:.3f} | {megabytes / count:.1f} |", flush=True)


def large(bench: Bench) -> None:
    print("| Method | Iterations | Whole process, s | Peak of a worker, GB |\n|---|---|---|---|")
    for name in ("tempered", "algorithm2"):
        keys = {"method.members": 10_000, "domain.nodes": 50_000, "method.name": name}
        with two_workers() as cluster:
            seconds = timed(bench.command(bench.case("taichi-0.01"), keys, f"--cluster={cluster.scheduler_address}"))
            with cluster.get_client() as client:
                peak = max(client.run(peak_resident).values())
        print(f"| {name} | {sonoshape.status(bench.store)['iterations']} | {seconds:.0f} | {peak:.1f} |", flush=True)


def peak_resident() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # Linux counts in kibibytes


if __name__ == "__main__":
    sections = {section.__name__: section for section in (peers, plain, efficiency, tasks, scale, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", type=Path)
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for title in args.only:
            print(f"\n## {title}\n", flush=True)
            sections[title](Bench(args.benchmark.resolve(), args.peer_python, Path(scratch)))
