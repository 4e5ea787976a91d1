"""Simulated data from Python."""

import json
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sonoshape.app.given import File, Options
from sonoshape.app.simulated_files import Simulation
from sonoshape.app.simulation import Choices, simulated
from sonoshape.inputs.kernel import Kernel


def simulate(
    shape: File | ArrayLike | Sequence[ArrayLike],
    *,
    receivers: int | File | ArrayLike | None = Choices.receivers,
    band: Sequence[float] = Choices.band,
    frequencies: int | ArrayLike = Choices.frequencies,
    noise: float | None = Choices.noise,
    relative_noise: float | None = Choices.relative_noise,
    repeats: int = Choices.repeats,
    kernel: Literal["hankel", "point"] | Kernel = Choices.kernel,
    sound_speed: float = Choices.sound_speed,
    settings: Options | None = Choices.settings,
    center: Sequence[float] = Choices.center,
    radius: float = Choices.radius,
    seed: int = Choices.seed,
    scene: str | Sequence[str] = Choices.scene,
    seconds: float | None = Choices.seconds,
    scatterer: Literal["penetrable", "soft"] | None = Choices.scatterer,
    emitters: int | File | ArrayLike | None = Choices.emitters,
    pulse_echo: bool = Choices.pulse_echo,
    out: File | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Return `pressure (frequency, receiver)` from a known shape, with the settings that `run` needs attached.

    The field comes from the shape's outline, so it shares no mesh with the inversion.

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
        settings: The surroundings, by the case file's keys, such as {"medium.flow": (40, 0, 0)}.
        center: Of the domain, in metres.
        radius: Of the domain, in metres. A named shape is scaled to it.
        seed: Of the noise, and of the size of each trouble.
        scene: Troubles outside the paper's model, by name. Of the source: "unequal", "fading", "one-mode", "phased",
            "plate". Of the array: "mismatch", "tilted", "ring-pose", "wide-elements". Of the room: "intruder", "echo".
            With "steady", "machines", "leak" or "weak", the data are a `recording (sample, receiver)` of noise over
            the band, and its `sample_rate`.
        seconds: The length of such a recording. The default gives about 200 averages.
        scatterer: The shape scatters the sound of emitters, and the data are the scattered field, `pressure (frequency,
            receiver, emitter)`. A "penetrable" shape's values are contrasts, (c0 / c)^2 - 1. On a "soft" one the
            pressure is 0. Give a band in which it is a few wavelengths across.
        emitters: Of a scatterer, given as the receivers are. The default is 8 on a ring.
        pulse_echo: Instead, each receiver hears its own emission alone, and there is no dimension `emitter`.
        out: A folder in which to write the data, case.toml and truth.json as well.
        overwrite: Replace those files if they exist.
    """
    choices = Choices(
        receivers=receivers,
        band=band,
        frequencies=frequencies,
        noise=noise,
        relative_noise=relative_noise,
        repeats=repeats,
        kernel=kernel,
        sound_speed=sound_speed,
        settings=settings,
        center=center,
        radius=radius,
        seed=seed,
        scene=scene,
        seconds=seconds,
        scatterer=scatterer,
        emitters=emitters,
        pulse_echo=pulse_echo,
    )
    return dataset_of(simulated(shape, out, overwrite, choices))


def dataset_of(simulation: Simulation) -> xr.Dataset:
    pressure, receivers, sound = simulation.pressure, simulation.receivers, simulation.sound
    attributes = {"sonoshape_settings": json.dumps(simulation.tables)}
    places = {axis: ("receiver", receivers.positions[:, i], {"units": "m"}) for i, axis in enumerate("xyz")}
    channels = {"receiver": list(receivers.names), **places}
    if sound is not None:
        recording = ("sample", "receiver"), sound.samples, {"units": "Pa"}
        return xr.Dataset({"recording": recording, "sample_rate": float(sound.rate)}, channels, attributes)
    dims = ("repeat", "frequency", *["emitter"] * (pressure.ndim == 4), "receiver")
    if (emitters := simulation.emitters) is not None:
        channels |= {f"emitter_{a}": (dims[2], emitters.positions[:, i], {"units": "m"}) for i, a in enumerate("xy")}
    data = xr.Dataset(
        {"pressure": (dims, pressure, {"long_name": "pressure under exp(-iwt)"})},
        {
            "repeat": np.arange(1, len(pressure) + 1),
            "frequency": ("frequency", simulation.frequencies, {"units": "Hz"}),
            **channels,
        },
        attributes,
    )
    data = data.transpose(..., "receiver", "emitter", missing_dims="ignore")  # the order of a user's arrays
    data["pressure"].attrs.update(attributes)
    return data if len(pressure) > 1 else data.isel(repeat=0, drop=True)
