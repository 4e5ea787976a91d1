"""The sample rate: from a number that is named as a rate or as an interval, or from the samples' times."""

import math
import re
from collections.abc import Mapping

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.recordings.formats.stored import SAME_RATE, Clock

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "sps": 1.0}
HERTZ |= {
    prefix + unit: scale
    for prefix, scale in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("sa/s", "s/s")
}
SECONDS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
SECONDS |= {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "usec": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
RATE = r"(?:ad|adc|daq)?sampl(?:e|ing)(?:rate|freq|frequency)|fs|sr|srate|fsamp|fsample|abtastrate|abtastfrequenz"
INTERVAL = r"dt|ts|delta[tx]|tinterval|timestep|x?inc(?:rement)?|(?:sampl(?:e|ing)|time)(?:interval|period)"
TIME = (
    r"t|tt|times?|time(?:axis|vec|vector|base|stamps?)|t(?:array|vec|axis)|(?:relative|elapsed)time|zeit|temps|tiempo"
)
SLOWEST = 100.0  # Hz: times without a unit that give less are probably not in seconds
JITTER = 0.3  # of a step. Rounding may move a time this far; a lost sample moves some by 0.5 or more


def plain(name: str) -> str:
    return re.sub(r"[^a-z0-9/]", "", re.sub("[µμ]", "u", name.lower()))


def unit_after(pattern: str, name: str, units: Mapping[str, float]) -> str | None:
    """The unit that ends a name of this pattern: "" if it has none, and None for another name."""
    match = re.fullmatch(rf"(?:{pattern})(?:in|/)?({'|'.join(units)})?", plain(name[:100]))
    return match and (match[1] or "")


def time_unit(name: str) -> str | None:
    return unit_after(TIME, name, SECONDS)


def names_a_rate(name: str) -> bool:
    return unit_after(f"{RATE}|rate", name, HERTZ) is not None or unit_after(INTERVAL, name, SECONDS) is not None


def rate_named(name: str, value: float) -> float | None:
    """The rate that a number of this name gives, such as fs, sample_rate_khz or dt."""
    if not 1e-15 < value < 1e15:
        return None
    if (unit := unit_after(RATE, name, HERTZ)) is not None:
        return value * HERTZ.get(unit, 1.0)
    if (unit := unit_after(INTERVAL, name, SECONDS)) is not None and (unit or value <= 1 / SLOWEST):
        return rate_of_interval(value * SECONDS.get(unit, 1.0))
    return None


def rate_of_interval(interval: float) -> float | None:
    return _roundest(1 / interval, SAME_RATE / 2) if 1e-15 < interval < 1e15 else None


def agreed(rates: Mapping[str, float]) -> Clock:
    """Of rates by the names that gave them."""
    if not rates or math.isclose(min(rates.values()), max(rates.values()), rel_tol=SAME_RATE):
        return Clock(next(iter(rates.values()), None))
    listed = ", ".join(f"{name} gives {rate:g} Hz" for name, rate in list(rates.items())[:6])
    return Clock(doubt=f"states several sample rates: {listed}")


def even_step(values: Array) -> tuple[float, float] | None:
    """The step of evenly rising values, and its relative error."""
    if len(values) < 3 or not (np.abs(values) < 1e100).all():
        return None
    index, values = np.arange(len(values)) - (len(values) - 1) / 2, values - values.mean()
    step = float(index @ values / (index @ index))
    worst = float(np.abs(values - step * index).max())
    return (step, worst / (step * len(values))) if step > 1e-30 and worst <= JITTER * step else None


def clock_of_times(name: str, times: Array, unit: str) -> Clock:
    """`unit` is a key of SECONDS, or empty."""
    if (found := even_step(times)) is None:
        with np.errstate(all="ignore"):
            steps = np.diff(times)
            worst = int(np.nan_to_num(np.abs(steps - np.median(np.nan_to_num(steps))), nan=np.inf).argmax())
        jump = f"from {times[worst]:.9g} to {times[worst + 1]:.9g} at sample {worst + 1}"
        return Clock(
            doubt=f"has times that do not rise evenly, as if samples were lost: {name} goes {jump}", uneven=True
        )
    (step, error), scale = found, SECONDS.get(unit, 1.0)
    if not unit and step > 1 / SLOWEST:
        return Clock(doubt=f"does not state the unit of {name}, whose step of {step:g} is too long for seconds")
    return Clock(_roundest(1 / (step * scale), max(2 * error, 1e-12)), float(times[0]) * scale)


def _roundest(rate: float, error: float) -> float:
    """48000, and not 48000.08, from an interval that was printed as 2.08333e-05."""
    return next((short for n in range(1, 13) if abs((short := float(f"{rate:.{n}g}")) - rate) <= error * rate), rate)
