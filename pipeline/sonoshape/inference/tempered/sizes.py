"""The sizes that follow from the data and from `method.effort`."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.inference.method import Cost
from sonoshape.inference.tempered.table import Table
from sonoshape.problem import Problem
from sonoshape.settings import ESTIMATED_SPECTRA

BLOCK_BYTES = 2**25
MEASURED_MEMBERS = 1024  # enough for the intervals of areas and centroids
NEGLIGIBLE = 10.0  # the squared signal-to-noise ratio of all the frequencies left out, for a long outline


@dataclass(frozen=True)
class Effort:
    members: int
    nodes: tuple[int, int]  # the least and the most
    sketch_nodes: int
    rank: int  # the most directions in the data
    settled: float  # the boundary's step, in its own standard deviations, at which the run ends
    calm: int  # for this many iterations
    patience: int  # iterations


EFFORTS = {
    "quick": Effort(64, (1500, 4000), 600, 256, 0.25, 1, 25),
    "standard": Effort(256, (3000, 10_000), 1100, 512, 0.08, 2, 60),
    "thorough": Effort(1024, (6000, 24_000), 2000, 1024, 0.04, 3, 100),
}


def band_of(problem: Problem, table: Table) -> int:
    """How many frequencies, from the lowest, could carry a signal. At high ones its power is 2 perimeter / k^3."""
    settings = problem.settings
    if table.floor is None or settings.source.spectrum in ESTIMATED_SPECTRA:
        return len(table.frequencies)
    physics, radius = Physics.of(problem), settings.domain.radius
    contrast = np.ptp([*settings.source.values, *np.ravel(settings.source.value_ranges or ())])
    power = physics.strength(settings.domain.center, radius) * np.abs(contrast * problem.measurement.spectrum) ** 2
    ratio = (table.present * power / table.floor).sum(0) * 2 * (2 * np.pi * radius) / physics.wavenumbers**3
    return max(1, int((np.cumsum(ratio[::-1]) > NEGLIGIBLE).sum()))


def resolved(problem: Problem, band: int) -> Problem:
    settings = problem.settings
    effort = EFFORTS[settings.method.effort]
    waves = Physics.of(problem).wavenumbers[band - 1] * settings.domain.radius
    nodes = settings.domain.nodes or int(np.clip(round(effort.nodes[0] * waves / 6000) * 100, *effort.nodes))
    method = replace(settings.method, members=settings.method.members or effort.members)
    return replace(problem, settings=replace(settings, domain=replace(settings.domain, nodes=nodes), method=method))


def pixels_for(width: float) -> int:
    """1024 a side, or twice that where the boundary, `width` radii wide, is known to well within such a pixel."""
    return 2048 if width < 0.7 * 2 / 1024 else 1024


def blocks_of(members: int, member_bytes: int) -> tuple[range, ...]:
    """Equal but for the last, and even, since members come in pairs."""
    count = 2 * max(1, -(-members * member_bytes // (2 * BLOCK_BYTES)))
    size = 2 * -(-members // (2 * count))
    return tuple(range(low, min(low + size, members)) for low in range(0, members, size))


def cost_of(members: int, nodes: int, fields: int, rows: int, rank: int, pixels: int, size: int) -> Cost:
    pairs = fields * (fields + 1) // 2
    analysis = rank * (size * nodes * (3 * pairs + 4 * fields) + 24 * (rows + nodes * fields)) + 2**28
    answer = 16 * (fields + 1) * pixels**2
    return Cost(rank * size * (2 * fields * nodes + rows), members * fields * nodes * size, max(analysis, answer))
