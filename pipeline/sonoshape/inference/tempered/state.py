"""What the members share between iterations, and its form in a checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from itertools import count, takewhile

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import State as Stored
from sonoshape.interfaces import Parameter, Values

MOTION = "motion"  # among the sways: that of the whole source, as `Shapes.moved` takes it


@dataclass(frozen=True)
class Schedule:
    width: float  # m: the boundary's typical deviation
    freedom: float  # how many directions the data decided
    scatter: float = 0.0  # of the first members about their mean, in prior deviations
    inflation: float = 1.0  # of the noise's variance, for errors that are alike at neighbouring frequencies
    streak: float = 0  # iterations in a row with a small step
    step: float = np.inf  # the last one
    explained: float = False  # whether the data were fitted to their given noise
    margin: float = np.inf  # in log evidence, over a rival of another hypothesis
    least: float = np.inf  # of the objective so far
    stale: float = 0  # iterations since that fell
    share: float = 0.0  # of the posterior, if it is a rival
    admissions: float = 0  # how often parameters have entered the model of a settled shape


@dataclass(frozen=True, eq=False)
class State:
    hypothesis: int  # its index in the model's list
    phi: Array  # (field, node): the members' mean
    smoothness: tuple[float, float]  # the prior's length, in the domain's radii, and its nu
    sites: Array  # (2, pair, node): see `Boundary.island_sites`
    values: Values  # of the parameters that are in the model
    scales: Mapping[str, float]  # of their priors
    schedule: Schedule
    sways: Values = field(default_factory=dict)  # see `Fit.sways`
    rivals: Sequence["State"] = ()  # the other modes, as the start left them

    def stored(self) -> Stored:
        arrays = {"hypothesis": self.hypothesis, "phi": self.phi, "smoothness": self.smoothness, "sites": self.sites}
        arrays |= {
            f"schedule.{key.name}": item for key, item in zip(fields(Schedule), astuple(self.schedule), strict=True)
        }
        arrays |= {f"value.{name}": value for name, value in self.values.items()}
        arrays |= {f"scale.{name}": scale for name, scale in self.scales.items()}
        arrays |= {f"sway.{name}": sway for name, sway in self.sways.items()}
        for index, rival in enumerate(self.rivals):
            arrays |= {f"rival.{index}.{name}": array for name, array in rival.stored().items()}
        return {name: np.asarray(array) for name, array in arrays.items()}

    @classmethod
    def of(cls, stored: Stored) -> "State":
        def under(prefix: str) -> dict[str, Array]:
            return {name.removeprefix(prefix): stored[name] for name in sorted(stored) if name.startswith(prefix)}

        schedule, scales = (
            {name: float(item) for name, item in under(prefix).items()} for prefix in ("schedule.", "scale.")
        )
        length, nu = stored["smoothness"].tolist()
        return cls(
            int(stored["hypothesis"]),
            stored["phi"],
            (length, nu),
            stored["sites"],
            under("value."),
            scales,
            Schedule(**{key.name: schedule[key.name] for key in fields(Schedule) if key.name in schedule}),
            under("sway."),
            [cls.of(own) for own in takewhile(bool, (under(f"rival.{index}.") for index in count()))],
        )

    @classmethod
    def of_format_1(cls, stored: Stored, parameters: Sequence[Parameter]) -> "State":
        """Its one vector held the spectrum, the sound speed and the values, in that order."""
        values, rest = {}, stored["vector"]
        for parameter in parameters:
            if parameter.scales is None:
                values[parameter.name], rest = np.split(rest, [len(parameter.initial)])
        names = "width", "freedom", "scatter", "inflation", "calm"
        schedule = Schedule(*(float(stored[name]) for name in names))
        sites, smoothness = (
            np.stack([stored["site_precision"], stored["site_shift"]]),
            (float(stored["length"]), float(stored["nu"])),
        )
        return cls(0, stored["phi"], smoothness, sites, values, dict.fromkeys(values, 1.0), schedule)
