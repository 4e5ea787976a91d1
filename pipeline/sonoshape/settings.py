"""The keys of a case file, one class per table. `None` is a default that follows from the data or the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Annotated, Any, Literal, get_args

import msgspec

from sonoshape.registry import KERNEL_CLASSES, domain_field

Range = tuple[float, float]
Point = Annotated[tuple[float, ...], msgspec.Meta(min_length=2, max_length=3)]
Channel = int | str  # a number counted from 1, a name, or a run of numbers such as "1-8" or "1-512 by 32"

ESTIMATED_SPECTRA = ("smooth", "free")


@dataclass(frozen=True)
class DataSettings:
    file: str | tuple[str, ...] | None = None  # a table, a recording, or a recording's files in channel order
    time_convention: Literal["exp(-iwt)", "exp(+iwt)"] = "exp(-iwt)"  # of every table of complex numbers in the case
    sheet: str | None = None  # of an .xlsx file
    decimal: Literal[".", ","] | None = None  # for tables whose numbers leave it open


@dataclass(frozen=True)
class RecordingSettings:
    """Times are in seconds from the first sample."""

    kind: Literal["transient", "steady"] | None = None
    variable: str | None = None  # in a MATLAB, HDF5 or .npz file
    layout: Literal["samples_by_channels", "channels_by_samples"] | None = None
    sample_rate: float | None = None  # Hz
    gate: Range | None = None
    window: Literal["tukey", "hann", "rectangular"] | None = None
    band: Range | None = None  # Hz
    frequencies: int | None = None  # how many, evenly spaced over the band
    start: float | None = None  # transient: when the source fired; None: to be estimated
    quiet: Range | None = None  # transient: a stretch of noise alone
    period: float | None = None  # transient: the pulse comes again after this time
    repeats: tuple[str, ...] | None = None  # transient: further takes, a file or pattern each
    reference: Channel | None = None  # steady
    segment: float | None = None  # steady: the length of the pieces whose spectra are averaged
    averages: float | None = None  # of given cross-spectra: how many independent ones they are worth


@dataclass(frozen=True)
class Ring:
    radius: float
    count: int
    center: Point = (0.0, 0.0)
    start_deg: float = 0.0  # the first receiver's angle, from the x axis towards the y axis
    step_deg: float | None = None  # negative: clockwise


@dataclass(frozen=True)
class Line:
    first: Point
    last: Point
    count: int


@dataclass(frozen=True)
class Grid:
    x: Range  # of the first and the last column; x runs fastest
    y: Range
    count: tuple[int, int]
    z: float = 0.0


@dataclass(frozen=True)
class ReceiverSettings:
    file: str | None = None
    ring: Ring | None = None
    line: Line | None = None
    grid: Grid | None = None
    unit: Literal["m", "cm", "mm", "um", "in", "ft"] | None = None  # of positions that state none, data.file's too
    offset: Point | None = None  # m, added to every position
    use: tuple[Channel, ...] | None = None
    drop: tuple[Channel, ...] | None = None
    calibration: float | tuple[float, ...] | str | None = None  # one factor, one per channel, or a file
    aperture: float | None = None  # m: each is a flat strip this wide, which averages the field over itself
    position_tolerance: float | None = None  # m: the standard deviation of each coordinate's error; None: inferred
    pose_tolerance: float | None = None  # m: the same for the array as a whole, at its outermost receiver
    gain_tolerance_db: float | None = None
    phase_tolerance_deg: float | None = None


@dataclass(frozen=True)
class MediumSettings:
    sound_speed: float = 343.0
    kernel: Literal[*KERNEL_CLASSES] = "hankel"  # type: ignore[valid-type]
    sound_speed_range: Range | None = None


@dataclass(frozen=True)
class DomainSettings:
    """One of a disk, a box and a polygon. `geometry.domains.domain_of` gives its shape."""

    radius: float | None = domain_field("sonoshape.geometry.domains:disk_of")
    center: tuple[float, float] = (0.0, 0.0)  # of the disk
    box: tuple[float, float, float, float] | None = domain_field("sonoshape.geometry.domains:box_of")
    polygon: tuple[tuple[float, float], ...] | None = domain_field("sonoshape.geometry.domains:polygon_of")
    nodes: int | None = None

    @property
    def key(self) -> str:
        """The setting that gives the domain's size."""
        return next((key for key in DOMAINS if getattr(self, key.removeprefix("domain.")) is not None), "domain.radius")


DOMAINS = {f"domain.{key.name}": key.metadata["maker"] for key in fields(DomainSettings) if key.metadata}


@dataclass(frozen=True)
class SourceSettings:
    values: tuple[float, ...] = (0.0, 1.0)  # the first is the background
    spectrum: str | None = None  # a file, "flat" (A = 1), or one of ESTIMATED_SPECTRA
    thresholds: tuple[float, ...] | None = None  # the paper's algorithms: ascending, one fewer than values
    value_ranges: tuple[Range, ...] | None = None  # one per value; equal ends fix it
    amplitude: Literal["auto", "uniform", "by-part", "varying"] = "auto"
    coherence: Literal["auto", "coherent", "independent"] = "auto"  # of steady sounds and cross-spectra


@dataclass(frozen=True)
class ScattererSettings:
    # In a `Problem`, it is None exactly when the data have no emitters.
    kind: Literal["penetrable", "soft"] | None = None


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
    recording: RecordingSettings = field(default_factory=RecordingSettings)
    receivers: ReceiverSettings = field(default_factory=ReceiverSettings)
    scatterer: ScattererSettings = field(default_factory=ScattererSettings)


def to_dict(settings: Settings) -> dict[str, Any]:
    """Nested as in the case file, and fit for JSON. Keys that are `None` are left out, as is an empty [scatterer]."""
    return {name: table for name, table in _plain(settings).items() if table or name != "scatterer"}


def from_dict(tables: Mapping[str, Any]) -> Settings:
    """The inverse of `to_dict`; missing keys take their defaults. What a user wrote goes through `inputs.keys`."""
    return _constructed(msgspec.convert(_plain(tables), Settings, strict=False))


def table_class(annotation: Any) -> Any:
    """The class of the table that a key holds, or None for a plain value."""
    return next((kind for kind in (annotation, *get_args(annotation)) if is_dataclass(kind)), None)


def _plain(value: Any) -> Any:
    if is_dataclass(value) or isinstance(value, Mapping):
        table = value if isinstance(value, Mapping) else vars(value)
        return {key: _plain(item) for key, item in table.items() if item is not None}
    value = value.tolist() if hasattr(value, "tolist") else value  # a method may fill a default in with NumPy's types
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def _constructed(value: Any) -> Any:
    """msgspec bypasses `__init__`, and so leaves the defaults out of `vars`."""
    if not is_dataclass(value):
        return value
    return replace(value, **{key.name: _constructed(getattr(value, key.name)) for key in fields(value)})  # type: ignore[type-var]
