"""The receivers and a scatterer's emitters, which are shown alike."""

from dataclasses import dataclass

from sonoshape.arrays import Array
from sonoshape.problem import Measurement


@dataclass(frozen=True, eq=False)
class Side:
    word: str  # "receiver" or "emitter"
    names: tuple[str, ...]
    positions: Array  # (name, 3) m
    index: Array  # (pair,)

    @property
    def title(self) -> str:
        return self.word.capitalize()


def sides_of(measurement: Measurement) -> list[Side]:
    """The receivers first."""
    sides = [Side("receiver", measurement.names, measurement.receivers, measurement.receiver_index)]
    if measurement.emitters is not None and measurement.emitter_index is not None:
        sides.append(Side("emitter", measurement.emitter_names, measurement.emitters, measurement.emitter_index))
    return sides
