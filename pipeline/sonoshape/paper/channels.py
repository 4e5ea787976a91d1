"""Each receiver's share of the operator: its rows, its model error, and the few combinations that carry signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.transfer import Transfer
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.shapes import circle
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.likelihood.crude_noise import noise_of
from sonoshape.paper.defaults import resolvable
from sonoshape.paper.distance_factors import factors_of
from sonoshape.paper.level_set import LevelSet
from sonoshape.problem import Problem

FAINT = 0.03  # signal power over noise power, below which a combination of the data is dropped
MOST_RANK = 2048
PROBES = 8
SKETCH_BATCH = 128


@dataclass(frozen=True, eq=False)
class Channel:
    """One receiver. Its rows are the real parts of its pairs, then the imaginary parts."""

    pairs: Array  # those at frequencies that the mesh resolves
    model_error: Array  # (pair,) the standard deviation of each part
    background: Array  # (pair,) complex: the exact field of the disk at the background value
    band: sparse.csc_array  # (knot, node)
    table: Array  # (row, knot)
    reduction: Array  # (kept, row): whitens the rows and keeps what is not faint


@dataclass(frozen=True, eq=False)
class Part:
    channels: list[Channel]
    sketch: Array  # (kept of every channel, sample): the reduced data of the same random sources in every part


def build_channels(problem: Problem, mesh: Mesh, receivers: Sequence[int], dtype: type) -> Part:
    measurement, usable = problem.measurement, resolvable(problem)
    pairs = [np.flatnonzero((measurement.receiver_index == r) & usable[measurement.frequency_index]) for r in receivers]
    heard = [(receiver, own) for receiver, own in zip(receivers, pairs, strict=True) if len(own)]
    samples = sketch_size(problem)
    if not heard:
        return Part([], np.empty((0, samples), dtype))
    transfer = Transfer.of(problem).restricted(np.flatnonzero(usable), np.array([receiver for receiver, _ in heard]))
    forward = Radiation.of(transfer, dtype=np.float64)
    values = problem.settings.source.values
    probes, exact, disk = _probes(mesh, forward, float(np.abs(np.diff(values)).max()), values[0], dtype)
    factors = list(factors_of(mesh, forward, dtype))
    profiles = _random_profiles(mesh, [band for _, band in factors], samples, dtype)
    noise, channels, sketches = noise_of(measurement), [], []
    for index, ((_, own), (table, band)) in enumerate(zip(heard, factors, strict=True)):
        frequencies = measurement.frequency_index[own]  # the resolvable ones are the lowest, so indices agree
        spectrum = measurement.spectrum[frequencies]
        table = spectrum[:, None] * table[frequencies]
        miss = table @ (band @ probes) - spectrum[:, None] * exact[index, frequencies]
        error = np.sqrt(np.mean(np.abs(miss) ** 2, axis=1) / 2)
        rows, profile = stacked(table), profiles[index] * np.ptp(values)
        if measurement.covariance is None:
            weights = np.tile(1 / np.hypot(noise[own], error), 2)
            reduction = _strong_rows(weights[:, None] * rows, profile, faint_for(problem)) * weights
        else:
            reduction = np.eye(len(rows))  # correlated noise is whitened over all receivers at once
        channels.append(Channel(own, error, spectrum * disk[index, frequencies], band, rows, reduction))
        sketches.append((reduction @ rows @ profile).astype(dtype))
    return Part(channels, np.concatenate(sketches))


def stacked(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def faint_for(problem: Problem) -> float:
    return FAINT / len(problem.measurement.values)


def sketch_size(problem: Problem) -> int:
    """Enough random sources to show every combination of the data that matters, and so a bound on the rank."""
    rows = 2 * int(resolvable(problem)[problem.measurement.frequency_index].sum())
    assert problem.settings.domain.nodes is not None
    return min(MOST_RANK, min(rows, problem.settings.domain.nodes) + 64)


def strong_directions(sketch: Array, faint: float) -> Array:
    """(kept, row), orthonormal: the principal directions in which the columns' mean square exceeds `faint`."""
    rows, samples = sketch.shape
    power, vectors = strong_pairs(sketch @ sketch.T if rows <= samples else sketch.T @ sketch, faint * samples)
    return vectors.T if rows <= samples else (vectors / np.sqrt(power)).T @ sketch.T


def strong_pairs(gram: Array, least: float) -> tuple[Array, Array]:
    """The eigenvalues above `least` and above rounding, from the largest down, and their vectors as columns."""
    power, vectors = np.linalg.eigh(gram)
    keep = np.flatnonzero(power > max(least, 1e-13 * power.max(initial=0)))[::-1]
    return power[keep], vectors[:, keep]


def _strong_rows(table: Array, profiles: Array, faint: float) -> Array:
    if len(table) <= table.shape[1]:
        return strong_directions(table @ profiles, faint)
    basis, square = np.linalg.qr(table)  # many frequencies: the knots are the smaller space
    return strong_directions(square @ profiles, faint) @ basis.T


def _probes(mesh: Mesh, forward: Radiation, jump: float, background: float, dtype: type) -> tuple[Array, Array, Array]:
    """Discs that measure the model's error: as the mesh sees them (node, probe), and their exact fields.

    Last comes the exact field of the background, (receiver, frequency).
    """
    depths = -mesh.domain.signed_distance(mesh.points)
    middle, room = mesh.points[depths.argmax()], depths.max()
    radii, turns = room * np.linspace(0.2, 0.5, PROBES), 2.4 * np.arange(PROBES)
    centers = middle + 0.4 * room * np.stack([np.cos(turns), np.sin(turns)], -1)
    phi = (radii - np.linalg.norm(mesh.points[:, None] - centers, axis=2)) / mesh.radius
    shape, rim = (-1, len(forward.transfer.frequencies)), mesh.domain.rim(mesh.domain.perimeter / 2048)
    exact = [
        forward.of_outlines([circle(c, r, 256)], [jump]).reshape(shape) for c, r in zip(centers, radii, strict=True)
    ]
    disk = forward.of_outlines([rim], [background]).reshape(shape) if background else np.zeros_like(exact[0])
    return LevelSet.of(mesh, (0, jump), (0,), dtype).source(phi), np.stack(exact, -1), disk


def _random_profiles(mesh: Mesh, bands: list[sparse.csc_array], samples: int, dtype: type) -> list[Array]:
    """(knot, sample) for each band, of sources made of three discs: their spectrum is that of any sharp outline."""
    rng = member_rng(0, Draw.SKETCH, 0, 0)  # the same for every seed, so that runs can share the operator
    unit = (mesh.points - mesh.center) / mesh.radius
    monomials = np.column_stack([unit, (unit**2).sum(1), np.ones(len(unit))]).astype(np.float32)
    batches = []
    for low in range(0, samples, SKETCH_BATCH):
        count = min(SKETCH_BATCH, samples - low)
        sources = np.zeros((len(unit), count), np.int8)
        for sign in (1, -1, 1):
            center = np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
            offset = np.abs(center) ** 2 - rng.uniform(0.1, 0.6, count) ** 2
            outside = np.array([-2 * center.real, -2 * center.imag, np.ones(count), offset], np.float32)
            sources += np.int8(sign) * (monomials @ outside < 0)
        real: Array = sources.astype(dtype)
        batches.append([band @ real for band in bands])
    return [np.hstack(columns) for columns in zip(*batches, strict=True)]
