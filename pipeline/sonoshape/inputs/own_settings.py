"""The settings that follow from what a file says about itself, unless the case overrules it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.axes import turned
from sonoshape.inputs.axes import PLANES, flat_axes, plane_of
from sonoshape.inputs.files import Context
from sonoshape.inputs.formats.setup import Setup
from sonoshape.inputs.keys import with_overrides
from sonoshape.inputs.rules import shown, value_at
from sonoshape.settings import DOMAINS, Settings

CLEARANCE = 0.02  # of a field of view's width: between the receivers and the domain that is cut from it


def with_own_settings(settings: Settings, setup: Setup | None, positions: Array, context: Context) -> Settings:
    """`positions` are those in use, as the user gave them."""
    keys = own_keys(setup, positions, settings, context.stated, context) if setup else {}
    if setup and (used := [f"{key} = {shown(value)}" for key, value in keys.items() if _differs(settings, key, value)]):
        message = f"Taken from {setup.source}: {', '.join(used)}. Set such a key in the case to overrule it."
        context.warn(message, code="from-file", key=used[0].split()[0])
    # The images of a kernel of the user's own are meant for the axes as they are.
    if not {"source.plane", "kernel"} & {*context.stated, *keys} and (plane := plane_of(positions)):
        keys["source.plane"] = plane
        context.guessed.add("source.plane")
    if "medium.sound_speed" not in {*context.stated, *keys}:
        context.guessed.add("medium.sound_speed")
    if not (context.stated | set(keys)) & set(DOMAINS):
        message = "domain.radius is missing, and the data give no field of view. Add it under [domain]."
        raise InputError(message, code="missing-key", key="domain.radius")
    return with_overrides(settings, keys) if keys else settings


def own_keys(
    setup: Setup, positions: Array, settings: Settings, stated: Collection[str], context: Context
) -> dict[str, Any]:
    """Those that are not among the `stated` ones."""
    keys = _speed(setup, settings, stated, context) | _place(setup, positions, settings, stated, context)
    own_speed = {} if "medium.sound_speed" in stated else keys
    keys |= _flow(setup, own_speed.get("medium.sound_speed", settings.medium.sound_speed), stated, context)
    for key in [key for key in keys if key in stated and key not in DOMAINS and _differs(settings, key, keys[key])]:
        message = (
            f"{setup.source} gives {key} = {shown(keys[key])}, but the case's {shown(value_at(settings, key))} is used."
        )
        context.warn(message, code="file-overruled", key=key)
    taken = {*stated, *(DOMAINS if set(stated) & set(DOMAINS) else ())}
    return {key: value for key, value in keys.items() if key not in taken}


def _flow(setup: Setup, speed: float, stated: Collection[str], context: Context) -> dict[str, Any]:
    """A file has no word for where a jet ends, and a kernel of the user's own takes no flow."""
    if setup.mach is None:
        return {}
    said, code = f"{setup.source} was measured in a flow of Mach {np.linalg.norm(setup.mach):.2g}", "flow"
    if "kernel" in stated:
        context.warn(f"{said}, which shifts the source unless your kernel allows for it.", code=code)
        return {}
    if not any(key.startswith(("medium.flow", "medium.shear_layer")) for key in stated):
        if setup.flow_type.lower().startswith(("uniform", "closed")) or not setup.flow_type:
            message, code = f"{said}, which is taken to be uniform.", "from-file"
        else:
            message = f"{said}, of the type {shown(setup.flow_type)}, but it is modelled as uniform."
        context.warn(f"{message} For an open jet, set medium.shear_layer.", code=code, key="medium.shear_layer")
    return {"medium.flow": [float(f"{part:.7g}") for part in setup.mach * speed]}


def _differs(settings: Settings, key: str, value: Any) -> bool:
    if key == "receivers.offset":
        return not np.allclose([*(settings.receivers.offset or (0, 0)), 0][:3], value, rtol=1e-6)
    if key == "medium.flow":
        return not np.allclose([*(settings.medium.flow or (0, 0)), 0][:3], value, rtol=1e-3)
    return (settings.source.plane or "xy" if key == "source.plane" else value_at(settings, key)) != value


def _speed(setup: Setup, settings: Settings, stated: Collection[str], context: Context) -> dict[str, Any]:
    if not setup.speeds:
        return {}
    low, high, allowed = setup.speeds[0], setup.speeds[-1], settings.medium.sound_speed_range
    if allowed is None and high > 1.001 * low and "medium.sound_speed" not in stated:
        message = f"{setup.source} gives sound speeds from {low:g} to {high:g} m/s, and their middle is used."
        context.warn(f"{message} Set medium.sound_speed.", code="speeds-differ", key="medium.sound_speed")
    return {"medium.sound_speed": float(np.clip((low + high) / 2, *allowed or (low, high)))}


def _place(
    setup: Setup, positions: Array, settings: Settings, stated: Collection[str], context: Context
) -> dict[str, Any]:
    """The source's plane, the offset that brings it to the origin, and the domain."""
    if setup.bounds is None:
        return {}
    # Of a solid box, the slice that the array lies in or faces; of a point or a line, such a plane through it.
    sizes, flat = np.ptp(setup.bounds, axis=0), flat_axes(positions)
    axis = min(flat_axes(setup.bounds) or flat or [2], key=lambda axis: (axis not in flat, sizes[axis], -axis))
    (low, high), own = setup.bounds[:, axis], float(np.median(positions[:, axis]))
    is_inside = axis in flat and low <= own <= high
    offset = -np.eye(3)[axis] * float(f"{own if is_inside else (low + high) / 2:.7g}") + 0.0
    if settings.source.plane not in (None, PLANES[axis]):
        return {"source.plane": PLANES[axis]}
    if not (is_inside or axis in flat_axes(setup.bounds) or "receivers.offset" in stated):
        message = f"{setup.source} puts the sources between {'xyz'[axis]} = {low:g} and {high:g}, and the plane in the "
        context.warn(
            message + "middle is taken. Set receivers.offset to choose.", code="plane-guessed", key="receivers.offset"
        )
    shift = np.array([*(settings.receivers.offset or offset), 0][:3])
    box = _clear_box(turned(setup.bounds + shift, PLANES[axis])[:, :2], turned(positions + shift, PLANES[axis]))
    return {"source.plane": PLANES[axis], "receivers.offset": offset.tolist()} | ({"domain.box": box} if box else {})


def _clear_box(corners: Array, positions: Array) -> list[float] | None:
    """Less the side on which receivers lie within it. None if they take up most of it."""
    gap = CLEARANCE * np.ptp(corners, axis=0).max()
    within = ((positions[:, :2] > corners[0] - gap) & (positions[:, :2] < corners[1] + gap)).all(1)
    near = within & (np.abs(positions[:, 2]) < gap)
    options = [corners.copy() for _ in range(4)]
    for axis in (0, 1) if near.any() else ():
        options[axis][0, axis] = positions[near, axis].max() + gap
        options[2 + axis][1, axis] = positions[near, axis].min() - gap
    shares = [np.prod(np.maximum(option[1] - option[0], 0)) for option in options]
    if max(shares) <= np.prod(np.ptp(corners, axis=0)) / 2:
        return None
    return [float(f"{end:.7g}") for end in options[int(np.argmax(shares))].T.ravel()]
