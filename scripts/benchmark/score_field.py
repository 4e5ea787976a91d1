"""Run sonoshape on cases that lie outside the paper's model, and judge each answer as a user would.

scripts/score --field
scripts/score --field plate --set method.seed=1
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from score import chosen, score, true_phases

LEVEL_DB, SURPRISE, OUTLINE_SHARE = 1.5, 0.25, 0.8


def spread_db(found: np.ndarray, true: np.ndarray) -> float:
    """The worst error in a list of amplitudes, given the best common factor."""
    return float(np.ptp(20 * np.log10(np.maximum(found, 1e-30) / true)) / 2)


def faults(case: Path, run: Path, error: float, limit: float) -> list[str]:
    truth = json.loads((case / "truth.json").read_text())
    result = xr.open_zarr(run, group="result", consolidated=False)
    found = []
    if "points" in truth:  # sources too small to have a shape
        at, power = np.array([p["at"] for p in truth["points"]]), np.array([p["power"] for p in truth["points"]])
        if result.sizes.get("part") != len(at) or "part_power" not in result:
            return ["parts"]
        middle = result.sel(quantile=0.5)
        gaps, nearest = KDTree(np.c_[middle["part_x"], middle["part_y"]]).query(at)
        found += ["place"] * bool(gaps.max() > truth["within"])
        return found + ["levels"] * (spread_db(middle["part_power"].values[nearest] ** 0.5, power**0.5) > LEVEL_DB)
    if "within" in truth:  # thin walls: each area must lie near the other
        points, _, phases = true_phases(case, 301)
        x, y = (xr.DataArray(c, dims="point") for c in points.T)
        inside = result["probability"].isel(value=0).load().sel(x=x, y=y, method="nearest").values < 0.5
        pair = points[inside], points[phases > 0]
        near = inside.any() and min((KDTree(a).query(b)[0] <= truth["within"]).mean() for a, b in (pair, pair[::-1]))
        return ["shape"] * bool(near < OUTLINE_SHARE)
    found += ["shape"] * bool(error > limit)
    if probes := truth.get("probes"):
        if "strength" not in result:
            return [*found, "levels"]
        strengths = [float(result["strength"].sel(x=p["at"][0], y=p["at"][1], method="nearest")) for p in probes]
        found += ["levels"] * (spread_db(np.array(strengths), np.array([p["strength"] for p in probes])) > LEVEL_DB)
    return found


def judge(case: Path, settings: list[str], keep: Path | None = None) -> dict:
    row = {"error": np.nan, "doubt": np.nan, "surprise": np.nan, "image": np.nan, "limit": np.nan}
    row |= json.loads((case / "baselines.json").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(keep or scratch, f"{case.name}.zarr")
        command = ["sonoshape", "run", case / "case.toml", "--out", out, "--json", "--overwrite"]
        start = time.perf_counter()
        done = subprocess.run(command + [f"--set={s}" for s in settings], capture_output=True, text=True)
        row["seconds"] = time.perf_counter() - start
        if done.returncode:
            return row | {"outcome": "refused", "faults": [done.stderr.strip()[-80:]]}
        summary = json.loads(done.stdout)
        row |= score(case, out)
        row["faults"] = faults(case, out, row["error"], row["limit"])
    admitted = summary["verdict"] != "good" if "verdict" in summary else bool(summary["warnings"])
    if not row["faults"]:
        return row | {"outcome": "right", "admitted": admitted}
    unsure = row["faults"] == ["shape"] and row["surprise"] <= SURPRISE
    return row | {"outcome": "warned" if admitted else "unsure" if unsure else "silently wrong"}


def report(cases: list[Path], settings: list[str], keep: Path | None = None) -> list[dict]:
    print(f"{'case':22}{'error':>7}{'limit':>7}{'image':>7}{'doubt':>7}{'surprise':>10}{'seconds':>9}  outcome")
    rows = []
    for case in cases:
        r = judge(case, settings, keep)
        note = ", ".join(r["faults"]) or "but doubted" * r["admitted"]
        print(
            f"{case.name:22}{r['error']:7.3f}{r['limit']:7.2f}{r['image']:7.3f}{r['doubt']:7.2f}{r['surprise']:10.2f}"
            f"{r['seconds']:9.1f}  {r['outcome']}" + f" ({note})" * bool(note),
            flush=True,
        )
        rows.append(r)
    outcomes = [r["outcome"] for r in rows]
    print(", ".join(f"{outcomes.count(o)} {o}" for o in ("right", "unsure", "warned", "silently wrong", "refused")))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="case names or folders (default: all)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="passed on to sonoshape")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the stores and their pictures")
    args = parser.parse_args()
    report(chosen(args.cases, "field"), args.set, args.keep)
