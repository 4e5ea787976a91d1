"""What a file says about the measurement itself: the medium, and where the sources are."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inputs.formats.variable import Variables, named, parts_of, plain
from sonoshape.settings import LARGEST

SPEED = "speedofsound|soundspeed|soundvelocity|schallgeschwindigkeit|sos|c0?"
SPEEDS = {"m/s": 1.0, "ms": 1.0, "mps": 1.0, "mpers": 1.0, "km/s": 1e3, "mm/us": 1e3, "ft/s": 0.3048}
MAX_MAP_VALUES = 20_000_000
# m/s. Another number stands for "not known", or is something else: a bare c counts only for air, water or tissue.
ANY, USUAL = [(100, 10_000)], [(300, 370), (1400, 1650)]


@dataclass(frozen=True, eq=False)
class Setup:
    """In the axes of the file's positions."""

    source: str
    speeds: tuple[float, ...]  # m/s: the different ones that it gives for sound
    mach: Array | None  # (3,): the flow's velocity over the sound speed
    flow_type: str  # AIAA's word, such as "uniform flow" or "open jet"
    bounds: Array | None  # (2, 3) m: the low and the high corner of the box that holds the sources


def setup_in(source: str, variables: Variables) -> Setup:
    """AIAA's and IPASC's names are among those that are known, as data or as attributes."""

    def given(pattern: str, *sizes: int) -> Array | None:
        found = [v.values(source) for _, v, _ in named(variables, pattern, {}) if v.size in sizes]
        return next((values for values in found if values.any() and (np.abs(values) < LARGEST).all()), None)

    mach, bounds = given("mach(?:number)?", 1, 3), given("domainboundsm", 6)
    if bounds is None and (view := given("fieldofview", 6)) is not None:
        bounds = view.reshape(3, 2)  # from and to, for each axis
    return Setup(
        source,
        _speeds(source, variables),
        None if mach is None else np.r_[mach.ravel(), 0, 0][:3],  # a single number is along x
        next((v.texts[0] for name, v in variables.items() if v.texts and plain(name).endswith("flowtype")), ""),
        None if bounds is None else np.sort(bounds.T if bounds.shape == (3, 2) else bounds.reshape(2, 3), axis=0),
    )


def _speeds(source: str, variables: Variables) -> tuple[float, ...]:
    """Of a map, its least and its greatest value."""
    speeds = set()
    for name, variable, scale in named(variables, SPEED, SPEEDS):
        is_spelt_out = parts_of(name)[-1].lower().startswith(("sp", "sou", "sch"))
        if variable.size <= (MAX_MAP_VALUES if is_spelt_out else 1):
            values = np.clip(variable.values(source), 0, LARGEST) * scale
            values = values * 1000 if is_spelt_out and values.max() < 10 else values  # in mm/µs, or 1,480 as text
            if any(low <= values.min() and values.max() <= high for low, high in (ANY if is_spelt_out else USUAL)):
                speeds |= {float(f"{end:.7g}") for end in (values.min(), values.max())}
    return tuple(sorted(speeds))
