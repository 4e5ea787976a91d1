"""A medium's vectors as the transfer needs them, and its refusals."""

from collections.abc import Sequence

import numpy as np

from sonoshape.acoustics.kernels import Tabulated
from sonoshape.acoustics.transfer import Transfer, straight
from sonoshape.arrays import Array
from sonoshape.errors import InputError
from sonoshape.geometry.axes import turned
from sonoshape.settings import Settings, media_in


def refusal(key: str, complaint: str) -> InputError:
    return InputError(f"{key} {complaint}", code="bad-medium", key=key)


def point(settings: Settings, given: Sequence[float]) -> Array:
    """Three numbers are in the axes of the user's positions, and two in those of the domain."""
    return turned(np.array(given), settings.source.plane) if len(given) == 3 else np.array([*given, 0.0])


def vector(transfer: Transfer, settings: Settings, key: str, given: Sequence[float]) -> Array:
    found = point(settings, given)
    if transfer.dimension == 2 and found[2]:
        advice = 'Keep it in that plane, or set medium.kernel = "point".'
        raise refusal(key, f"points out of the source's plane, but the kernel is two-dimensional. {advice}")
    return found


def direction(transfer: Transfer, settings: Settings, key: str, given: Sequence[float]) -> Array:
    found = vector(transfer, settings, key, given)
    if not found.any():
        raise refusal(key, "has a direction of zero length. Give one such as [0, 1, 0].")
    found = found / np.abs(found).max()
    return found / np.linalg.norm(found)


def require_free_field(transfer: Transfer, settings: Settings, key: str) -> None:
    """For a medium that bends the rays."""
    if transfer.rays is not straight:
        other = next(iter(media_in(settings)))
        raise refusal(key, f"cannot go with {other}: there is no model of rays through both. Keep one of them.")
    require_plain_kernel(transfer, key)


def require_plain_kernel(transfer: Transfer, key: str) -> None:
    if len(transfer.images) > 1 or isinstance(transfer.kernel, Tabulated):
        advice = "State all of the surroundings under [medium], or all in the kernel."
        raise refusal(key, f"cannot go with a kernel of your own, which has its own paths. {advice}")
