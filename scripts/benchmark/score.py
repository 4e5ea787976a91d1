"""Run sonoshape on benchmark cases and score each result against the true shape.

scripts/score                               # every case, default settings
scripts/score taichi-0.01 --set method.name=algorithm2
"""

import argparse
import json
import subprocess
import tarfile
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.path import Path as Outline
from scipy.interpolate import RegularGridInterpolator

HERE = Path(__file__).resolve().parent


def unpacked(kind: str) -> Path:
    """The folder of the "cases" or the "field" cases, written anew under out/benchmark."""
    folder = HERE.parents[1] / "out" / "benchmark"
    for archive in HERE.glob("*.tar.xz"):
        with tarfile.open(archive) as files:
            for member in files:
                if member.name.startswith(f"{kind}/"):
                    (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / member.name).write_bytes(files.extractfile(member).read())
    return folder / kind


def chosen(names: list[str], kind: str) -> list[Path]:
    folder = unpacked(kind)
    cases = [Path(name) if Path(name, "case.toml").exists() else folder / name for name in names]
    for case in cases:
        if not case.is_dir():
            raise SystemExit(f"No case {case.name}. Choose from {', '.join(sorted(c.name for c in folder.iterdir()))}.")
    return cases or sorted(folder.iterdir())


def true_phases(case: Path, pixels: int = 701) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return sample points (x, y) in the domain, the sorted values, and each point's index into them."""
    config = tomllib.loads((case / "case.toml").read_text())
    domain, axis = config["domain"], (np.arange(pixels) + 0.5) / pixels * 2 - 1
    unit = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    if "box" in domain:
        ends = np.reshape(domain["box"], (2, 2))
        points = unit * np.ptp(ends, axis=1) / 2 + ends.mean(1)
    else:
        points = unit[np.hypot(*unit.T) < 1] * domain["radius"] + domain["center"]
    outlines = json.loads((case / "truth.json").read_text())["outlines"]
    source = sum(o["adds"] * Outline(o["points"]).contains_points(points) for o in outlines)
    values = np.sort(config["source"]["values"])
    return points, values, abs(source[:, None] - values).argmin(1)


def score(case: Path, run: Path) -> dict[str, float]:
    points, values, truth = true_phases(case)
    stored = xr.open_zarr(run, group="result", consolidated=False)["probability"]
    stored = stored.sortby(["value", "x", "y"]).transpose("x", "y", "value").astype(float)
    if not np.allclose(stored["value"], values) or not np.allclose(stored.values.sum(-1), 1, atol=1e-3):
        raise SystemExit(f"{case.name}: probability must cover source.values and sum to 1 at every pixel")
    grid = (stored["x"].values, stored["y"].values)
    p = RegularGridInterpolator(grid, stored.values, bounds_error=False, fill_value=None)(points).clip(0, 1)
    wrong = p.argmax(1) != truth
    n_wrong = max(wrong.sum(), 1)
    return {
        "error": wrong.sum() / (values[truth] != 0).sum(),
        "doubt": (1 - p.max(1)).sum() / n_wrong,
        "surprise": (p[np.arange(len(p)), truth] < 0.025).sum() / n_wrong,
    }


def run_case(case: Path, settings: list[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run.zarr")
        command = ["sonoshape", "run", str(case / "case.toml"), "--out", str(out)]
        start = time.perf_counter()
        done = subprocess.run(command + [f"--set={s}" for s in settings], capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{case.name}: exit {done.returncode}: {done.stderr.strip()[-300:]}")
        return score(case, out) | {"seconds": seconds}


def report(cases: list[Path], settings: list[str]) -> list[dict[str, float]]:
    print(f"{'case':24}{'error':>8}{'/ TV':>7}{'/ Tikh':>8}{'doubt':>7}{'surprise':>10}{'seconds':>9}")
    rows = []
    for case in cases:
        r = run_case(case, settings)
        baseline = json.loads((case / "baselines.json").read_text())
        r |= {name: r["error"] / baseline[name] for name in ("tv", "tikhonov")}
        print(
            f"{case.name:24}{r['error']:8.4f}{r['tv']:7.2f}{r['tikhonov']:8.2f}"
            f"{r['doubt']:7.2f}{r['surprise']:10.2f}{r['seconds']:9.1f}",
            flush=True,
        )
        rows.append(r)
    ratios = np.array([r["tv"] for r in rows])
    print(f"error / TV: geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {ratios.max():.2f}")
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="case names or folders (default: all)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="passed on to sonoshape")
    args = parser.parse_args()
    report(chosen(args.cases, "cases"), args.set)
