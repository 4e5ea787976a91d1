"""The keys of a case file, one class per table. `None` is a default that follows from the data or the method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import msgspec

from sonoshape.registry import KERNEL_CLASSES, domain_field, medium_field

MAX_RECEIVERS = 20_000
AIR, WATER = (331.0, 355.0), (1450.0, 1550.0)  # m/s: from 0 to 40 degrees Celsius; and from cold water to tissue
IN_LIQUID = 1350.0  # m/s: no gas carries sound so fast
SMALLEST, LARGEST = 1e-100, 1e100  # so that a square or a product of three stays finite


class Within(NamedTuple):
    """The bounds on a number that a user gives, or on an ascending [low, high]. A store is not held to them."""

    least: float
    most: float = math.inf


Range = tuple[float, float]
Positive = Annotated[float, Within(SMALLEST, LARGEST)]
PositiveRange = Annotated[Range, Within(SMALLEST, LARGEST)]
Times = Annotated[Range, Within(0, LARGEST)]
Convention = Literal["exp(-iwt)", "exp(+iwt)"]
Point = Annotated[tuple[float, ...], msgspec.Meta(min_length=2, max_length=3)]
Channel = int | str  # a number counted from 1, a name, or a run of numbers such as "1-8" or "1-512 by 32"

ESTIMATED_SPECTRA = ("smooth", "free")


@dataclass(frozen=True)
class DataSettings:
    file: str | tuple[str, ...] | None = None  # a table, a recording, or a recording's files in channel order
    time_convention: Convention = "exp(-iwt)"  # of every table of complex numbers in the case
    sheet: str | None = None  # of an .xlsx file
    decimal: Literal[".", ","] | None = None  # for tables whose numbers leave it open


@dataclass(frozen=True)
class RecordingSettings:
    """Times are in seconds from the first sample."""

    kind: Literal["transient", "steady"] | None = None
    variable: str | None = None  # in a MATLAB, HDF5 or .npz file
    layout: Literal["samples_by_channels", "channels_by_samples"] | None = None
    sample_rate: Positive | None = None  # Hz
    gate: Times | None = None
    window: Literal["tukey", "hann", "rectangular"] | None = None
    band: PositiveRange | None = None  # Hz
    frequencies: Annotated[int, Within(2, 4096)] | None = None  # how many, evenly spaced over the band
    start: float | None = None  # transient: when the source fired; None: to be estimated
    quiet: Times | None = None  # transient: a stretch of noise alone
    period: Positive | None = None  # transient: the pulse comes again after this time
    repeats: tuple[str, ...] | None = None  # transient: further takes, a file or pattern each
    lowest: Positive | None = None  # steady, Hz: levels cover the sound from here up, below the band too
    reference: Channel | None = None  # steady
    segment: Positive | None = None  # steady: the length of the pieces whose spectra are averaged
    averages: Annotated[float, Within(1, 10**12)] | None = None  # how many given cross-spectra are worth
    time_convention: Convention | None = None  # of given cross-spectra, as the mean of u_i conj(u_j)
    background: str | None = None  # steady: a file like the data's, measured without the source


@dataclass(frozen=True)
class Ring:
    radius: Positive
    count: Annotated[int, Within(1, MAX_RECEIVERS)]
    center: Point = (0.0, 0.0)
    start_deg: float = 0.0  # the first receiver's angle, from the x axis towards the y axis
    step_deg: float | None = None  # negative: clockwise


@dataclass(frozen=True)
class Line:
    first: Point
    last: Point
    count: Annotated[int, Within(2, MAX_RECEIVERS)]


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
    aperture: Positive | None = None  # m: each is a flat strip this wide, which averages the field over itself
    # Standard deviations of errors. None: inferred.
    position_tolerance: Annotated[float, Within(0, LARGEST)] | None = None  # m, of each coordinate
    pose_tolerance: Annotated[float, Within(0, LARGEST)] | None = None  # m, of the whole array, at its rim
    gain_tolerance_db: Annotated[float, Within(0, 100)] | None = None
    phase_tolerance_deg: Annotated[float, Within(0, 360)] | None = None
    clock_tolerance: Annotated[float, Within(0, LARGEST)] | None = None  # s, of each channel's time zero


TOLERANCES = tuple(key.name for key in fields(ReceiverSettings) if "_tolerance" in key.name)


@dataclass(frozen=True)
class Plane:
    point: Point
    normal: Point


@dataclass(frozen=True)
class Wall(Plane):
    factor: Annotated[float, Within(-1, 1)] = 1.0  # on the pressure


@dataclass(frozen=True)
class Layer(Plane):
    sound_speed: Positive  # on the side that the normal points to


@dataclass(frozen=True)
class Body:
    center: tuple[float, float]
    radius: Positive
    sound_speed: Positive


@dataclass(frozen=True)
class Attenuation:
    db_per_m: Annotated[float, Within(0, LARGEST)]
    at: Positive  # Hz
    power: Annotated[float, Within(0, 4)] = 1.0


@dataclass(frozen=True)
class MediumSettings:
    """The media change the transfer in this order."""

    sound_speed: Positive = 343.0
    kernel: Literal[*KERNEL_CLASSES] = "hankel"  # type: ignore[valid-type]
    sound_speed_range: PositiveRange | None = None
    flow: Point | None = medium_field("sonoshape.acoustics.media.flow:with_flow")  # m/s
    shear_layer: Plane | None = medium_field("sonoshape.acoustics.media.shear_layer:with_shear_layer")
    layers: tuple[Layer, ...] | None = medium_field("sonoshape.acoustics.media.layers:with_layers")
    body: Body | None = medium_field("sonoshape.acoustics.media.body:with_body")
    walls: tuple[Wall, ...] | None = medium_field("sonoshape.acoustics.media.walls:with_walls")
    attenuation: Attenuation | None = medium_field("sonoshape.acoustics.media.attenuation:with_attenuation")


@dataclass(frozen=True)
class DomainSettings:
    """One of a disk, a box and a polygon. `geometry.domains.domain_of` gives its shape."""

    radius: Positive | None = domain_field("sonoshape.geometry.domains:disk_of")
    center: tuple[float, float] = (0.0, 0.0)  # of the disk
    box: tuple[float, float, float, float] | None = domain_field("sonoshape.geometry.domains:box_of")
    polygon: tuple[tuple[float, float], ...] | None = domain_field("sonoshape.geometry.domains:polygon_of")
    nodes: Annotated[int, Within(20)] | None = None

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
    # Among the axes of the user's positions. A `Problem`'s positions are turned, so that its source is in z = 0.
    plane: Literal["xy", "xz", "yz"] | None = None
    dipole: Point | None = medium_field("sonoshape.acoustics.media.dipole:with_dipole")

    @property
    def has_background(self) -> bool:
        return any(self.value_ranges[0] if self.value_ranges else self.values[:1])


@dataclass(frozen=True)
class ScattererSettings:
    # In a `Problem`, it is None exactly when the data have no emitters.
    kind: Literal["penetrable", "soft"] | None = None


@dataclass(frozen=True)
class NoiseSettings:
    std: Positive | None = None
    relative: Positive | None = None
    covariance: str | None = None  # a file


@dataclass(frozen=True)
class PriorSettings:
    nu: Annotated[int, Within(1, 20)] | None = None
    length: Positive | None = None  # m
    variance: Positive = 1.0
    mean: float | None = None


@dataclass(frozen=True)
class MethodSettings:
    name: Literal["tempered", "algorithm1", "algorithm2"] = "tempered"
    effort: Literal["quick", "standard", "thorough"] = "standard"
    members: Annotated[int, Within(2)] | None = None
    iterations: Annotated[int, Within(1)] = 100
    stop: Literal["auto", "never"] = "auto"
    step: Annotated[float, Within(0)] = 0.1  # of the Hamilton-Jacobi prediction
    seed: Annotated[int, Within(0, 2**63 - 1)] = 0
    precision: Literal["float32", "float64"] = "float32"


@dataclass(frozen=True)
class Sector:
    name: str
    box: tuple[float, float, float, float]  # x from, x to, y from, y to


@dataclass(frozen=True)
class ResultSettings:
    pixels: Annotated[int, Within(512)] | None = None
    sectors: tuple[Sector, ...] | None = None  # whose levels are summed from the map of power


@dataclass(frozen=True)
class CheckpointSettings:
    every: Annotated[int, Within(1)] = 1
    keep: Annotated[int, Within(1)] = 2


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


MEDIA = {  # the keys that change the transfer, each with the name of its maker
    f"{table.name}.{key.name}": key.metadata["medium"]
    for table in fields(Settings)
    for key in fields(table.type)  # type: ignore[arg-type]
    if "medium" in key.metadata
}


def media_in(settings: Settings) -> dict[str, str]:
    return {key: maker for key, maker in MEDIA.items() if attrgetter(key)(settings)}


def reference_pressure(settings: Settings) -> float:
    """Pa: of levels in decibels."""
    return 1e-6 if settings.medium.sound_speed > IN_LIQUID else 2e-5


def to_dict(settings: Settings) -> dict[str, Any]:
    """Nested as in the case file, and fit for JSON. Keys that are `None` are left out, as is an empty [scatterer]."""
    return {name: table for name, table in _plain(settings).items() if table or name != "scatterer"}


def from_dict(tables: Mapping[str, Any]) -> Settings:
    """The inverse of `to_dict`; missing keys take their defaults. What a user wrote goes through `inputs.keys`."""
    return _constructed(msgspec.convert(_plain(tables), Settings, strict=False))


def table_class(annotation: Any) -> Any:
    """The class of the table that a key holds, or None for a plain value or a list."""
    options = () if get_origin(annotation) is tuple else (annotation, *get_args(annotation))
    return next((kind for kind in options if is_dataclass(kind)), None)


def _plain(value: Any) -> Any:
    if is_dataclass(value) or isinstance(value, Mapping):
        table = value if isinstance(value, Mapping) else vars(value)
        return {key: _plain(item) for key, item in table.items() if item is not None}
    value = value.tolist() if hasattr(value, "tolist") else value  # a method may fill a default in with NumPy's types
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def _constructed(value: Any) -> Any:
    """msgspec bypasses `__init__`, and so leaves the defaults out of `vars`."""
    if not is_dataclass(value):
        return tuple(map(_constructed, value)) if isinstance(value, tuple) else value
    return replace(value, **{key.name: _constructed(getattr(value, key.name)) for key in fields(value)})  # type: ignore[type-var]
