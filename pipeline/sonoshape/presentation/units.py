"""Numbers as people read them: in a unit that suits their size, and with no more digits than are known."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    name: str
    size: float  # in SI units

    @property
    def squared(self) -> "Unit":
        return Unit(f"{self.name}²", self.size**2)

    def text(self, value: float) -> str:
        return f"{number(value / self.size)} {self.name}".rstrip()


ONE = Unit("", 1.0)


def fitting(value: float, *units: Unit, least: float = 1.0) -> Unit:
    """The largest of the ascending `units` in which `value` is at least `least`."""
    return next((unit for unit in reversed(units) if abs(value) >= least * unit.size), units[0])


def length_unit(metres: float) -> Unit:
    return fitting(metres, Unit("µm", 1e-6), Unit("mm", 1e-3), Unit("m", 1.0), least=0.5)


def frequency_unit(hertz: float) -> Unit:
    return fitting(hertz, Unit("Hz", 1.0), Unit("kHz", 1e3), Unit("MHz", 1e6))


def time_unit(seconds: float) -> Unit:
    return fitting(seconds, Unit("ns", 1e-9), Unit("µs", 1e-6), Unit("ms", 1e-3), Unit("s", 1.0))


def length(metres: float) -> str:
    return length_unit(metres).text(metres)


def band(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(frequency_unit(hertz).text(hertz) for hertz in (low, high)))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.0f}" if 100 <= abs(rounded) < 1e7 else f"{rounded:.{digits}g}"


def percent(share: float) -> str:
    """Never 0% or 100%: neither a fit nor a finite ensemble can show that."""
    if share < 0.001:
        return "under 0.1%"
    return "over 99%" if 0.99 < share <= 1 else f"{number(100 * share, 2 if share < 1 else 3)}%"


def fixed(value: float, step: float) -> str:
    """With the decimals that tell apart two values `step` apart."""
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def coordinate(metres: float, radius: float, unit: Unit) -> str:
    """To a thousandth of the domain's radius, however far away the origin is."""
    text = fixed(metres / unit.size, radius / unit.size / 1000)
    return text.rstrip("0").rstrip(".") if "." in text else text


def interval(low: float, middle: float, high: float, unit: Unit = ONE) -> str:
    """As in "1.204 (1.187 to 1.220)", with two digits of the interval's width."""
    low, middle, high = (value / unit.size for value in (low, middle, high))
    if not (math.isfinite(low + middle + high) and high > low):
        return number(middle, 4) if math.isfinite(middle) else "unknown"
    step = max((high - low) / 10, abs(middle) * 1e-9)
    return f"{fixed(middle, step)} ({fixed(low, step)} to {fixed(high, step)})"
