"""From a user's choices to a simulated measurement."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sonoshape.acoustics.transfer import Transfer
from sonoshape.app.given import File, checked, warn
from sonoshape.app.simulated_files import FILES, SOUND_FILES, Simulation, write_case
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.domains import domain_of
from sonoshape.geometry.shapes import Shape
from sonoshape.inputs.files import Context, existing
from sonoshape.inputs.geometry import check_receivers, check_scale
from sonoshape.inputs.kernel import Kernel, paths_of
from sonoshape.inputs.keys import check_key, flattened, overridden, settings_from
from sonoshape.inputs.receivers import Receivers, given_receivers, points_table, read_receivers, receivers_in
from sonoshape.inputs.shapes import read_shape
from sonoshape.presentation.files import require_free
from sonoshape.problem import Measurement
from sonoshape.provenance import input_files
from sonoshape.settings import MEDIA, DomainSettings, Settings, to_dict
from sonoshape.simulator.plain import check_choices, noisy, simulate

MOST_VALUES = 5_000_000
USUAL_EMITTERS, MOST_EMITTERS = 8, 1000
RING = 1.5  # the receivers' and emitters' distance from the centre, in radii of the domain
DEFAULT_NOISE = 0.01  # of the signal at its strongest frequency


@dataclass(frozen=True, eq=False, kw_only=True)
class Choices:
    """The arguments of `sonoshape.simulate`, which describes them, as yet unchecked. The defaults are the paper's."""

    receivers: Any = None
    band: Sequence[float] = (50.0, 10_000.0)
    frequencies: Any = 64
    noise: float | None = None
    relative_noise: float | None = None
    repeats: int = 1
    kernel: Literal["hankel", "point"] | Kernel = "hankel"
    sound_speed: float = 343.0
    settings: Mapping[str, Any] | None = None
    center: Sequence[float] = (1.0, 1.0)
    radius: float = 2.0
    seed: int = 0
    scene: str | Sequence[str] = ()
    seconds: float | None = None
    scatterer: Literal["penetrable", "soft"] | None = None
    emitters: Any = None
    pulse_echo: bool = False


def simulated(shape: Any, out: File | None, overwrite: bool, choices: Choices) -> Simulation:
    """With its warnings given, and its files written if there is a folder for them."""
    if out is not None:
        inputs = input_files([shape, choices.receivers, choices.emitters])
        files = SOUND_FILES if is_steady(names_in(choices.scene)) else FILES
        require_free([Path(out, name) for name in files], overwrite, inputs=inputs)
    simulation = simulation_of(shape, choices)
    for warning in simulation.warnings:
        warn(warning)
    if out is not None:
        write_case(simulation, Path(out))
    return simulation


def simulation_of(shape: Any, choices: Choices) -> Simulation:
    kernel, noise, relative_noise, repeats = choices.kernel, choices.noise, choices.relative_noise, choices.repeats
    _check_scatterer(choices)
    tables: dict[str, Any] = {
        "medium": {"sound_speed": choices.sound_speed, "kernel": kernel if isinstance(kernel, str) else "hankel"},
        "domain": {"center": choices.center, "radius": choices.radius},
    }
    tables = overridden(tables | {"method": {"seed": choices.seed}}, _surroundings(choices))
    settings, context = settings_from(tables), Context(Path(), None)
    tables = {"medium": to_dict(settings)["medium"]}
    tables["domain"] = {"center": settings.domain.center, "radius": settings.domain.radius}
    source, places = shape_of(shape, settings.domain), receivers_of(choices.receivers, settings, context)
    emitters = emitters_of(choices, places, settings, context)
    hertz = frequencies_of(choices.frequencies, choices.band)
    views = 1 if emitters is None or choices.pulse_echo else len(emitters)
    if not isinstance(repeats, Integral) or repeats * len(hertz) * views * len(places) > MOST_VALUES:
        raise InputError(
            f"Give a whole number of repeats, for at most {MOST_VALUES:,} values in all.", code="bad-argument"
        )
    transfer = transfer_of(kernel, places, hertz, settings)
    domain = domain_of(settings.domain)
    check_choices(source, domain.center, domain.radius, noise, relative_noise, repeats, settings.method.seed)
    tables["source"], names, truth = {"values": values_of(source)}, names_in(choices.scene), {}
    tables["source"] |= {"dipole": settings.source.dipole} if settings.source.dipole else {}
    _check_scene(names, tables["source"]["values"], kernel, noise, repeats, choices.seconds)
    if emitters is not None:
        tables["scatterer"] = {"kind": choices.scatterer}
        source, exact = _scattered(choices, source, emitters, places, hertz, settings, context)
    elif names:
        from sonoshape.app.scenes import staged  # slow to import

        made = staged(names, source, places.positions, hertz, settings, choices.seconds, relative_noise)
        tables |= {name: tables.get(name, {}) | table for name, table in made.tables.items()}
        if made.field is None:
            return Simulation(source, places, hertz, np.empty(0), tables, context.warnings, made.sound, made.truth)
        exact, truth = made.field, made.truth
    else:
        exact = simulate(source, transfer)[0][0]
    flat = exact.reshape(len(hertz), -1)
    if noise is None and relative_noise is None:
        noise = float(f"{DEFAULT_NOISE * noisy(flat, None, 1.0, 1, 0)[1].max():.1g}")
    pressure = noisy(flat, noise, relative_noise, repeats, settings.method.seed)[0].reshape(-1, *exact.shape)
    tables["noise"] = {key: float(level) for key, level in (("std", noise), ("relative", relative_noise)) if level}
    return Simulation(source, places, hertz, pressure, tables, context.warnings, truth=truth, emitters=emitters)


