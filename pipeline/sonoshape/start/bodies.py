"""The plain body, moving as one, that best explains a part's sound: an ellipse or a box, of any size and proportions.

A map of power shows such a body only by the edges that face the array, and its lobes make the likelihood jagged. So
many are drawn, and the best are bred.
"""

from dataclasses import dataclass

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.likelihood.matrices import Mixture
from sonoshape.likelihood.patterns import Aperture

VERTICES = 24
DRAWN, LINEAGES, CHILDREN = 900, (32, 32, 16, 16, 8, 8, 4, 0, 4, 2, 2, 1, 1, 1), 128  # children in each generation
RESIZED, SIZES = 4, np.geomspace(1 / 3, 3, 128)  # in the generation marked 0, so many bodies are tried at these sizes
SMALLEST, THINNEST = 1.2, 0.3  # a body's length and width, in radians of the shortest wave
STEPS = 0.05, 8.0  # the same, between which a child differs from its parent

_CIRCLE = np.exp(2j * np.pi * np.arange(VERTICES) / VERTICES)
_OUTLINES = np.array([_CIRCLE, _CIRCLE / np.maximum(np.abs(_CIRCLE.real), np.abs(_CIRCLE.imag))])


@dataclass(frozen=True, eq=False)
class Body:
    outline: Array  # (vertex, 2) m, anticlockwise
    field: Array  # (frequency, receiver, 1), of norm 1

    @property
    def axes(self) -> Array:
        """(2, 2) m: from its centre to an end, and to a side, of the box with its area and proportions."""
        ends = self.outline[[0, VERTICES // 4]] - self.outline.mean(0)
        area = np.linalg.det(np.stack([self.outline, np.roll(self.outline, -1, 0)], 1)).sum() / 2
        ends *= np.sqrt(area / 4 / np.linalg.det(ends))
        return ends[np.argsort(-np.hypot(*ends.T))]

    def share(self, mesh: Mesh) -> Array:
        """(node,): of each one's cell."""
        return (0.5 + self.depths(mesh.points) / mesh.spacing).clip(0, 1)

    def depths(self, points: Array) -> Array:
        """(point,) m: how far each lies within it."""
        sides = np.diff(self.outline, axis=0, append=self.outline[:1])
        inward = sides[:, ::-1] * (-1, 1) / np.linalg.norm(sides, axis=1, keepdims=True)
        return ((points[:, None] - self.outline) * inward).sum(-1).min(1)


def gains_of(others: Mixture, fields: Array) -> Array:
    """(field,): in one snapshot's log likelihood, with each of them (frequency, receiver, field) beside the others."""
    forms, fields = np.array([others.weighted, others.inverse], np.complex64), np.ascontiguousarray(fields)
    products = np.einsum("kfrb,frb->kfb", (forms @ fields).view(np.float32), fields.view(np.float32))
    seen, expected = products[..., ::2] + products[..., 1::2]  # of the real parts, and of the imaginary ones
    ratios = np.maximum(seen / (expected + 1e-30), 1, dtype=float)
    return (ratios - 1 - np.log(ratios)).sum(0)


def likeliest_body(aperture: Aperture, others: Mixture, place: Array) -> Body:
    """Of those that reach the place, beside the sound of `others`."""
    transfer, rng = aperture.transfer, np.random.default_rng(0)
    unit = 1 / transfer.wavenumbers.max()

    def outlines(bodies: Array) -> Array:
        """A body is its four edges' distances from the place, an angle, and 1 for a box."""
        (left, right, low, high, angle), plain = bodies.T[:5, :, None], _OUTLINES[bodies[:, 5].astype(int)]
        ends = (left + right + (right - left) * plain.real + 1j * (low + high + (high - low) * plain.imag)) / 2
        return place + unit * (ends * np.exp(1j * angle))[..., None].view(float)

    def gains(bodies: Array) -> Array:
        rings, found = outlines(bodies), np.full(len(bodies), -1.0)
        valid = (transfer.domain.signed_distance(rings) < 0).all(1)
        valid &= (bodies[:, 1] - bodies[:, 0] >= SMALLEST) & (bodies[:, 3] - bodies[:, 2] >= THINNEST)
        found[valid] = gains_of(others, aperture.of_polygons(rings[valid]))
        return found

    bodies = _drawn(rng, 2 * transfer.domain.radius / unit)
    scores = gains(bodies)
    for count in LINEAGES:
        best = np.argsort(-scores, kind="stable")[: count or RESIZED]
        children = _varied(rng, bodies[best].repeat(CHILDREN // count, 0)) if count else _resized(bodies[best])
        family = np.concatenate([bodies[best, None], children.reshape(len(best), -1, 6)], 1)
        scores = np.column_stack([scores[best], gains(children).reshape(len(best), -1)])
        bodies, scores = family[np.arange(len(best)), scores.argmax(1)], scores.max(1)
    return Body(outlines(bodies)[0], aperture.of_polygons(outlines(bodies)))


def _drawn(rng: np.random.Generator, longest: float) -> Array:
    """A third are round and a third thin. The place lies on the edge of half of them, since an edge is what sounds."""
    lengths = SMALLEST * max(longest / SMALLEST, 1) ** np.sqrt(rng.random(DRAWN))
    kinds = np.arange(DRAWN) % 3
    widths = np.maximum(lengths * np.choose(kinds, [1, 0, rng.uniform(0.1, 1, DRAWN)]), 2 * THINNEST)
    boxes = np.choose(kinds, [0, 1, rng.random(DRAWN) < 0.7])
    rims = _OUTLINES[boxes, rng.integers(VERTICES, size=DRAWN)] * np.minimum(2 * rng.random(DRAWN), 1)
    along, across = ((np.array([-1, 1]) - own[:, None]) / 2 for own in (rims.real, rims.imag))
    return np.column_stack([lengths[:, None] * along, widths[:, None] * across, np.pi * rng.random(DRAWN), boxes])


def _varied(rng: np.random.Generator, bodies: Array) -> Array:
    """Some of the edges move, or the body grows or turns about the place."""
    sizes = np.exp(rng.uniform(np.log(STEPS[0]), np.log(STEPS[1]), (len(bodies), 1)))
    steps = sizes * rng.standard_normal((len(bodies), 8))
    steps *= rng.random(steps.shape) < 0.3
    reach = np.abs(bodies[:, :4]).max(1, keepdims=True) + 1
    edges = bodies[:, :4] * np.exp((steps[:, 4:5] / reach).clip(-1, 1)) + steps[:, :4] + steps[:, 6:].repeat(2, 1)
    return np.column_stack([edges, bodies[:, 4:5] + steps[:, 5:6] / reach, bodies[:, 5]])


def _resized(bodies: Array) -> Array:
    """About their centres. From afar the size shows only in the nulls of the sound, so no small step leads to it."""
    resized = bodies.repeat(len(SIZES), 0)
    edges = resized[:, :4].reshape(-1, 2, 2)
    middles = edges.mean(2, keepdims=True)
    resized[:, :4] = (middles + (edges - middles) * np.tile(SIZES, len(bodies))[:, None, None]).reshape(-1, 4)
    return resized
