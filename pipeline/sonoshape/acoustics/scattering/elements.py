"""A member's contours as the nodes of the trapezoidal rule, evenly spaced along each chain. Points are x + iy."""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.compiled import compiled
from sonoshape.geometry.sources import Sources

PER_WAVELENGTH = 10.0  # elements, in the slower of the two media at a boundary
LEAST_IN_LOOP = 8
ZETA = -0.030448457058393  # the derivative of Riemann's function at -2
JOINED = 1e-7  # in mesh spacings: the most gap between two segments of a chain


@dataclass(frozen=True, eq=False)
class Elements:
    centres: Array  # (element,)
    normals: Array  # (element,): from the left label to the right one
    lengths: Array  # (element,) m
    labels: Array  # (element, 2): left, right
    neighbours: Array  # (element, 2): along its chain, or itself at an end

    def __len__(self) -> int:
        return len(self.centres)


@dataclass(frozen=True, eq=False)
class Chains:
    """Polygonal lines between two labels each. One that is not closed ends where three labels meet."""

    offsets: Array  # (chain + 1,) into the segments
    ends: Array  # (segment, 2)
    labels: Array  # (chain, 2)
    spacing: float  # m, of the mesh
    radius: float  # m, of the domain

    @classmethod
    def of(cls, sources: Sources, member: int) -> "Chains":
        contours, spacing = sources.contours, sources.mesh.spacing
        own = slice(*contours.offsets[member : member + 2])
        ends = contours.ends[own] @ (1, 1j)
        kept = np.abs(ends[:, 1] - ends[:, 0]) > JOINED * spacing / 10
        ends, labels = ends[kept], contours.labels[own][kept].astype(np.int64)
        order, offsets = _chained(ends, labels[:, 0] ** 2 + labels[:, 1], JOINED * spacing)
        return cls(offsets, ends[order], labels[order[offsets[:-1]]], spacing, sources.mesh.radius)

    def elements(self, wavenumbers: Array, longest: float) -> Elements:
        """`wavenumbers` (label,) are those within each label. `longest` bounds an element, in mesh spacings."""
        steps = np.minimum(2 * np.pi / PER_WAVELENGTH / wavenumbers[self.labels].max(1), longest * self.spacing)
        centres, tangents, neighbours, counts = _resampled(self.offsets, self.ends, steps, self.spacing)
        lengths = np.abs(tangents) + 1e-9 * self.spacing
        return Elements(centres, -1j * tangents / lengths, lengths, np.repeat(self.labels, counts, 0), neighbours)


@compiled()
def _chained(ends: Array, kinds: Array, tolerance: float) -> tuple[Array, Array]:
    """The segments in the order of their chains, and where each chain begins."""
    count = len(ends)
    by_x = np.argsort(ends[:, 0].real)
    xs, following, led = ends[:, 0].real[by_x], np.full(count, -1), np.zeros(count, np.bool_)
    for s in range(count):
        least, x = tolerance, ends[s, 1].real
        for other in by_x[np.searchsorted(xs, x - tolerance) : np.searchsorted(xs, x + tolerance)]:
            gap = abs(ends[other, 0] - ends[s, 1])
            if gap < least and other != s and kinds[other] == kinds[s] and not led[other]:
                least, following[s] = gap, other
        if following[s] >= 0:
            led[following[s]] = True
    order, offsets, done, at = np.empty(count, np.int64), [0], np.zeros(count, np.bool_), 0
    for closed in (False, True):
        for first in range(count):
            if done[first] or led[first] != closed:
                continue
            s = first
            while s >= 0 and not done[s]:
                order[at], done[s] = s, True
                at, s = at + 1, following[s]
            offsets.append(at)
    return order, np.array(offsets)


@compiled(error_model="numpy")
def _resampled(offsets: Array, ends: Array, steps: Array, spacing: float) -> tuple[Array, Array, Array, Array]:
    """The centres, tangents and neighbours of equal stretches of each chain, and how many each has."""
    lengths, counts = np.abs(ends[:, 1] - ends[:, 0]), np.zeros(len(steps), np.int64)
    closed = np.abs(ends[offsets[:-1], 0] - ends[offsets[1:] - 1, 1]) < JOINED * spacing
    for c, step in enumerate(steps):
        total = lengths[offsets[c] : offsets[c + 1]].sum()
        counts[c] = max(int(np.ceil(total / step)), LEAST_IN_LOOP if closed[c] else 1)
    centres, tangents, at = np.zeros(counts.sum(), np.complex128), np.zeros(counts.sum(), np.complex128), 0
    neighbours = np.empty((counts.sum(), 2), np.int64)
    for c in range(len(counts)):
        count = int(counts[c])
        own, new = slice(offsets[c], offsets[c + 1]), slice(at, at + count)
        _average(ends[own], lengths[own], centres[new], tangents[new])
        _sharpen(centres[new], closed[c])
        _sharpen(tangents[new], closed[c])
        for e in range(count):
            neighbours[at + e, 0] = at + ((e - 1) % count if closed[c] else max(e - 1, 0))
            neighbours[at + e, 1] = at + ((e + 1) % count if closed[c] else min(e + 1, count - 1))
        at += count
    return centres, tangents, neighbours, counts


@compiled(error_model="numpy")
def _average(ends: Array, lengths: Array, centres: Array, chords: Array) -> None:
    """Add up each stretch's mean point and its chord."""
    step, start = lengths.sum() / len(centres), 0.0
    for s, length in enumerate(lengths):
        direction = (ends[s, 1] - ends[s, 0]) / length
        for e in range(int(start / step), min(int((start + length) / step) + 1, len(centres))):
            low, high = max(e * step - start, 0.0), min((e + 1) * step - start, length)
            centres[e] += (ends[s, 0] + direction * (low + high) / 2) * ((high - low) / step)
            chords[e] += direction * (high - low)
        start += length


@compiled()
def _sharpen(means: Array, closed: bool) -> None:
    """From means over stretches to the values at their middles, to fourth order. So a curve keeps its area."""
    old, count = means.copy(), len(means)
    for e in range(count if closed or count > 2 else 0):
        middle = e if closed else min(max(e, 1), count - 2)
        means[e] -= (old[middle - 1] - 2 * old[middle] + old[(middle + 1) % count]) / 24


@compiled(fastmath=True, error_model="numpy", inline="always")
def off_element(way: complex, normal: complex, length: float) -> tuple[complex, float]:
    """The way from an element's centre to a point, kept from zero, and what the rule's log |way| there lacks.

    Along a row of nodes h apart, the trapezoidal rule for the logarithm at x + iy errs by h log |1 - exp(2 pi i (x +
    i|y|) / h)|. The nearest node takes that off. This serves the diagonal and the two sides of a thin wall alike.
    """
    squared = way.real**2 + way.imag**2
    if squared > 1.25 * length**2:
        return way, 0.0
    if squared < 1e-8 * length**2:
        way = 1e-4j * length * normal
    local = way * normal.conjugate() / length
    if abs(local.imag) > 0.5:
        return way, 0.0
    return way, -np.log(abs(1 - np.exp(2 * np.pi * complex(-abs(local.real), local.imag))))


@compiled(inline="always")
def along_chain(point: int, element: int, neighbours: Array) -> float:
    """What log |way| lacks besides at the elements' own centres: a second difference makes the rule of fifth order."""
    return ZETA * ((point == neighbours[element, 0]) + (point == neighbours[element, 1]) - 2 * (point == element))
