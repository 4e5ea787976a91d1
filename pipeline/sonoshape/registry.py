"""Parts that are named as "module:attribute", so that checking the settings imports none of them."""

from collections.abc import Callable
from dataclasses import field
from pkgutil import resolve_name
from typing import Any

# The choices of medium.kernel, and their classes.
KERNEL_CLASSES = {
    "hankel": "sonoshape.acoustics.kernels:Cylindrical",
    "point": "sonoshape.acoustics.kernels:Spherical",
}


def domain_field(maker: str) -> Any:
    """A key of [domain]. `maker` names the function from that table to its `Domain`."""
    return field(default=None, metadata={"maker": maker})


def medium_field(maker: str) -> Any:
    """A key that changes the transfer. `maker` names the function from a transfer and the settings to the new one."""
    return field(default=None, metadata={"medium": maker})


def loaded(entry: str | Callable[..., Any]) -> Callable[..., Any]:
    return resolve_name(entry) if isinstance(entry, str) else entry
