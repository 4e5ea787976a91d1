"""A contrast that varies from node to node, by the Lippmann-Schwinger equation on the nodes. It serves the start."""

import numpy as np
from scipy import linalg, special

from sonoshape.acoustics.scattering.hankel import incident
from sonoshape.acoustics.scattering.views import Views
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh

SELF = 0.27  # a node's distance from itself, over the root of its area, at which a lattice's rule is of fourth order
FAINT = 0.03  # of the picture's peak: nodes below it count to first order only


def nodal_fields(mesh: Mesh, views: Views, picture: Array, potentials: Array) -> tuple[Array, Array]:
    """The scattered field (datum,), and its derivative by the picture for a unit area (node, datum).

    At each datum's frequency, k^2 times the contrast is `potentials` (datum,) times `picture` (node,).
    """
    points, active = mesh.points @ (1, 1j), np.flatnonzero(strong := np.abs(picture) > FAINT * np.abs(picture).max())
    field, weights = np.zeros(len(views.k), complex), np.empty((len(views.k), len(points)), np.complex64)
    for tone in views.tones:
        total, scale = incident(tone.k, tone.places, points, np.complex64), 0.25j * potentials[tone.data[0]]
        if len(active):
            waves, areas, own = total[:, active], mesh.node_areas[active], np.arange(len(active))
            loads = (scale * areas * picture[active]).astype(np.complex64)
            kernel = incident(tone.k, points[active], points, np.complex64)
            kernel[own, active] = special.hankel1(0, tone.k * SELF * np.sqrt(areas))
            system = -loads[:, None] * kernel.take(active, 1)
            system[own, own] += 1
            factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
            sources = linalg.lu_solve(factors, waves.T, check_finite=False).T * loads
            field[tone.data] = (sources[tone.emitter] * waves[tone.receiver]).sum(1)
            total += sources @ kernel
        weights[tone.data] = total[tone.emitter] * total[tone.receiver] * np.complex64(scale)
    return field + weights @ (picture * ~strong * mesh.node_areas).astype(np.float32), np.ascontiguousarray(weights.T)
