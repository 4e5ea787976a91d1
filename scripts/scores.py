"""A run's result against the truth: its faults, and how many deviations its intervals are off."""

from typing import Any

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment

from sonoshape.arrays import Array
from sonoshape.geometry.shapes import Shape
from sonoshape.problem import Problem

Row = dict[str, Any]
Result = dict[str, Array]
LEVEL_DB = 1.5  # the most by which a case's relative strengths may be off
WITHIN_DB, SCENE_LEVEL_DB, ERROR, SURPRISE = 15, 3, 0.2, 0.25
Z90, MISSED = 1.645, 99.0  # deviations: at the end of an interval, and of a part that was not found
OUTCOMES = ["right", "unsure", "warned", "silently wrong", "refused", "traceback"]


def shape_of(truth: dict) -> Shape:
    return Shape([np.array(o["points"]) for o in truth["outlines"]], [o["adds"] for o in truth["outlines"]])


def true_parts(shape: Shape) -> Array:
    """(part, 4): value, area and centroid. An outline that lies inside the one before it is that one's hole or core."""
    parts: list[Array] = []
    for index, (outline, jump) in enumerate(zip(shape.outlines, shape.jumps, strict=True)):
        following = np.roll(outline, -1, 0)
        cross = outline[:, 0] * following[:, 1] - outline[:, 1] * following[:, 0]
        sums = np.sign(cross.sum()) * np.array([cross.sum() / 2, *(cross @ (outline + following) / 6)])
        around = Shape(shape.outlines[:index], shape.jumps[:index]).source_at(outline[:1])[0] if index else 0
        if around:
            parts[-1][1:] -= sums
        if around + jump:
            parts.append(np.array([around + jump, *sums]))
    return np.array([(value, area, x / area, y / area) for value, area, x, y in parts])


def true_powers(truth: dict, band: Array) -> Array:
    """(part,), or empty where the truth has none. A steady sound's are integrals over the band that the run chose."""
    if "density_hz" not in truth:
        return np.array([part["power"] for part in truth.get("parts", ())])
    hz = np.linspace(*band, 2000)
    return np.array([np.trapezoid(np.interp(hz, truth["density_hz"], p["density"], 0, 0), hz) for p in truth["parts"]])


def shape_error(shape: Shape, found: Result) -> tuple[float, float]:
    """The area whose likeliest value is wrong, over the true source's; and its share that was given under 2.5%."""
    source = shape.source_at(np.stack(np.meshgrid(found["x"], found["y"]), -1))
    truth = np.abs(source[..., None] + found["value"][0] - found["value"]).argmin(-1)
    wrong = found["probability"].argmax(0) != truth
    surprised = np.take_along_axis(found["probability"], truth[None], 0) < 0.025
    return float(wrong.sum() / max(np.count_nonzero(truth), 1)), float(surprised.sum() / max(wrong.sum(), 1))


def matches(parts: Array, found: Result) -> dict[int, int]:
    """The found part of each true one that has one, nearest first and of the same value."""
    gaps = np.hypot(found["part_x"][:, 1] - parts[:, 2:3], found["part_y"][:, 1] - parts[:, 3:])
    values = found["value"][np.abs(parts[:, :1] - found["value"]).argmin(1), None]  # as stated, where that is a guess
    costs = np.where((found["part_value"] == values) & np.isfinite(gaps), gaps, 1e6)
    return {int(t): int(f) for t, f in zip(*linear_sum_assignment(costs), strict=True) if costs[t, f] < 1e6}


def deviations(interval: Array, true: float) -> float:
    """How far the truth lies above the estimate, in the standard deviations that the interval implies on that side."""
    half = abs(interval[2 if true > interval[1] else 0] - interval[1])
    return round(float(np.clip(Z90 * (true - interval[1]) / (half + 1e-300), -MISSED, MISSED)), 3)


def misses(name: str, values: Array, pairs: dict[int, int], found: Result) -> list[float]:
    """The deviations of each true part."""
    ends = {true: found[name][own] for true, own in pairs.items()} if name in found else {}
    return [deviations(ends[true], value) if true in ends else MISSED for true, value in enumerate(values)]


def spread_db(found: Array, true: Array) -> float:
    """The worst error in a list of amplitudes, given the best common factor."""
    return float(np.ptp(20 * np.log10(np.maximum(found, 1e-30) / true)) / 2)


def faults_of(truth: dict, found: Result, pairs: dict[int, int], powers: Array, too_far: bool) -> list[str]:
    """Why the answer is not right. Points are judged by place and power, and other sources by shape and strength."""
    if "points" in truth:
        if not len(pairs) == len(found["part"]) == len(powers) or "part_power" not in found:
            return ["parts"]
        own = list(pairs.values())
        gaps = np.c_[found["part_x"][own, 1], found["part_y"][own, 1]] - [point["at"] for point in truth["points"]]
        misplaced = np.linalg.norm(gaps, axis=1).max() > truth["within"]
        return ["place"] * bool(misplaced) + ["levels"] * (
            spread_db(found["part_power"][own, 1] ** 0.5, powers**0.5) > LEVEL_DB
        )
    uneven = False
    if probes := truth.get("probes"):
        at = [(np.abs(found["y"] - p["at"][1]).argmin(), np.abs(found["x"] - p["at"][0]).argmin()) for p in probes]
        strengths = np.array([found["strength"][pixel] for pixel in at])
        uneven = spread_db(strengths, np.array([p["strength"] for p in probes])) > LEVEL_DB
    return ["shape"] * too_far + ["levels"] * uneven


