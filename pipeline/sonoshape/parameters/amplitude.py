"""An amplitude that is not uniform. Its logarithm adds levels of parts and of inclusions to a smooth field."""

from dataclasses import dataclass, replace

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh
from sonoshape.interfaces import Columns, Scales, Scene, Sources, Variables
from sonoshape.parameters.gaussian import Gaussian
from sonoshape.tangent import PressureTangent

LEVEL = 0.6  # the prior deviation of a part's log amplitude, at scale 1
SHADING, SHADING_LENGTH, SHADING_ORDER = 0.6, 0.35, 8  # the same for the field; its length in radii; its last cosine
OUTLINE_ORDERS, OUTLINE_STEP = np.arange(7), 0.2  # of the waves around inclusions; and their deviation, in cells


def _times(scene: Scene, logarithm: Array) -> Scene:
    amplitude = np.exp(logarithm.clip(-8, 8))
    return replace(scene, amplitude=amplitude if scene.amplitude is None else amplitude * scene.amplitude)


@dataclass(frozen=True, eq=False)
class Levels:
    """Its value is kept at the nodes, and its entries follow from the shape or from that value."""

    initial: Array  # (node,)
    scales: Scales

    def applied(self, value: Array, scene: Scene) -> Scene:
        return _times(scene, value)

    def placed(self, value: Array, tangent: PressureTangent) -> Array:
        return value

    def summary(self, value: Array, covariance: Array) -> Variables:
        return {}


class PartLevels(Levels):
    """Parts come and go, so its entries are those of the present ones."""

    name = "part_levels"

    def linearised(self, value: Array, source: Sources) -> Columns:
        parts = source.parts
        levels = np.array([value[parts.owner == part].mean() for part in range(len(parts.labels))])
        return Columns(
            lambda tangent: LEVEL * tangent.weighted(parts.nearest),
            levels / LEVEL,
            lambda step: parts.nearest @ (levels + LEVEL * step),
        )


class Inclusions(Levels):
    """Brighter regions within a part, where the start has found them. Their contrast and their outlines can change."""

    name = "inclusions"

    def linearised(self, value: Array, source: Sources) -> Columns:
        mesh, contrast = source.mesh, np.ptp(value)
        basis, entries = np.empty((len(value), 0)), np.empty(0)
        if contrast:
            edge = mesh.spacing * mesh.node_mean @ np.hypot(*(mesh.gradient @ value).reshape(2, -1))
            bearings = np.angle((mesh.points - np.average(mesh.points, 0, edge)) @ (1, 1j))
            waves = np.exp(1j * bearings[:, None] * OUTLINE_ORDERS).view(float)
            basis = np.column_stack([LEVEL * value / contrast, OUTLINE_STEP * edge[:, None] * waves])
            entries = np.r_[contrast / LEVEL, np.zeros(waves.shape[1])]
        return Columns(lambda tangent: tangent.weighted(basis), entries, lambda step: value + basis @ step)


@dataclass(frozen=True, eq=False, kw_only=True)
class Shading(Gaussian):
    basis: Array  # (node, entry): cosines, each times its prior deviation

    @classmethod
    def of(cls, mesh: Mesh, scales: Scales) -> "Shading":
        orders = np.array(
            [order for order in np.ndindex(SHADING_ORDER + 1, SHADING_ORDER + 1) if np.hypot(*order) <= SHADING_ORDER]
        )[1:]
        waves = orders * np.pi / 2
        phases = ((mesh.points - mesh.center) / mesh.radius + 1).T[..., None] * np.pi / 2
        along_x, along_y = np.cos(phases * np.arange(SHADING_ORDER + 1))
        cosines = along_x[:, orders[:, 0]] * along_y[:, orders[:, 1]]
        basis = cosines * (1 + SHADING_LENGTH**2 * (waves**2).sum(1)) ** -1.25  # a Matern field with nu = 3/2
        basis /= np.sqrt((basis**2).sum(1).mean())
        return cls(name="shading", initial=np.zeros(len(orders)), deviation=SHADING, scales=scales, basis=basis)

    def applied(self, value: Array, scene: Scene) -> Scene:
        return _times(scene, self.basis @ value)

    def responses(self, value: Array, tangent: PressureTangent) -> Array:
        return tangent.weighted(self.basis)
