"""Members that have turned non-finite: finding them, replacing them, and knowing when to give up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoshape.arrays import Array
from sonoshape.errors import RunError
from sonoshape.inference.method import Block
from sonoshape.inference.randomness import Draw, member_rng

TOLERATED_SHARE = 0.1  # of the ensemble, in one iteration


class Diverged(RunError):
    """A resume would only repeat it."""


@dataclass(frozen=True, eq=False)
class Counted:
    """Some blocks' forecast, moments or tally."""

    value: Any
    replaced: int  # members that had turned non-finite

    def merge(self, other: "Counted") -> "Counted":
        return Counted(self.value.merge(other.value), self.replaced + other.replaced)


def finite_forecast(solve: Callable[[Block], Any], block: Block, seed: int, iteration: int) -> tuple[Any, int]:
    """The block's forecast, and how many members had to be replaced for it."""
    broken = broken_members([block.phi])
    forecast = solve(replaced(block, broken, seed, iteration))
    failed = broken_members(forecast.by_member)
    if failed.any():
        forecast = solve(replaced(block, broken | failed, seed, iteration))
        if broken_members(forecast.by_member).any():
            raise diverged(f"At iteration {iteration}, members turned non-finite, and so did their replacements")
    return forecast, int(np.sum(broken | failed))


def finite_block(block: Block, seed: int, iteration: int) -> tuple[Block, int]:
    broken = broken_members([block.phi])
    return replaced(block, broken, seed, iteration), int(broken.sum())


def check_losses(count: int, members: int, iteration: int) -> None:
    if count > max(1, TOLERATED_SHARE * members):
        raise diverged(f"By iteration {iteration}, {count} of {members} members had turned non-finite at once")


def broken_members(arrays: Sequence[Array]) -> Array:
    """(member,) bool: which have an entry that is not finite, in arrays with a row for each."""
    broken = np.zeros(len(arrays[0]), bool)
    for array in arrays:
        flat = array.ravel(order="K")
        with np.errstate(all="ignore"):
            suspect = not np.isfinite(np.vdot(flat, flat))  # one fast pass, with no array of flags
        if suspect:
            broken |= ~np.isfinite(array).reshape(len(array), -1).all(1)
    return broken


def replaced(block: Block, broken: Array, seed: int, iteration: int) -> Block:
    """Draw from the Gaussian of the block's finite members. A draw from the prior would be an outlier by now."""
    if not broken.any():
        return block
    if broken.all():
        first, last = block.members[0], block.members[-1]
        raise diverged(f"By iteration {iteration}, all of the members {first} to {last} had turned non-finite")
    finite = block.phi[~broken]
    mean = finite.mean(0)
    phi, anomalies = block.phi.copy(), finite - mean
    for row in np.flatnonzero(broken):
        weights = member_rng(seed, Draw.REPLACEMENT, iteration, block.members[row]).standard_normal(len(finite))
        phi[row] = mean + np.tensordot((weights / np.sqrt(len(finite))).astype(phi.dtype), anomalies, 1)
    return Block(block.members, phi)


def diverged(what: str) -> Diverged:
    return Diverged(
        f"{what}: the filter has diverged. Check the scale of the data, of the noise and of source.values, "
        'or run again with method.precision = "float64".',
        code="diverged",
    )
