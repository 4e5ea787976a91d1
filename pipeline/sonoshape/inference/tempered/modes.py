"""What the data leave open beyond the members' own spread: rival shapes, and the parameters that carry them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from sonoshape.arrays import Array
from sonoshape.inference.method import Block
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.tempered.model import Model, Space, overlap_of
from sonoshape.inference.tempered.schedule import first_members
from sonoshape.inference.tempered.selection import DOUBT
from sonoshape.inference.tempered.state import MOTION, State
from sonoshape.interfaces import Values

SAME = 0.9  # the overlap from which two rivals are one mode
LEAST_SHARE = 0.01
DRAWS = 16  # pairs, of the parameters. Each is shared by several members, since a prediction needs tables for it


def with_rivals(states: Sequence[State], lags: Sequence[float]) -> State:
    """The first, with those of the others that are further modes. `lags` are behind it, in log evidence."""
    best, kept = states[0], [0]
    for index, own in enumerate(states):
        is_new = all(overlap_of(own.phi, states[other].phi) < SAME for other in kept)
        has_shapes = min(own.phi.max(), best.phi.max()) > 0 and np.isfinite(lags[index])
        kept += [index] * bool(has_shapes and is_new)
    if len(kept) == 1:
        return best
    shares = special.softmax(-np.array(lags)[kept] / (DOUBT * best.schedule.inflation))
    rivals = ((states[index], share) for index, share in zip(kept[1:], shares[1:], strict=True) if share > LEAST_SHARE)
    return replace(best, rivals=[replace(own, schedule=replace(own.schedule, share=share)) for own, share in rivals])


def modes_of(state: State, members: int) -> Array:
    """(member,): 0, or the number from 1 of the rival that it stands for. Those take the last pairs."""
    pairs = [int(own.schedule.share * (members // 2) + 0.5) for own in state.rivals]
    own = np.repeat(np.arange(len(pairs) + 1), 2 * np.array([max(members // 2 - sum(pairs), 0), *pairs]))
    return np.r_[own, 0][:members]


def drawn(model: Model, space: Space, state: State, block: Block) -> Iterator[tuple[Array, Values, Array]]:
    """The members as they stand for the posterior. For those that share a mode and values: their places, those, phi."""
    count, seed, members = model.blocks[-1].stop, model.problem.settings.method.seed, np.array(block.members)
    modes, ranks = modes_of(state, count)[members], members % (2 * DRAWS)
    for mode, own in enumerate([state, *state.rivals]):
        if not (held := modes == mode).any():
            continue
        phi = first_members(model, space, own, block.members).phi if mode else block.phi
        if not own.sways:
            yield np.flatnonzero(held), own.values, phi[held]
            continue
        for rank, draw in enumerate(_draws(seed, len(own.sways[MOTION]))):
            if len(places := np.flatnonzero(held & (ranks == rank))):
                changes = {name: np.tensordot(draw, sway, 1) for name, sway in own.sways.items()}
                values = {name: value + changes.get(name, 0) for name, value in own.values.items()}
                yield places, values, space.shapes.moved(phi[places], changes[MOTION][None])


def _draws(seed: int, size: int) -> Array:
    """(2 DRAWS, size): a Latin hypercube of standard Gaussians, in mirrored pairs as the members are."""
    rng, quantiles = member_rng(seed, Draw.SWAY, 0, 0), special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS / 2)
    draws = rng.permuted(np.tile(quantiles[:, None], size), axis=0) * rng.choice([-1, 1], (DRAWS, size))
    return np.stack([draws, -draws], 1).reshape(-1, size)
