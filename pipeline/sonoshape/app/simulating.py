"""Simulated data from Python."""

import json
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sonoshape.app.given import File
from sonoshape.app.simulation import Simulation, simulated
from sonoshape.inputs.kernel import Kernel


def simulate(
    shape: File | ArrayLike | Sequence[ArrayLike],
    *,
    receivers: int | File | ArrayLike | None = None,
    band: Sequence[float] = (50.0, 10_000.0),
    frequencies: int | ArrayLike = 64,
    noise: float | None = None,
    relative_noise: float | None = None,
    repeats: int = 1,
    kernel: Literal["hankel", "point"] | Kernel = "hankel",
    sound_speed: float = 343.0,
    center: Sequence[float] = (1.0, 1.0),
    radius: float = 2.0,
    seed: int = 0,
    scene: str | Sequence[str] = (),
    seconds: float | None = None,
    out: File | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Return `pressure (frequency, receiver)` from a known shape, with the settings that `run` needs attached.

    The field is an integral over the shape's outline, so it shares no mesh with the inversion.

    Args:
        shape: A name such as "single", "two" or "taichi", a file of outlines, or polygons (corner, 2) in metres.
        receivers: How many, on a ring; or their positions, as a file or an array (receiver, 2 or 3) in metres.
            The default is the paper's 24 on a square.
        band: The lowest and the highest frequency in Hz, when `frequencies` is a count.
        frequencies: How many, in equal ratios over the band; or the frequencies themselves, in Hz.
        noise: The standard deviation of the real and of the imaginary part. The default is about 1% of the signal
            at its strongest frequency.
        relative_noise: Instead, a share of the signal at each frequency.
        repeats: Recordings, each with its own noise. More than one adds the dimension `repeat`.
        kernel: "hankel", "point" or your own. Give your own to `run` as well.
        sound_speed: In m/s.
        center: Of the domain, in metres.
        radius: Of the domain, in metres. A named shape is scaled to it.
        seed: Of the noise, and of the size of each trouble.
        scene: Troubles outside the paper's model, by name. Of the source: "unequal", "fading", "one-mode", "phased",
            "plate". Of the array: "mismatch", "tilted", "ring-pose", "wide-elements". Of the room: "intruder", "echo".
            With "steady", "machines", "leak" or "weak", the data are a `recording (sample, receiver)` of noise over
            the band, and its `sample_rate`.
        seconds: The length of such a recording. The default gives about 200 averages.
        out: A folder in which to write the data, case.toml and truth.json as well.
        overwrite: Replace those files if they exist.
    """
    simulation = simulated(
        shape,
        out,
        overwrite,
        receivers=receivers,
        band=band,
        frequencies=frequencies,
        noise=noise,
        relative_noise=relative_noise,
        repeats=repeats,
        kernel=kernel,
        sound_speed=sound_speed,
        center=center,
        radius=radius,
        seed=seed,
        scene=scene,
        seconds=seconds,
    )
    return dataset_of(simulation)


def dataset_of(simulation: Simulation) -> xr.Dataset:
    pressure, receivers, sound = simulation.pressure, simulation.receivers, simulation.sound
    attributes = {"sonoshape_settings": json.dumps(simulation.tables)}
    places = {axis: ("receiver", receivers.positions[:, i], {"units": "m"}) for i, axis in enumerate("xyz")}
    channels = {"receiver": list(receivers.names), **places}
    if sound is not None:
        recording = ("sample", "receiver"), sound.samples, {"units": "Pa"}
        return xr.Dataset({"recording": recording, "sample_rate": float(sound.rate)}, channels, attributes)
    data = xr.Dataset(
        {"pressure": (("repeat", "frequency", "receiver"), pressure, {"long_name": "pressure under exp(-iwt)"})},
        {
            "repeat": np.arange(1, len(pressure) + 1),
            "frequency": ("frequency", simulation.frequencies, {"units": "Hz"}),
            **channels,
        },
        attributes,
    )
    data["pressure"].attrs.update(attributes)
    return data if len(pressure) > 1 else data.isel(repeat=0, drop=True)
