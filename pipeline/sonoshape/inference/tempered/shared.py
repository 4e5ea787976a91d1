"""What the members share between iterations. Its fields are the state that a checkpoint holds."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.inference.method import State

FIRST_HEAT = 4.0


@dataclass(frozen=True, eq=False)
class Shared:
    phi: Array  # (field, node): the members' mean
    scatter: float  # of the first members about it, in prior deviations
    vector: Array  # the other unknowns
    length: float  # of the prior, in disk radii
    nu: float
    site_precision: Array  # (pair, node)
    site_shift: Array  # (pair, node): precision times value
    width: float  # m: the boundary's typical deviation
    freedom: float  # how many directions the data decided
    heat: float = FIRST_HEAT  # the ensemble's variance counts this many times as noise
    inflation: float = 1.0  # of the noise's variance, for errors that are alike at neighbouring frequencies
    boldness: float = 0.0  # 1: the given noise is taken at its word, whatever the residual
    births: float = 0.0
    retries: float = 0.0
    calm: float = 0.0  # iterations in a row with a small step

    @classmethod
    def of(cls, state: State) -> "Shared":
        entries: dict[str, Any] = {name: value if np.ndim(value) else float(value) for name, value in state.items()}
        return cls(**entries)

    @property
    def state(self) -> State:
        return {key.name: np.asarray(getattr(self, key.name)) for key in fields(self)}
