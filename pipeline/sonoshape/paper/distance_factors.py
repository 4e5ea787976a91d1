"""The field of a P1 source, by quadrature on the triangles.

The integral factors into a band, a sparse matrix that turns nodal values into a profile over the paths' lengths, and
the forward model's table. The paper's algorithms apply it and its transpose to thousands of sources at each step.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from sonoshape.acoustics.forward import Radiation
from sonoshape.acoustics.points import taps
from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh, quadrature

PHASE_PER_KNOT = 0.5  # radians at the top frequency, where cubic interpolation of the kernel is then good to 2e-3


def factors_of(mesh: Mesh, forward: Radiation, dtype: type = np.float64) -> Iterator[tuple[Array, sparse.csc_array]]:
    """For each receiver, a complex table (frequency, knot) and a band (knot, node)."""
    table = forward.table(min(PHASE_PER_KNOT / forward.top, mesh.spacing / 2))
    points, areas = quadrature(mesh.points[mesh.triangles], forward.transfer.plane_wavenumbers.max() * mesh.spacing)
    triangles, points, sight = np.indices(areas.shape)[0].ravel(), points.reshape(-1, 2), table.sight
    loads, points = sparse.csr_array(mesh.interpolation(points, triangles).T * areas.ravel()), table.in_steps(points)
    for receiver in range(len(forward.transfer.receivers)):
        tables, bands = [], []
        for path, values in enumerate(table.values):
            lows, shares = taps(points, sight, path, receiver)
            parts = shares.T.ravel(), (lows[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(lows) + 1)
            bands.append(loads @ sparse.csr_array(parts, shape=(len(lows), sight.samples)))
            tables.append(values[sight.rows[path, receiver] :][: sight.samples])
        yield np.concatenate(tables).T, sparse.csc_array(sparse.hstack(bands).T, dtype=dtype)
