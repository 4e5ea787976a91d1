"""A user's own kernel, and its tabulation as `Paths`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.inputs.geometry import check_receivers, distance_range
from sonoshape.inputs.receivers import Receivers
from sonoshape.problem import Paths
from sonoshape.settings import Settings

MARGIN = 0.15  # beyond the distances needed, for sound speeds and cells that reach past them
PHASE_STEP = 0.25  # radians between samples, at most
RELATIVE_STEP = 0.02  # of the distance, at most: kernels are singular at 0
MAX_ENTRIES = 30_000_000


@dataclass(frozen=True)
class Image:
    """A further path from the source to every receiver, as the direct path to an image of that receiver.

    `position` maps the receivers, an array (receiver, 3) in metres, to their images. `factor` multiplies what arrives
    by this path: a number, or a function of an array of frequencies in Hz. Both follow exp(-iwt).
    """

    position: Callable[[Array], Array]
    factor: complex | Callable[[Array], Array] = 1.0

    @classmethod
    def plane(
        cls, point: Sequence[float], normal: Sequence[float], factor: complex | Callable[[Array], Array] = 1.0
    ) -> "Image":
        """The reflection from a floor or wall through `point`. A rigid one has the factor 1, a water surface -1."""
        origin, direction = _vector(point, "point"), _vector(normal, "normal")
        if not direction.any():
            raise InputError("Image.plane: normal is zero. Give a direction at right angles to the plane.")
        direction /= np.linalg.norm(direction)
        return cls(lambda receivers: receivers - 2 * np.outer((receivers - origin) @ direction, direction), factor)


@dataclass(frozen=True)
class Kernel:
    """The field of a point of the source: radial(k, distance) by the direct path, plus each image's.

    `radial` takes arrays of wavenumbers in 1/m and distances in metres that broadcast together, and returns complex
    values under exp(-iwt). Without it, `medium.kernel` is used.
    """

    radial: Callable[[Array, Array], Array] | None = None
    images: Sequence[Image] = ()


def paths_of(kernel: Kernel, receivers: Receivers, frequencies: Array, settings: Settings) -> Paths:
    if not isinstance(kernel, Kernel):
        raise InputError("kernel must be a sonoshape.Kernel. For a function of (k, distance), pass Kernel(function).")
    given = kernel.images if isinstance(kernel.images, Sequence) else [kernel.images]
    if kernel.radial is not None:  # whether z is allowed is then the function's affair
        settings = replace(settings, medium=replace(settings.medium, kernel="point"))
    check_receivers(receivers, settings)
    images, factors = [receivers.positions], [np.ones(len(frequencies), complex)]
    turns, step = [np.tile(np.eye(3), (len(receivers), 1, 1))], 1e-6 * np.abs(receivers.positions).max()
    for index, image in enumerate(given):
        name = f"kernel.images[{index}]"
        if not isinstance(image, Image):
            raise InputError(f"{name} must be a sonoshape.Image, such as Image.plane(point, normal).")
        here, *nudged = (
            _called(f"{name}.position", image.position, (len(receivers), 3), receivers.positions + shift).real
            for shift in step * np.eye(4, 3, -1)
        )
        images.append(here)
        turns.append(np.stack([(there - here) / step for there in nudged], -1))
        factors.append(_called(f"{name}.factor", image.factor, frequencies.shape, frequencies))
        check_receivers(Receivers(images[-1], receivers.names, (name,) * len(receivers)), settings, "the image of")
    paths = Paths(np.stack(images), np.stack(factors), turns=np.stack(turns))
    return paths if kernel.radial is None else _tabulated(paths, kernel.radial, frequencies, settings)


def _tabulated(paths: Paths, radial: Callable[[Array, Array], Array], frequencies: Array, settings: Settings) -> Paths:
    medium = settings.medium
    wavenumbers = 2 * np.pi * frequencies / medium.sound_speed
    near, far = distance_range(paths.images, settings.domain)
    slow, fast = np.array(medium.sound_speed_range or (medium.sound_speed,) * 2) / medium.sound_speed
    near, far = near * (1 - MARGIN) / fast, far * (1 + MARGIN) / slow
    step = PHASE_STEP / wavenumbers[-1]
    if (far - near) / step * len(frequencies) > MAX_ENTRIES:
        raise InputError(
            f"kernel.radial would need a table of over {MAX_ENTRIES:,} values, for distances up to {far:g} m. "
            "Use fewer or lower frequencies, or check the receivers' units."
        )
    knee = min(max(step / RELATIVE_STEP, near), far)  # geometric steps below it, even ones above
    rising = np.geomspace(near, knee, int(np.ceil(np.log(knee / near) / np.log1p(RELATIVE_STEP))) + 1)
    even = np.linspace(knee, far, int(np.ceil((far - knee) / step)) + 1)
    distances = np.concatenate([rising[:-1], even])
    table = _called("kernel.radial", radial, (len(distances), len(frequencies)), wavenumbers[None], distances[:, None])
    if not table.any():
        raise InputError("kernel.radial is 0 everywhere. Check that it takes (k, distance) in that order, in SI units.")
    return replace(paths, distances=distances, radial=table)


def _called(name: str, function: Any, shape: tuple[int, ...], *arguments: Array) -> Array:
    """A function's values, or a constant's, as a finite complex array of this shape."""
    try:
        result = function(*(argument.copy() for argument in arguments)) if callable(function) else function
        values = np.array(np.broadcast_to(np.asarray(result, complex), shape))
    except Exception as error:
        shapes = " and ".join(str(argument.shape) for argument in arguments)
        raise InputError(
            f"{name} failed ({type(error).__name__}: {error}). It must take NumPy arrays of shape {shapes}, "
            f"and give one of shape {shape}."
        ) from error
    if not np.isfinite(values).all():
        raise InputError(f"{name} gave a value that is not finite. Check it over all distances and frequencies.")
    return values


def _vector(coordinates: Sequence[float], name: str) -> Array:
    vector = _called(f"Image.plane: {name}", coordinates, np.shape(coordinates)).real
    if vector.shape not in ((2,), (3,)):
        raise InputError(f"Image.plane: {name} has the shape {vector.shape}. Give (x, y) or (x, y, z), in metres.")
    return np.array([*vector, 0.0][:3])