def scored(problem: Problem, found: Result, truth: dict, limit: float) -> Row:
    shape = shape_of(truth)
    parts, powers = true_parts(shape), true_powers(truth, problem.measurement.frequencies[[0, -1]])
    pairs, (error, surprise) = matches(parts, found), (None, None) if "points" in truth else shape_error(shape, found)
    named = {str(name) for name, fault in zip(found["receiver"], found["receiver_fault"], strict=True) if fault}
    levels = [found["part_power"][f, 1] / powers[t] for t, f in pairs.items() if len(powers) and "part_power" in found]
    return {
        "error": error,
        "surprise": surprise,
        "faults": faults_of(truth, found, pairs, powers, error is not None and error > limit),
        "area": [] if error is None else [deviations(found["area"], parts[:, 1].sum())],
        "centroid": misses("part_x", parts[:, 2], pairs, found) + misses("part_y", parts[:, 3], pairs, found),
        "power": misses("part_power", powers, pairs, found),
        "power_db": np.round(10 * np.log10(np.maximum(levels, 1e-30)), 2).tolist(),
        "count": bool(found["count_probability"].argmax() == len(parts)),
        "blamed": sorted(named - set(truth.get("faulty", ()))),
    }


def scene_scored(scene, found: Result) -> Row:
    """For those of noise_scenes.py and scan_scenes.py. Only a scene of resolved parts has an area to judge."""
    if not len(found["part"]):
        return {"faults": ["missed"]}
    places, powers = np.column_stack([found["part_x"][:, 1], found["part_y"][:, 1]]), found["part_power"][:, 1]
    powers = powers if scene.is_calibrated else powers / powers.sum()
    gaps = np.array([shapely.distance(part.region, shapely.points(places)) for part in scene.parts])
    owner, faults, levels, pairs = np.where(gaps.min(0) < scene.beam, gaps.argmin(0), -1), set(), [], {}
    least = scene.parts[0].power * 10 ** (-WITHIN_DB / 10)
    loud, parts = powers > least, [part for part in scene.parts if part.power > least]
    for index, part in enumerate(parts):
        if not (own := owner == index).any():
            faults.add("missed")
            continue
        pairs[index] = np.flatnonzero(own)[powers[own].argmax()]
        levels.append(float(10 * np.log10(powers[own].sum() / part.power)))
        holds = {"invented": (own & loud).sum() > 1, "level": abs(levels[-1]) > SCENE_LEVEL_DB}
        holds["place"] = part.width <= scene.beam and np.hypot(*(places[pairs[index]] - part.centre)) > scene.beam / 4
        faults |= {name for name, held in holds.items() if held}
    error, surprise = _scene_shapes(scene, found)
    faults |= {"invented"} if (loud & (owner < 0)).any() else set()
    faults |= {"shape"} if error > ERROR else set()
    x, y = np.array([part.centre for part in parts]).T
    is_resolved = all(part.width > scene.beam for part in scene.parts)
    return {
        "error": error,
        "surprise": surprise,
        "faults": sorted(faults),
        "area": [deviations(found["area"], sum(part.region.area for part in scene.parts))] * is_resolved,
        "centroid": misses("part_x", x, pairs, found) + misses("part_y", y, pairs, found),
        "power": misses("part_power", [part.power for part in parts if scene.is_calibrated], pairs, found),
        "power_db": levels,
        "count": bool(len(parts) <= found["count_probability"].argmax() <= len(scene.parts)),
    }


def _scene_shapes(scene, found: Result) -> tuple[float, float]:
    """Away from the parts that are too narrow to have one."""
    chance, (x, y) = found["probability"][1, ::4, ::4], np.meshgrid(found["x"][::4], found["y"][::4])
    wide = shapely.union_all([part.region for part in scene.parts if part.width > scene.beam])
    narrow = shapely.union_all([part.region.buffer(scene.beam) for part in scene.parts if part.width <= scene.beam])
    if not (true := shapely.contains_xy(wide, x, y)).any():
        return 0.0, 0.0
    wrong = (true != (chance > 0.5)) & ~shapely.contains_xy(narrow, x, y)
    given = np.where(true, chance, 1 - chance)
    return float(wrong.sum() / true.sum()), float((given[wrong] < 0.025).sum() / max(wrong.sum(), 1))


def outcome_of(row: Row) -> str:
    if not row["faults"]:
        return "right"
    is_unsure = row["faults"] == ["shape"] and row["surprise"] <= SURPRISE
    return "warned" if row["verdict"] != "good" else "unsure" if is_unsure else "silently wrong"


def held(rows: list[Row], key: str) -> list[bool]:
    """Whether each of their intervals of that kind holds the truth."""
    return [abs(miss) <= Z90 for row in rows for miss in row[key]]
