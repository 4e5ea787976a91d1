"""What each method can do. Nothing else tests a method's name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Capabilities:
    factory: str  # "module:function", imported on demand, that makes the method of a problem
    posterior: bool  # its members sample the posterior, so it has probabilities and intervals
    estimates: bool  # it can infer the spectrum, the start time, the sound speed, the values and the amplitude
    own_keys: tuple[str, ...] = ()  # settings that only such a method reads
    any_operator: bool = False  # it takes a user's own operator
    scatterers: bool = False  # it takes data with emitters


_PAPER_KEYS = "source.thresholds", "method.step"

METHODS = {
    "tempered": Capabilities("sonoshape.model.methods:tempered", True, True, any_operator=True, scatterers=True),
    "algorithm1": Capabilities("sonoshape.paper.filter:algorithm1", False, False, _PAPER_KEYS),
    "algorithm2": Capabilities("sonoshape.paper.filter:algorithm2", False, False, _PAPER_KEYS),
}
