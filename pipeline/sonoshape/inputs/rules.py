"""What settings must satisfy beyond their types: possible values, agreement, and what each method can honour."""

import json
from itertools import pairwise
from typing import Any

from sonoshape.errors import InputError
from sonoshape.settings import ESTIMATED_SPECTRA, MethodSettings, Settings, SourceSettings

MAX_RECEIVERS = 20_000
MAX_FREQUENCIES = 100_000
MAX_VALUES = 16
SMALLEST, LARGEST = 1e-100, 1e100  # so that a square or a product of three stays finite

ALTERNATIVES = (
    ("noise.std", "noise.relative", "noise.covariance"),
    ("receivers.file", "receivers.ring", "receivers.line", "receivers.grid"),
    ("recording.period", "recording.repeats"),
)
POSITIVE = (
    "medium.sound_speed",
    "domain.radius",
    "noise.std",
    "noise.relative",
    "prior.length",
    "prior.variance",
    "recording.sample_rate",
    "recording.period",
    "recording.segment",
    "receivers.ring.radius",
)
LEAST = {
    "domain.nodes": 20,
    "prior.nu": 1,
    "method.members": 2,
    "method.iterations": 1,
    "method.step": 0,
    "method.seed": 0,
    "result.pixels": 512,
    "checkpoint.every": 1,
    "checkpoint.keep": 1,
    "recording.frequencies": 2,
    "receivers.ring.count": 1,
    "receivers.line.count": 2,
}
MOST = {
    "prior.nu": 20,
    "method.seed": 2**63 - 1,
    "recording.frequencies": 4096,
    "receivers.ring.count": MAX_RECEIVERS,
    "receivers.line.count": MAX_RECEIVERS,
}
RANGES = ("medium.sound_speed_range", "recording.gate", "recording.quiet", "recording.band")


def check_settings(settings: Settings) -> None:
    _check_bounds(settings)
    _check_alternatives(settings)
    _check_values(settings.source)
    _check_ranges(settings)
    _check_receivers(settings)
    check_method(settings)


def check_method(settings: Settings) -> None:
    """Refuse what the chosen method would have to ignore."""
    source = settings.source
    if settings.method.name == "tempered":
        if source.thresholds is not None:
            raise InputError(
                'source.thresholds belongs to the paper\'s algorithms; method.name = "tempered" gives each value a '
                'level-set function of its own. Remove the key, or set method.name = "algorithm2".'
            )
        if settings.method.step != MethodSettings.step:
            raise InputError(
                'method.step belongs to the paper\'s algorithms; method.name = "tempered" chooses its own steps. '
                'Remove the key, or set method.name = "algorithm2".'
            )
        return
    if source.spectrum in ESTIMATED_SPECTRA:
        remedy = 'set source.spectrum to a file, or to "flat" for A = 1'
        raise beyond_the_paper(settings, f"estimate the spectrum (source.spectrum = {shown(source.spectrum)})", remedy)
    if settings.medium.sound_speed_range is not None:
        raise beyond_the_paper(settings, "estimate the sound speed", "remove medium.sound_speed_range")
    if source.value_ranges is not None:
        raise beyond_the_paper(settings, "estimate the source's values", "remove source.value_ranges")


def beyond_the_paper(settings: Settings, task: str, remedy: str | None = None) -> InputError:
    otherwise = f", or {remedy}" if remedy else ""
    return InputError(
        f'method.name = {shown(settings.method.name)} cannot {task}. Use method.name = "tempered"{otherwise}.'
    )


def value_at(settings: Settings, key: str) -> Any:
    value: Any = settings
    for name in key.split("."):
        value = None if value is None else getattr(value, name)
    return value


def shown(value: Any) -> str:
    """As it would stand in a case file, cut to a length that suits a message."""
    text = json.dumps(value, default=str, ensure_ascii=False).replace("NaN", "nan").replace("Infinity", "inf")
    return text if len(text) <= 80 else text[:77] + "..."