def _surroundings(choices: Choices) -> dict[str, Any]:
    given = flattened(checked(choices.settings))
    for key in given:
        check_key(key)
        if ".".join(key.split(".")[:2]) not in MEDIA:
            raise InputError(
                f"simulate takes only {', '.join(MEDIA)} as settings, and not {key}.", code="bad-argument", key=key
            )
    _refuse({"A scatterer lies in a uniform medium. Leave out the settings.": choices.scatterer and given})
    return given


def _check_scatterer(choices: Choices) -> None:
    kind, emitters, echo = choices.scatterer, choices.emitters is not None, choices.pulse_echo
    faults = {
        f'scatterer must be "penetrable" or "soft", not {kind!r}.': kind not in (None, "penetrable", "soft"),
        'Emitters and pulse-echo are for a scatterer. Give its kind, "penetrable" or "soft".': not kind
        and (emitters or echo),
        "In pulse-echo each receiver is its own emitter. Leave out the emitters.": emitters and echo,
        'A scatterer is two-dimensional, and needs the kernel "hankel".': kind and choices.kernel != "hankel",
        "A scatterer takes no scene and no seconds. Leave them out.": kind
        and (names_in(choices.scene) or choices.seconds is not None),
    }
    _refuse(faults)


def _scattered(
    choices: Choices,
    shape: Shape,
    emitters: Receivers,
    receivers: Receivers,
    hertz: Array,
    settings: Settings,
    context: Context,
) -> tuple[Shape, Array]:
    """The shape as sound meets it, and its field (frequency, emitter, receiver), or (frequency, receiver) of echoes."""
    from sonoshape.simulator.scatterer import filled, scattered_field  # slow to import

    contrasts: list[float] | None = values_of(shape)
    if choices.scatterer == "soft":
        message = (
            "A soft scatterer has no contrast: its shape needs the value 1 throughout. Separate outlines that overlap."
        )
        _refuse({message: contrasts != [0, 1]})
        contrasts, (shape, had_holes) = None, filled(shape)
        if had_holes:
            context.warn(
                "No sound reaches a hole in a soft scatterer, so the shape's holes were filled.", code="holes-filled"
            )
    places = emitters.positions[:, :2], receivers.positions[:, :2]
    exact = scattered_field(shape, contrasts, hertz, settings.medium.sound_speed, *places)
    return shape, np.diagonal(exact, axis1=1, axis2=2) if choices.pulse_echo else exact


def names_in(scene: Any) -> tuple[str, ...]:
    names = (scene,) if isinstance(scene, str) else scene
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError('scene must be a name, such as "echo", or a list of names.', code="bad-argument")
    return tuple(names)


def is_steady(names: Sequence[str]) -> bool:
    if not names:
        return False
    from sonoshape.simulator.troubles import STEADY  # slow to import

    return bool(STEADY & set(names))


def _check_scene(
    names: Sequence[str], values: list[float], kernel: Any, noise: float | None, repeats: int, seconds: float | None
) -> None:
    steady = is_steady(names)
    faults = {
        'seconds is for a steady sound. Add a scene such as "steady", or leave it out.': seconds is not None
        and not steady,
        "A steady sound is one recording, whose noise is relative. Leave out noise and repeats.": steady
        and (noise is not None or repeats != 1),
        'A scene needs the kernel "hankel" or "point".': names and not isinstance(kernel, str),
        "A scene needs a shape whose value is 1 throughout. Separate outlines that overlap.": names
        and values != [0, 1],
    }
    _refuse(faults)


def _refuse(faults: dict[str, Any]) -> None:
    for message, applies in faults.items():
        if applies:
            raise InputError(message, code="bad-argument")


