"""The chain rule for a coherent source: a change dG of the transfer changes its field by dG f."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Forward, Nudge, Scene
from sonoshape.lazy import cached_property

MOTION_STEP = 0.2  # radians of the shortest wave, for the derivatives by the source's place and size


def by_motion(change: Callable[[Array], Array], mesh: Mesh, top: float) -> Array:
    """(3, n): the derivatives by a motion as `Shapes.moved` takes it, from the change between minus a motion and it."""
    half = MOTION_STEP / max(top * mesh.radius, 10) / 2
    return np.array([change(step) / (2 * half) for step in half * np.eye(3)])


@dataclass(frozen=True, eq=False)
class PressureTangent:
    """A `Tangent` whose n are the data kept. The source's own parameters need the rest of it."""

    forward: Forward  # not moved
    scene: Scene
    source: Sources
    predicted: Array  # (datum,): the members' mean, without the clutter
    residual: Array  # (datum,)
    precision: Array  # (datum,): one over the variance, roughly
    kept: Array

    def along(self, weights: Array, nudge: Nudge | None = None) -> Array:
        if nudge is not None and nudge not in self._nudged:
            ahead, behind = (self.field(nudge.of(self.scene, way)) for way in (0.5, -0.5))
            self._nudged[nudge] = (ahead - behind) * self._blur
        return weights * (self.predicted[self.kept] if nudge is None else self._nudged[nudge])

    def forward_in(self, scene: Scene) -> Forward:
        return self._selected.moved(scene.shifts, scene.slowness)

    def field(self, scene: Scene) -> Array:
        same = scene.values is self.source.values and scene.amplitude is self.source.amplitude
        source = self.source if same else replace(self.source, values=scene.values, amplitude=scene.amplitude)
        clutter = np.broadcast_to(scene.clutter, scene.factor.shape)[self.kept]
        return self.forward_in(scene).field(source)[0] * scene.factor[self.kept] + clutter

    def change(self, scene: Scene) -> Array:
        return self.field(scene) - self._own

    def weighted(self, nodal: Array) -> Array:
        return self.forward_in(self.scene).weighted(self.source, nodal) * self.scene.factor[self.kept]

    @cached_property
    def motions(self) -> Array:
        """(3, n): the derivatives by a motion of the whole source."""
        forward, mesh = self.forward_in(self.scene), self.source.mesh
        top = float(forward.wavenumbers.max())
        points, weights = self.source.quadrature(top, np.ones((len(mesh.points), 1)))

        def field(motion: Array) -> Array:
            return forward.of_points(points + mesh.shifts(motion, points), weights * (1 + motion[2]) ** 2)[0]

        slopes = by_motion(lambda step: field(step) - field(-step), mesh, top)
        return slopes * self.scene.factor[self.kept] * self._blur

    @cached_property
    def _blur(self) -> Array:
        """(n,): the members' mean field over their mean shape's, and 1 in a null of that.

        A delay and a sound speed nearly cancel, so the derivatives by both must be those of one field.
        """
        own = self._own - np.broadcast_to(self.scene.clutter, self.scene.factor.shape)[self.kept]
        gap = self.predicted[self.kept] - own
        return 1 + gap * own.conj() / (np.abs(own) ** 2 + np.abs(gap) ** 2 + 1e-300)

    @cached_property
    def _selected(self) -> Forward:
        return self.forward.selected(self.kept)

    @cached_property
    def _own(self) -> Array:
        return self.field(self.scene)

    @cached_property
    def _nudged(self) -> dict[Nudge, Array]:
        return {}
