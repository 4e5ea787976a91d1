"""The sample rate: from a number that is named as a rate or as an interval, or from the samples' times."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.formats.numerals import EITHER
from sonoshape.inputs.formats.variable import Variable, unit_after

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
    r"|xvalue"
)
SAME_RATE = 1e-5  # relative: files print an interval to six digits
SLOWEST = 100.0  # Hz: times without a unit that give less are probably not in seconds
JITTER = 0.3  # of a step. Rounding may move a time this far; a lost sample moves some by 0.5 or more


@dataclass(frozen=True)
class Clock:
    """What a file says about its time axis."""

    rate: float | None = None  # Hz
    doubt: str = ""  # why there is no rate, or why it may not hold throughout
    uneven: bool = False  # its times are not evenly spaced


def time_unit(name: str) -> str | None:
    return unit_after(TIME, name, SECONDS)


def rate_named(name: str, variable: Variable) -> float | None:
    """The rate that a number of this name gives, such as fs, sample_rate_khz or dt."""
    for full in (name + variable.unit, name) if variable.size == 1 else ():
        if (unit := unit_after(RATE, full, HERTZ)) is not None:
            scale = HERTZ.get(unit, 1.0)
            # 48.000: nothing is sampled at 48 Hz
            is_grouped = scale == 1 and any(map(EITHER.fullmatch, variable.texts))
            rate = float(variable.values(name)) * (1000 if is_grouped else scale)
            return rate if 1e-15 < rate < 1e15 else None
        if (unit := unit_after(INTERVAL, full, SECONDS)) is not None:
            value = float(variable.values(name))
            return rate_of_interval(value * SECONDS.get(unit, 1.0)) if unit or value <= 1 / SLOWEST else None
    return None


def rate_of_interval(interval: float) -> float | None:
    return _roundest(1 / interval, SAME_RATE / 2) if 1e-15 < interval < 1e15 else None


def agreed(rates: Mapping[str, float]) -> Clock:
    """Of rates by the names that gave them."""
    if not rates or math.isclose(min(rates.values()), max(rates.values()), rel_tol=SAME_RATE):
        return Clock(next(iter(rates.values()), None))
    listed = ", ".join(f"{name} gives {rate:g} Hz" for name, rate in list(rates.items())[:6])
    return Clock(doubt=f"states several sample rates: {listed}")


def common_clock(clocks: Sequence[tuple[str, Clock]]) -> Clock:
    """Of channels, each with its name, that must have been sampled together."""
    timed = [(name, clock.rate) for name, clock in clocks if clock.rate]
    for name, rate in timed:
        if not math.isclose(rate, timed[0][1], rel_tol=SAME_RATE):
            raise InputError(
                f"{name} is sampled at {rate:g} Hz, but {timed[0][0]} at {timed[0][1]:g} Hz. "
                "The channels must come from one synchronous recording.",
                code="not-synchronous",
            )
    return next((clock for _, clock in clocks if not clock.rate or clock.uneven), clocks[0][1])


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
    return Clock(_roundest(1 / (step * scale), max(2 * error, 1e-12)))


def _roundest(rate: float, error: float) -> float:
    """48000, and not 48000.08, from an interval that was printed as 2.08333e-05."""
    return next((short for n in range(1, 13) if abs((short := float(f"{rate:.{n}g}")) - rate) <= error * rate), rate)
