"""Impulse responses in the SOFA format (AES69): (measurement, receiver, sample), with the listener's pose."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.files import check_size
from sonoshape.inputs.formats import hdf5
from sonoshape.inputs.formats.clocks import Clock
from sonoshape.inputs.formats.positions import Points
from sonoshape.inputs.formats.shots import chosen_shot
from sonoshape.inputs.formats.stored import IN_BLOCKS, MAX_LOADED_BYTES, Channel, Request, Stored
from sonoshape.inputs.rules import refuse_keys

DATA = "Data.IR"


def read(path: Path, request: Request) -> Stored:
    refuse_keys(request.settings, f"{path} is a SOFA file", ["layout"])
    with hdf5.opened(path, "a SOFA file") as file, np.errstate(all="ignore"):
        _check_kind(path, file)
        count, receivers = file[DATA].shape[:2]
        places = _places(file, count, receivers)
        taken = _measurements(path, file, places, request)
        delays = _delays(file, count, receivers)
        check_size(path, 8 * file[DATA].size // count * len(delays[taken]), MAX_LOADED_BYTES, IN_BLOCKS)
        responses = np.asarray(file[DATA][taken], float).reshape(-1, file[DATA].shape[2])
        samples = _delayed(path, responses.T, delays[taken].ravel())
        rates = np.unique(_whole(file, "Data.SamplingRate", []))
    points = None if places is None else Points(f"{path}: ReceiverPosition", places[taken].reshape(-1, 3), "m")
    clock = Clock(float(rates[0]) if len(rates) == 1 else None)
    return replace(Stored.of(str(path), samples, [Channel()] * samples.shape[1], clock), points=points)


def _check_kind(path: Path, file: Any) -> None:
    if DATA not in file:
        cause = f"of the type {hdf5.text_of(file, 'DataType') or 'unknown'}, without impulse responses"
    elif file[DATA].ndim < 3 or math.prod(file[DATA].shape[3:]) != 1:
        cause = f"whose {DATA} has the shape {file[DATA].shape}, and not that of one emitter"
    elif "ReceiverPosition" in file and "harmonics" in hdf5.text_of(file["ReceiverPosition"], "Type"):
        cause = "whose channels are spherical harmonics, and not microphones"
    else:
        return
    raise InputError(
        f"{path} is a SOFA file {cause}. Give one of the type FIR, with a response for each microphone.",
        code="unread-format",
    )


def _measurements(path: Path, file: Any, places: Array | None, request: Request) -> slice:
    """All, where an array was moved around one source. Otherwise they are of different sources, or repeats."""
    count, receivers = file[DATA].shape[:2]
    moved = places is not None and bool(np.ptp(places, axis=0).any())
    scanned = moved and not np.ptp(_cartesian(file, "SourcePosition", [0.0, 0, 0]), axis=0).any()
    if request.settings.variable is None and (scanned or (receivers == 1 and request.expected == count)):
        return slice(None)
    (index,) = chosen_shot(str(path), DATA, {"measurement(s)": count}, request)
    return slice(index, index + 1)


def _whole(file: Any, name: str, default: list[float]) -> Array:
    return np.asarray(file[name][()] if name in file else default, float)


def _delays(file: Any, count: int, receivers: int) -> Array:
    """(measurement, receiver), in samples."""
    delays = _whole(file, "Data.Delay", [0.0])
    return np.broadcast_to(delays.reshape(-1, receivers) if delays.any() else 0.0, (count, receivers))


def _cartesian(file: Any, name: str, default: list[float], typed: str | None = None) -> Array:
    """With the coordinates along the last axis. Spherical ones are azimuth and elevation in degrees, and radius."""
    values = np.moveaxis(np.atleast_2d(_whole(file, name, default)), 1, -1)
    if name not in file or hdf5.text_of(file.get(typed or name, file[name]), "Type").lower() != "spherical":
        return values
    azimuth, elevation = np.radians(values[..., 0]), np.radians(values[..., 1])
    direction = [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    return values[..., 2:] * np.stack(direction, -1)


def _places(file: Any, count: int, receivers: int) -> Array | None:
    """(measurement, receiver, 3) in the room. The file gives them in the frame of the listener, who looks along x."""
    if "ReceiverPosition" not in file or len(local := _cartesian(file, "ReceiverPosition", [])) != receivers:
        return None
    local = local.reshape(receivers, -1, 3).swapaxes(0, 1)
    view = _cartesian(file, "ListenerView", [1.0, 0, 0])
    left = np.cross(_cartesian(file, "ListenerUp", [0.0, 0, 1], typed="ListenerView"), view)
    frame = np.stack(np.broadcast_arrays(view, left, np.cross(view, left)), 1)
    turned = local @ (frame / np.linalg.norm(frame, axis=2, keepdims=True))
    places = _cartesian(file, "ListenerPosition", [0.0, 0, 0])[:, None] + turned
    return np.broadcast_to(places.round(12), (count, receivers, 3))


def _delayed(path: Path, samples: Array, delays: Array) -> Array:
    """With each channel's delay against the earliest put back, which the file keeps apart from the response."""
    if not (delays := delays - delays.min()).any():
        return samples
    length = len(samples) + math.ceil(delays.max())
    check_size(f"{path}, with its Data.Delay,", 32 * length * len(delays), MAX_LOADED_BYTES, "Check that variable.")
    turns = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(2 * length), delays))
    return np.fft.irfft(np.fft.rfft(samples, 2 * length, axis=0) * turns, axis=0)[:length]
