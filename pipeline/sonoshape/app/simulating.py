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
        seed: Of the noise.
        out: A folder in which to write data.csv, case.toml and truth.json as well.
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
    )
    return dataset_of(simulation)


def dataset_of(simulation: Simulation) -> xr.Dataset:
    pressure, receivers = simulation.pressure, simulation.receivers
    data = xr.Dataset(
        {"pressure": (("repeat", "frequency", "receiver"), pressure, {"long_name": "pressure under exp(-iwt)"})},
        {
            "repeat": np.arange(1, len(pressure) + 1),
            "frequency": ("frequency", simulation.frequencies, {"units": "Hz"}),
            "receiver": list(receivers.names),
            **{axis: ("receiver", receivers.positions[:, i], {"units": "m"}) for i, axis in enumerate("xyz")},
        },
    )
    for item in (data, data["pressure"]):
        item.attrs["sonoshape_settings"] = json.dumps(simulation.tables)
    return data if len(pressure) > 1 else data.isel(repeat=0, drop=True)
