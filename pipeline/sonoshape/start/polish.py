"""One Gauss-Newton step on the outline of a single shape. Short waves tell shapes apart only once these fit closely."""

import numpy as np

from sonoshape.arrays import Array
from sonoshape.geometry.clouds import clouds_of, gaussians
from sonoshape.geometry.sources import Sources
from sonoshape.interfaces import Forward
from sonoshape.observations import as_rows

ANCHORS = 80  # nodes on the outline, whose kernels span the step
REACH = 0.2  # of a kernel, in the domain's radii
INDEPENDENT = 150  # the data count as this many, since an error of the model is not white


def polishing_step(forward: Forward, source: Sources, weights: Array, residual: Array, size: float) -> Array:
    """(node,): the change of a source's one field, whose prior deviation is `size`.

    `weights` whiten the field, and `residual` is whitened. The prior moves nearby stretches together only if they face
    the same way, so a wall can change its thickness.
    """
    mesh, clouds = source.mesh, clouds_of(source.mesh, source.phi, source.contours)[0]
    if not len(nodes := np.flatnonzero(clouds[:, 0] > 0)):
        return np.zeros(len(mesh.points))
    slopes = mesh.node_mean @ ((1, 1j) @ (mesh.gradient @ source.phi[0, 0]).reshape(2, -1))
    normals, points = np.exp(1j * np.angle(slopes)), mesh.points @ (1, 1j) / (REACH * mesh.radius)
    anchors = np.random.default_rng(0).permutation(nodes)[:ANCHORS]
    kernels = np.exp(-(np.abs(points[:, None] - points[anchors]) ** 2) / 2)
    kernels *= (1 + (normals[:, None] * normals[anchors].conj()).real) / 2
    design = as_rows(kernels[nodes].T @ forward.of_clouds(gaussians(mesh, clouds[nodes], nodes)) * weights)
    prior = (kernels[anchors] + 1e-4 * np.eye(len(anchors))) / size**2 * max(len(weights) / INDEPENDENT, 1)
    return kernels @ np.linalg.solve(design @ design.T + prior, design @ as_rows(residual))
