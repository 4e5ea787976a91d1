"""The Whittle-Matern field as the P1 solution of (I - l^2 Laplacian)^((nu + 1) / 2) phi = sqrt(alpha) l W."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sonoshape.arrays import Array
from sonoshape.geometry.mesh import Mesh

BATCH = 32  # members per solve, which then stays in the cache


class MaternPrior:
    """Mean 0 and, away from the rim, variance 1. It is 0 on the rim (Dirichlet)."""

    def __init__(self, mesh: Mesh, nu: int, length: float):
        self.nu, self.nodes = nu, len(mesh.points)
        self.inner = np.setdiff1d(np.arange(self.nodes), mesh.rim)
        stiffness, mass = _matrices(mesh, length)
        self.mass = mass[self.inner, None]
        system = (sparse.diags_array(mass) + stiffness).tocsr()[self.inner][:, self.inner].tocsc()
        self.solve = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        self.load = sparse.diags_array(np.sqrt(self.mass[:, 0])).tocsr()
        if nu % 2 == 0:
            # The half power: a load whose covariance is the system itself, mass + gradient' area gradient.
            root = sparse.diags_array(np.sqrt(np.tile(mesh.areas, 2))) @ mesh.gradient
            self.load = sparse.hstack([self.load, root.T.tocsr()[self.inner]]).tocsr()

    def sample(self, generators: Sequence[np.random.Generator], dtype: type = np.float64) -> Array:
        """(member, node), each member from its own generator."""
        fields: Array = np.zeros((len(generators), self.nodes), dtype)
        for low in range(0, len(generators), BATCH):
            white = np.stack([rng.standard_normal(self.load.shape[1]) for rng in generators[low : low + BATCH]], 1)
            field = self.solve(self.load @ white)
            for _ in range(self.nu // 2):
                field = self.solve(self.mass * field)
            fields[low : low + BATCH, self.inner] = np.sqrt(4 * np.pi * self.nu) * field.T
        return fields


@lru_cache(maxsize=1)  # every block asks for them
def _matrices(mesh: Mesh, length: float) -> tuple[sparse.csr_array, Array]:
    """The stiffness matrix and the lumped mass, with the length as the unit."""
    import skfem  # slow to import, and only the first draw needs it
    from skfem.models import laplace, unit_load

    points = np.ascontiguousarray((mesh.points - mesh.center).T / length)
    basis = skfem.Basis(skfem.MeshTri(points, np.ascontiguousarray(mesh.triangles.T)), skfem.ElementTriP1())
    return sparse.csr_array(laplace.assemble(basis)), unit_load.assemble(basis)
