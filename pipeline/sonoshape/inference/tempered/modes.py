"""What the data leave open beyond the members' own spread: rival shapes, and a motion of the whole source."""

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
from sonoshape.inference.tempered.state import State

SAME = 0.9  # the overlap from which two rivals are one mode
LEAST_SHARE = 0.01


def with_rivals(states: Sequence[State], objectives: Sequence[float]) -> State:
    """The first, which is the best, with those of the others that are further modes of its hypothesis."""
    best, kept = states[0], [0]
    for index, own in enumerate(states):
        is_new = all(overlap_of(own.phi, states[other].phi) < SAME for other in kept)
        has_shapes = min(own.phi.max(), best.phi.max()) > 0 and np.isfinite(objectives[index])
        kept += [index] * bool(own.hypothesis == best.hypothesis and has_shapes and is_new)
    if len(kept) == 1:
        return best
    shares = special.softmax(-np.array(objectives)[kept] / (DOUBT * best.schedule.inflation))
    rivals = ((states[index], share) for index, share in zip(kept[1:], shares[1:], strict=True) if share > LEAST_SHARE)
    return replace(best, rivals=[replace(own, schedule=replace(own.schedule, share=share)) for own, share in rivals])


def modes_of(state: State, members: int) -> Array:
    """(member,): 0, or the number from 1 of the rival that it stands for. Those take the last pairs."""
    pairs = [int(own.schedule.share * (members // 2) + 0.5) for own in state.rivals]
    own = np.repeat(np.arange(len(pairs) + 1), 2 * np.array([max(members // 2 - sum(pairs), 0), *pairs]))
    return np.r_[own, 0][:members]


def by_mode(model: Model, space: Space, state: State, block: Block) -> Iterator[tuple[int, State, Array]]:
    """The block's runs of members with one mode: its number, its state, and their phi."""
    modes = modes_of(state, model.blocks[-1].stop)[block.members]
    for own in np.split(np.arange(len(modes)), np.flatnonzero(np.diff(modes)) + 1):
        if mode := int(modes[own[0]]):
            rival, members = state.rivals[mode - 1], block.members[own[0] : own[-1] + 1]
            yield mode, rival, first_members(model, space, rival, members).phi
        else:
            yield 0, state, block.phi[own]


def final_members(model: Model, space: Space, state: State, block: Block) -> tuple[Array, Array]:
    """Their phi, each moved by its own values of the parameters that carry the source; and their modes."""
    phi, modes, seed = list[Array](), list[int](), model.problem.settings.method.seed
    for mode, own, fields in by_mode(model, space, state, block):
        members = block.members[len(modes) :][: len(fields)]
        draws = np.array([(-1) ** m * member_rng(seed, Draw.MOTION, 0, m // 2).standard_normal(3) for m in members])
        sizes, directions = np.linalg.eigh(own.sway)
        phi.append(space.shapes.moved(fields, draws * np.sqrt(sizes.clip(0)) @ directions.T))
        modes += [mode] * len(fields)
    return np.concatenate(phi), np.array(modes)
