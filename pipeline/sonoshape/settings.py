"""The keys of a case file, one class per table. `None` is a default that follows from the data or the method."""

from dataclasses import dataclass, field
from typing import Literal

Range = tuple[float, float]


@dataclass(frozen=True)
class DataSettings:
    file: str | None = None
    time_convention: Literal["exp(-iwt)", "exp(+iwt)"] = "exp(-iwt)"


@dataclass(frozen=True)
class MediumSettings:
    sound_speed: float = 343.0
    kernel: Literal["hankel", "point"] = "hankel"
    sound_speed_range: Range | None = None


@dataclass(frozen=True)
class DomainSettings:
    radius: float
    center: tuple[float, float] = (0.0, 0.0)
    nodes: int | None = None


@dataclass(frozen=True)
class SourceSettings:
    values: tuple[float, ...] = (0.0, 1.0)  # the first is the background
    spectrum: str | None = None  # a file, "smooth" or "free"
    thresholds: tuple[float, ...] | None = None  # the paper's algorithms: ascending, one fewer than values
    value_ranges: tuple[Range, ...] | None = None  # one per value; equal ends fix it


@dataclass(frozen=True)
class NoiseSettings:
    std: float | None = None
    relative: float | None = None
    covariance: str | None = None  # a file


@dataclass(frozen=True)
class PriorSettings:
    nu: int | None = None
    length: float | None = None  # m
    variance: float = 1.0
    mean: float | None = None


@dataclass(frozen=True)
class MethodSettings:
    name: Literal["tempered", "algorithm1", "algorithm2"] = "tempered"
    effort: Literal["quick", "standard", "thorough"] = "standard"
    members: int | None = None
    iterations: int = 100
    stop: Literal["auto", "never"] = "auto"
    step: float = 0.1  # of the Hamilton-Jacobi prediction
    seed: int = 0
    precision: Literal["float32", "float64"] = "float32"


@dataclass(frozen=True)
class ResultSettings:
    pixels: int | None = None


@dataclass(frozen=True)
class CheckpointSettings:
    every: int = 1
    keep: int = 2


@dataclass(frozen=True)
class Settings:
    domain: DomainSettings
    data: DataSettings = field(default_factory=DataSettings)
    medium: MediumSettings = field(default_factory=MediumSettings)
    source: SourceSettings = field(default_factory=SourceSettings)
    noise: NoiseSettings = field(default_factory=NoiseSettings)
    prior: PriorSettings = field(default_factory=PriorSettings)
    method: MethodSettings = field(default_factory=MethodSettings)
    result: ResultSettings = field(default_factory=ResultSettings)
    checkpoint: CheckpointSettings = field(default_factory=CheckpointSettings)