def shape_of(shape: Any, domain: DomainSettings) -> Shape:
    if isinstance(shape, Shape):
        return shape
    if isinstance(shape, str | os.PathLike):
        return read_shape(shape, domain)
    try:
        several = np.ndim(shape[0][0]) > 0
        outlines = [np.asarray(outline, float) for outline in (shape if several else [shape])]
    except (TypeError, ValueError, LookupError):
        outlines = []
    if not outlines or any(o.ndim != 2 or o.shape[1] != 2 or len(o) < 3 or not np.isfinite(o).all() for o in outlines):
        raise InputError(
            "shape must be a name, a file, or arrays (corner, 2) of at least 3 finite corners each.",
            code="bad-argument",
        )
    return Shape(outlines, [1.0] * len(outlines))


def receivers_of(receivers: Any, settings: Settings, context: Context, name: str = "receivers") -> Receivers:
    domain = domain_of(settings.domain)
    if isinstance(receivers, str | os.PathLike):
        return read_receivers(existing(Path(receivers)), settings.receivers, context)
    if isinstance(receivers, Integral):
        ring = {"count": receivers, "radius": RING * domain.radius, "center": domain.center}
        found = given_receivers(
            settings_from({"domain": vars(settings.domain), "receivers": {"ring": ring}}).receivers, context
        )
        assert found is not None
        return found
    if receivers is None:
        side = 1j * np.arange(-3, 3) / 3 + 1  # of a square: the paper has 24 receivers on its edge
        square = RING * domain.radius * np.concatenate([side, 1j * side, -side, -1j * side]) + complex(*domain.center)
        receivers = np.stack([square.real, square.imag], -1)
    return receivers_in(points_table(name, numbers_in(receivers, name), context), "m")


def emitters_of(choices: Choices, receivers: Receivers, settings: Settings, context: Context) -> Receivers | None:
    if choices.scatterer is None:
        return None
    given = USUAL_EMITTERS if choices.emitters is None else choices.emitters
    _check_emitter_count(given if isinstance(given, Integral) else 1)
    emitters = receivers if choices.pulse_echo else receivers_of(given, settings, context, "emitters")
    _check_emitter_count(len(emitters))
    for label, places in (("receiver", receivers), ("emitter", emitters)):
        message = f"A scatterer is two-dimensional, so each {label} needs z = 0."
        _refuse({message: places.positions[:, 2].any()})
        check_receivers(places, settings, label)
    return emitters


def _check_emitter_count(count: Any) -> None:
    _refuse({f"There are {count} emitters. Give 1 to {MOST_EMITTERS:,}.": not 1 <= count <= MOST_EMITTERS})


def frequencies_of(frequencies: Any, band: Sequence[float]) -> Array:
    if isinstance(frequencies, Integral):
        ends = numbers_in(band, "band")
        if ends.shape != (2,) or not 0 < ends[0] <= ends[1]:
            raise InputError(
                f"The band is {ends.tolist()}. Give two frequencies in Hz above 0, the lower first.",
                code="bad-argument",
            )
        if not 1 <= int(frequencies) <= MOST_VALUES:
            raise InputError(
                f"frequencies is {frequencies}. Give a count from 1 to {MOST_VALUES:,}.", code="bad-argument"
            )
        return np.unique(np.geomspace(ends[0], ends[1], int(frequencies)))
    hertz = np.unique(numbers_in(frequencies, "frequencies"))
    if not len(hertz) or hertz[0] <= 0:
        raise InputError(
            "frequencies must be a count, or an array of frequencies in Hz, all above 0.", code="bad-argument"
        )
    return hertz


def numbers_in(given: Any, name: str) -> Array:
    try:
        return np.asarray_chkfinite(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold finite numbers only.", code="bad-argument") from None


def transfer_of(kernel: str | Kernel, receivers: Receivers, frequencies: Array, settings: Settings) -> Transfer:
    none = np.empty(0, int)
    check_scale(Measurement(frequencies, receivers.positions, receivers.names, none, none, none, none), settings)
    if isinstance(kernel, str):
        check_receivers(receivers, settings)
    own = None if isinstance(kernel, str) else paths_of(kernel, receivers, frequencies, settings)
    return Transfer.at(settings, frequencies, receivers.positions, own)


def values_of(shape: Shape) -> list[float]:
    """0, then the other values that the source takes. Each outline is sampled by itself, so that none is too small."""
    shares = np.random.default_rng(0).random((4000, 2))
    points = np.concatenate([outline.min(0) + shares * np.ptp(outline, axis=0) for outline in shape.outlines])
    source = shape.source_at(points)
    values = {float(f"{value:.12g}") for value in np.unique(source) if abs(value) > 1e-12 * np.abs(shape.jumps).max()}
    if not values:
        raise InputError("The shape has no area. Check its outlines.", code="bad-argument")
    return [0.0, *sorted(values)]
