"""The members' own part: their draws, their forward solves and their update.

Members come in antithetic pairs, and each keeps one prior draw and one perturbation of the data for the whole run. The
iteration is therefore deterministic, and has a fixed point at which it can stop.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sonoshape.acoustics.radiator import Radiator
from sonoshape.acoustics.sensitivity import clouds_of
from sonoshape.arrays import Array
from sonoshape.geometry.contours import Contours, contours_of, labels_of
from sonoshape.inference.method import Block
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.inference.tempered.kalman import Solution
from sonoshape.inference.tempered.space import Space
from sonoshape.inference.tempered.sums import Spread, Sums
from sonoshape.inference.tempered.unknowns import Unknowns

SLOPE_MEMBERS = 16  # of a block; the slopes' variance is needed only roughly


@dataclass(frozen=True, eq=False)
class Forecast:
    block: Block
    pressure: Array  # (member, receiver, frequency)
    sums: Sums


@dataclass(frozen=True, eq=False)
class Gain:
    solution: Solution
    deviations: Array  # (mode,)
    mean: Array  # (field, node): where the members' mean goes
    damping: float
    old_mean: Array
    shape: tuple[int, int]  # receivers, and frequencies in play


def forecast_of(
    space: Space, radiator: Radiator, faster: Radiator | None, unknowns: Unknowns, vector: Array, block: Block
) -> Forecast:
    """`faster` has a slightly higher sound speed, where that is unknown."""
    phi, values = block.phi, unknowns.values(vector)
    contours = contours_of(space.mesh, phi, values)
    field = radiator.of_contours(contours)
    spectrum = unknowns.spectrum(vector, field.shape[-1])
    pressure = field * spectrum
    leads = np.matmul(space.leads, phi) if space.fields > 1 else phi
    few = leads[:SLOPE_MEMBERS]
    slopes = (space.gradient @ few.reshape(-1, few.shape[-1]).T).T.reshape(*few.shape[:2], -1)
    responses = _responses(radiator, faster, unknowns, vector, contours, field) * spectrum
    labels = labels_of(phi)
    source = values[0] * len(phi) + sum(
        jump * (labels == label).sum(0) for label, jump in enumerate(values - values[0]) if jump
    )
    clouds = clouds_of(space.mesh, phi, contours)
    pressure = _unabsorbed(pressure) if len(vector) else pressure
    return Forecast(
        block, pressure, Sums(Spread.of(pressure), Spread.of(leads), Spread.of(slopes), clouds, source, responses)
    )


def _responses(
    radiator: Radiator, faster: Radiator | None, unknowns: Unknowns, vector: Array, contours: Contours, field: Array
) -> Array:
    responses = []
    if faster is not None:
        gap = unknowns.speed(vector) * (radiator.top / faster.top - 1)
        responses.append((faster.of_contours(contours) - field).sum(0) / gap)
    for label in unknowns.value_at:
        responses.append(radiator.of_contours(replace(contours, values=np.eye(len(contours.values))[label])).sum(0))
    return np.array(responses, complex).reshape(-1, *field.shape[1:])


def _unabsorbed(pressure: Array) -> Array:
    """Members share one spectrum. Take out of their scatter the common factor that each one's own would absorb."""
    mean = pressure.mean(0)
    excess = np.einsum("mrf,rf->mf", pressure - mean, mean.conj()) / ((np.abs(mean) ** 2).sum(0) + 1e-300)
    return pressure - excess[:, None] * mean


@lru_cache(maxsize=8)  # the draws of a small ensemble are then made once, not at every iteration
def _normals(seed: int, purpose: Draw, members: range, size: int) -> Array:
    """(size, pair of members). Single precision, so that both precisions draw the same numbers."""
    pairs = range(members.start // 2, (members.stop + 1) // 2)
    return np.stack([member_rng(seed, purpose, 0, pair).standard_normal(size, np.float32) for pair in pairs], 1)


def _at_nodes(space: Space, deviations: Array, coefficients: Array) -> Array:
    """(coefficient, n) to (n, field, node)."""
    modes = coefficients[: space.fields * len(deviations)].reshape(space.fields, len(deviations), -1)
    return np.stack([space.prior.at_nodes(deviations.astype(space.dtype)[:, None] * field).T for field in modes], 1)


def _paired(mean: Array, gaps: Array, members: range) -> Array:
    phi = np.empty((2 * len(gaps), *gaps.shape[1:]), gaps.dtype)
    np.add(mean.astype(gaps.dtype), gaps, out=phi[::2])
    np.subtract(mean.astype(gaps.dtype), gaps, out=phi[1::2])
    return phi[members.start % 2 :][: len(members)]


def first_block(space: Space, seed: int, mean: Array, deviations: Array, members: range) -> Block:
    draws = _normals(seed, Draw.PRIOR, members, space.fields * len(deviations))
    return Block(members, _paired(mean, _at_nodes(space, deviations, draws), members))


def updated(space: Space, seed: int, gain: Gain, block: Block) -> Block:
    solution, members, (receivers, in_play) = gain.solution, block.members, gain.shape
    rows = 2 * receivers * len(space.physics.wavenumbers)
    draws = _normals(seed, Draw.PRIOR, members, len(solution.mean)).astype(space.dtype)
    errors = _normals(seed, Draw.PERTURBATION, members, rows + len(space.leads) * len(space.mesh.points))
    of_data = errors[:rows].reshape(2 * receivers, -1, draws.shape[1])[:, :in_play].reshape(-1, draws.shape[1])
    errors = np.concatenate([of_data, errors[rows + solution.sites]])
    draws += solution.gain @ (solution.noise_map @ errors - solution.gain.T @ draws)
    gaps = _at_nodes(space, gain.damping * gain.deviations, draws)
    phi = _paired(gain.mean - (1 - gain.damping) * gain.old_mean, gaps, members)
    phi += (1 - gain.damping) * block.phi
    return Block(members, phi)
