"""The Whittle-Matern field in a cosine basis, where its length and smoothness only rescale the coefficients.

The basis is a product of two one-dimensional ones on a square wider than the domain, and the mesh's inner nodes lie on
a lattice. So going between coefficients and nodes is two small matrix products. Lengths are in the domain's radii.
"""

from math import isqrt, prod

import numpy as np
from scipy import sparse

from sonoshape.arrays import Array, Precision
from sonoshape.geometry.mesh import ROW_HEIGHT, Mesh

HALF_WIDTH = 1.25


class LatticePrior:
    def __init__(self, mesh: Mesh, dtype: Precision = np.float32, most_modes: int = 160):
        h, unit = mesh.spacing / mesh.radius, (mesh.points - mesh.center) / mesh.radius
        # Rim nodes borrow the value of the nearest lattice point.
        row = np.rint(unit[:, 1] / (ROW_HEIGHT * h)).astype(int)
        column = np.rint(unit[:, 0] / h - row % 2 / 2).astype(int)
        low_row, low_column = row.min() - row.min() % 2, column.min()
        rows, columns = (row.max() - low_row) // 2 + 1, column.max() - low_column + 1
        self.shape = (2, rows, columns)  # even rows, then odd rows, which are shifted by half a spacing
        self.place = np.ravel_multi_index((row % 2, (row - low_row) // 2, column - low_column), self.shape)
        nodes = np.arange(len(unit))
        self.gather = sparse.csr_array(
            (np.ones(len(unit), dtype), (self.place, nodes)), (np.prod(self.shape), len(unit))
        )
        waves = np.arange(min(int(2 * HALF_WIDTH / h), most_modes)) * np.pi / (2 * HALF_WIDTH)
        parity = np.arange(2)[:, None]

        def basis(at: Array) -> Array:
            return (np.cos((at[..., None] + HALF_WIDTH) * waves) * np.where(waves > 0, np.sqrt(2), 1)).astype(dtype)

        self.along_y = basis((low_row + 2 * np.arange(rows) + parity) * ROW_HEIGHT * h)  # (2, row, wave)
        self.along_x = basis((low_column + np.arange(columns) + parity / 2) * h)  # (2, column, wave)
        half = np.where(waves > 0, 1, 0.5)  # the zero wave is its own mirror image
        orders = np.indices((len(waves), len(waves))).reshape(2, -1)
        self.orders = orders[:, np.argsort(orders.max(0), kind="stable")]  # in y and x. The first n^2 fill a square
        self.shares = half[self.orders].prod(0)
        squares, self.by_mode = np.unique((self.orders**2).sum(0), return_inverse=True)
        self.squares = squares * (np.pi / (2 * HALF_WIDTH)) ** 2  # of the distinct wavenumbers

    def variances(self, length: float, nu: float) -> Array:
        """(mode,): of the coefficients, for unit variance and the paper's correlation with this length."""
        density = ((1 + length**2 * self.squares) ** -(nu + 1.0))[self.by_mode]
        return density / (density @ self.shares)

    def enough(self, variances: Array, deviation: float) -> int:
        needed = int(np.count_nonzero(np.cumsum(variances[::-1]) > deviation**2))
        return (isqrt(max(needed - 1, 0)) + 1) ** 2

    def at_nodes(self, coefficients: Array, nodes: Array | slice = slice(None)) -> Array:
        """(mode, n) to (node, n)."""
        waves, count = isqrt(len(coefficients)), coefficients.shape[1]
        square = np.empty((waves, waves, count), coefficients.dtype)
        square[*self.orders[:, : waves**2]] = coefficients
        rows = self.along_y[..., :waves].reshape(-1, waves) @ square.reshape(waves, waves * count)
        lattice = self.along_x[:, None, :, :waves] @ rows.reshape(*self.shape[:2], waves, count)
        return lattice.reshape(prod(self.shape), count).take(self.place[nodes], 0)

    def transposed(self, weights: Array, modes: int) -> Array:
        """The transpose of `at_nodes`: (node, n) to (mode, n)."""
        waves, count = isqrt(modes), weights.shape[1]
        lattice = (self.gather @ weights).reshape(*self.shape, count)
        rows = self.along_x[..., :waves].transpose(0, 2, 1)[:, None] @ lattice
        square = self.along_y[..., :waves].reshape(-1, waves).T @ rows.reshape(2 * self.shape[1], waves * count)
        return square.reshape(waves, waves, count)[*self.orders[:, :modes]]
