"""The tables that all members share: the mesh, the prior's basis and the kernel over distance."""

import numpy as np

from sonoshape.acoustics.physics import Physics
from sonoshape.acoustics.radiator import Radiator
from sonoshape.acoustics.sensitivity import CloudFields, label_pairs
from sonoshape.arrays import Array, Precision
from sonoshape.geometry.mesh import Mesh
from sonoshape.geometry.raster import interpolation
from sonoshape.inference.method import PREVIEW_PIXELS
from sonoshape.inference.randomness import Draw, member_rng
from sonoshape.source.lattice_prior import LatticePrior

MOST_GROUPS = 24


class Space:
    def __init__(self, mesh: Mesh, physics: Physics, labels: int, rank: int, dtype: Precision):
        self.mesh, self.physics, self.dtype, self.fields = mesh, physics, dtype, labels - 1
        self.prior = LatticePrior(mesh, dtype)
        self.tables = self.tables_for(physics)
        self.gradient = mesh.gradient.astype(dtype)
        self.preview = interpolation(mesh, PREVIEW_PIXELS)
        # (pair, field): each lead as a difference of fields. The background's field is zero.
        self.leads = np.array([np.eye(labels)[a] - np.eye(labels)[b] for a, b in label_pairs(labels)], dtype)[:, 1:]
        self.probes = np.stack([self._probes(field, rank) for field in range(self.fields)])  # (field, node, rank)
        self.groups = _neighbours(physics.paths.images[0], np.arange(physics.paths.images.shape[1]), MOST_GROUPS)
        _ = mesh.node_mean, mesh.node_areas  # cached now, so that the tasks only read

    def tables_for(self, physics: Physics) -> tuple[Radiator, CloudFields]:
        mesh = self.mesh
        return Radiator(physics, mesh.center, mesh.radius, self.dtype), CloudFields(physics, mesh, self.dtype)

    def picture(self, source: Array, outside: float) -> Array:
        sample, inside = self.preview
        return np.where(inside, (sample @ source).reshape(inside.shape), outside).astype(np.float32)

    def _probes(self, field: int, rank: int) -> Array:
        """Rough random fields. The Jacobian's response to them spans the data that matter."""
        deviations = np.sqrt(self.prior.variances(0.15, 1.5)).astype(self.dtype)[:, None]
        signs = member_rng(0, Draw.SKETCH, 0, field).integers(0, 2, (len(deviations), rank), np.int8) * 2 - 1
        return self.prior.at_nodes(deviations * signs)


def _neighbours(positions: Array, receivers: Array, count: int) -> list[Array]:
    """At most `count` compact groups. In a dense array, neighbours share whatever the model gets wrong."""
    if count == 1 or len(receivers) == 1:
        return [receivers]
    ordered = receivers[np.argsort(positions[receivers, np.ptp(positions[receivers], axis=0).argmax()], kind="stable")]
    count = min(count, len(receivers))
    cut = len(receivers) * (count // 2) // count
    return _neighbours(positions, ordered[:cut], count // 2) + _neighbours(positions, ordered[cut:], count - count // 2)
