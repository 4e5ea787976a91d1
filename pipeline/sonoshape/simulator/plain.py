"""Data from a known shape. The field is an integral over the shape's outline, so it owes nothing to any mesh."""

import numpy as np

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.shapes import Shape


def simulate(
    shape: Shape,
    transfer: Transfer,
    *,
    background: float = 0.0,
    spectrum: Array | None = None,
    std: float | None = None,
    relative: float | None = None,
    repeats: int = 1,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Complex pressures (repeat, frequency, receiver) under exp(-iwt), and the noise's std (frequency,).

    `std` and `relative` mean what they do under [noise] in a case file. With neither, the data are exact.
    """
    domain, forward = transfer.domain, Radiation.of(transfer, dtype=np.float64)
    check_choices(shape, domain.center, domain.radius, std, relative, repeats, seed)
    field = forward.of_outlines([np.asarray(outline, float) for outline in shape.outlines], shape.jumps)
    if background:
        field += forward.of_outlines([domain.rim(domain.perimeter / 8192)], [background])
    field = field.reshape(-1, len(transfer.frequencies)).T
    if spectrum is not None:
        field = field * spectrum[:, None]
    return noisy(field, std, relative, repeats, seed)


def noisy(field: Array, std: float | None, relative: float | None, repeats: int, seed: int) -> tuple[Array, Array]:
    """From the exact field (frequency, receiver) to what `simulate` returns."""
    level = np.sqrt(np.mean(np.abs(field) ** 2, axis=1) / 2)
    noise = relative * level if relative is not None else np.full(len(field), std or 0.0)
    draws = np.random.default_rng(seed).standard_normal((repeats, *field.shape, 2))
    return field + noise[:, None] * (draws[..., 0] + 1j * draws[..., 1]), noise


def check_choices(
    shape: Shape,
    center: tuple[float, float],
    radius: float,
    std: float | None,
    relative: float | None,
    repeats: int,
    seed: int,
) -> None:
    if std is not None and relative is not None:
        raise InputError("noise.std and noise.relative are both given. Keep one of them.")
    for key, level in (("noise.std", std), ("noise.relative", relative)):
        if level is not None and not 0 <= level < np.inf:
            raise InputError(f"{key} is {level}. Give a finite number, 0 or more.")
    if repeats < 1:
        raise InputError(f"repeats is {repeats}. Give 1 or more.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give 0 or more.")
    for number, outline in enumerate(shape.outlines, 1):
        reach = np.hypot(*(np.asarray(outline) - center).T).max()
        if not reach <= radius * (1 + 1e-6):
            raise InputError(
                f"Outline {number} of the shape reaches {reach:g} m from domain.center, but domain.radius is "
                f"{radius:g}. Check the shape's units, or enlarge the domain."
            )
