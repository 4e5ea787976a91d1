"""The default method's sizes, which follow from the data and from `method.effort`."""

from dataclasses import replace

import numpy as np

from sonoshape.geometry.domains import Domain
from sonoshape.inference.method import Cost
from sonoshape.inference.tempered.model import Effort
from sonoshape.inference.tempered.pieces import CHUNK_BYTES, MOST_KEPT_BYTES
from sonoshape.problem import Problem

BLOCK_BYTES = 2**25  # at most
BLOCK_SECONDS = 0.012  # of work in each, which is worth a task
LEAST_BLOCK, MOST_BLOCKS = 8, 256
PIECE_DATA = 500
SCOUT_RECEIVERS, SCOUT_DATA = 64, 3000  # that the start sees at least, of an array twice that size
EFFORTS = {
    "quick": Effort(64, (1500, 4000), 600, 256, 0.25, 1, 25),
    "standard": Effort(256, (3000, 10_000), 1100, 512, 0.08, 2, 60),
    "thorough": Effort(1024, (6000, 24_000), 2000, 1024, 0.04, 3, 100),
}


def resolved(problem: Problem, domain: Domain, wavenumber: float) -> Problem:
    """With the members, and the nodes for data up to this wavenumber."""
    settings = problem.settings
    effort = EFFORTS[settings.method.effort]
    waves = wavenumber * np.sqrt(domain.area / np.pi)
    nodes = settings.domain.nodes or int(np.clip(round(effort.nodes[0] * waves / 6000) * 100, *effort.nodes))
    method = replace(settings.method, members=settings.method.members or effort.members)
    return replace(problem, settings=replace(settings, domain=replace(settings.domain, nodes=nodes), method=method))


def pixels_for(width: float) -> int:
    """1024 a side, or twice that where the boundary, `width` radii wide, is known to well within such a pixel."""
    return 2048 if width < 0.7 * 2 / 1024 else 1024


def member_seconds(nodes: int, fields: int, images: int, weights: int) -> float:
    """Roughly: its draw and its contours; and their integrals from each receiver, or a user's own weights."""
    return 1e-9 * (20 * fields * nodes + 40 * images * np.sqrt(nodes) + 0.05 * weights)


def blocks_of(members: int, member_bytes: int, seconds: float) -> tuple[range, ...]:
    """Equal but for the last, and even, since members come in pairs."""
    worthwhile = min(members * seconds / BLOCK_SECONDS, members / LEAST_BLOCK, MOST_BLOCKS)
    count = max(2 ** int(np.log2(max(worthwhile, 2))), 2 * -(-members * member_bytes // (2 * BLOCK_BYTES)))
    size = 2 * -(-members // (2 * count))
    return tuple(range(low, min(low + size, members)) for low in range(0, members, size))


def cost_of(
    members: int,
    nodes: int,
    fields: int,
    rows: int,
    pieces: int,
    rank: int,
    pixels: int,
    size: int,
    tables: int,
    entries: int,
    correlated: bool,
) -> Cost:
    """`tables` is the most bytes that a task's kernel tables take, and `entries` counts the parameters' entries.

    One worker may come to hold every piece's sketch, so they all count for a task. `correlated` is whether the
    noise has a full covariance.
    """
    pairs = fields * (fields + 1) // 2
    sketches = (8 * rows + 48 * rows // pieces) * (rank + entries) + 8 * pieces * (rank + entries) ** 2
    jacobian = min(size * pairs * nodes * rows, MOST_KEPT_BYTES) + 2 * CHUNK_BYTES
    solve = rank * nodes * (size * (3 * pairs + 4 * fields) + 32 * fields) + 56 * entries * nodes + 40 * entries**2
    answer = 16 * (fields + 2) * pixels**2
    shared = rank * size * 2 * fields * nodes + tables // 4
    task = tables + max(sketches + jacobian + solve, answer)
    # The covariance is held as given and in the data's order. Five more of its size are alive while it is inverted.
    covariance = 8 * rows**2 * correlated
    return Cost(shared + 2 * covariance, members * fields * nodes * size, task + 5 * covariance)
