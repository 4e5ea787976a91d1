#!/usr/bin/env python3
"""How busy does a sweep of small runs keep its workers? By Dask's task stream, for docs/sweeps.md.

python scripts/benchmark_sweep.py [--runs 200] [--workers 8]
"""

import argparse
import os
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

from distributed import LocalCluster, get_task_stream

import sonoshape

SMALL = {"method.effort": "quick", "method.members": 32, "domain.nodes": 400, "result.pixels": 512}
LOOPBACK = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "dashboard_address": None}


def measure(runs: int, workers: int, folder: Path) -> None:
    sonoshape.simulate("two", receivers=12, band=(40, 300), frequencies=12, noise=0.03, out=folder)
    sonoshape.run(folder / "case.toml", settings=SMALL, progress=False)  # so that the workers need not compile
    with LocalCluster(n_workers=workers, threads_per_worker=1, **LOOPBACK) as cluster, cluster.get_client() as client:
        cpu_before = sum(client.run(time.process_time).values())
        with get_task_stream(client) as stream:
            began, own = time.time(), time.process_time()
            vary = {"method.seed": range(runs)}
            summary = sonoshape.sweep(folder / "case.toml", folder / "sweep", vary=vary, settings=SMALL, cluster=client)
            seconds, own = time.time() - began, time.process_time() - own
        cpu = sum(client.run(time.process_time).values()) - cpu_before
    busy = Counter()
    for task in stream.data:
        busy[task["worker"]] += sum(s["stop"] - s["start"] for s in task["startstops"] if s["action"] == "compute")
    shares = [busy[worker] / seconds for worker in busy] + [0.0] * (workers - len(busy))
    finished = int((summary["state"] == "finished").sum())
    print(f"{finished} of {runs} runs finished in {seconds:.0f} s, on {workers} workers and {os.cpu_count()} cores.")
    print(f"Each worker was in a task for {min(shares):.0%} to {max(shares):.0%} of the whole call.")
    print(f"CPU seconds a run: {cpu / runs:.2f} on the workers, {own / runs:.3f} in the driver with the scheduler.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--workers", type=int, default=8)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        measure(args.runs, args.workers, Path(scratch))