def _check_bounds(settings: Settings) -> None:
    for key in POSITIVE:
        if (value := value_at(settings, key)) is not None and not SMALLEST <= value <= LARGEST:
            need = "be above 0" if value <= 0 else f"lie between {SMALLEST:g} and {LARGEST:g}"
            raise InputError(f"{key} must {need}, not {value:g}. Correct it; units are SI.")
    for key, least in LEAST.items():
        if (value := value_at(settings, key)) is not None and value < least:
            raise InputError(f"{key} must be at least {least}, not {value}. Raise it.")
    for key, most in MOST.items():
        if (value := value_at(settings, key)) is not None and value > most:
            raise InputError(f"{key} must be at most {most}, not {value}. Lower it.")
    if max(map(abs, settings.domain.center)) > 1e9 * settings.domain.radius:
        raise InputError("domain.center is over 1e9 radii from the origin, where rounding spoils the mesh. Move it.")


def _check_alternatives(settings: Settings) -> None:
    for group in ALTERNATIVES:
        given = [key for key in group if value_at(settings, key) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} are alternatives. Keep one of them.")


def _check_values(source: SourceSettings) -> None:
    values, thresholds = source.values, source.thresholds
    if not 2 <= len(values) <= MAX_VALUES or len(set(values)) < len(values) or max(map(abs, values)) > LARGEST:
        raise InputError(
            f"source.values must hold 2 to {MAX_VALUES} different numbers of size below {LARGEST:g}, not "
            f"{shown(values)}. List the background first, as in [0.0, 1.0]."
        )
    if thresholds is None:
        return
    if len(thresholds) != len(values) - 1 or any(a >= b for a, b in pairwise(thresholds)):
        raise InputError(
            f"source.thresholds must hold {len(values) - 1} ascending number(s), one fewer than source.values, "
            f"not {shown(thresholds)}. Correct it, or remove it for the default."
        )


def _check_ranges(settings: Settings) -> None:
    for key in RANGES:
        if (ends := value_at(settings, key)) is None:
            continue
        zero = key in ("recording.gate", "recording.quiet")
        if not 0 <= ends[0] < ends[1] <= LARGEST or (ends[0] == 0 and not zero):
            need = "0 <= low < high" if zero else "0 < low < high"
            raise InputError(f"{key} must be [low, high] with {need}, not {shown(ends)}. Correct it.")
    speed, speeds = settings.medium.sound_speed, settings.medium.sound_speed_range
    if speeds is not None and not speeds[0] <= speed <= speeds[1]:
        raise InputError(
            f"medium.sound_speed_range = {shown(speeds)} does not contain medium.sound_speed = {speed:g}. "
            "Set the sound speed to your best guess inside the range."
        )
    if settings.source.value_ranges is not None:
        _check_value_ranges(settings.source.values, settings.source.value_ranges)


def _check_value_ranges(values: tuple[float, ...], ranges: tuple[tuple[float, float], ...]) -> None:
    if len(ranges) != len(values):
        raise InputError(
            f"source.value_ranges has {len(ranges)} range(s) for {len(values)} source.values. Give one [low, high] "
            "for each value, background first; equal ends fix a value."
        )
    for value, (low, high) in zip(values, ranges, strict=True):
        if not low <= value <= high:
            raise InputError(
                f"source.value_ranges: {shown([low, high])} does not contain its value {value:g} of source.values. "
                "Write each range as [low, high] around your best guess."
            )


def _check_receivers(settings: Settings) -> None:
    grid, factors = settings.receivers.grid, settings.receivers.calibration
    if grid is not None and (min(grid.count) < 1 or grid.count[0] * grid.count[1] > MAX_RECEIVERS):
        raise InputError(
            f"receivers.grid.count must give 1 to {MAX_RECEIVERS} receivers, not {shown(grid.count)}. "
            "Write it as [columns, rows]."
        )
    if factors == 0 or (isinstance(factors, tuple) and 0 in factors):
        raise InputError("receivers.calibration holds a factor of 0. To leave a channel out, use receivers.drop.")
